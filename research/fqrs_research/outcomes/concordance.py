"""Harrell's C and the ROC area, each with its interval, and the gain in C between two models.

lifelines gives C without an error. This is the infinitesimal jackknife, as in R's `concordance`.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit
from scipy.stats import rankdata

from fqrs_research.arrays import Bools, Floats, Ints
from fqrs_research.outcomes.survival import Z_95, FollowUp
from fqrs_research.report import Findings


class Concordance(NamedTuple):
    value: float
    # How far each patient moves the value. The squares add up to its variance.
    influence: Floats


def concordance(follow_up: FollowUp, risk: Floats) -> Concordance | None:
    """Over the pairs of one stratum in which one patient is known to have had the event first."""
    agreeing, pairs = np.zeros(len(risk)), np.zeros(len(risk))
    for rows in follow_up.strata():
        event = follow_up.event[rows]
        # Whoever is censored at the time of an event has outlived it.
        exits = 2 * np.unique(follow_up.time[rows], return_inverse=True)[1] + ~event
        ranks = np.unique(risk[rows], return_inverse=True)[1]
        outlived_by = _later_and_lower(exits, ranks, np.ones(len(rows), dtype=bool))
        outlives = _later_and_lower(exits.max() - exits, ranks.max() - ranks, event)
        agreeing[rows], pairs[rows] = event * outlived_by + outlives
    if not pairs.any():
        return None
    value = agreeing.sum() / pairs.sum()
    return Concordance(float(value), (agreeing - value * pairs) / (pairs.sum() / 2))


def describe_c(found: Concordance | None) -> Findings:
    if found is None:
        return dict.fromkeys(("harrell_c", "harrell_c_se", "harrell_c_ci95"))
    error = float(np.linalg.norm(found.influence))
    return {"harrell_c": found.value, "harrell_c_se": error, "harrell_c_ci95": _interval(found.value, error)}


def gain_in_c(without: Concordance, added: Concordance) -> Findings:
    """Both are on the same patients, so the error is that of a paired difference."""
    gain, error = added.value - without.value, float(np.linalg.norm(added.influence - without.influence))
    return {
        "without": without.value,
        "with": added.value,
        "gain": gain,
        "standard_error": error,
        "ci95": [gain - Z_95 * error, gain + Z_95 * error] if error else None,
    }


def roc_area(event: Bools, values: Floats) -> Findings:
    """Those with an event against the rest, with DeLong's standard error."""
    cases, others = values[event], values[~event]
    if not (len(cases) and len(others)):
        return dict.fromkeys(("roc_auc", "roc_auc_se", "roc_auc_ci95"))
    ranks = rankdata(values)
    # The share of the other group that each patient outranks.
    shares = (ranks[event] - rankdata(cases)) / len(others), (ranks[~event] - rankdata(others)) / len(cases)
    area = float(shares[0].mean())
    if min(len(cases), len(others)) < 2:
        return {"roc_auc": area, "roc_auc_se": None, "roc_auc_ci95": None}
    error = float(np.sqrt(sum(share.var(ddof=1) / len(share) for share in shares)))
    return {"roc_auc": area, "roc_auc_se": error, "roc_auc_ci95": _interval(area, error)}


def _interval(share: float, error: float) -> list[float] | None:
    """On the logit scale, which keeps it between 0 and 1. None where the data show no spread."""
    if not (error and 0 < share < 1):
        return None
    half_width = Z_95 * error / (share * (1 - share))
    return [float(expit(logit(share) + side * half_width)) for side in (-1, 1)]


def _later_and_lower(exits: Ints, ranks: Ints, counted: Bools) -> Floats:
    """Two rows: for each patient, the `counted` who exit later and rank lower (a tie is half), and all later.

    A lower rank shares its leading bits with the patient's, then has a 0 for a 1. So one sort for each bit
    finds them all, where comparing every pair would take minutes in a large cohort.
    """
    span = int(exits.max()) + 1

    def later(theirs: Ints, wanted: Ints) -> Ints:
        keys = np.sort((theirs * span + exits)[counted])
        first = np.searchsorted(keys, wanted * span + exits, side="right")
        return np.searchsorted(keys, (wanted + 1) * span) - first

    lower = later(ranks, ranks) / 2
    for bit in range(int(ranks.max()).bit_length()):
        lower += (ranks >> bit & 1) * later(ranks >> bit, (ranks >> bit) - 1)
    return np.array([lower, later(0 * ranks, 0 * ranks)])
