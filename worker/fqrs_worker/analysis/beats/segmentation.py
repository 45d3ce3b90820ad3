"""Multi-lead QRS segmentation: which beats are the patient's own regular ones, and where each lies."""

from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from fqrs_shared.errors import RejectionError
from fqrs_worker.analysis.beats.alignment import Family, group_beats
from fqrs_worker.analysis.beats.cutting import CENTRE, cut_beats, isoelectric_level
from fqrs_worker.analysis.beats.delineation import Bounds, delineate
from fqrs_worker.analysis.beats.paced_onset import is_paced, paced_onset
from fqrs_worker.analysis.kernel import Floats, Indices, Mask, Signals, kernel, median, samples
from fqrs_worker.analysis.signal.strip import Strip

# A median of fewer rejects no outlier.
MIN_BEATS: Final = 3
# A beat needs this much unbroken signal on either side of its middle.
_CLEARANCE: Final = samples(120)
# A QRS reaches this share of its size within this time: what stirs earlier is noise or a spike's remains.
_FOOT_SHARE: Final = 0.12
_LONGEST_FOOT: Final = samples(22)
# A rival family is the conducted one if it is this much narrower, or as narrow and comes this much later.
_NARROWER: Final = samples(20)
_LATER: Final = 1.15
# Beside beats of a QRS's length, a shorter family is pacing spikes that the cart's filter smeared.
MIN_RIVAL_QRS_MS: Final = 60.0
_SMEARED_SPIKE: Final = samples(20)


@dataclass(frozen=True)
class Segmentation:
    """One entry a beat, in fractional samples of the strip."""

    centres: Floats
    onsets: Floats
    peaks: Floats
    offsets: Floats
    # Not cut by a gap or an end of the strip.
    whole: Mask
    used: Mask
    # Of the used beats' mean.
    bounds: Bounds
    # The earliest sample of the used beats that can be QRS: 0, unless a pacing spike starts them.
    earliest_onset: int
    # Most used beats start at a pacing spike.
    paced: bool
    # Those of the strip, and those that were found among the beats.
    spikes: Indices


def segment(leads: Signals, beats: Indices, strip: Strip) -> Segmentation:
    """`leads` are the clean leads that show the beats."""
    blocked, unbroken = strip.blocked, not strip.blocked.any()
    whole = np.array(
        [
            _CLEARANCE <= beat < len(blocked) - _CLEARANCE
            and (unbroken or not blocked[beat - _CLEARANCE : beat + _CLEARANCE].any())
            for beat in beats.tolist()
        ],
        dtype=np.bool_,
    )
    if whole.sum() < MIN_BEATS:
        raise RejectionError("too_few_beats", f"Whole beats found: {whole.sum()}; {MIN_BEATS} are needed.")
    families = group_beats(leads, beats)
    centres, marks = np.empty(len(beats)), np.empty((3, len(beats)))
    candidates = []
    for family in families:
        members = whole[family.members]
        cuts = cut_beats(leads, family.centres[members] if members.any() else family.centres)
        shape = np.full(cuts.shape[1], 1 / cuts.shape[1], dtype=np.float32) @ cuts
        bounds = delineate(shape)
        centres[family.members] = family.centres
        positions = _marks(shape, bounds, paced_onset(strip.spikes, family.centres, bounds.onset))
        marks[:, family.members] = family.centres + positions[:, None] - CENTRE
        if members.sum() >= MIN_BEATS:
            candidates.append((family, bounds))
    if not candidates:
        raise RejectionError(
            "too_few_beats",
            f"No {MIN_BEATS} of the {len(beats)} beats look alike: noise, or a chaotic rhythm.",
        )
    pulses = [family.members for family, bounds in candidates if bounds.duration_ms < MIN_RIVAL_QRS_MS]
    if 0 < len(pulses) < len(candidates):
        members = np.concatenate(pulses)
        spikes = np.vstack([strip.spikes, beats[members, None] + np.array([-_SMEARED_SPIKE, _SMEARED_SPIKE])])
        return segment(leads, np.delete(beats, members), replace(strip, spikes=spikes))
    family, bounds = _conducted(candidates, beats)
    used = np.zeros_like(whole)
    used[family.members] = whole[family.members]
    earliest = paced_onset(strip.spikes, centres[used], bounds.onset)
    return Segmentation(
        centres,
        marks[0],
        marks[1],
        marks[2],
        whole,
        used,
        bounds,
        earliest,
        is_paced(strip.spikes, centres[used]),
        strip.spikes,
    )


def _marks(shape: Signals, bounds: Bounds, earliest: int) -> Floats:
    """The median over leads of the onset, the R peak and the offset."""
    levelled = shape - isoelectric_level(shape, bounds.onset)[:, None]
    onset = max(
        earliest, median(bounds.lead_onsets), _foot(levelled, bounds.onset, bounds.offset) - _LONGEST_FOOT
    )
    offset = median(bounds.lead_offsets)
    return np.array([onset, median(_peaks(levelled, int(onset) + 1, int(offset))), offset])


@kernel
def _peaks(levelled: Signals, start: int, stop: int) -> Indices:
    peaks = np.empty(len(levelled), dtype=np.int64)
    for lead in range(len(levelled)):
        row, top, nadir = levelled[lead], start, start
        for step in range(start, stop):
            top, nadir = step if row[step] > row[top] else top, step if row[step] < row[nadir] else nadir
        # A lead without an R wave to speak of has its peak at the nadir.
        peaks[lead] = top if row[top] > -0.15 * row[nadir] else nadir
    return peaks


@kernel
def _foot(levelled: Signals, onset: int, offset: int) -> int:
    """Where the heart vector leaves the baseline for good; the middle of the beat at the latest."""
    power, most, foot = np.zeros(offset + 1 - onset), 0.0, 0
    for step in range(len(power)):
        for lead in range(len(levelled)):
            power[step] += levelled[lead, onset + step] ** 2
        most = max(most, power[step])
    for step in range(len(power)):
        if power[step] > (2 * _FOOT_SHARE) ** 2 * most:
            break
        foot = step if power[step] <= _FOOT_SHARE**2 * most else foot
    return min(CENTRE, onset + foot)


def _conducted(candidates: list[tuple[Family, Bounds]], beats: Indices) -> tuple[Family, Bounds]:
    """The largest family, unless it is the ectopic one, as it can be in bigeminy."""

    def pause(family: Family) -> float:
        return float(median(np.diff(beats)[family.members[family.members > 0] - 1]))

    chosen, bounds = candidates[0]
    for rival, rival_bounds in candidates[1:]:
        narrower = (bounds.offset - bounds.onset) - (rival_bounds.offset - rival_bounds.onset)
        if narrower > _NARROWER or (narrower > -_NARROWER and pause(rival) > _LATER * pause(chosen)):
            chosen, bounds = rival, rival_bounds
    return chosen, bounds
