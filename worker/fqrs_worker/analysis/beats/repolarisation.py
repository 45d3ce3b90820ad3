"""The end of the T wave, and the angle between the QRS and T loops."""

from typing import Final

import numpy as np

from fqrs_worker.analysis.beats.delineation import Bounds
from fqrs_worker.analysis.kernel import Signals, samples
from fqrs_worker.analysis.signal.filters import moving_average

# Where the T wave may start to fall, and where it must have ended: ms after the QRS onset at 60 bpm.
_FALL_STARTS_MS: Final = (260.0, 470.0)
_LATEST_END_MS: Final = 640.0
_FALL: Final = samples(120)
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
    stop = min(tail.shape[1] - 1, samples(min(rr_ms - 60, _LATEST_END_MS * np.cbrt(rr_s))) - qrs)
    first = max(samples(40), samples(_FALL_STARTS_MS[0] * np.sqrt(min(rr_s, 1))) - qrs)
    last = min(stop - samples(30), samples(_FALL_STARTS_MS[1] * np.sqrt(rr_s)) - qrs)
    if last <= first:
        return None
    starts = np.arange(first, last)
    falls = tail[:, starts] - tail[:, np.minimum(starts + _FALL, stop)]
    sizes = (falls * tail[:, starts]).mean(axis=0)
    best = int(np.argmax(sizes))
    if sizes[best] < MIN_T_WAVE_UV**2:
        return None
    descent = -np.diff(falls[:, best] @ tail[:, first + best : stop + 1])
    steepest = int(np.argmax(descent[:_FALL]))
    excess = descent[steepest : steepest + samples(100)] - END_SLOPE_SHARE * descent[steepest]
    return bounds.offset + first + best + steepest + int(np.argmax(np.cumsum(excess))) + 1


def tcrt_deg(leads: Signals, bounds: Bounds, t_end: int) -> float:
    """Total cosine R to T on the eight independent leads, as an angle."""
    complex_ = leads[:, bounds.onset : t_end + 1].astype(np.float64)
    _, axes = np.linalg.eigh(complex_ @ complex_.T)
    loop = axes[:, -3:].T @ complex_
    size = np.linalg.norm(loop, axis=0) + 1e-9
    qrs_end = bounds.offset - bounds.onset
    # Past the first third of the ST-T, where ST deviation can be larger than a flat T wave.
    t_start = qrs_end + (len(size) - qrs_end) // 3
    t_peak = t_start + int(np.argmax(size[t_start:]))
    main = np.flatnonzero(size[:qrs_end] >= TCRT_QRS_SHARE * size[:qrs_end].max())
    direction = loop / size
    cosine = (direction[:, t_peak] @ direction[:, main[0] : main[-1] + 1]).mean()
    return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))
