"""The Cox models of a study: a marker alone, adjusted, among other markers, and against a subgroup."""

from collections.abc import Sequence
from typing import Final

import numpy as np

from fqrs_research.arrays import Bools, Floats
from fqrs_research.metrics import curve_counts
from fqrs_research.outcomes.concordance import describe_c, gain_in_c, roc_area
from fqrs_research.outcomes.cox import NO_ESTIMATE, CoxFit, Term, fit_cox, likelihood_ratio
from fqrs_research.outcomes.survival import SIGNIFICANCE, FollowUp
from fqrs_research.report import Findings

_MOST_ROC_POINTS: Final = 200


class _Models:
    """Models that can be compared, as all are on the patients who have every one of `terms`."""

    def __init__(self, follow_up: FollowUp, terms: Sequence[Term]) -> None:
        complete = np.logical_and.reduce([term.known for term in terms])
        self.follow_up = follow_up[complete]
        self.terms = {term.name: term[complete] for term in terms}
        self._fits: dict[tuple[str, ...], CoxFit | None] = {}

    def fit(self, names: Sequence[str]) -> CoxFit | None:
        if (key := tuple(names)) not in self._fits:
            self._fits[key] = fit_cox(self.follow_up, [self.terms[name] for name in names])
        return self._fits[key]

    def test(self, name: str, among: Sequence[str]) -> Findings:
        return likelihood_ratio(self.fit([other for other in among if other != name]), self.fit(among))

    def estimate(self, name: str, among: Sequence[str]) -> Findings:
        """Several categories have a hazard ratio each, and one likelihood-ratio p for them all."""
        fit, term = self.fit(among), self.terms[name]
        if not term.levels:
            return fit.estimate(term) if fit else dict(NO_ESTIMATE)
        reference, *others = term.levels
        # A category that the model cannot tell from the reference would pass for part of it.
        present = [at for at, column in enumerate(term.columns.T) if column.any()]
        sound = fit and all((name, at) in fit.columns for at in present)
        levels = {
            level: (fit.estimate(term, at) if fit and sound else NO_ESTIMATE)
            | self.follow_up[term.columns[:, at] == 1].counts()
            for at, level in enumerate(others)
        }
        return NO_ESTIMATE | self.test(name, among) | {"reference": reference, "levels": levels}

    def gain(self, name: str, among: Sequence[str]) -> Findings | None:
        without, added = self.fit([other for other in among if other != name]), self.fit(among)
        p = likelihood_ratio(without, added)["p_value"]
        if not (without and added and without.concordance and added.concordance) or p is None:
            return None
        return gain_in_c(without.concordance, added.concordance) | {"likelihood_ratio_p": p}

    def discrimination(self, names: Sequence[str]) -> Findings:
        fit = self.fit(names)
        return describe_c(fit.concordance if fit and fit.columns else None)

    def proportional_hazards_p(self, names: Sequence[str]) -> Findings:
        fit = self.fit(names)
        return fit.proportional_hazards_p([self.terms[name] for name in names]) if fit and fit.columns else {}


def univariable(follow_up: FollowUp, marker: Term) -> Findings:
    """On the patients who have a value. The estimates are null where there is no finite one."""
    models, names = _Models(follow_up, [marker]), [marker.name]
    return models.estimate(marker.name, names) | models.discrimination(names) | models.follow_up.counts()


def adjusted(follow_up: FollowUp, marker: Term, covariates: Sequence[Term]) -> Findings:
    """The marker beside the covariates, and what it adds to them."""
    terms = [*(term for term in covariates if term.name != marker.name), marker]
    models, names = _Models(follow_up, terms), [term.name for term in terms]
    gain = models.gain(marker.name, names)
    return {
        **models.estimate(marker.name, names),
        **(models.discrimination(names) if gain else describe_c(None)),
        **models.follow_up.counts(),
        "c_gain": gain,
        "covariates": {name: models.estimate(name, names) for name in names[:-1]},
        "proportional_hazards_p": models.proportional_hazards_p(names).get(marker.name),
    }


