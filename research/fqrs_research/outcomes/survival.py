"""Follow-up, with Kaplan-Meier estimates and log-rank tests from lifelines."""

from dataclasses import dataclass, replace
from typing import Any, Final

import numpy as np
from lifelines import KaplanMeierFitter
from lifelines.statistics import multivariate_logrank_test
from numpy.typing import NDArray
from scipy.stats import norm

from fqrs_research.arrays import Bools, Floats, Ints
from fqrs_research.report import Findings

SIGNIFICANCE: Final = 0.05
Z_95: Final = float(norm.isf(SIGNIFICANCE / 2))


@dataclass(frozen=True, eq=False)
class FollowUp:
    time: Floats
    event: Bools
    # Which competing cause ended the follow-up, counted from 1; 0 for none. None if there are no such causes.
    competing: Ints | None = None
    # Each stratum has its own baseline hazard.
    stratum: Ints | None = None

    def __getitem__(self, keep: Bools | Ints) -> "FollowUp":
        competing, stratum = (None if each is None else each[keep] for each in (self.competing, self.stratum))
        return FollowUp(self.time[keep], self.event[keep], competing, stratum)

    def until(self, horizon: float) -> "FollowUp":
        """Whoever is still followed at the horizon is censored there."""
        within = self.time <= horizon
        competing = None if self.competing is None else self.competing * within
        return FollowUp(np.minimum(self.time, horizon), self.event & within, competing, self.stratum)

    def for_cause(self, cause: int) -> "FollowUp":
        """With that competing cause as the event, and the event in its place."""
        assert self.competing is not None
        own = self.competing == cause
        return replace(self, event=own, competing=np.where(self.event, cause, self.competing * ~own))

    def strata(self) -> list[Ints]:
        """The rows of each."""
        if self.stratum is None:
            return [np.arange(len(self.time))]
        return [np.flatnonzero(self.stratum == each) for each in np.unique(self.stratum)]

    def counts(self) -> Findings:
        return {"patients": len(self.time), "events": int(self.event.sum())}


def kaplan_meier(follow_up: FollowUp) -> KaplanMeierFitter:
    return KaplanMeierFitter().fit(follow_up.time, follow_up.event)


def risk_table(follow_up: FollowUp, times: Floats) -> Findings:
    """Survival is null past the last patient's follow-up, unless it had already fallen to zero."""
    curve = kaplan_meier(follow_up)
    steps = np.searchsorted(curve.timeline, times, side="right") - 1
    survival = curve.survival_function_.to_numpy()[steps, 0]
    known = (times <= follow_up.time.max()) | (survival == 0)
    intervals = curve.confidence_interval_.to_numpy()[steps]
    return {
        **follow_up.counts(),
        "median_survival": float(curve.median_survival_time_),
        "risk_table": [
            {
                "time": float(time),
                "at_risk": int((follow_up.time >= time).sum()),
                "survival": float(survival[row]) if known[row] else None,
                "ci95": intervals[row].tolist() if known[row] else None,
            }
            for row, time in enumerate(times)
        ],
    }


def log_rank(follow_up: FollowUp, groups: NDArray[Any]) -> Findings:
    """Between all the distinct values of `groups`, without regard to strata."""
    if len(np.unique(groups)) < 2 or not follow_up.event.any():
        return {"chi_square": None, "p_value": None}
    test = multivariate_logrank_test(follow_up.time, groups, follow_up.event)
    return {"chi_square": float(test.test_statistic), "p_value": float(test.p_value)}


def median_follow_up(follow_up: FollowUp) -> float:
    """By reverse Kaplan-Meier: how long patients would have been followed, had nothing ended it."""
    ended = follow_up.event if follow_up.competing is None else follow_up.event | (follow_up.competing > 0)
    return float(kaplan_meier(FollowUp(follow_up.time, ~ended)).median_survival_time_)
