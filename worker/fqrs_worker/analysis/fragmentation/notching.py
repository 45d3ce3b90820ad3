"""How much notching each lead holds: what the normal reference tabulates.

A cart's bandwidth decides how much of a notch's depth is left. So each notch is also measured after a
filter that stresses the band near 35 Hz, which every cart passes.
"""

from functools import cache
from typing import Final, NamedTuple

import numpy as np

from fqrs_worker.analysis.beats.averaging import Average
from fqrs_worker.analysis.beats.delineation import Bounds
from fqrs_worker.analysis.fragmentation.notches import (
    COUNTED_KINDS,
    MIN_NOTCH_UV,
    TAIL,
    Bend,
    Bends,
    describe_notches,
)
from fqrs_worker.analysis.kernel import ROW, Indices, Signals, kernel, median, samples

# A normal reference names this. Raise it when notching or micro-fragmentation changes its meaning.
NOTCHING_VERSION: Final = 1
# Noise left in a median beat seldom makes a peak of more than this many times its size.
MIN_DEPTH_PER_NOISE: Final = 4.0
# Depths are taken as if the median lead's QRS were this large, peak to peak, so that gain does not matter.
TYPICAL_QRS_UV: Final = 1000.0
# A smaller ECG is enlarged no further, or ripples would pass for notches.
MIN_SCALED_QRS_UV: Final = 500.0
# The filter moves a notch by no more than this.
_SAME_NOTCH_MS: Final = 10.0

# The filter is a Gaussian less this many times the second derivative of a wider one; scales are in samples.
_SMOOTHING_SCALE: Final = 2.0
_BEND_SCALE: Final = 2.5
_BEND_WEIGHT: Final = 12.0
_REACH: Final = samples(20)


class Notching(NamedTuple):
    # The summed depth of the notches that count.
    amount_uv: float
    # When they come, after the global onset.
    times_ms: tuple[float, ...]


def measure_notching(notches: Bends, average: Average, bounds: Bounds) -> dict[str, Notching]:
    """For each lead of `notches`, without J waves and a block's own notch."""
    qrs = average.beat[[ROW[lead] for lead in notches], bounds.span]
    scale = TYPICAL_QRS_UV / max(float(median(qrs.max(axis=1) - qrs.min(axis=1))), MIN_SCALED_QRS_UV)
    floors_uv = np.maximum(MIN_DEPTH_PER_NOISE * average.noise_uv, MIN_NOTCH_UV / scale).tolist()
    counted = {
        lead: [each for each in found if each.kind in COUNTED_KINDS and each.depth_uv >= floors_uv[ROW[lead]]]
        for lead, found in notches.items()
    }
    notching = dict.fromkeys(notches, Notching(0.0, ()))
    if leads := [lead for lead, found in counted.items() if found]:
        rows = np.array([ROW[lead] for lead in leads])
        filtered = _filtered(average.beat, rows, bounds.onset, bounds.offset + 1 + TAIL, _taps())
        # The filter swings up after a deep S, which must not pass for an r'.
        for lead, stressed in describe_notches(leads, filtered, r_prime_leads=()).items():
            depth_uv = sum(_greatest_depth_uv(notch, stressed) for notch in counted[lead])
            notching[lead] = Notching(scale * depth_uv, tuple(notch.time_ms for notch in counted[lead]))
    return notching


def _greatest_depth_uv(notch: Bend, stressed: tuple[Bend, ...]) -> float:
    same = (each for each in stressed if each.counts and abs(each.time_ms - notch.time_ms) <= _SAME_NOTCH_MS)
    return max([notch.depth_uv, *(each.depth_uv for each in same)])


@cache
def _taps() -> Signals:
    lag = np.arange(-_REACH, _REACH + 1)
    smooth, wide = (np.exp(-0.5 * (lag / scale) ** 2) for scale in (_SMOOTHING_SCALE, _BEND_SCALE))
    wide /= wide.sum()
    bend = (lag**2 - lag**2 @ wide) / _BEND_SCALE**4 * wide
    return np.asarray(smooth / smooth.sum() - _BEND_WEIGHT * bend, dtype=np.float32)


@kernel
def _filtered(beat: Signals, rows: Indices, start: int, stop: int, taps: Signals) -> Signals:
    filtered = np.zeros((len(rows), stop - start), dtype=np.float32)
    for index in range(len(rows)):
        for tap in range(len(taps)):
            for step in range(stop - start):
                filtered[index, step] += taps[tap] * beat[rows[index], start + step + tap - _REACH]
    return filtered