def multivariable(follow_up: FollowUp, markers: Sequence[Term], covariates: Sequence[Term] = ()) -> Findings:
    """The full model, then backward elimination of markers, on the patients who have every term."""
    forced = [term.name for term in covariates]
    terms = [*covariates, *(term for term in markers if term.name not in forced)]
    models = _Models(follow_up, terms)
    fit = models.fit(list(models.terms))
    full = [term.name for term in terms if fit and fit.has(term)]
    kept, removed = list(full), []
    while p_values := {name: _p_to_stay(models, name, kept) for name in kept if name not in forced}:
        weakest = max(p_values, key=p_values.__getitem__)
        if p_values[weakest] < SIGNIFICANCE:
            break
        removed.append({"marker": weakest, "p_value": p_values[weakest]})
        kept.remove(weakest)
    wider = _Models(follow_up, [term for term in terms if term.name in kept]) if kept else models
    gained = len(wider.follow_up.time) > len(models.follow_up.time)
    stages = {"covariates": [name for name in full if name in forced], "full": full, "final": kept}
    return {
        **_final(models, kept, forced),
        "redundant": [term.name for term in terms if fit and term.name not in full],
        "full": _estimates(models, full, forced) or None,
        "removed": removed,
        "discrimination": {
            stage: models.discrimination(names) | _roc(found.follow_up.event, found.risk)
            for stage, names in stages.items()
            if names and (found := models.fit(names))
        },
        "refitted": _final(wider, kept, forced) if gained else None,
    }


def interaction(follow_up: FollowUp, marker: Term, group: Term, covariates: Sequence[Term]) -> Findings:
    """Whether the marker's hazard ratio differs between the groups, by the likelihood ratio."""
    others = [term for term in covariates if term.name not in (marker.name, group.name)]
    models = _Models(follow_up, [*others, group, marker])
    if not models.follow_up.event.any():
        return likelihood_ratio(None, None) | models.follow_up.counts()
    values, groups = (models.terms[term.name].columns for term in (marker, group))
    # Centred, or a product would be all but a copy of its group.
    products = (values - values.mean(axis=0))[:, :, None] * groups[:, None, :]
    crossed = Term(f"{marker.name} × {group.name}", products.reshape(len(values), -1))
    larger = fit_cox(models.follow_up, [*models.terms.values(), crossed])
    return likelihood_ratio(models.fit(list(models.terms)), larger) | models.follow_up.counts()


def _p_to_stay(models: _Models, name: str, among: Sequence[str]) -> float:
    """Wald's p, as in the papers. An infinite coefficient has none, and gets the likelihood ratio's."""
    p = models.estimate(name, among)["p_value"]
    p = models.test(name, among)["p_value"] if p is None else p
    return 1.0 if p is None else float(p)


def _estimates(models: _Models, names: Sequence[str], forced: Sequence[str]) -> Findings:
    return {
        name: models.estimate(name, names) | ({} if name in forced else {"c_gain": models.gain(name, names)})
        for name in names
    }


def _final(models: _Models, names: Sequence[str], forced: Sequence[str]) -> Findings:
    return {
        **models.follow_up.counts(),
        "final": _estimates(models, names, forced),
        **models.discrimination(names),
        "proportional_hazards_p": models.proportional_hazards_p(names),
    }


def _roc(event: Bools, risk: Floats) -> Findings:
    if event.all():
        return roc_area(event, risk) | {"roc_curve": None}
    true, false = curve_counts(risk, event, np.ones(len(event)))
    shown = np.unique(np.linspace(0, len(true) - 1, _MOST_ROC_POINTS).round().astype(int))
    curve = {"sensitivity": true[shown] / true[-1], "specificity": 1 - false[shown] / false[-1]}
    return roc_area(event, risk) | {"roc_curve": {name: shares.tolist() for name, shares in curve.items()}}
