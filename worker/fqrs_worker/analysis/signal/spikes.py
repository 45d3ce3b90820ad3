"""Finds pacemaker spikes and removes them before any filter can smear them into a notch."""

from typing import Final

import numpy as np

from fqrs_worker.analysis.kernel import Floats, Indices, Mask, Signals, kernel, median, samples
from fqrs_worker.analysis.signal.stretches import bridge, runs

# A spike's own reach, and that of the flanks beside it.
_CORE: Final = samples(8)
_FLANK: Final = samples(22)
_LONGEST: Final = samples(32)
# Two ventricular spikes in a row, or one that a cart's filter made ring, settle this much later.
_RINGING: Final = samples(22)
_NOISE_STRIDE: Final = 7
# Bend is the second difference and slope the first, each as RMS over leads.
MIN_BEND_UV: Final = 120.0
MIN_BEND_OVER_NOISE: Final = 10.0
# For a sine wave, bend over slope passes this at 57 Hz.
MIN_BEND_OVER_SLOPE: Final = 0.7
# A glitch in one lead is no spike.
_MAX_LEAD_SHARE: Final = 0.9
# A spike rises out of calm; after it, the paced QRS may already be under way.
MAX_SLOPE_BEFORE: Final = 0.1
MAX_SLOPE_AFTER: Final = 0.4


def remove_spikes(signals: Signals, rows: Indices) -> Indices:
    """Draws a line across each spike, in place. Returns their starts and stops, one row a spike."""
    noise = median(_sample_bends(signals, rows)) + 1
    # A noisy lead must neither hide a spike nor supply one.
    weights = np.minimum(1, 1.5 * median(noise) / noise).astype(np.float64)
    hits = _spiking(signals, rows, weights, max(MIN_BEND_UV, MIN_BEND_OVER_NOISE * float(median(noise))))
    if not hits.any():
        return np.empty((0, 2), dtype=np.int64)
    spikes = runs(np.convolve(hits, np.ones(2 * _CORE - 1), mode="same") > 0)
    for start, stop in spikes:
        bridge(signals, start, stop)
    return spikes


@kernel
def _spiking(signals: Signals, rows: Indices, weights: Floats, floor_uv: float) -> Mask:
    count = signals.shape[1]
    bends, slopes, largest = np.zeros(count), np.zeros(count), np.zeros(count)
    for index in range(len(rows)):
        row, weight = signals[rows[index]], weights[index] ** 2 / len(rows)
        for step in range(count - 2):
            bend = weight * (row[step] - 2 * row[step + 1] + row[step + 2]) ** 2
            bends[step + 1] += bend
            largest[step + 1] = bend if bend > largest[step + 1] else largest[step + 1]
            slopes[step + 1] += weight * (row[step + 2] - row[step + 1]) ** 2
    hits = np.zeros(count, dtype=np.bool_)
    for step in range(_FLANK + 1, count - _LONGEST - _FLANK - 1):
        bend = np.sqrt(bends[step])
        in_one_lead = largest[step] > _MAX_LEAD_SHARE * bends[step]
        if bend < floor_uv or in_one_lead or hits[step - 1] or hits[step]:
            continue
        slope = before = after = settled = 0.0
        for offset in range(_FLANK):
            earlier, later = np.sqrt(slopes[step - offset - 1]), np.sqrt(slopes[step + offset])
            if offset < _CORE:
                slope = max(slope, earlier, later)
            else:
                before += earlier / (_FLANK - _CORE)
                after += later / (_FLANK - _CORE)
                settled += np.sqrt(slopes[step + _RINGING + offset]) / (_FLANK - _CORE)
        rings = after >= MAX_SLOPE_AFTER * slope
        calm = before < MAX_SLOPE_BEFORE * slope and (settled if rings else after) < MAX_SLOPE_AFTER * slope
        if calm and bend > MIN_BEND_OVER_SLOPE * slope:
            hits[step : step + (_RINGING if rings else 1)] = True
            # Some carts draw the spike as a block, which ends as abruptly as it began.
            for end in range(step + 1, step + _LONGEST):
                if bends[end] > max(floor_uv, bend / 3) ** 2 and bends[end] > 0.5 * min(
                    slopes[end - 1], slopes[end]
                ):
                    hits[step : end + 1] = True
    return hits


@kernel
def _sample_bends(signals: Signals, rows: Indices) -> Signals:
    bends = np.empty((len(rows), (signals.shape[1] + _NOISE_STRIDE - 3) // _NOISE_STRIDE), dtype=np.float32)
    for index in range(len(rows)):
        row = signals[rows[index]]
        for number in range(bends.shape[1]):
            step = number * _NOISE_STRIDE
            bends[index, number] = abs(row[step] - 2 * row[step + 1] + row[step + 2])
    return bends
