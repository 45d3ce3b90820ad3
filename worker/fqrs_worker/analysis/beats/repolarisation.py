"""The end of the T wave, and the angle between the QRS and T loops."""

import math
from typing import Final

import numpy as np

from fqrs_worker.analysis.beats.delineation import Bounds
from fqrs_worker.analysis.kernel import Floats, Signals, kernel, samples
from fqrs_worker.analysis.signal.filters import moving_average

# Where the T wave may start to fall, and where it must have ended: ms after the QRS onset at 60 bpm.
_FALL_STARTS_MS: Final = (260.0, 470.0)
_LATEST_END_MS: Final = 640.0
_FALL: Final = samples(120)
_LEVELLING: Final = samples(100)
# The wave has ended when its slope is down to this share of the steepest.
END_SLOPE_SHARE: Final = 0.2
# RMS over leads. Below this there is no T wave to measure.
MIN_T_WAVE_UV: Final = 15.0
# Acar et al. 1999: the part of the QRS loop that counts for TCRT.
TCRT_QRS_SHARE: Final = 0.7


def find_t_end(beat: Signals, bounds: Bounds, rr_ms: float) -> int | None:
    """Follows the heart vector's largest return toward the baseline until it levels off."""
    tail = moving_average(moving_average(np.ascontiguousarray(beat[:, bounds.offset :]), 9), 9)
    rr_s, qrs = rr_ms / 1000, bounds.offset - bounds.onset
    stop = min(tail.shape[1] - 1, samples(min(rr_ms - 60, _LATEST_END_MS * math.cbrt(rr_s))) - qrs)
    first = max(samples(40), samples(_FALL_STARTS_MS[0] * math.sqrt(min(rr_s, 1))) - qrs)
    last = min(stop - samples(30), samples(_FALL_STARTS_MS[1] * math.sqrt(rr_s)) - qrs)
    if last <= first:
        return None
    end = _follow_fall(tail, first, last, stop)
    return bounds.offset + end if end else None


@kernel
def _follow_fall(tail: Signals, first: int, last: int, stop: int) -> int:
    """Where the largest fall that starts between `first` and `last` has levelled off; 0 if there is none."""
    leads, start, largest = len(tail), first, -np.inf
    for step in range(first, last):
        size = 0.0
        for lead in range(leads):
            size += (tail[lead, step] - tail[lead, min(step + _FALL, stop)]) * tail[lead, step] / leads
        if size > largest:
            start, largest = step, size
    if largest < MIN_T_WAVE_UV**2:
        return 0
    descent = np.zeros(stop - start)
    for lead in range(leads):
        row = tail[lead][start:]
        fall = row[0] - row[min(_FALL, stop - start)]
        for step in range(len(descent)):
            descent[step] += fall * (row[step] - row[step + 1])
    steepest = 0
    for step in range(min(_FALL, len(descent))):
        steepest = step if descent[step] > descent[steepest] else steepest
    end, excess, most = steepest, 0.0, -np.inf
    for step in range(steepest, min(steepest + _LEVELLING, len(descent))):
        excess += descent[step] - END_SLOPE_SHARE * descent[steepest]
        if excess > most:
            end, most = step, excess
    return start + end + 1


def tcrt_deg(leads: Signals, bounds: Bounds, t_end: int) -> float:
    """Total cosine R to T on the eight independent leads, as an angle."""
    complex_ = leads[:, bounds.onset : t_end + 1].astype(np.float64)
    _, axes = np.linalg.eigh(complex_ @ complex_.T)
    return _loop_angle_deg(axes[:, -3:].T @ complex_, bounds.offset - bounds.onset)


@kernel
def _loop_angle_deg(loop: Floats, qrs_end: int) -> float:
    size, highest = np.empty(loop.shape[1]), 0.0
    # Past the first third of the ST-T, where ST deviation can be larger than a flat T wave.
    t_peak = t_start = qrs_end + (len(size) - qrs_end) // 3
    for step in range(len(size)):
        size[step] = np.sqrt(loop[0, step] ** 2 + loop[1, step] ** 2 + loop[2, step] ** 2) + 1e-9
        highest = max(highest, size[step]) if step < qrs_end else highest
        t_peak = step if step > t_start and size[step] > size[t_peak] else t_peak
    first, last, cosine = qrs_end, 0, 0.0
    for step in range(qrs_end):
        if size[step] >= TCRT_QRS_SHARE * highest:
            first, last = min(first, step), step
    for step in range(first, last + 1):
        for axis in range(3):
            cosine += loop[axis, t_peak] * loop[axis, step] / (size[t_peak] * size[step] * (last + 1 - first))
    return float(np.degrees(np.arccos(min(1.0, max(-1.0, cosine)))))
