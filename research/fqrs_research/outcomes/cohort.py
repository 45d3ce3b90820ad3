"""From the user's table to patients with follow-up, markers, covariates and subgroups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from fqrs_research.account import Account
from fqrs_research.arrays import Bools, Floats
from fqrs_research.errors import StudyError
from fqrs_research.outcomes.categories import Categories
from fqrs_research.outcomes.follow_up import check_timing, read_events, read_times
from fqrs_research.outcomes.markers import Marker
from fqrs_research.outcomes.patients import names_of, one_row_each, patient_column, people, warn_of_late_ecgs
from fqrs_research.outcomes.question import Question
from fqrs_research.outcomes.scores import join_scores, scoring_model
from fqrs_research.outcomes.survival import FollowUp
from fqrs_research.outcomes.variables import Variables, columns_named, read_strata
from fqrs_research.report import Findings
from fqrs_research.tables import Table, read_table
from fqrs_shared.result import ModelId

__all__ = ["Cohort", "Question", "read_cohort"]

_ORIGINS: Final = {"model_version": "models", "software_version": "versions of fqrs"}


@dataclass(frozen=True, eq=False)
class Cohort:
    """The patients are in an order that their values alone decide."""

    follow_up: FollowUp
    time_label: str
    horizon: float | None
    markers: Sequence[Marker]
    covariates: Sequence[Marker]
    subgroups: Mapping[str, Categories]
    strata: Sequence[str]
    competing_causes: Sequence[str]
    model: ModelId | None
    # What was read, used and left out.
    input: Findings
    notes: Sequence[str]


def read_cohort(question: Question) -> Cohort:
    check_timing(question)
    account = Account()
    whole = read_table(question.table, [question.time or question.event], account.notes)
    id_column = patient_column(whole, question)
    table = _one_row_each(whole, id_column, question, account)
    read = {"rows": len(whole.lines), **_count(whole, table, id_column, question, account)}

    times, events = read_times(table, question, account), read_events(table, question, account)
    strata = [table.require(name) for name in columns_named(table, question.strata)]
    known = _with_follow_up(table, id_column, times.time, events.event, strata, question, account)
    table = table.subset(known)
    stratum = read_strata(table, strata) if strata else None
    competing = events.competing[known] if events.causes else None
    follow_up = FollowUp(times.time[known], events.event[known] == 1, competing, stratum)
    for column in strata:
        account.use(column, "strata", f"{len(follow_up.strata())} strata, each with its own baseline hazard")

    names = names_of(table, id_column)
    variables = Variables(table, question, names, account)
    follow_up = _within_horizon(follow_up, question.horizon, account)
    markers, covariates, subgroups = variables.markers(), variables.covariates(), variables.subgroups()
    warn_of_late_ecgs(table, names, times.time[known], question, account)
    model = scoring_model(table) if any(marker.lead for marker in markers) else None
    for name, origins in _ORIGINS.items():
        if (found := table.find(name)) and len(versions := table.levels(found)) > 1:
            account.notes.append(f"The ECGs were scored by several {origins}: {', '.join(versions)}.")
    account.pass_over(whole.columns)

    keys = [*(each.values for each in (*markers, *covariates)), *(s.codes for s in subgroups.values())]
    outcome = (follow_up.stratum, follow_up.competing, follow_up.event, follow_up.time)
    order = np.lexsort([*keys, *(each for each in outcome if each is not None)])
    return Cohort(
        follow_up=follow_up[order],
        time_label=times.label,
        horizon=question.horizon,
        markers=[marker.take(order) for marker in markers],
        covariates=[covariate.take(order) for covariate in covariates],
        subgroups={name: split.take(order) for name, split in subgroups.items()},
        strata=strata,
        competing_causes=events.causes,
        model=model,
        input=read | account.findings(),
        notes=account.notes,
    )


def _one_row_each(table: Table, id_column: str | None, question: Question, account: Account) -> Table:
    def used_columns(scores: Table) -> list[str]:
        names = columns_named(scores, [*question.markers, *question.adjust, *question.subgroups])
        return [column for name in (*names, "model_version") if (column := scores.find(name))]

    if id_column:
        account.use(id_column, "patient", "each row counts as one" if question.independent_rows else "")
    if question.join:
        table = join_scores(table, question.join, account, used_columns)
    return one_row_each(table, id_column, question, account)


def _count(
    whole: Table, chosen: Table, id_column: str | None, question: Question, account: Account
) -> Findings:
    """What the table holds, before anyone is left out."""
    plain = replace(question, blank_means="unknown", competing=())
    owner = people(whole, id_column, question)
    if not id_column:
        # Only the ECGs show which rows are one person's, so rows that were passed over for another go.
        lost = {who for entry in account.left_out for who in entry["who"]}
        rows = zip(whole.lines, names_of(whole, None), strict=True)
        kept = set(chosen.lines)
        whole = whole.subset(np.array([line in kept or name in lost for line, name in rows]))
        owner = np.arange(len(whole.lines))
    event = read_events(whole, plain, Account()).event == 1
    return {"patients": len(set(owner)), "events": len(set(owner[event]))}


def _with_follow_up(
    table: Table,
    id_column: str | None,
    time: Floats,
    event: Floats,
    strata: Sequence[str],
    question: Question,
    account: Account,
) -> Bools:
    timing = question.time or " or ".join([question.start or "", *question.end])
    untimed, event_free = np.isnan(time), event == 0
    if question.blank_means != "unknown" and 2 * (untimed & event_free).sum() > event_free.sum():
        raise StudyError(
            f"{(untimed & event_free).sum()} of the {event_free.sum()} patients without an event have a "
            f"blank {timing}, and leaving them out would bias every figure. Give the end of their "
            "follow-up: --end may be repeated, with a column or a date. To leave them out all the same, "
            "pass --blank-is-unknown."
        )
    gaps = {timing: untimed, question.event: np.isnan(event)}
    gaps |= {column: np.array([not text for text in table.texts(column)]) for column in strata}
    names, known = np.array(names_of(table, id_column)), np.ones(len(time), dtype=bool)
    for column, blank in gaps.items():
        account.leave_out(f"Patients left out for a blank {column}", names[known & blank].tolist())
        known &= ~blank
    account.leave_out(
        "Patients left out as their ECG came after the end of follow-up", names[known & (time < 0)].tolist()
    )
    known &= time >= 0
    if not (event[known] == 1).any():
        raise StudyError("No patient has an event, so there is nothing to analyse.")
    return known


def _within_horizon(follow_up: FollowUp, horizon: float | None, account: Account) -> FollowUp:
    if horizon is None:
        return follow_up
    limited = follow_up.until(horizon)
    if not limited.event.any():
        raise StudyError("No patient has an event within the horizon, so there is nothing to analyse.")
    if later := int(follow_up.event.sum() - limited.event.sum()):
        account.notes.append(f"Events after the horizon, censored at it: {later}.")
    return limited
