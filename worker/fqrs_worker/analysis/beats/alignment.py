"""Groups beats by shape and aligns each group to its template: Villa's Algorithm 2, steps 4 to 8."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from fqrs_worker.analysis.kernel import Floats, Indices, Signals, kernel, median, samples
from fqrs_worker.analysis.signal.filters import moving_average

# Villa's quality limit q.
MIN_CORRELATION: Final = 0.85
# Beats of one shape differ in size by less than this factor.
MAX_SIZE_RATIO: Final = 1.6
_REACH: Final = samples(80)
_MAX_LAG: Final = samples(40)


@dataclass(frozen=True)
class Family:
    """Beats of one shape."""

    members: Indices
    # Where each member matches the middle of the template, in fractional samples.
    centres: Floats


def group_beats(leads: Signals, beats: Indices) -> list[Family]:
    """Largest family first; a beat like no other is a family of one."""
    shapes = _shapes(leads, beats)
    correlation, lags, sizes = _cross_correlate(shapes, len(leads))
    ratio = sizes[:, None] / sizes
    alike = (correlation >= MIN_CORRELATION) & (np.maximum(ratio, ratio.T) < MAX_SIZE_RATIO)
    np.fill_diagonal(alike, True)
    families = []
    left = np.ones(len(beats), dtype=np.bool_)
    while left.any():
        template = int(np.argmax(np.where(left, (correlation * alike) @ left, -1)))
        members = np.flatnonzero(alike[template] & left)
        offsets = lags[template, members]
        families.append(Family(members, beats[members] + offsets - median(offsets)))
        left[members] = False
    return sorted(families, key=lambda family: -len(family.members))


def _shapes(leads: Signals, beats: Indices) -> Signals:
    """One row a beat, time-major, without baseline; each lead weighted so that none dominates."""
    reach = _REACH + _MAX_LAG
    steps = np.clip(beats[:, None] + np.arange(-reach, reach + 1), 0, leads.shape[1] - 1)
    cuts = leads.take(steps, axis=1).reshape(-1, steps.shape[1])
    cuts = (moving_average(cuts, 2) - moving_average(cuts, _REACH // 2)).reshape(len(leads), *steps.shape)
    size = median(np.abs(cuts).max(axis=2)) + 1e-9
    weights = (1 / np.maximum(size, median(size))).astype(np.float32)
    return np.ascontiguousarray((cuts * weights[:, None, None]).transpose(1, 2, 0)).reshape(len(beats), -1)


@kernel
def _cross_correlate(shapes: Signals, leads: int) -> tuple[Floats, Floats, Floats]:
    """For each pair, the best correlation and the lag of the second beat; and each beat's size."""
    count, lag_count, width = len(shapes), 2 * _MAX_LAG + 1, (2 * _REACH + 1) * leads
    norms = np.empty((count, lag_count))
    for beat in range(count):
        for lag in range(lag_count):
            part = shapes[beat, lag * leads : lag * leads + width]
            norms[beat, lag] = np.sqrt(_dot(part, part)) + 1e-9
    correlation, lags = np.ones((count, count)), np.zeros((count, count))
    curve, sizes = np.empty(lag_count), np.empty(count)
    for first in range(count):
        sizes[first] = norms[first, _MAX_LAG]
        fixed = shapes[first, _MAX_LAG * leads : _MAX_LAG * leads + width]
        for second in range(first + 1, count):
            best = 0
            for lag in range(lag_count):
                curve[lag] = (
                    _dot(fixed, shapes[second, lag * leads : lag * leads + width]) / norms[second, lag]
                )
                if curve[lag] > curve[best]:
                    best = lag
            shift = float(best - _MAX_LAG)
            if 0 < best < lag_count - 1:  # The top of the parabola through the three best lags.
                bend = curve[best - 1] - 2 * curve[best] + curve[best + 1]
                shift += (curve[best - 1] - curve[best + 1]) / (2 * bend - 1e-12)
            correlation[first, second] = correlation[second, first] = curve[best] / sizes[first]
            lags[first, second], lags[second, first] = shift, -shift
    return correlation, lags, sizes


@kernel
def _dot(first: Signals, second: Signals) -> np.float32:
    total = np.float32(0)
    for index in range(len(first)):
        total += first[index] * second[index]
    return total
