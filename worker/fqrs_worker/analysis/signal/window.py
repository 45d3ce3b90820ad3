"""Chooses the cleanest 10 s of a longer recording."""

from typing import Final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fqrs_shared.recording import Recording
from fqrs_shared.result import Window
from fqrs_worker.analysis.kernel import Floats, Signals, kernel, samples

WINDOW_MS: Final = 10_000.0
_BLOCK_MS: Final = 250.0
# Even at 30 bpm, this many blocks hold a beat.
_BLOCKS_WITH_A_BEAT: Final = 10
# Costs are in µV of noise. A lead that is missing, silent or jumping counts as this much.
_FAULT_COST_UV: Final = 100.0
_DRIFT_COST: Final = 0.01
# The earliest window about as clean as the best wins, so that rounding in a file format cannot move it.
_AS_CLEAN: Final = 1.15


def cleanest_window(recording: Recording) -> slice:
    length = samples(WINDOW_MS, recording.sampling_rate_hz)
    spare = recording.sample_count - length
    block = samples(_BLOCK_MS, recording.sampling_rate_hz)
    if spare < block:
        return slice(0, min(length, recording.sample_count))
    lag = samples(6, recording.sampling_rate_hz)
    cost = np.mean([_block_costs(lead, block, lag) for lead in recording.leads.values()], axis=0)
    totals = sliding_window_view(cost, round(WINDOW_MS / _BLOCK_MS)).mean(axis=1)
    start = min(int(np.argmax(totals <= _AS_CLEAN * totals.min())) * block, spare)
    return slice(start, start + length)


def cut(recording: Recording, span: slice) -> tuple[Recording, Window]:
    rate_hz = recording.sampling_rate_hz
    window = Window(
        start_ms=round(1000 * span.start / rate_hz, 1), end_ms=round(1000 * span.stop / rate_hz, 1)
    )
    if span.stop - span.start < recording.sample_count:
        leads = {lead: values[span] for lead, values in recording.leads.items()}
        recording = Recording(leads, rate_hz, recording.meta)
    return recording, window


def _block_costs(lead: Signals, block: int, lag: int) -> Floats:
    noise, steepest, level = _describe_blocks(lead, block, lag)
    padded = np.pad(steepest, (_BLOCKS_WITH_A_BEAT // 2, (_BLOCKS_WITH_A_BEAT - 1) // 2), mode="reflect")
    beat_slope = sliding_window_view(padded, _BLOCKS_WITH_A_BEAT).max(axis=1)
    # A detached lead is quiet but not clean, so judge by the stretches whose beats stand out most.
    contrast = beat_slope / (noise + 1)
    typical = np.median(beat_slope[contrast >= np.percentile(contrast, 90) / 2])
    faulty = (steepest == 0) | (beat_slope < typical / 4) | (steepest > 2.5 * typical)
    drift = np.abs(np.diff(level, prepend=level[0]))
    return np.asarray(noise + _DRIFT_COST * drift + _FAULT_COST_UV * faulty)


@kernel
def _describe_blocks(lead: Signals, block: int, lag: int) -> tuple[Floats, Floats, Floats]:
    """Roughness of each block's quieter half, its steepest change, and its mean; zeros if it has a gap."""
    count = len(lead) // block
    noise, steepest, level = np.zeros(count), np.zeros(count), np.zeros(count)
    for index in range(count):
        early = late = slope = total = 0.0
        for offset in range(block):
            step = min(max(index * block + offset, lag), len(lead) - 1 - lag)
            bend = abs(lead[step - lag] - 2 * lead[step] + lead[step + lag])
            if 2 * offset < block:
                early += bend
            else:
                late += bend
            slope = max(slope, abs(np.float64(lead[step + lag]) - lead[step - lag]))
            total += lead[step]
        if not np.isnan(early + late):
            noise[index], steepest[index], level[index] = min(early, late) / block, slope, total / block
    return noise, steepest, level
