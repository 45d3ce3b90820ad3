"""One row for each patient: which rows are one person, and which of their ECGs counts."""

from collections.abc import Sequence
from typing import Final

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fqrs_research.account import Account
from fqrs_research.arrays import Bools, Floats, Ints
from fqrs_research.errors import StudyError, some
from fqrs_research.outcomes.dates import ecg_date_column, moment, read_dates
from fqrs_research.outcomes.follow_up import DAYS_PER, DEFAULT_UNIT
from fqrs_research.outcomes.question import Question
from fqrs_research.outcomes.scores import ECG_ID, ECG_PATIENT, join_column
from fqrs_research.tables import PATIENT_HEADINGS, RECORD_HEADINGS, Table, id_key

_PICKS: Final = {
    "first": "each patient's first",
    "last": "each patient's last",
    "baseline": "the last on or before the day of the start",
    "nearest": "the nearest to the start",
}


def patient_column(table: Table, question: Question) -> str | None:
    """Of the follow-up table, before any join."""
    if question.join and question.join.match == "patient":
        return join_column(table, question.join)
    if question.id_column and not question.join:
        return table.require(question.id_column)
    return table.find(*PATIENT_HEADINGS, "id")


def names_of(table: Table, column: str | None) -> list[str]:
    """What to call each row's patient: the id, or else the record or the line."""
    column = column or next(filter(table.find, RECORD_HEADINGS[:4]), None)
    ids = table.texts(table.require(column)) if column else [""] * len(table.lines)
    return [text or f"line {line}" for text, line in zip(ids, table.lines, strict=True)]


