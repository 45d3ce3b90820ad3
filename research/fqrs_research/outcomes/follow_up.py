"""Each patient's time and event, from a duration or from dates."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import Final, NamedTuple

import numpy as np

from fqrs_research.account import Account
from fqrs_research.arrays import Floats, Ints
from fqrs_research.errors import StudyError
from fqrs_research.outcomes.dates import ecg_date_column, holds_dates, is_date, parse_date, read_dates
from fqrs_research.outcomes.question import Question
from fqrs_research.tables import Table, level_key

DAYS_PER: Final = {"days": 1.0, "months": 365.25 / 12, "years": 365.25}
DEFAULT_UNIT: Final = "years"
_EVENT_WORDS: Final = {
    **dict.fromkeys(("dead", "died", "death", "deceased", "event"), True),
    **dict.fromkeys(("alive", "living", "censored"), False),
}
_CENSORED_WORDS: Final = frozenset({"0", "no", "n", "false", "none", "alive", "living", "censored"})
# Durations start near 0. Calendar years, and the day numbers of Excel, SAS and Stata, all lie above this.
_LEAST_DATE_NUMBER: Final = 1900
_MOST_LISTED: Final = 12


class Events(NamedTuple):
    # 1, 0, or NaN where it is not known.
    event: Floats
    # Which of `causes` ended the follow-up instead, counted from 1.
    competing: Ints
    causes: Sequence[str]


class Times(NamedTuple):
    # NaN where it is not known. Negative only where it starts at an ECG that came after its end.
    time: Floats
    label: str


def check_timing(question: Question) -> None:
    if question.time and question.end:
        raise StudyError("Give the follow-up once: as --time, or as --start and --end.")
    if not (question.time or (question.start and question.end)):
        raise StudyError("Name the follow-up: a duration with --time, or dates with --start and --end.")
    if question.horizon is not None and not 0 < question.horizon < np.inf:
        raise StudyError("--horizon must be above 0, in the unit of the follow-up.")


def read_times(table: Table, question: Question, account: Account) -> Times:
    if question.time:
        return _durations(table, table.require(question.time), question.time_unit, account)
    start, unit = table.require(question.start or ""), question.time_unit or DEFAULT_UNIT
    ends = _ends(table, question.end)
    for column in filter(None, map(table.find, (question.event, *question.competing))):
        if column not in ends and holds_dates(table, column):
            raise StudyError(
                f"Follow-up ends on the date in {column}, so name it too: --end {column} {ends[-1]}."
            )
    if (event := table.find(question.event)) in ends[1:]:
        raise StudyError(
            f"Follow-up ends on the date in {event} wherever there is one, so name it first in --end."
        )
    from_ecg = start == ecg_date_column(table, question.ecg_date)
    days, reading = read_dates(table, [start, *(e for e in ends if isinstance(e, str))], question.date_format)
    account.use(start, "start", reading)
    end = np.full(len(table.lines), np.nan)
    for place, source in enumerate(ends):
        given = days[source] if isinstance(source, str) else np.full(len(end), float(source.toordinal()))
        used = np.isnan(end) & ~np.isnan(given)
        if (early := np.flatnonzero(used & (given < days[start]))).size and not from_ecg:
            raise table.fault(int(early[0]), start, f"is after the end of follow-up, {source}")
        end[used] = given[used]
        role = "end, where that is blank" if place else "end"
        account.use(str(source), role, f"{used.sum()} patients; whole days from the start, in {unit}")
    return Times((end - days[start]) / DAYS_PER[unit], unit)


def read_events(table: Table, question: Question, account: Account) -> Events:
    column, values = table.require(question.event), question.event_values
    if values:
        event = table.equals(column, *_present(table, column, values))
    else:
        advice = "Name the value that marks the event with --event-value; all others then count as censored"
        event = _happened(table, column, advice)
    event = _settle_blanks(table, column, event, question)
    competing = np.zeros(len(event), dtype=np.int64)
    for number, cause in enumerate(question.competing, 1):
        if (own := table.find(cause)) and not (table.equals(column, cause) == 1).any():
            ended = _settle_blanks(table, own, _happened(table, own), question)
            account.use(
                own, "competing cause", f"where there was no event: {((ended == 1) & (event == 0)).sum()}"
            )
            event[np.isnan(ended) & (event == 0)] = np.nan
        else:
            ended = table.equals(column, *_present(table, column, [cause]))
            if ((ended == 1) & (event == 1)).any():
                raise StudyError(f"{cause!r} is the event, so it cannot be --competing too.")
        if (twice := np.flatnonzero((ended == 1) & (competing > 0))).size:
            raise table.fault(int(twice[0]), column, "has two competing causes. Give each patient one")
        competing[(ended == 1) & (event == 0)] = number
    _describe(table, column, event, competing, account)
    return Events(event, competing, question.competing)


def _happened(table: Table, column: str, advice: str = "") -> Floats:
    """From yes and no, or from the date on which it did."""
    if not holds_dates(table, column):
        return table.flags(column, _EVENT_WORDS, advice)
    for row, text in enumerate(table.texts(column)):
        if text and not is_date(text):
            raise table.fault(row, column, "is not a date, as the others are")
    return np.array([1 if text else np.nan for text in table.texts(column)], float)


def _durations(table: Table, column: str, unit: str | None, account: Account) -> Times:
    advice = (
        f"Name the column where follow-up begins with --start, and pass --end {column} instead of --time."
    )
    if holds_dates(table, column):
        example = table.levels(column)[0]
        raise StudyError(f"{column} holds dates, such as {example!r}, and not durations. {advice}")
    time = table.numbers(column)
    if (time < 0).any():
        raise table.fault(int(np.flatnonzero(time < 0)[0]), column, "is a negative time")
    known = time[~np.isnan(time)]
    if not unit and known.size and known.min() > max(_LEAST_DATE_NUMBER, known.max() / 2):
        raise StudyError(
            f"{column} runs from {known.min():.10g} to {known.max():.10g}, as years or dates would. {advice} "
            "If these are durations, say so with --time-unit."
        )
    span = f", from {known.min():g} to {known.max():g}" if known.size else ""
    account.use(column, "time", f"durations{f' in {unit}' if unit else ''}{span}")
    return Times(time, column)


def _ends(table: Table, names: Sequence[str]) -> list[str | date]:
    return [table.find(name) or parse_date(name, "ymd") or table.require(name) for name in names]


def _present(table: Table, column: str, values: Sequence[str]) -> Sequence[str]:
    for value in values:
        if not (table.equals(column, value) == 1).any():
            found = ", ".join(table.levels(column)[:_MOST_LISTED])
            raise StudyError(f"No {column} is {value!r}. The column holds: {found}.")
    return values


def _settle_blanks(table: Table, column: str, event: Floats, question: Question) -> Floats:
    """A blank is taken as unknown only beside more cells that plainly say censored."""
    blank = np.isnan(event)
    if question.blank_means == "censored":
        return np.where(blank, 0, event)
    plain = event == 0
    if question.event_values and column == table.find(question.event):
        plain &= table.equals(column, *_CENSORED_WORDS) == 1
    if question.blank_means is None and blank.any() and blank.sum() >= plain.sum():
        raise StudyError(
            f"{column} has no value for {blank.sum()} of {len(event)} patients ({table.blanks(column)}). If "
            "a blank means censored, pass --blank-is-censored. To leave them out, pass --blank-is-unknown."
        )
    return event


def _describe(table: Table, column: str, event: Floats, competing: Ints, account: Account) -> None:
    groups = {
        "event": event == 1,
        "competing": competing > 0,
        "censored": (event == 0) & (competing == 0),
        "unknown": np.isnan(event),
    }
    dated = holds_dates(table, column)
    spelt = {level_key(level): "a date" if dated else level for level in table.levels(column)}
    names = np.array([spelt.get(level_key(text), "blank") for text in table.texts(column)])
    counts = {
        kind: sorted(Counter(names[rows].tolist()).items()) for kind, rows in groups.items() if rows.any()
    }
    listed = {kind: ", ".join(f"{name} ({count})" for name, count in found) for kind, found in counts.items()}
    account.use(column, "event", "; ".join(f"{kind}: {text}" for kind, text in listed.items()))
    if len(counts.get("censored", ())) > 1 and any(
        level_key(name) not in {*_CENSORED_WORDS, "blank"} for name, _ in counts["censored"]
    ):
        account.notes.append(
            f"Several values of {column} count as censored: {listed['censored']}. If one rules the event "
            "out, as another cause of death does, name it with --competing: Kaplan-Meier then overstates "
            "the risk."
        )
