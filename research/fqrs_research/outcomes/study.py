"""The whole outcome analysis of a cohort, as plain data."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Final

import numpy as np

from fqrs_research.arrays import Bools, Floats
from fqrs_research.outcomes.cautions import cautions
from fqrs_research.outcomes.cohort import Cohort
from fqrs_research.outcomes.cox import Term
from fqrs_research.outcomes.cut_search import find_cut_point, hold_out_third
from fqrs_research.outcomes.description import describe, kendall
from fqrs_research.outcomes.incidence import incidence_table
from fqrs_research.outcomes.markers import Marker
from fqrs_research.outcomes.models import adjusted, interaction, multivariable, univariable
from fqrs_research.outcomes.survival import FollowUp, log_rank, median_follow_up, risk_table
from fqrs_research.progress import progress
from fqrs_research.report import Findings
from fqrs_worker.cut_points import cut_points_json

_RISK_TABLE_STEPS: Final = 5


def analyse(cohort: Cohort, bootstrap_samples: int, seed: int) -> Findings:
    follow_up, markers = cohort.follow_up, cohort.markers
    covariates = [covariate.term for covariate in cohort.covariates]
    times = _round_times(cohort.horizon or float(follow_up.time.max()))
    whole = {"median_follow_up": median_follow_up(follow_up), "horizon": cohort.horizon}
    split_scales = {m.name: {"scale": m.split.contrast, "cut_source": m.split.source} for m in markers}
    findings = {
        "input": cohort.input,
        "cohort": risk_table(follow_up, times) | whole,
        "seed": seed,
        "markers": {marker.name: describe(follow_up.event, marker) for marker in markers},
        "kendall_tau": [kendall(*pair) for pair in combinations([m for m in markers if not m.nominal], 2)],
        "kaplan_meier": {marker.name: _kaplan_meier(follow_up, marker, times) for marker in markers},
        "cox": {
            "adjusted_for": [term.name for term in covariates],
            "strata": list(cohort.strata),
            **_cox(
                follow_up, [m.term for m in markers], covariates, {m.name: {"scale": m.per} for m in markers}
            ),
            "dichotomised": _cox(follow_up, [m.split_term for m in markers], covariates, split_scales),
        },
        "competing_risks": _competing_risks(cohort, covariates, times),
        "cut_points": _cut_points(cohort, covariates, bootstrap_samples, seed),
        "subgroups": {
            column: {level: _subgroup(cohort, covariates, rows) for level, rows in split.groups().items()}
            for column, split in cohort.subgroups.items()
        },
        "interactions": {
            column: {
                m.name: _interaction(follow_up, m, split.term(column), covariates)
                for m in markers
                if m.name != column
            }
            for column, split in cohort.subgroups.items()
            if len(split.labels) > 1
        },
    }
    return {**findings, "notes": [*cohort.notes, *cautions(cohort, findings)]}


def write_cut_points(path: Path, cohort: Cohort, findings: Findings, unconfirmed_too: bool) -> str:
    """Writes the lead cut points for a worker, and returns a note. With none, no file is left at `path`."""
    chosen = [
        (marker.lead, found)
        for marker in cohort.markers
        if marker.lead and (found := findings["cut_points"].get(marker.name))
        if found["confirmed"] or unconfirmed_too
    ]
    path.unlink(missing_ok=True)
    if not chosen:
        return f"No lead's cut point was confirmed, so there is no {path.name}."
    values = {lead: found["cut_point"] for lead, found in chosen}
    if len(values) < len(chosen):
        return f"Two markers are scores of the same lead, so there is no {path.name}. Name only one."
    protective = [lead for lead, found in chosen if found["direction"] == "protective"]
    path.write_text(cut_points_json(cohort.model, values, protective))
    leads = ", ".join(
        f"{lead} (protective: lower risk above it)" if lead in protective else lead for lead in values
    )
    return f"{path.name} holds {leads}. A worker applies it if FQRS_CUT_POINTS names the file."


def _round_times(end: float) -> Floats:
    """From 0 to `end` in round steps."""
    if not end:
        return np.zeros(1)
    power = 10.0 ** np.floor(np.log10(end / _RISK_TABLE_STEPS))
    step = max(s * power for s in (1, 1.5, 2, 2.5, 5) if s * power <= end / _RISK_TABLE_STEPS * (1 + 1e-9))
    return np.append(np.arange(0, end - step / 2, step).round(12), end)


def _kaplan_meier(follow_up: FollowUp, marker: Marker, times: Floats) -> Findings:
    groups, known = marker.split.groups(), ~np.isnan(marker.split.codes)
    return {
        "groups": {label: risk_table(follow_up[rows], times) for label, rows in groups.items() if rows.any()},
        "log_rank": log_rank(follow_up[known], marker.split.codes[known]),
    }


def _each_marker(
    follow_up: FollowUp, markers: Sequence[Term], covariates: Sequence[Term], labels: Mapping[str, Findings]
) -> Findings:
    found: Findings = {"univariable": {}, "adjusted": {}}
    for term in progress(markers, "Markers", len(markers)):
        found["univariable"][term.name] = univariable(follow_up, term) | labels[term.name]
        if covariates:
            found["adjusted"][term.name] = adjusted(follow_up, term, covariates) | labels[term.name]
    return found


def _cox(
    follow_up: FollowUp, markers: Sequence[Term], covariates: Sequence[Term], labels: Mapping[str, Findings]
) -> Findings:
    joint = multivariable(follow_up, markers, covariates)
    return _each_marker(follow_up, markers, covariates, labels) | {"multivariable": joint}


def _competing_risks(cohort: Cohort, covariates: Sequence[Term], times: Floats) -> Findings | None:
    """For the event and for each other cause: its cumulative incidence, and its cause-specific hazards."""

    def of_cause(follow_up: FollowUp) -> Findings:
        scales = {marker.name: {"scale": marker.per} for marker in cohort.markers}
        return {
            **incidence_table(follow_up, times),
            "cox": _each_marker(follow_up, [marker.term for marker in cohort.markers], covariates, scales),
            "by_marker": {
                marker.name: {
                    label: incidence_table(follow_up[rows], times)
                    for label, rows in marker.split.groups().items()
                    if rows.any()
                }
                for marker in cohort.markers
            },
        }

    if not cohort.competing_causes:
        return None
    others = {name: cohort.follow_up.for_cause(at) for at, name in enumerate(cohort.competing_causes, 1)}
    return {
        "event": of_cause(cohort.follow_up),
        "competing": {n: of_cause(each) for n, each in others.items()},
    }


def _cut_points(cohort: Cohort, covariates: Sequence[Term], samples: int, seed: int) -> Findings:
    markers, found = [marker for marker in cohort.markers if marker.continuous and samples], {}
    for marker in progress(markers, "Cut points", len(markers)):
        held_out = hold_out_third(cohort.follow_up, seed, marker.values)
        # Every marker starts the same random stream, so its cut point does not depend on the others.
        rng = np.random.default_rng([seed, 1])
        cut = found[marker.name] = find_cut_point(cohort.follow_up, marker.values, held_out, samples, rng)
        if cut and covariates:
            rows = held_out & ~np.isnan(marker.values)
            above = Term(marker.name, (marker.values[rows, None] > cut["cut_point"]).astype(float))
            cut["held_out"]["adjusted"] = adjusted(
                cohort.follow_up[rows], above, [c[rows] for c in covariates]
            )
    _adjust_by_holm([cut["held_out"] for cut in found.values() if cut])
    return found


def _adjust_by_holm(checks: Sequence[Findings]) -> None:
    highest = 0.0
    for check in checks:
        check["holm_p"] = None
    tested = sorted((c for c in checks if c["log_rank_p"] is not None), key=lambda c: c["log_rank_p"])
    for place, check in enumerate(tested):
        highest = check["holm_p"] = max(highest, min(1.0, (len(tested) - place) * check["log_rank_p"]))


def _subgroup(cohort: Cohort, covariates: Sequence[Term], inside: Bools) -> Findings:
    results = {}
    for marker in cohort.markers:
        rows = inside & ~np.isnan(marker.values)
        follow_up = cohort.follow_up[rows]
        terms = {"continuous": marker.term[rows], "dichotomised": marker.split_term[rows]}
        results[marker.name] = {
            **{form: univariable(follow_up, term) for form, term in terms.items()},
            "adjusted": {
                form: adjusted(follow_up, term, [covariate[rows] for covariate in covariates])
                for form, term in terms.items()
                if covariates
            },
            "log_rank": log_rank(follow_up, marker.split.codes[rows]),
        }
    return {**cohort.follow_up[inside].counts(), "markers": results}


def _interaction(follow_up: FollowUp, marker: Marker, group: Term, covariates: Sequence[Term]) -> Findings:
    terms = {"continuous": marker.term, "dichotomised": marker.split_term}
    return {form: interaction(follow_up, term, group, covariates) for form, term in terms.items()}
