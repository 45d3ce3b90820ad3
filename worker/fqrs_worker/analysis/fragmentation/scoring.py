"""Lead scores and calls from the SVM, and the features that drove them."""

from collections.abc import Mapping
from itertools import compress
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from fqrs_models import LeadModel
from fqrs_shared.evidence import Driver
from fqrs_shared.leads import SCORED_LEADS
from fqrs_shared.result import REVIEW_SCORES, Call, Fragmentation, LeadScore, Notch
from fqrs_worker.analysis.fragmentation.features import FEATURE_LABELS
from fqrs_worker.analysis.fragmentation.notches import MIN_NOTCH_UV, VISIBLE_DEPTH_UV, Bend, Bends
from fqrs_worker.analysis.fragmentation.regions import mean_score, score_regions
from fqrs_worker.analysis.kernel import Signals
from fqrs_worker.cut_points import is_above, is_below

# For each lead that can be scored, the models' inputs by name.
Features = Mapping[str, Mapping[str, float]]


class LeadBurden(NamedTuple):
    """As the fields of `LeadScore`."""

    burden: float | None = None
    times_ms: tuple[float, ...] | None = None
    normal_share_percent: float | None = None


def call_for(score: float) -> Call:
    return "absent" if score < REVIEW_SCORES[0] else "review" if score <= REVIEW_SCORES[1] else "present"


def score_leads(
    features: Features,
    notches: Bends,
    burdens: Mapping[str, LeadBurden],
    qrs_duration_ms: float,
    model: LeadModel,
    cut_points: Mapping[str, float],
) -> Fragmentation:
    leads = dict.fromkeys(SCORED_LEADS, LeadScore())
    for lead, exact in zip(features, model.score(_rows(features, model)).tolist(), strict=True):
        score = round(exact, 3)
        call, part = call_for(score), burdens.get(lead) or LeadBurden()
        leads[lead] = LeadScore(
            score=score,
            call=call,
            notches=tuple(
                Notch(time_ms=each.time_ms, depth_uv=each.depth_uv, wave=each.wave, kind=each.kind)
                for each in notches[lead]
                if call != "absent" or _stands_alone(each) or each.time_ms in (part.times_ms or ())
            ),
            burden=part.burden,
            burden_times_ms=part.times_ms,
            normal_share_percent=part.normal_share_percent,
            above_cut_point=is_above(score, cut_points.get(lead)),
            below_cut_point=is_below(score, cut_points.get(lead)),
        )
    return Fragmentation(
        leads=leads,
        regions=score_regions(leads, qrs_duration_ms),
        global_score=mean_score(list(leads.values())),
    )


def _stands_alone(notch: Bend) -> bool:
    """A lesser reversal, or a ripple at the end, is listed only where the model has made something of it."""
    return notch.depth_uv >= (VISIBLE_DEPTH_UV if notch.kind == "j_wave" else MIN_NOTCH_UV)


def find_drivers(
    features: Features, scores: Fragmentation, model: LeadModel
) -> dict[str, tuple[Driver, ...]]:
    """For each lead that is not absent, the three features that raise its score most.

    Each feature in turn is the only one to leave its typical value: notch features say much the same,
    so taking one away from all would show nothing.
    """
    drivers: dict[str, tuple[Driver, ...]] = dict.fromkeys(features, ())
    called = [scores.leads[lead].call != "absent" for lead in features]
    if not any(called):
        return drivers
    rows, count = _rows(features, model)[called], len(model.features)
    trials = np.where(np.eye(count, dtype=np.bool_), rows[:, None], model.typical_absent).reshape(-1, count)
    outcomes = model.score(np.vstack([trials, model.typical_absent]))
    log_odds = np.log((outcomes + 1e-7) / (1 - outcomes + 1e-7))
    effects = (log_odds[:-1] - log_odds[-1]).reshape(-1, count).tolist()
    for lead, own, row in zip(compress(features, called), effects, rows.tolist(), strict=True):
        strongest = sorted(zip(own, model.features, row, strict=True), reverse=True)[:3]
        drivers[lead] = tuple(
            Driver(name, FEATURE_LABELS[name], value, effect)
            for effect, name, value in strongest
            if effect > 0
        )
    return drivers


def _rows(features: Features, model: LeadModel) -> Signals:
    inputs = itemgetter(*model.features)
    return np.array(list(map(inputs, features.values())), dtype=np.float32).reshape(-1, len(model.features))
