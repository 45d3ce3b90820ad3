"""Leads that hold one value: flat ones, and clipped ones."""

from typing import Final

import numpy as np

from fqrs_worker.analysis.kernel import Floats, Indices, Mask, Signals, kernel, samples
from fqrs_worker.analysis.quality.findings import Fault, Found
from fqrs_worker.analysis.quality.resolution import Grain

# Longer than the pause between beats at 30 bpm, so a noise-free baseline is not taken for it.
MAX_STILL_MS: Final = 2000.0
MIN_CLIP_MS: Final = 6.0
# A smooth peak creeps up to its top; a clipped one arrives at speed.
MIN_CLIP_ENTRY_UV: Final = 20.0
# Rounded to steps, a smooth peak leaves its top by fewer than this many. Noise counts as a step.
MIN_CLIP_ENTRY_STEPS: Final = 3.0
_ENTRY_MS: Final = 2.0
_OFF_BASELINE_UV: Final = 150.0
MIN_CLIPPED_PEAKS: Final = 3
MAX_CLIPPED_MS: Final = 300.0


def check_plateaus(raw: Signals, blocked: Mask, rate_hz: float, grain: Grain) -> Found:
    entry_uv = np.maximum(
        MIN_CLIP_ENTRY_UV, MIN_CLIP_ENTRY_STEPS * np.maximum(grain.change_uv, grain.step_uv)
    )
    shortest, lag = max(3, samples(MIN_CLIP_MS, rate_hz)), max(1, samples(_ENTRY_MS, rate_hz))
    still, peaks, clipped = _plateaus(raw, blocked, shortest, lag, entry_uv)
    flat = still > samples(MAX_STILL_MS, rate_hz)
    # Leads that take turns, with zeros between, look flat one by one.
    moving = raw[:, 1:] != raw[:, :-1] if flat.sum() > len(raw) / 2 else None
    in_turns = moving is not None and moving[flat].any(axis=1).all() and moving[flat].any(axis=0).mean() > 0.7
    yield Fault("leads_not_simultaneous" if in_turns else "flat_lead", np.flatnonzero(flat))
    saturated = (peaks.max(axis=1) >= MIN_CLIPPED_PEAKS) | (clipped > samples(MAX_CLIPPED_MS, rate_hz))
    yield Fault("clipped_lead", np.flatnonzero(saturated))


@kernel
def _plateaus(
    raw: Signals, blocked: Mask, shortest: int, lag: int, entry_uv: Floats
) -> tuple[Indices, Indices, Floats]:
    """For each lead: its longest run of one value, its number of runs at each rail, and their length."""
    leads, count = raw.shape
    still, peaks = np.zeros(leads, dtype=np.int64), np.zeros((leads, 2), dtype=np.int64)
    clipped = np.zeros(leads)
    for lead in range(leads):
        row = raw[lead]
        lowest = highest = row[0]
        for value in row:
            lowest, highest = min(lowest, value), max(highest, value)
        start, mean = 0, row.mean()
        for stop in range(1, count + 1):
            if stop < count and row[stop] == row[start] and not blocked[stop]:
                continue
            if stop - start >= shortest:
                level = row[start]
                still[lead] = max(still[lead], stop - start)
                if level in (lowest, highest):
                    before = abs(row[max(start - lag, 0)] - level)
                    after = abs(row[min(stop - 1 + lag, count - 1)] - level)
                    # A flat baseline can be a lead's extreme too, and a spike can leave it on one side.
                    needed = (
                        max(before, after) if abs(level - mean) > _OFF_BASELINE_UV else min(before, after)
                    )
                    if needed >= entry_uv[lead]:
                        peaks[lead, int(level == highest)] += 1
                        clipped[lead] += stop - start
            start = stop
    return still, peaks, clipped
