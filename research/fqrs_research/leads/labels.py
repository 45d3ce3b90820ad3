"""Label sheets, in each of the shapes that people make them, as votes for each record and lead."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np

from fqrs_research.account import Account
from fqrs_research.errors import StudyError
from fqrs_research.lead_names import lead_named
from fqrs_research.leads.label_columns import (
    LIST_HEADINGS,
    READER_HEADINGS,
    LabelColumn,
    label_columns,
    readers_of,
    settle_dashes,
)
from fqrs_research.tables import Column, Table, heading_key, level_key
from fqrs_shared.leads import SCORED_LEADS

_COUNT_HEADINGS: Final = ("readers", "raters", "observers")
_LABEL_WORDS: Final = {
    **dict.fromkeys(("present", "fragmented", "notched", "positive", "pos", "x", "+", "✓", "✔"), True),
    **dict.fromkeys(("absent", "normal", "negative", "neg", "none"), False),
}
_TALLY: Final = re.compile(r"(\d{1,4})(?:\s*(?:/|of)\s*(\d{1,4}))?")


class Tally(NamedTuple):
    votes: int
    readers: int


class Labels(NamedTuple):
    totals: dict[tuple[Path, str], Tally]
    # Each reader's own labels, where the sheet tells the readers apart.
    by_reader: dict[str, dict[tuple[Path, str], bool]]


@dataclass(frozen=True)
class _Reading:
    row: int
    column: str
    lead: str
    reader: str
    # None for a lead that was not read.
    tally: Tally | None


def read_votes(
    table: Table, files: Sequence[Path | None], blank_is_absent: bool
) -> dict[tuple[Path, str], Tally]:
    return read_labels(table, files, blank_is_absent, None, Account()).totals


def read_labels(
    table: Table,
    files: Sequence[Path | None],
    blank_is_absent: bool,
    dash_means: str | None,
    account: Account,
) -> Labels:
    """`files` is each row's ECG."""
    columns = label_columns(table)
    table = settle_dashes(table, columns, dash_means, blank_is_absent, account.notes)
    seen: dict[tuple[Path, str, str], _Reading] = {}
    labels = Labels(defaultdict(lambda: Tally(0, 0)), defaultdict(dict))
    passed_over: Counter[str] = Counter()
    for reading in (each for column in columns for each in _readings(table, column, blank_is_absent)):
        if (file := files[reading.row]) is None:
            continue
        if not reading.tally:
            passed_over["leads without a label, taken as not read"] += 1
        elif reading.lead not in SCORED_LEADS:
            passed_over[f"labels left out as {reading.lead} is never scored"] += 1
        elif (first := seen.setdefault((file, reading.lead, reading.reader), reading)) is reading:
            votes, count = labels.totals[file, reading.lead]
            labels.totals[file, reading.lead] = Tally(
                votes + reading.tally.votes, count + reading.tally.readers
            )
            if reading.reader and reading.tally.readers == 1:
                labels.by_reader[reading.reader][file, reading.lead] = bool(reading.tally.votes)
        elif first.tally == reading.tally:
            passed_over["labels that repeat another, counted once"] += 1
        else:
            problem = f"contradicts line {table.lines[first.row]}. Correct one, or add a reader column"
            raise table.fault(reading.row, reading.column, problem)
    if not labels.totals:
        raise StudyError(f"{table.path} holds no label for any scored lead of the ECGs in the folder.")
    account.notes += [
        f"In {table.path.name}, {kind}: {count}." for kind, count in sorted(passed_over.items())
    ]
    _account_for(table, columns, labels, blank_is_absent, account)
    return Labels(dict(sorted(labels.totals.items())), dict(sorted(labels.by_reader.items())))


