"""Cumulative incidence among competing risks, by Aalen and Johansen's estimator.

lifelines' own moves tied times at random, so that its result depends on the order of the rows.
"""

from typing import NamedTuple

import numpy as np

from fqrs_research.arrays import Floats
from fqrs_research.outcomes.survival import Z_95, FollowUp
from fqrs_research.report import Findings


class Incidence(NamedTuple):
    # From time 0, before any event.
    times: Floats
    share: Floats
    standard_error: Floats
    # Whether anyone was still free of every cause at the last time.
    open_ended: bool

    def interval(self) -> Floats:
        """[time, low and high], on the log(-log) scale."""
        inside = (self.share > 0) & (self.share < 1)
        share = np.where(inside, self.share, 0.5)
        spread = inside * Z_95 * self.standard_error / np.abs(share * np.log(share))
        return np.asarray(self.share[:, None] ** np.exp(np.outer(spread, [1, -1])))


def cumulative_incidence(follow_up: FollowUp) -> Incidence:
    """The variance is the delta method's, which without competing causes is Greenwood's."""
    times, step = np.unique(follow_up.time, return_inverse=True)
    at_risk = np.bincount(step)[::-1].cumsum()[::-1].astype(float)
    own = np.bincount(step, follow_up.event)
    ended = own if follow_up.competing is None else own + np.bincount(step, follow_up.competing > 0)
    free = np.cumprod(1 - ended / at_risk)
    free_before = np.append(1, free[:-1])
    share = np.cumsum(free_before * own / at_risk)

    greenwood = ended / (at_risk * np.maximum(at_risk - ended, 1))
    cross = free_before * own / at_risk**2
    # Each sum over earlier times of a power of (share now - share then), multiplied out.
    variance = (
        share**2 * np.cumsum(greenwood)
        - 2 * share * np.cumsum(greenwood * share)
        + np.cumsum(greenwood * share**2)
        + np.cumsum(free_before * cross * (at_risk - own) / at_risk)
        - 2 * (share * np.cumsum(cross) - np.cumsum(cross * share))
    )
    error = np.sqrt(np.maximum(variance, 0))
    return Incidence(np.append(0, times), np.append(0, share), np.append(0, error), bool(free[-1] > 0))


def incidence_table(follow_up: FollowUp, times: Floats) -> Findings:
    """Null past the last patient's follow-up, and without an interval until the first event."""
    curve = cumulative_incidence(follow_up)
    intervals, rows = curve.interval(), []
    for time, step in zip(times.tolist(), np.searchsorted(curve.times, times, side="right") - 1, strict=True):
        known = time <= curve.times[-1] or not curve.open_ended
        rows.append(
            {
                "time": time,
                "at_risk": int((follow_up.time >= time).sum()),
                "incidence": float(curve.share[step]) if known else None,
                "standard_error": float(curve.standard_error[step]) if known else None,
                "ci95": intervals[step].tolist() if known and 0 < curve.share[step] < 1 else None,
            }
        )
    return {**follow_up.counts(), "cumulative_incidence": rows}
