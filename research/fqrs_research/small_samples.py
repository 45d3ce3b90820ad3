"""Intervals for where resampling fails: few patients, few cases, or no error at all."""

from typing import Final

import numpy as np
from scipy.optimize import brentq
from scipy.stats import beta, norm

_TAIL: Final = 0.025
_EDGE: Final = 1e-12


def exact_interval(share: float, count: int) -> list[float]:
    """Clopper and Pearson's, for a share of `count` independent trials."""
    hits, misses = share * count, (1 - share) * count
    return [
        float(beta.ppf(_TAIL, hits, misses + 1)) if share > 0 else 0.0,
        float(beta.isf(_TAIL, hits + 1, misses)) if share < 1 else 1.0,
    ]


def auc_interval(area: float, positive: int, negative: int) -> list[float]:
    """A score interval: the true areas under which `area` is no surprise. It has a width even at 1.

    The variance is Hanley and McNeil's, with the mean of the two group sizes for each. At an area of 0.5 it
    is that of the Mann-Whitney test.
    """
    others = (positive + negative) / 2 - 1

    def surprise(true: float) -> float:
        shared = others * ((1 - true) / (2 - true) + true / (1 + true))
        variance = true * (1 - true) * (1 + shared) / (positive * negative)
        return float(abs(area - true) - norm.isf(_TAIL) * np.sqrt(variance))

    inside = min(max(area, _EDGE), 1 - _EDGE)
    return [
        float(brentq(surprise, 0, inside)) if area > _EDGE else 0.0,
        float(brentq(surprise, inside, 1)) if area < 1 - _EDGE else 1.0,
    ]
