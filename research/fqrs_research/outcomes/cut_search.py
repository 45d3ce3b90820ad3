"""Cut points by minimum p over bootstrap samples, checked on a held-out third (Goovaerts et al. 2018)."""

import math
from typing import Final

import numpy as np
from numba import njit
from scipy.stats import norm

from fqrs_research.arrays import Bools, Floats, Ints
from fqrs_research.outcomes.cox import Term
from fqrs_research.outcomes.models import univariable
from fqrs_research.outcomes.survival import SIGNIFICANCE, FollowUp, log_rank
from fqrs_research.report import Findings

HELD_OUT_SHARE: Final = 1 / 3
# The log-rank statistic is wild in tiny groups, and minimum p would seek them out.
SMALLEST_GROUP_SHARE: Final = 0.1
# With fewer in the derivation set, many bootstrap samples have next to no events.
FEWEST_EVENTS: Final = 10


def hold_out_third(follow_up: FollowUp, seed: int, values: Floats | None = None) -> Bools:
    """A third of the patients with an event, and a third of the censored ones.

    They are drawn in order of time and then of the marker's `values`, so the order of the rows is no matter.
    """
    rng = np.random.default_rng(seed)
    order = np.lexsort([follow_up.time] if values is None else [values, follow_up.time])
    held_out = np.zeros(len(order), dtype=bool)
    for group in (order[follow_up.event[order]], order[~follow_up.event[order]]):
        held_out[rng.permutation(group)[: round(len(group) * HELD_OUT_SHARE)]] = True
    return held_out


def find_cut_point(
    follow_up: FollowUp, values: Floats, held_out: Bools, samples: int, rng: np.random.Generator
) -> Findings | None:
    """None if the derivation set has too few events, or no threshold leaves two groups of some size."""
    known = ~np.isnan(values)
    derivation, test = known & ~held_out, known & held_out
    if follow_up.event[derivation].sum() < FEWEST_EVENTS:
        return None
    cuts = _bootstrap_cuts(follow_up[derivation], values[derivation], samples, rng)
    if len(cuts) < samples / 2:
        return None
    low, lower_quartile, cut, upper_quartile, high = np.percentile(cuts, [2.5, 25, 50, 75, 97.5]).tolist()
    # The paper's equation 1. It narrows as samples are added, so it measures the resampling, not the cohort.
    half_width = 1.7 * 1.25 * (upper_quartile - lower_quartile) / (1.35 * len(cuts) ** 0.5)
    search_p = corrected_minimum_p(follow_up[derivation], values[derivation])
    derived, checked = (_compare(follow_up[part], values[part] > cut) for part in (derivation, test))
    return {
        "cut_point": cut,
        "direction": "harmful" if derived["higher_risk_above"] else "protective",
        "median_ci95": [cut - half_width, cut + half_width],
        "bootstrap_range95": [low, high],
        "samples": len(cuts),
        "derivation": derived | {"corrected_p": search_p},
        "held_out": checked,
        "confirmed": bool(
            checked["log_rank_p"] is not None
            and max(search_p, checked["log_rank_p"]) < SIGNIFICANCE
            and checked["higher_risk_above"] == derived["higher_risk_above"]
        ),
    }


def _compare(follow_up: FollowUp, above: Bools) -> Findings:
    cox = univariable(follow_up, Term("above", above[:, None].astype(float)))
    # Without a finite hazard ratio, one group has all the events or all the early ones.
    rates = [group.event.sum() / (group.time.sum() or 1) for group in (follow_up[above], follow_up[~above])]
    return {
        **follow_up.counts(),
        "above": int(above.sum()),
        "hazard_ratio": cox["hazard_ratio"],
        "ci95": cox["ci95"],
        "log_rank_p": log_rank(follow_up, above)["p_value"],
        "higher_risk_above": bool(cox["coefficient"] > 0 if cox["coefficient"] else rates[0] > rates[1]),
    }


