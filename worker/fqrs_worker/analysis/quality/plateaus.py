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
    peaks, clipped = _at_rails(
        raw, blocked, np.array([raw.min(axis=1), raw.max(axis=1)]), shortest, lag, entry_uv
    )
    flat = _stands_still(raw, blocked, samples(MAX_STILL_MS, rate_hz))
    # Leads that take turns, with zeros between, look flat one by one.
    moving = raw[:, 1:] != raw[:, :-1] if flat.sum() > len(raw) / 2 else None
    in_turns = moving is not None and moving[flat].any(axis=1).all() and moving[flat].any(axis=0).mean() > 0.7
    yield Fault("leads_not_simultaneous" if in_turns else "flat_lead", flat.nonzero()[0])
    saturated = (peaks >= MIN_CLIPPED_PEAKS) | (clipped > samples(MAX_CLIPPED_MS, rate_hz))
    yield Fault("clipped_lead", saturated.nonzero()[0])


@kernel
def _stands_still(raw: Signals, blocked: Mask, longest: int) -> Mask:
    """The leads that hold one value for more than `longest` samples."""
    still = np.zeros(len(raw), dtype=np.bool_)
    for lead in range(len(raw)):
        for step in range(0, raw.shape[1], longest):  # Such a run holds one of these samples.
            start, stop = _run_around(raw[lead], blocked, step)
            still[lead] |= stop - start > longest
    return still


@kernel
def _run_around(row: Signals, blocked: Mask, step: int) -> tuple[int, int]:
    start, stop = step, step + 1
    while start > 0 and row[start - 1] == row[step] and not blocked[start]:
        start -= 1
    while stop < len(row) and row[stop] == row[step] and not blocked[stop]:
        stop += 1
    return start, stop


@kernel
def _at_rails(
    raw: Signals, blocked: Mask, rails: Signals, shortest: int, lag: int, entry_uv: Floats
) -> tuple[Indices, Indices]:
    """For each lead: its most runs at one rail, and the length of those at both."""
    leads, count = raw.shape
    peaks, clipped = np.zeros(leads, dtype=np.int64), np.zeros(leads, dtype=np.int64)
    for lead in range(leads):
        row, mean = raw[lead], np.float32(0)
        for step in range(count):
            mean += row[step] / np.float32(count)
        for side in range(2):
            level, found, stop = rails[side, lead], 0, 0
            for step in range(0, count, shortest):
                if row[step] != level or step < stop:
                    continue
                start, stop = _run_around(row, blocked, step)
                before, after = (
                    abs(row[max(start - lag, 0)] - level),
                    abs(row[min(stop - 1 + lag, count - 1)] - level),
                )
                # A flat baseline can be a lead's extreme too, and a spike can leave it on one side.
                entry = max(before, after) if abs(level - mean) > _OFF_BASELINE_UV else min(before, after)
                if stop - start >= shortest and entry >= entry_uv[lead]:
                    found += 1
                    clipped[lead] += stop - start
            peaks[lead] = max(peaks[lead], found)
    return peaks, clipped