def _account_for(
    table: Table, columns: Sequence[LabelColumn], labels: Labels, blank_is_absent: bool, account: Account
) -> None:
    for role, heading in (("lead", table.find("lead")), ("reader", table.find(*READER_HEADINGS))):
        if heading:
            account.use(heading, role)
    if counts := _count_column(table, columns[0].heading):
        account.use(counts, "number of readers")
    for column in columns:
        renamed = column.lead and column.lead.casefold() not in heading_key(column.heading)
        reading = [f"lead {column.lead}" if renamed else "", column.reader, "blank is 0" * blank_is_absent]
        account.use(column.heading, "label", ", ".join(filter(None, reading)))
    labelled = {lead for _, lead in labels.totals}
    if unlabelled := [lead for lead in SCORED_LEADS if lead not in labelled]:
        account.notes.append(f"{table.path.name} has no label for {', '.join(unlabelled)}.")
    if one_sided := [reader for reader, own in sorted(labels.by_reader.items()) if all(own.values())]:
        account.notes.append(
            f"In {table.path.name}, every label of {', '.join(one_sided)} is fragmented. If their blanks "
            "mean not fragmented, pass --blank-is-absent."
        )


def _readings(table: Table, column: LabelColumn, blank_is_absent: bool) -> Iterator[_Reading]:
    heading, readers = column.heading, readers_of(table, column)
    # What is still a dash was not read, whatever a blank means.
    texts = ["" if text == "-" else text or "0" * blank_is_absent for text in table.texts(heading)]
    table = Table(table.path, table.lines, {**table.columns, heading: Column(texts, texts)}, table.repeated)
    named = table.find("lead") or ""
    if not named and heading == table.find(*LIST_HEADINGS):
        yield from _listed_leads(table, heading, readers)
        return
    for row, tally in enumerate(_tallies(table, heading)):
        lead = column.lead or _lead(table, row, named, table.texts(named)[row])
        yield _Reading(row, heading, lead, readers[row], tally)


def _lead(table: Table, row: int, column: str, text: str) -> str:
    if lead := lead_named(text):
        return lead
    raise table.fault(row, column, f"names no lead. The leads are {', '.join(SCORED_LEADS)}")


def _count_column(table: Table, column: str) -> str | None:
    """The column that says out of how many readers the votes in `column` are."""
    one_reader_a_row = table.find(*READER_HEADINGS) and heading_key(column) != "votes"
    own_column = any(word in column.casefold() for word in READER_HEADINGS)
    return None if one_reader_a_row or own_column else table.find(*_COUNT_HEADINGS)


def _tallies(table: Table, column: str) -> list[Tally | None]:
    """None for a lead that was not read."""
    texts, counts = table.texts(column), _count_column(table, column)
    if counts or heading_key(column) == "votes" or "/" in "".join(texts):
        readers = table.texts(counts) if counts else [""] * len(texts)
        return [_tally(table, row, column, text, readers[row]) for row, text in enumerate(texts)]
    flags = table.flags(column, _LABEL_WORDS, "For counts of votes, add a column readers")
    return [None if np.isnan(flag) else Tally(int(flag), 1) for flag in flags]


def _tally(table: Table, row: int, column: str, text: str, readers: str) -> Tally | None:
    if not text:
        return None
    match = _TALLY.fullmatch(level_key(text))
    out_of = level_key(match[2] or readers) if match else ""
    if not match or not out_of.isdecimal():
        raise table.fault(row, column, "needs to be like 2/3, or a count with its total in a column readers")
    if int(match[1]) > int(out_of):
        raise table.fault(row, column, f"is more votes than its {out_of} readers")
    return Tally(int(match[1]), int(out_of)) if int(out_of) else None


def _listed_leads(table: Table, column: str, readers: Sequence[str]) -> Iterator[_Reading]:
    """A cell such as "II, III, aVF" or "none" labels every lead of its record."""
    for row, text in enumerate(table.texts(column)):
        names = [] if text.casefold() in ("none", "no", "0") else re.findall(r"[^\s,;/]+", text)
        listed = {_lead(table, row, column, name) for name in names}
        for lead in (*SCORED_LEADS, *listed.difference(SCORED_LEADS)):
            yield _Reading(row, column, lead, readers[row], Tally(int(lead in listed), 1) if text else None)