def corrected_minimum_p(follow_up: FollowUp, values: Floats) -> float:
    """The best threshold's p, allowing for having tried them all (Miller and Siegmund's approximation).

    The held-out test alone would pass one lead in forty by chance, and so some lead in one cohort of four.
    """
    # The approximation is for the tail, and stops falling with z below about 1.
    z = max(1.0, _best_split(*_ranked(follow_up, values))[1] ** 0.5)
    span = 2 * np.log((1 - SMALLEST_GROUP_SHARE) / SMALLEST_GROUP_SHARE)
    return float(min(1, norm.pdf(z) * ((z - 1 / z) * span + 4 / z)))


def _bootstrap_cuts(follow_up: FollowUp, values: Floats, samples: int, rng: np.random.Generator) -> Floats:
    values, ranks, events = _ranked(follow_up, values)
    draws = (np.sort(rng.integers(len(values), size=len(values))) for _ in range(samples))
    splits = (_best_split(values[drawn], ranks[drawn], events[drawn]) for drawn in draws)
    return np.array([cut for cut, chi_square in splits if chi_square > 0])


def _ranked(follow_up: FollowUp, values: Floats) -> tuple[Floats, Ints, Bools]:
    """The values in rising order, with each patient's rank of time and event."""
    order = np.lexsort([follow_up.event, follow_up.time, values])
    return values[order], np.unique(follow_up.time, return_inverse=True)[1][order], follow_up.event[order]


def _best_split(values: Floats, ranks: Ints, events: Bools) -> tuple[float, float]:
    """The threshold and its chi-square, which is 0 if no threshold is allowed."""
    smallest = math.ceil(SMALLEST_GROUP_SHARE * len(values))
    chi_square = log_rank_profile(ranks, events)[:-1] * (values[1:] > values[:-1])
    best = smallest - 1 + chi_square[smallest - 1 : len(values) - smallest].argmax()
    return (values[best] + values[best + 1]) / 2, chi_square[best]


@njit()
def log_rank_profile(ranks: Ints, events: Bools) -> Floats:
    """Element k is the log-rank chi-square of the first k + 1 patients against the rest, in O(n log n).

    `ranks` are those of the follow-up times, from 0. With m of the n patients at risk in the group, a time
    adds w m (n - m) to the variance. The sum of w m² is a sum over pairs of members, each pair giving the
    running total of w up to its earlier exit. Two Fenwick trees over the ranks keep that as members join.
    """
    times = ranks.max() + 1
    exits, deaths = np.zeros(times), np.zeros(times)
    for patient in range(len(ranks)):
        exits[ranks[patient]] += 1
        deaths[ranks[patient]] += events[patient]

    hazard, total_wn, total_w = np.zeros(times), np.zeros(times), np.zeros(times)
    at_risk = float(len(ranks))
    for time in range(times):
        size = max(at_risk, 1.0)
        w = deaths[time] * (size - deaths[time]) / (size * size * max(size - 1, 1.0))
        # At time 0, index -1 is still zero.
        hazard[time] = hazard[time - 1] + deaths[time] / size
        total_wn[time] = total_wn[time - 1] + w * size
        total_w[time] = total_w[time - 1] + w
        at_risk -= exits[time]

    members, members_w = np.zeros(times + 1), np.zeros(times + 1)
    chi_square = np.zeros(len(ranks))
    excess = variance = 0.0
    for patient in range(len(ranks)):
        rank = ranks[patient]
        earlier = earlier_w = 0.0
        node = rank + 1
        while node > 0:
            earlier += members[node]
            earlier_w += members_w[node]
            node -= node & -node
        pairs = earlier_w + (patient - earlier) * total_w[rank]
        variance += total_wn[rank] - total_w[rank] - 2 * pairs
        excess += events[patient] - hazard[rank]
        if variance > 1e-9:
            chi_square[patient] = excess * excess / variance
        node = rank + 1
        while node <= times:
            members[node] += 1
            members_w[node] += total_w[rank]
            node += node & -node
    return chi_square
