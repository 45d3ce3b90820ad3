"""Groups beats by shape and aligns each group to its template: Villa's Algorithm 2, steps 4 to 8."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from fqrs_worker.analysis.kernel import Floats, Indices, Signals, kernel, median, samples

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
    templates, followed = _choose_templates(correlation, sizes)
    families = []
    for template in templates.tolist():
        members = (followed == template).nonzero()[0]
        offsets = lags[template, members]
        families.append(Family(members, beats[members] + offsets - median(offsets)))
    return sorted(families, key=lambda family: -len(family.members))


@kernel
def _choose_templates(correlation: Floats, sizes: Floats) -> tuple[Indices, Indices]:
    """In turn, the beat most like the others that are left takes those like it. Also gives each beat's."""
    count, found = len(sizes), 0
    likeness = np.zeros((count, count))
    for first in range(count):
        for second in range(count):
            ratio = max(sizes[first] / sizes[second], sizes[second] / sizes[first])
            if first == second or (correlation[first, second] >= MIN_CORRELATION and ratio < MAX_SIZE_RATIO):
                likeness[first, second] = correlation[first, second]
    templates, followed = np.empty(count, dtype=np.int64), np.full(count, -1, dtype=np.int64)
    while True:
        best, most = -1, 0.0
        for first in range(count):
            total = 0.0
            for second in range(count):
                total += likeness[first, second] * (followed[second] < 0)
            if followed[first] < 0 and total > most:
                best, most = first, total
        if best < 0:
            return templates[:found], followed
        templates[found], found = best, found + 1
        for second in range(count):
            if followed[second] < 0 and likeness[best, second]:
                followed[second] = best


def _shapes(leads: Signals, beats: Indices) -> Signals:
    """One row a beat, time-major, without baseline; each lead weighted so that none dominates."""
    cuts, peaks = _cut_band(leads, beats)
    size = median(peaks) + 1e-9
    return _interleave(cuts, (1 / np.maximum(size, median(size))).astype(np.float32))


@kernel
def _cut_band(leads: Signals, beats: Indices) -> tuple[Signals, Signals]:
    """Lead by beat: a short moving average less a long one, and its largest magnitude."""
    reach, short, long = _REACH + _MAX_LAG, 2, _REACH // 2
    cuts = np.empty((len(leads), len(beats), 2 * reach + 1), dtype=np.float32)
    peaks = np.empty((len(leads), len(beats)), dtype=np.float32)
    sums = np.zeros(2 * (reach + long) + 2)
    for lead in range(len(leads)):
        for beat in range(len(beats)):
            first, last = max(beats[beat] - reach, 0), min(beats[beat] + reach, leads.shape[1] - 1)
            total, origin = 0.0, beats[beat] - reach - long
            for step in range(len(sums) - 1):
                total += leads[lead, np.uint64(min(max(origin + step, first), last))]
                sums[step + 1] = total
            cut, peak = cuts[lead, beat], np.float32(0)
            for step in range(len(cut)):
                near = (sums[step + long + short + 1] - sums[step + long - short]) / (2 * short + 1)
                cut[step] = near - (sums[step + 2 * long + 1] - sums[step]) / (2 * long + 1)
            for step in range(len(cut)):
                peak = abs(cut[step]) if abs(cut[step]) > peak else peak
            peaks[lead, beat] = peak
    return cuts, peaks


@kernel
def _interleave(cuts: Signals, weights: Signals) -> Signals:
    leads, beats, length = cuts.shape
    shapes = np.empty((beats, length, leads), dtype=np.float32)
    for beat in range(beats):
        for lead in range(leads):
            for step in range(length):
                shapes[beat, step, lead] = weights[lead] * cuts[lead, beat, step]
    return shapes.reshape(beats, -1)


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
