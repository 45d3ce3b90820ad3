"""Multi-lead beat detection: Villa's Algorithm 1, on envelopes in the manner of R-DECO."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from fqrs_worker.analysis.kernel import RATE_HZ, ROW, Floats, Indices, Mask, Signals, kernel, median, samples
from fqrs_worker.analysis.signal.filters import band_pass, moving_average, sort_columns, zero_phase

_DECIMATION: Final = 4
_RATE_HZ: Final = RATE_HZ / _DECIMATION
QRS_BAND_HZ: Final = (8.0, 30.0)
ENVELOPE_REACH_MS: Final = 32.0
REFRACTORY_MS: Final = 200.0
# Heights are relative to a typical beat.
MIN_BEAT_HEIGHT: Final = 0.27
# A bump this close to a beat and this much lower is its P or T wave.
SAME_CYCLE_MS: Final = 400.0
SAME_CYCLE_HEIGHT: Final = 0.45
# Beat over the floor between beats: 2 to 2.5 in noise, seldom under 5 in an ECG.
MIN_CONTRAST: Final = 3.0
CLEAR_CONTRAST: Final = 6.0
MIN_COHERENCE: Final = 0.4
OUT_OF_STEP: Final = 0.15
# A train of beats, as against a few artefacts.
MIN_OWN_BEATS: Final = 4
# They add nothing to I, II and III, and would let the limbs outvote the chest.
_IS_AUGMENTED: Final = np.array([lead.startswith("aV") for lead in ROW])


@dataclass(frozen=True)
class Detection:
    # The middle of each QRS; none if the leads agree on none.
    beats: Indices
    rows_agreeing: Indices
    # Leads with clear beats at other times than the rest.
    rows_out_of_step: Indices
    # How many beats each of those has.
    counts_out_of_step: Indices


def find_beats(signals: Signals, blocked: Mask, rows: Indices) -> Detection:
    envelopes, contrast = _envelopes(
        _decimate(signals, rows), ~blocked[::_DECIMATION][: signals.shape[1] // _DECIMATION]
    )
    coherence = _coherence(envelopes, contrast)
    counts = _count_beats(envelopes)
    alone = (coherence < OUT_OF_STEP) & (contrast > CLEAR_CONTRAST) & (counts >= MIN_OWN_BEATS)
    out_of_step = rows[alone], counts[alone]
    voting = (coherence > MIN_COHERENCE) & (contrast > MIN_CONTRAST)
    if voting.sum() < 2:
        return Detection(np.empty(0, dtype=np.int64), rows[:0], *out_of_step)
    if (independent := voting & ~_IS_AUGMENTED[rows]).sum() >= 3:
        voting = independent
    # The median is a vote: it is high only where most leads see a beat.
    consensus = moving_average(_median_row(envelopes[voting]), 2)[0]
    return Detection(_pick(consensus) * _DECIMATION + _DECIMATION // 2, rows[voting], *out_of_step)


@kernel
def _decimate(signals: Signals, rows: Indices) -> Signals:
    slow = np.empty((len(rows), signals.shape[1] // _DECIMATION), dtype=np.float32)
    for index in range(len(rows)):
        row = signals[rows[index]]
        for step in range(slow.shape[1]):
            total = np.float32(0)
            for phase in range(_DECIMATION):
                total += row[step * _DECIMATION + phase]
            slow[index, step] = total
    return slow


def _envelopes(slow: Signals, open_: Mask) -> tuple[Signals, Signals]:
    """Each lead's upper less its lower envelope, relative to its typical beat, and its contrast."""
    reach = samples(ENVELOPE_REACH_MS, _RATE_HZ)
    envelopes = moving_average(
        _spread(zero_phase(slow, band_pass(2, *QRS_BAND_HZ, _RATE_HZ), 30), reach), reach // 2
    )
    seen = envelopes
    if not open_.all():
        envelopes *= open_
        seen = envelopes[:, open_]
    stretches = max(1, seen.shape[1] // samples(2000, _RATE_HZ))
    highest = np.maximum.reduceat(seen, np.arange(stretches) * (seen.shape[1] // stretches), axis=1)
    beat = median(highest) + np.float32(1e-9)
    floor = np.sort(seen[:, ::4], axis=1)[:, seen.shape[1] // 20]
    envelopes /= beat[:, None]
    return np.minimum(envelopes, 1.5, out=envelopes), beat / (floor + 1e-3 * beat)


@kernel
def _median_row(rows: Signals) -> Signals:
    """The median over rows, which it sorts in place."""
    sort_columns(rows)
    middle = np.empty((1, rows.shape[1]), dtype=np.float32)
    for step in range(rows.shape[1]):
        middle[0, step] = (rows[len(rows) // 2, step] + rows[(len(rows) - 1) // 2, step]) / 2
    return middle


@kernel
def _spread(leads: Signals, reach: int) -> Signals:
    spread, lower = leads.copy(), np.empty(leads.shape[1], dtype=np.float32)
    for lead in range(len(leads)):
        row, upper = leads[lead], spread[lead]
        for step in range(len(row)):
            lower[step] = row[step]
        for shift in range(-reach, reach + 1):
            # Shifted views in place of a window, so that the loop vectorises.
            others, uppers, lowers = row[max(0, shift) :], upper[max(0, -shift) :], lower[max(0, -shift) :]
            for step in range(len(row) - abs(shift)):
                other = others[step]
                uppers[step] = other if other > uppers[step] else uppers[step]
                lowers[step] = other if other < lowers[step] else lowers[step]
        for step in range(len(row)):
            upper[step] -= lower[step]
    return spread


def _coherence(envelopes: Signals, contrast: Signals) -> Signals:
    """How each envelope correlates with that of the lead with the most followers."""
    correlation = _correlate(envelopes)
    clear = contrast > MIN_CONTRAST
    reference = np.argmax((np.maximum(correlation, 0) ** 2 @ clear) * clear)
    return np.asarray(correlation[reference])


@kernel
def _correlate(rows: Signals) -> Floats:
    count, length = rows.shape
    means, products = np.zeros(count), np.empty((count, count))
    for first in range(count):
        for second in range(first + 1):
            total = product = np.float32(0)
            for step in range(length):
                total, product = total + rows[first, step], product + rows[first, step] * rows[second, step]
            means[first] = total / length
            products[first, second] = products[second, first] = product - total * means[second]
    correlation = np.empty((count, count))
    for first in range(count):
        for second in range(count):
            sizes = np.sqrt(abs(products[first, first] * products[second, second]))
            correlation[first, second] = products[first, second] / (sizes + 1e-9)
    return correlation


@kernel
def _count_beats(envelopes: Signals) -> Indices:
    counts = np.zeros(len(envelopes), dtype=np.int64)
    for lead in range(len(envelopes)):
        row, rises = envelopes[lead], 0
        for step in range(len(row) - 1):
            rises += (row[step + 1] > 0.6) & (row[step] <= 0.6)
        counts[lead] = rises
    return counts


@kernel
def _pick(consensus: Signals) -> Indices:
    """Takes peaks from the highest down, each ruling out those that are too close to it."""
    peaks, count = np.empty(len(consensus), dtype=np.int64), 0
    for step in range(1, len(consensus) - 1):
        height = consensus[step]
        if height > MIN_BEAT_HEIGHT and height > consensus[step - 1] and height >= consensus[step + 1]:
            peaks[count] = step
            count += 1
    undecided, taken = np.ones(count, dtype=np.bool_), np.zeros(count, dtype=np.bool_)
    while True:
        best = -1
        for index in range(count):
            if undecided[index] and (best < 0 or consensus[peaks[index]] >= consensus[peaks[best]]):
                best = index
        if best < 0:
            return peaks[:count][taken]
        taken[best] = True
        for index in range(count):
            apart_ms = abs(peaks[index] - peaks[best]) * 1000 / _RATE_HZ
            lower = consensus[peaks[index]] < SAME_CYCLE_HEIGHT * consensus[peaks[best]]
            if apart_ms < REFRACTORY_MS or (apart_ms < SAME_CYCLE_MS and lower):
                undecided[index] = False
