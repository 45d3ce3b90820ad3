"""One Cox model, fitted by lifelines with Efron's handling of ties."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Final

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter
from lifelines.exceptions import ConvergenceError
from lifelines.statistics import proportional_hazard_test
from scipy.stats import chi2, norm

from fqrs_research.arrays import Bools, Floats
from fqrs_research.outcomes.concordance import Concordance, concordance
from fqrs_research.outcomes.survival import Z_95, FollowUp
from fqrs_research.report import Findings

NO_ESTIMATE: Final = dict.fromkeys(("hazard_ratio", "ci95", "p_value", "coefficient", "standard_error"))
# A standard error this large, for a change of one SD, means that the likelihood has no maximum.
_DIVERGED_SE: Final = 100.0
# Of the columns' correlation matrix. Below it, one column is all but a combination of the others.
_LEAST_EIGENVALUE: Final = 1e-3
# In SD. Below it, what a column varies within the strata is rounding.
_LEAST_SPREAD: Final = 1e-9
# Newton's method stops once its next step would add less than this to the log likelihood.
_PRECISION: Final = 1e-10
# A full step can overshoot on a skewed marker.
_STEP_SIZES: Final = (0.95, 0.25)
_MOST_RESTARTS: Final = 12

# A term's name, and the number of one of its columns.
_Key = tuple[str, int]


@dataclass(frozen=True, eq=False)
class Term:
    """One variable of a model: a column of numbers, or an indicator for each category but the reference."""

    name: str
    # [patient, column], NaN for a patient without a value.
    columns: Floats
    # For more than two categories: the reference, then one for each column.
    levels: tuple[str, ...] = ()

    def __getitem__(self, keep: Bools) -> "Term":
        return replace(self, columns=self.columns[keep])

    @property
    def known(self) -> Bools:
        return np.asarray(~np.isnan(self.columns).any(axis=1))


@dataclass(frozen=True, eq=False)
class CoxFit:
    follow_up: FollowUp
    # Standardised, so that no unit upsets convergence; without those that earlier ones imply.
    columns: Mapping[_Key, Floats]
    # None for the model without any column.
    fitter: Any = None
    # The likelihood ratio against that model.
    chi_square: float = 0.0

    def has(self, term: Term) -> bool:
        return any(name == term.name for name, _ in self.columns)

    def estimate(self, term: Term, column: int = 0) -> Findings:
        """Nulls for a column that was left out, or whose coefficient is infinite."""
        if (term.name, column) not in self.columns:
            return dict(NO_ESTIMATE)
        at, spread = list(self.columns).index((term.name, column)), term.columns[:, column].std()
        coefficient, error = self.fitter.params_.iloc[at], self.fitter.standard_errors_.iloc[at]
        if not error < _DIVERGED_SE:
            return dict(NO_ESTIMATE)
        with np.errstate(over="ignore"):
            low, ratio, high = np.exp((coefficient + np.array([-Z_95, 0, Z_95]) * error) / spread).tolist()
        return {
            "hazard_ratio": ratio,
            "ci95": [low, high],
            "p_value": float(2 * norm.sf(abs(coefficient / error))),
            "coefficient": float(coefficient / spread),
            "standard_error": float(error / spread),
        }

    @cached_property
    def risk(self) -> Floats:
        """The linear predictor, summed column by column so that equal patients tie exactly."""
        weights = self.fitter.params_ if self.fitter else ()
        parts = (weight * values for weight, values in zip(weights, self.columns.values(), strict=True))
        return sum(parts, np.zeros(len(self.follow_up.time)))

    @cached_property
    def concordance(self) -> Concordance | None:
        return concordance(self.follow_up, self.risk)

    def proportional_hazards_p(self, terms: Sequence[Term]) -> dict[str, float | None]:
        """From the scaled Schoenfeld residuals against Kaplan-Meier time, which gives tied events one time.

        For several categories it is the least of their p values, times their number (Bonferroni).
        """
        with warnings.catch_warnings(action="ignore"):
            frame = _frame(self.follow_up, self.columns)
            tested = proportional_hazard_test(self.fitter, frame, time_transform="km").p_value
        p_values = dict(zip(self.columns, map(float, tested), strict=True))
        found: dict[str, float | None] = {}
        for term in terms:
            finite = (at for at in range(term.columns.shape[1]) if self.estimate(term, at)["ci95"])
            own = [p for at in finite if np.isfinite(p := p_values[term.name, at])]
            found[term.name] = min(1.0, min(own) * len(own)) if own else None
        return found


def fit_cox(follow_up: FollowUp, terms: Sequence[Term]) -> CoxFit | None:
    """Every patient must have every term. None if there is no event, or the fit fails."""
    if not follow_up.event.any():
        return None
    if not (columns := _independent(follow_up, terms)):
        return CoxFit(follow_up, columns)
    for step_size in _STEP_SIZES:
        with suppress(ConvergenceError, np.linalg.LinAlgError):
            if found := _maximise(_frame(follow_up, columns), step_size):
                return CoxFit(follow_up, columns, *found)
    return None


def likelihood_ratio(smaller: CoxFit | None, larger: CoxFit | None) -> Findings:
    """Of two nested models on the same patients."""
    if not (smaller and larger and (freedom := len(larger.columns) - len(smaller.columns)) > 0):
        return dict.fromkeys(("chi_square", "df", "p_value"))
    statistic = max(0.0, larger.chi_square - smaller.chi_square)
    return {"chi_square": statistic, "df": freedom, "p_value": float(chi2.sf(statistic, freedom))}


def _maximise(frame: pd.DataFrame, step_size: float) -> tuple[Any, float] | None:
    """The fitter at the likelihood's maximum, and its chi-square.

    Where the likelihood is flat, lifelines shortens its steps to nothing, and returns what it has with only
    a warning. It is then started again from there.
    """
    options = {"step_size": step_size, "precision": _PRECISION, "r_precision": 0}
    strata, start, null = ["stratum"] if "stratum" in frame else None, None, 0.0
    for _ in range(_MOST_RESTARTS):
        with warnings.catch_warnings(record=True, action="always") as caught:
            fitter = CoxPHFitter().fit(
                frame, "time", "event", strata=strata, initial_point=start, fit_options=options
            )
        if start is None:
            null = fitter.log_likelihood_ - fitter.log_likelihood_ratio_test().test_statistic / 2
        # Its other warnings are guesses at divergence, which the standard errors settle.
        if not any("failed to converge" in str(warning.message) for warning in caught or ()):
            return fitter, float(2 * (fitter.log_likelihood_ - null))
        start = (fitter.params_ * frame[fitter.params_.index].std()).to_numpy()
    return None


def _frame(follow_up: FollowUp, columns: Mapping[_Key, Floats]) -> pd.DataFrame:
    named = {f"x{at}": values for at, values in enumerate(columns.values())}
    strata = {} if follow_up.stratum is None else {"stratum": follow_up.stratum}
    return pd.DataFrame({**named, **strata, "time": follow_up.time, "event": follow_up.event})


def _independent(follow_up: FollowUp, terms: Sequence[Term]) -> dict[_Key, Floats]:
    """Without the columns that, within the strata, are constant or all but a combination of earlier ones."""
    kept: dict[_Key, Floats] = {}
    centred: list[Floats] = []
    time, event = follow_up.time, follow_up.event
    # Whoever left before their stratum's first event is compared with nobody.
    strata = [
        rows[time[rows] >= time[rows][event[rows]].min()] for rows in follow_up.strata() if event[rows].any()
    ]
    for term in terms:
        for at, values in enumerate(term.columns.T):
            if not np.ptp(values):
                continue
            standard = (values - values.mean()) / values.std()
            within = np.concatenate([standard[rows] - standard[rows].mean() for rows in strata])
            if within.std() < _LEAST_SPREAD:
                continue
            if np.linalg.eigvalsh(np.atleast_2d(np.corrcoef([*centred, within])))[0] > _LEAST_EIGENVALUE:
                kept[term.name, at] = standard
                centred.append(within)
    return kept
