"""Multi-lead beat detection: Villa's Algorithm 1, on envelopes in the manner of R-DECO."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from fqrs_worker.analysis.kernel import RATE_HZ, ROW, Indices, Mask, Signals, kernel, median, samples
from fqrs_worker.analysis.signal.filters import butterworth, moving_average, zero_phase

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
_AUGMENTED_ROWS: Final = (ROW["aVR"], ROW["aVL"], ROW["aVF"])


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
    envelopes, contrast = _envelopes(signals[rows], blocked)
    coherence = _coherence(envelopes, contrast)
    counts = _count_beats(envelopes)
    alone = (coherence < OUT_OF_STEP) & (contrast > CLEAR_CONTRAST) & (counts >= MIN_OWN_BEATS)
    out_of_step = rows[alone], counts[alone]
    voting = (coherence > MIN_COHERENCE) & (contrast > MIN_CONTRAST)
    if voting.sum() < 2:
        return Detection(np.empty(0, dtype=np.int64), rows[:0], *out_of_step)
    if (independent := voting & ~np.isin(rows, _AUGMENTED_ROWS)).sum() >= 3:
        voting = independent
    # The median is a vote: it is high only where most leads see a beat.
    consensus = moving_average(np.ascontiguousarray(median(envelopes[voting].T))[None], 2)[0]
    return Detection(_pick(consensus) * _DECIMATION + _DECIMATION // 2, rows[voting], *out_of_step)


def _envelopes(leads: Signals, blocked: Mask) -> tuple[Signals, Signals]:
    """Each lead's upper less its lower envelope, relative to its typical beat, and its contrast."""
    count = leads.shape[1] // _DECIMATION * _DECIMATION
    slow = (
        sum(leads[:, phase:count:_DECIMATION] for phase in range(1, _DECIMATION))
        + leads[:, :count:_DECIMATION]
    )
    band = np.vstack(
        [butterworth("high", 2, QRS_BAND_HZ[0], _RATE_HZ), butterworth("low", 2, QRS_BAND_HZ[1], _RATE_HZ)]
    )
    reach = samples(ENVELOPE_REACH_MS, _RATE_HZ)
    envelopes = moving_average(_spread(zero_phase(slow, band, 30), reach), reach // 2)
    open_ = ~blocked[:count:_DECIMATION]
    envelopes *= open_
    seen = envelopes[:, open_]
    stretches = max(1, seen.shape[1] // samples(2000, _RATE_HZ))
    highest = np.maximum.reduceat(seen, np.arange(stretches) * (seen.shape[1] // stretches), axis=1)
    beat = median(highest) + np.float32(1e-9)
    floor = np.sort(seen[:, ::4], axis=1)[:, seen.shape[1] // 20]
    return np.minimum(envelopes / beat[:, None], 1.5), beat / (floor + 1e-3 * beat)


@kernel
def _spread(leads: Signals, reach: int) -> Signals:
    spread = np.empty_like(leads)
    count = leads.shape[1]
    for lead in range(len(leads)):
        for step in range(count):
            upper = lower = leads[lead, step]
            for other in range(max(0, step - reach), min(count, step + reach + 1)):
                upper, lower = max(upper, leads[lead, other]), min(lower, leads[lead, other])
            spread[lead, step] = upper - lower
    return spread


def _coherence(envelopes: Signals, contrast: Signals) -> Signals:
    """How each envelope correlates with that of the lead with the most followers."""
    centred = envelopes - envelopes.mean(axis=1, keepdims=True)
    unit = centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-9)
    correlation = unit @ unit.T
    clear = contrast > MIN_CONTRAST
    reference = np.argmax((np.maximum(correlation, 0) ** 2 @ clear) * clear)
    return np.asarray(correlation[reference])


def _count_beats(envelopes: Signals) -> Indices:
    high = envelopes > 0.6
    return np.asarray((high[:, 1:] & ~high[:, :-1]).sum(axis=1))


def _pick(consensus: Signals) -> Indices:
    inner = consensus[1:-1]
    peaks = (
        np.flatnonzero((inner > consensus[:-2]) & (inner >= consensus[2:]) & (inner > MIN_BEAT_HEIGHT)) + 1
    )
    beats: list[tuple[int, float]] = []
    for height, peak in sorted(zip(consensus[peaks].tolist(), peaks.tolist(), strict=True), reverse=True):
        for beat, beat_height in beats:
            apart_ms = abs(peak - beat) * 1000 / _RATE_HZ
            if apart_ms < REFRACTORY_MS or (
                apart_ms < SAME_CYCLE_MS and height < SAME_CYCLE_HEIGHT * beat_height
            ):
                break
        else:
            beats.append((peak, height))
    return np.array(sorted(beat for beat, _ in beats), dtype=np.int64)