def people(table: Table, column: str | None, question: Question) -> Ints:
    """A number for each row. Rows are one person's if their line, their id or their ECGs' patient says so."""
    clues = [list(map(str, table.lines))]
    if column and not question.independent_rows:
        clues.append([id_key(text) for text in table.texts(column)])
    if ECG_PATIENT in table.columns and not question.independent_rows:
        clues.append(list(table.texts(ECG_PATIENT)))
    firsts: dict[tuple[int, str], int] = {}
    links = [
        (row, firsts.setdefault((kind, key), row))
        for kind, keys in enumerate(clues)
        for row, key in enumerate(keys)
        if key
    ]
    graph = coo_array((np.ones(len(links)), np.array(links).T), shape=(len(table.lines),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def one_row_each(table: Table, column: str | None, question: Question, account: Account) -> Table:
    owner, names = people(table, column, question), names_of(table, column)
    pick = question.pick or (question.join.pick if question.join else None)
    window_days = question.ecg_window_days
    several = np.bincount(owner)[owner] > 1
    if several.any() and not pick:
        raise _unchosen(table, owner, names, joined=question.join is not None)
    if (pick in ("baseline", "nearest") or window_days is not None) and not question.start:
        raise StudyError("To choose ECGs relative to baseline, name the column of its dates with --start.")
    if not (several.any() or pick == "baseline" or window_days is not None):
        return table

    dated = ecg_date_column(table, question.ecg_date)
    if not dated:
        raise StudyError(
            f"To choose among ECGs, name the column of {table.path} that dates them with --ecg-date."
        )
    day, delay_days = ecg_days(table, dated, question)
    if (undated := np.flatnonzero(np.isnan(day) & several)).size and pick in ("first", "last"):
        raise StudyError(f"The ECGs of {names[undated[0]]!r} cannot be put in order: one has no {dated}.")
    taken = np.array([moment(text, each) for text, each in zip(table.texts(dated), day, strict=True)])
    eligible, rule = _eligible(delay_days, pick, window_days)
    by_pick = {"first": [taken], "nearest": [taken, np.abs(delay_days)]}.get(pick or "", [-taken])
    chosen = _best_rows(table, owner, eligible, by_pick, names, account)

    account.use(dated, "date of the ECG", _PICKS.get(pick or "", ""))
    lost = {person: name for name, person in sorted(zip(names, owner, strict=True)) if person not in chosen}
    account.leave_out(f"Patients left out for want of a dated ECG{rule}", lost.values())
    if not chosen:
        raise StudyError(f"No patient has a dated ECG{rule}.")
    if several.any():
        count = len(set(owner[several]))
        account.notes.append(
            f"{count} patients have {several.sum()} ECGs between them. One each counts: {_PICKS[pick or '']}."
        )
        _warn_of_hindsight(table, dated, pick, question, account)
    return table.take(sorted(chosen.values()))


def ecg_days(table: Table, dated: str, question: Question) -> tuple[Floats, Floats]:
    """Each ECG's day, and how many days after the start that is; NaN where not known."""
    if not question.start:
        return read_dates(table, [dated], question.date_format)[0][dated], np.full(len(table.lines), np.nan)
    start = table.require(question.start)
    # The end's dates help to settle the order of day and month.
    ends = [found for name in question.end if (found := table.find(name))]
    days, _ = read_dates(table, [dated, start, *ends], question.date_format)
    return days[dated], days[dated] - days[start]


def warn_of_late_ecgs(
    table: Table, names: Sequence[str], time: Floats, question: Question, account: Account
) -> None:
    dated = ecg_date_column(table, question.ecg_date)
    if not (dated and question.start):
        return
    _, delay_days = ecg_days(table, dated, question)
    if question.time:
        account.use(table.require(question.start), "baseline", "dates, to place the ECGs by")
    if (late := delay_days > 0).any():
        worst = max(zip(delay_days[late], np.array(names)[late].tolist(), strict=True))
        account.notes.append(
            f"Immortal time: the ECG of {late.sum()} patients was taken after their follow-up began, by a "
            f"median of {np.median(delay_days[late]):g} days and at most {worst[0]:g} ({worst[1]}). They "
            "had to survive until then, which biases the estimates. Pass --ecg baseline, or --start "
            f"{dated} with --end."
        )
    unit = question.time_unit or (None if question.time else DEFAULT_UNIT)
    if unit and (after := delay_days > np.ceil((time * DAYS_PER[unit]).round(6))).any():
        account.notes.append(
            f"The ECG of {after.sum()} patients is later than the end of their follow-up, so it predicts "
            f"nothing: {some(sorted(np.array(names)[after].tolist()))}."
        )
    if unplaced := int(np.isnan(delay_days).sum()):
        account.notes.append(f"For {unplaced} patients, no date shows whether the ECG came before the start.")


def _eligible(delay_days: Floats, pick: str | None, window_days: float | None) -> tuple[Bools, str]:
    eligible, rule = np.ones(len(delay_days), dtype=bool), ""
    if pick == "nearest":
        eligible = ~np.isnan(delay_days)
    if pick == "baseline":
        eligible, rule = delay_days <= 0, " on or before the start"
    if window_days is not None:
        eligible &= np.abs(delay_days) <= window_days
        rule += f"{' and' if rule else ''} within {window_days:g} days of {'it' if rule else 'the start'}"
    return eligible, rule


def _best_rows(
    table: Table, owner: Ints, eligible: Bools, keys: Sequence[Floats], names: Sequence[str], account: Account
) -> dict[int, int]:
    """Each person's row with the least `keys`, of which the last decides first."""
    ids = table.texts(ECG_ID) if ECG_ID in table.columns else None
    # A tie is broken by the ECG's id or the row's content, which say nothing of the outcome or the order.
    content = ids or [str([c.texts[row] for c in table.columns.values()]) for row in range(len(owner))]
    chosen: dict[int, int] = {}
    tied = set()
    for row in np.lexsort([np.array(content), *keys]).tolist():
        if eligible[row]:
            best = chosen.setdefault(int(owner[row]), row)
            if content[best] != content[row] and all(key[best] == key[row] for key in keys):
                tied.add(names[best])
    if tied:
        account.notes.append(
            f"{len(tied)} patients, such as {min(tied)}, have two ECGs of the same time. One was taken by "
            f"its {'ecg_id' if ids else 'content'}; to choose yourself, keep only that one."
        )
    return chosen


def _unchosen(table: Table, owner: Ints, names: Sequence[str], joined: bool) -> StudyError:
    counts = np.bincount(owner)
    name, person = min(
        (name, person) for name, person in zip(names, owner, strict=True) if counts[person] > 1
    )
    lines = sorted({table.lines[row] for row in np.flatnonzero(owner == person).tolist()})
    choices = "Choose with --ecg first, --ecg last or, with --start, --ecg baseline."
    if len(lines) == 1:
        return StudyError(f"{name!r} has {counts[person]} scored ECGs. {choices}")
    return StudyError(
        f"{table.path} has {len(set(table.lines))} rows{' with a scored ECG' if joined else ''} for "
        f"{len(counts)} patients: lines {lines[0]} and {lines[1]} are both of {name!r}. Each patient may "
        f"count once. {choices} If equal ids are different people, as between centres, pass "
        "--independent-rows."
    )


def _warn_of_hindsight(
    table: Table, dated: str, pick: str | None, question: Question, account: Account
) -> None:
    if pick == "last" and (not question.start or table.find(question.start) == dated):
        account.notes.append(
            "Immortal time: a patient has a later ECG only by surviving until it, so --ecg last can bias the "
            "estimates. Use --ecg first, or name the baseline with --start and use --ecg baseline."
        )
