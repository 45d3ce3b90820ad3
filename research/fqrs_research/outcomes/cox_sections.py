"""The Cox models of an outcome analysis as people read them."""

from collections.abc import Iterator
from functools import partial
from typing import Final

from fqrs_research.outcomes.plots import draw_forest, draw_roc
from fqrs_research.report import Findings, Section, p_value, with_interval

_STAGES: Final = {"covariates": "Covariates alone", "full": "Full model", "final": "After elimination"}
_RATIO: Final = "Hazard ratio (95% CI)"


def cox_sections(findings: Findings) -> Iterator[Section]:
    cox, split = findings["cox"], findings["cox"]["dichotomised"]
    strata = f"Stratified by {', '.join(cox['strata'])}. " if cox["strata"] else ""
    rows = [
        _row(name, found) | {"Harrell's C": _c(found)} for name, found in by_level(cox["univariable"]).items()
    ]
    yield Section("Cox regression", f"{strata}Each marker alone.", rows)
    if cox["adjusted"]:
        yield _adjusted(cox["adjusted"], f"{strata}Each marker with {', '.join(cox['adjusted_for'])}.")
    yield _dichotomised(split, findings["kaplan_meier"])
    if len(cox["univariable"]) > 1:
        yield from _multivariable("Multivariable Cox regression", cox["multivariable"])
        yield from _multivariable("Multivariable Cox regression, dichotomised", split["multivariable"])
    elif cox["adjusted"]:
        yield _discrimination("Adjusted Cox regression", cox["multivariable"], ("covariates", "full"))


def by_level(estimates: Findings) -> Findings:
    """With an entry of its own for each category of a marker that has several."""
    spread = {}
    for name, estimate in estimates.items():
        spread[name] = estimate | {"scale": "all categories"} if "levels" in estimate else estimate
        for level, own in estimate.get("levels", {}).items():
            spread[f"{name}: {level}"] = own | {"scale": f"against {estimate['reference']}"}
    return spread


def ratio(estimate: Findings | None) -> str:
    if estimate and "levels" in estimate:
        return ""
    return with_interval(estimate["hazard_ratio"], estimate["ci95"]) if estimate else "–"


def _c(found: Findings) -> str:
    return with_interval(found["harrell_c"], found["harrell_c_ci95"]) if "harrell_c" in found else ""


def _gain(found: Findings) -> str:
    return with_interval(gain["gain"], gain["ci95"]) if (gain := found.get("c_gain")) else ""


def _row(name: str, estimate: Findings) -> dict[str, str]:
    return {
        "Marker": name,
        "Scale": estimate["scale"],
        "Events/patients": f"{estimate['events']}/{estimate['patients']}",
        _RATIO: ratio(estimate),
        "p": p_value(estimate["p_value"]),
    }


def _adjusted(estimates: Findings, text: str) -> Section:
    rows = [
        _row(name, found) | {"Harrell's C": _c(found), "Gain in C": _gain(found)}
        for name, found in by_level(estimates).items()
    ]
    text += (
        " The gain is over the covariates alone, on the patients who fitted both, so it flatters a little."
    )
    return Section("Adjusted Cox regression", text, rows)


def _dichotomised(split: Findings, curves: Findings) -> Section:
    alone, beside = by_level(split["univariable"]), by_level(split["adjusted"])
    rows = [
        {
            "Marker": name,
            "Groups": found["scale"],
            "Split by": found.get("cut_source", ""),
            _RATIO: ratio(found),
        }
        | ({"Adjusted": ratio(beside[name])} if beside else {})
        | {"Log-rank p": p_value(curves[name]["log_rank"]["p_value"]) if name in curves else ""}
        for name, found in alone.items()
    ]
    return Section("Cox regression, dichotomised", rows=rows, plot=partial(draw_forest, alone))


def _multivariable(title: str, model: Findings) -> Iterator[Section]:
    final = by_level(model["final"])
    rows = [
        {
            "Marker": name,
            "Full model": ratio(estimate),
            "p": p_value(estimate["p_value"]),
            "After elimination": ratio(final.get(name)),
            "Final p": p_value(final.get(name, {}).get("p_value")),
            "Gain in C": _gain(final.get(name, {})),
            "Proportional hazards p": p_value(model["proportional_hazards_p"].get(name)),
        }
        for name, estimate in by_level(model["full"] or {}).items()
    ]
    end = (
        "Elimination makes the final p values and C look better than they are."
        if final
        else "No marker remains."
    )
    yield Section(title, f"{model['patients']} patients, {model['events']} events. {end}", rows)
    if refitted := model["refitted"]:
        rows = [
            {"Marker": name, _RATIO: ratio(found), "p": p_value(found["p_value"])}
            | {"Proportional hazards p": p_value(refitted["proportional_hazards_p"].get(name))}
            for name, found in by_level(refitted["final"]).items()
        ]
        text = (
            f"On all who have the kept markers: {refitted['patients']} patients, {refitted['events']} events."
        )
        yield Section(f"{title}: refitted", f"{text} Harrell's C {_c(refitted)}.", rows)
    if model["discrimination"]:
        yield _discrimination(title, model, tuple(_STAGES))


def _discrimination(title: str, model: Findings, stages: tuple[str, ...]) -> Section:
    models = {_STAGES[stage]: found for stage, found in model["discrimination"].items() if stage in stages}
    rows = [
        {
            "Model": name,
            "Harrell's C": _c(found),
            "ROC AUC": with_interval(found["roc_auc"], found["roc_auc_ci95"]),
        }
        for name, found in models.items()
    ]
    text = "With 95% CI. The ROC sets those with an event against the rest, whatever their follow-up."
    return Section(f"{title}: C and ROC", text, rows, partial(draw_roc, models))
