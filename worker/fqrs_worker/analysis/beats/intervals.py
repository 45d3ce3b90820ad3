"""Heart rate, QRS duration, QT and TCRT."""

from dataclasses import dataclass

import numpy as np

from fqrs_shared.result import Measurements
from fqrs_worker.analysis.beats.delineation import Bounds
from fqrs_worker.analysis.beats.repolarisation import find_t_end, tcrt_deg
from fqrs_worker.analysis.beats.segmentation import Segmentation
from fqrs_worker.analysis.kernel import MS_PER_SAMPLE, Floats, Mask, Signals, median, samples


@dataclass(frozen=True)
class Intervals:
    rr_ms: Floats
    # In samples of the median beat.
    t_end: int | None
    measurements: Measurements


def measure_intervals(
    beats: Segmentation, blocked: Mask, usable: Signals, independent: Signals | None, bounds: Bounds
) -> Intervals:
    """`usable` and `independent` are leads of the median beat; without the second there is no TCRT."""
    rr_ms = _rr_intervals_ms(beats, blocked)
    t_end = find_t_end(usable, bounds, float(median(rr_ms))) if len(rr_ms) else None
    values = {"qrs_duration_ms": bounds.duration_ms}
    if len(rr_ms):
        values["heart_rate_bpm"] = 60_000 / rr_ms.mean()
    if t_end is not None:
        values["qt_ms"] = (t_end - bounds.onset) * MS_PER_SAMPLE
        values["qtc_ms"] = values["qt_ms"] / np.cbrt(rr_ms.mean() / 1000)
        if independent is not None:
            values["tcrt_deg"] = tcrt_deg(independent, bounds, t_end)
    rounded = {name: round(float(value), 1) for name, value in values.items()}
    return Intervals(rr_ms, t_end, Measurements(**rounded))


def _rr_intervals_ms(beats: Segmentation, blocked: Mask) -> Floats:
    """Without those that span an interruption, which may hide a beat."""
    if not blocked.any():
        return (beats.peaks[1:] - beats.peaks[:-1]) * MS_PER_SAMPLE
    blocked_so_far = np.cumsum(blocked).take(beats.peaks.astype(np.int64), mode="clip")
    return np.diff(beats.peaks)[np.diff(blocked_so_far) < samples(40)] * MS_PER_SAMPLE
