"""Each lead's median beat, from the beats that are regular in that lead, and how far it can be trusted."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from fqrs_worker.analysis.beats.alignment import MIN_CORRELATION
from fqrs_worker.analysis.beats.cutting import cut_beats, remove_baseline
from fqrs_worker.analysis.beats.segmentation import Segmentation
from fqrs_worker.analysis.kernel import Floats, Mask, Signals, kernel, median, samples
from fqrs_worker.analysis.signal.filters import sort_columns

# Noise is measured this far on either side of the QRS, where the heart's own changes add little.
_FLANK: Final = samples(80)
# Taking away the mean of this reach leaves the band of notches, above about 20 Hz.
_NOISE_REACH: Final = samples(16)
# A beat this much noisier than the lead's quieter beats is a burst.
MAX_NOISE_RATIO: Final = 3.0
# With fewer regular beats than this share, picking them would keep their noise: all are taken.
MIN_REGULAR_SHARE: Final = 0.5


@dataclass(frozen=True)
class Average:
    """One row or entry a lead."""

    beat: Signals
    # The standard error of the median beat, in the band of notches.
    noise_uv: Floats
    # A typical QRS's correlation with the median, and the median's error relative to its size.
    correlation: Floats
    relative_error: Floats
    # For all leads: the beats start at a pacing spike.
    paced: bool


def average_beats(signals: Signals, beats: Segmentation) -> Average:
    centres, onset, offset = beats.centres[beats.used], beats.bounds.onset, beats.bounds.offset
    cuts = cut_beats(signals, centres)
    remove_baseline(cuts, centres, onset)
    near = np.ascontiguousarray(cuts[:, :, onset - _FLANK : offset + _FLANK])
    template = middle_mean(near, np.ones(cuts.shape[:2], dtype=np.bool_))
    correlation, error, noise_uv = _compare(near, template)
    count = cuts.shape[1]
    quiet_uv = np.sort(noise_uv, axis=1)[:, count // 3, None]
    regular = (correlation > MIN_CORRELATION) & (noise_uv < MAX_NOISE_RATIO * quiet_uv + 5)
    regular[regular.sum(axis=1) < max(3, MIN_REGULAR_SHARE * count)] = True
    taken = regular.sum(axis=1)
    return Average(
        beat=middle_mean(cuts, regular),
        # The harmonic mean, as the median gives a noisy beat little say.
        noise_uv=np.sqrt(taken) / (regular / (noise_uv + 0.1)).sum(axis=1),
        correlation=median(correlation),
        relative_error=median(error) / np.sqrt(count),
        paced=beats.paced,
    )


@kernel
def middle_mean(cuts: Signals, taken: Mask) -> Signals:
    """For each sample, the mean of the middle half of the beats: a median with less noise."""
    leads, beats, length = cuts.shape
    middle = np.zeros((leads, length), dtype=np.float32)
    stack = np.empty((beats, length), dtype=np.float32)
    for lead in range(leads):
        count = 0
        for beat in range(beats):
            if taken[lead, beat]:
                for step in range(length):
                    stack[count, step] = cuts[lead, beat, step]
                count += 1
        sort_columns(stack[:count])
        first = max(count // 4, int(count > 2))
        for rank in range(first, count - first):
            for step in range(length):
                middle[lead, step] += stack[rank, step] / np.float32(count - 2 * first)
    return middle


@kernel
def _compare(near: Signals, template: Signals) -> tuple[Floats, Floats, Floats]:
    """Lead by beat: the QRS's correlation with the template, its relative RMS error, the noise beside it."""
    leads, beats, length = near.shape
    correlation, error, noise = np.empty((leads, beats)), np.empty((leads, beats)), np.empty((leads, beats))
    first, stop = _FLANK - 5, length - _FLANK + 5
    sums = np.zeros(length + 1)
    for lead in range(leads):
        for beat in range(beats):
            sum_x = sum_y = sum_xx = sum_yy = sum_xy = 0.0
            for step in range(first, stop):
                x, y = np.float64(near[lead, beat, step]), np.float64(template[lead, step])
                sum_x, sum_y = sum_x + x, sum_y + y
                sum_xx, sum_yy, sum_xy = sum_xx + x * x, sum_yy + y * y, sum_xy + x * y
            xx, yy = sum_xx - sum_x**2 / (stop - first) + 1e-9, sum_yy - sum_y**2 / (stop - first) + 1e-9
            xy = sum_xy - sum_x * sum_y / (stop - first)
            correlation[lead, beat] = xy / np.sqrt(xx * yy)
            error[lead, beat] = np.sqrt(max(0.0, xx + yy - 2 * xy) / yy)

            for step in range(length):
                sums[step + 1] = sums[step] + (near[lead, beat, step] - template[lead, step])
            power = 0.0
            for start in (0, length - _FLANK):
                for step in range(start + _NOISE_REACH, start + _FLANK - _NOISE_REACH):
                    local = (sums[step + _NOISE_REACH + 1] - sums[step - _NOISE_REACH]) / (
                        2 * _NOISE_REACH + 1
                    )
                    power += (sums[step + 1] - sums[step] - local) ** 2
            noise[lead, beat] = np.sqrt(power / (2 * (_FLANK - 2 * _NOISE_REACH)))
    return correlation, error, noise
