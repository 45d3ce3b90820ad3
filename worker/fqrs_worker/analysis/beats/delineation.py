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
_MIDDLE: Final = samples(80)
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


def delineate(beat: Signals, rows: Indices | None = None, earliest: int = 0) -> Bounds:
    """The global bounds come from `rows`. `earliest` keeps the remains of a pacing spike out."""
    activity = _activity(beat, np.arange(len(beat)) if rows is None else rows, _wavelets())
    floor = np.sort(activity, axis=1)[:, round(0.3 * _SEARCH)].copy()
    onsets, offsets = _bounds(activity, floor, median(activity[:, _AFTER]).copy(), earliest)
    return Bounds(int(onsets[0]), int(offsets[0]), onsets[1:], offsets[1:])


@cache
def _wavelets() -> Signals:
    """The weights of the slope, and of the weighted bend."""
    lag = np.arange(-_MARGIN, _MARGIN + 1)

    def gaussian(scale: float) -> Floats:
        return np.asarray(np.exp(-0.5 * (lag / scale) ** 2) / (scale * np.sqrt(2 * np.pi)))

    slope = lag / _SLOPE_SCALE**2 * gaussian(_SLOPE_SCALE)
    bend = (lag**2 - _BEND_SCALE**2) / _BEND_SCALE**4 * gaussian(_BEND_SCALE)
    bend -= bend.sum() * gaussian(_BEND_SCALE)
    return np.array([slope, _BEND_WEIGHT * bend], dtype=np.float32)


@kernel
def _activity(beat: Signals, rows: Indices, wavelets: Signals) -> Signals:
    """The size of the transform: row 0 for `rows` together, then one row a lead."""
    activity = np.zeros((len(beat) + 1, 2 * _SEARCH), dtype=np.float32)
    for lead in range(len(beat)):
        slope, bend = activity[lead + 1], np.zeros(2 * _SEARCH, dtype=np.float32)
        for lag in range(2 * _MARGIN + 1):
            shifted = beat[lead][CENTRE - _SEARCH - _MARGIN + lag :]
            slope_weight, bend_weight = wavelets[0, lag], wavelets[1, lag]
            for step in range(2 * _SEARCH):
                slope[step] += slope_weight * shifted[step]
                bend[step] += bend_weight * shifted[step]
        for step in range(2 * _SEARCH):
            slope[step] = slope[step] * slope[step] + bend[step] * bend[step]
    for row in rows:
        for step in range(2 * _SEARCH):
            activity[0, step] += activity[row + 1, step] / np.float32(len(rows))
    for row in range(len(activity)):
        for step in range(2 * _SEARCH):
            activity[row, step] = np.sqrt(activity[row, step])
    return activity


@kernel
def _bounds(activity: Signals, floor: Signals, after: Signals, earliest: int) -> tuple[Indices, Indices]:
    onset_limits, offset_limits = np.empty(len(activity)), np.empty(len(activity))
    for row in range(len(activity)):
        peak = 0.0
        for step in range(_SEARCH - _MIDDLE, _SEARCH + _MIDDLE):
            peak = max(peak, activity[row, step])
        limit = np.sqrt(_LIMIT_PER_ROOT_PEAK**2 * peak + (_LIMIT_PER_FLOOR * floor[row]) ** 2) + 1e-9
        onset_limits[row] = _LEAD_ONSET_LIMIT * limit if row else limit
        # A steep ST segment must not draw the offset into the T wave.
        offset_limits[row] = np.hypot(limit, after[row])
    onsets, offsets = _edges(activity, onset_limits, -1), _edges(activity, offset_limits, 1)
    for row in range(len(activity)):
        onsets[row], offsets[row] = max(CENTRE - onsets[row], earliest), CENTRE + offsets[row]
    return onsets, offsets


@kernel
def _edges(activity: Signals, limits: Floats, direction: int) -> Indices:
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
