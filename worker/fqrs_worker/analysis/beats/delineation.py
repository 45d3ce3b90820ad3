"""QRS onset and offset of one beat, over all leads and in each, from its wavelet transform.

As in Martínez et al. 2004, the QRS ends where the transform at its scale falls to a fraction of its peak.
"""

from dataclasses import dataclass
from functools import cache
from typing import Final

import numpy as np

from fqrs_worker.analysis.beats.cutting import CENTRE
from fqrs_worker.analysis.kernel import MS_PER_SAMPLE, Floats, Indices, Signals, kernel, median, samples

# Das et al. 2008.
WIDE_QRS_MS: Final = 120.0

_SEARCH: Final = samples(220)
_MIDDLE: Final = slice(_SEARCH - samples(80), _SEARCH + samples(80))
_AFTER: Final = slice(_SEARCH + samples(120), None)
_MARGIN: Final = 10
_MIN_HALF_WIDTH: Final = samples(12)

# Fitted to LUDB's marks and Chapman's durations. The wavelets are the first and second derivative of a
# Gaussian: the second keeps the peak of a late wave from passing for the end of the QRS.
_SLOPE_SCALE: Final = 2.0
_BEND_SCALE: Final = 2.6
_BEND_WEIGHT: Final = 4.0
# The limit grows with the root of the peak, since readers follow a large QRS relatively further down.
_LIMIT_PER_ROOT_PEAK: Final = 0.52
_LIMIT_PER_FLOOR: Final = 2.0
# In a single lead, readers see the QRS begin at a lower level than that.
_LEAD_ONSET_LIMIT: Final = 0.8
# The QRS has ended once activity has stayed under the limit for the equal of this many silent samples.
_PATIENCE: Final = 4.0


@dataclass(frozen=True)
class Bounds:
    """In samples of the beat: the global onset and offset, and those of each lead."""

    onset: int
    offset: int
    lead_onsets: Indices
    lead_offsets: Indices

    @property
    def span(self) -> slice:
        return slice(self.onset, self.offset + 1)

    @property
    def duration_ms(self) -> float:
        return (self.offset - self.onset) * MS_PER_SAMPLE


def delineate(beat: Signals, rows: Indices | slice = slice(None), earliest: int = 0) -> Bounds:
    """The global bounds come from `rows`. `earliest` keeps the remains of a pacing spike out."""
    transform = beat[:, CENTRE - _SEARCH - _MARGIN : CENTRE + _SEARCH + _MARGIN] @ _wavelets()
    power = transform[:, : 2 * _SEARCH] ** 2 + transform[:, 2 * _SEARCH :] ** 2
    # Row 0 stands for all leads together.
    activity = np.sqrt(np.vstack([power[rows].mean(axis=0), power]), dtype=np.float64)
    floor = np.sort(activity, axis=1)[:, round(0.3 * _SEARCH)]
    peak = activity[:, _MIDDLE].max(axis=1)
    onset_limits = np.sqrt(_LIMIT_PER_ROOT_PEAK**2 * peak + (_LIMIT_PER_FLOOR * floor) ** 2) + 1e-9
    # A steep ST segment must not draw the offset into the T wave.
    offset_limits = np.hypot(onset_limits, median(activity[:, _AFTER]))
    onset_limits[1:] *= _LEAD_ONSET_LIMIT
    onsets = CENTRE - _edges(activity, onset_limits, -1)
    onsets = np.maximum(onsets, earliest)
    offsets = CENTRE + _edges(activity, offset_limits, 1)
    return Bounds(int(onsets[0]), int(offsets[0]), onsets[1:], offsets[1:])


@cache
def _wavelets() -> Signals:
    """Multiplying by this gives the slope, then the weighted bend, of each searched sample."""
    lag = np.subtract.outer(np.arange(-_MARGIN, 2 * _SEARCH + _MARGIN), np.arange(2 * _SEARCH))

    def gaussian(scale: float) -> Floats:
        return np.asarray(
            np.exp(-0.5 * (lag / scale) ** 2) / (scale * np.sqrt(2 * np.pi)) * (abs(lag) <= _MARGIN)
        )

    slope = lag / _SLOPE_SCALE**2 * gaussian(_SLOPE_SCALE)
    bend = (lag**2 - _BEND_SCALE**2) / _BEND_SCALE**4 * gaussian(_BEND_SCALE)
    bend -= bend.sum(axis=0) * gaussian(_BEND_SCALE)
    return np.hstack([slope, _BEND_WEIGHT * bend]).astype(np.float32)


@kernel
def _edges(activity: Floats, limits: Floats, direction: int) -> Indices:
    """How far from the middle each row's evidence of a QRS, summed outward, is greatest."""
    edges = np.full(len(activity), _MIN_HALF_WIDTH, dtype=np.int64)
    for row in range(len(activity)):
        total, best = 0.0, -np.inf
        # Single leads may pause within the QRS, but cannot outlast it.
        for distance in range(_MIN_HALF_WIDTH, edges[0] + 1 if row else _SEARCH - _MARGIN):
            total += min(activity[row, _SEARCH + direction * distance] / limits[row] - 1, 2.0)
            if total > best:
                best, edges[row] = total, distance
            elif row == 0 and best - total > _PATIENCE:
                break
    return edges
