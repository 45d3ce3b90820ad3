"""The columns that a question names as markers, covariates, subgroups and strata, and how each was read."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Final

import numpy as np

from fqrs_research.account import Account
from fqrs_research.arrays import Ints
from fqrs_research.errors import StudyError
from fqrs_research.lead_names import lead_named
from fqrs_research.outcomes.categories import MOST_CATEGORIES, UNDETERMINED, Categories, read_categories
from fqrs_research.outcomes.dates import holds_dates
from fqrs_research.outcomes.markers import Coding, Marker, is_micro_fragmentation, parse_cuts, read_marker
from fqrs_research.outcomes.question import Question
from fqrs_research.tables import Table, level_key
from fqrs_shared.leads import SCORED_LEADS

ALL_LEADS: Final = "leads"
# Whole numbers with no more distinct values than this may be codes.
_MOST_CODES: Final = 6
_MISSING_CODE: Final = re.compile(r"-1|-9|-?9{2,}")


def columns_named(table: Table, texts: Sequence[str]) -> list[str]:
    """Each text is a column's name, several with commas between, or `leads` for every lead's score."""
    return [name for text in texts for name in _expand(table, text)]


class Variables:
    def __init__(self, table: Table, question: Question, patients: Sequence[str], account: Account) -> None:
        self._table, self._patients, self._account = table, np.array(patients), account
        # One name for a column, however its other options spell it.
        self._names: dict[str, str] = {}
        self._markers, self._covariates, self._subgroups = map(
            self._name, (question.markers, question.adjust, question.subgroups)
        )
        outcome = {table.find(name) for name in (question.time, question.event, *question.end) if name}
        if both := [column for column in (*self._markers, *self._covariates) if column in outcome]:
            raise StudyError(f"{both[0]} is the outcome, so it cannot be a marker or a covariate too.")
        self._codings = self._read_codings(question)

    def markers(self) -> list[Marker]:
        return [self._read(column, "marker", "wherever it is used") for column in self._markers]

    def covariates(self) -> list[Marker]:
        """A covariate is split only by --cut, and not by that if it is a marker too."""
        return [self._read(column, "covariate", "of the adjusted models") for column in self._covariates]

    def subgroups(self) -> dict[str, Categories]:
        found = {}
        for column in self._subgroups:
            table, coding = self._table, self._codings[column]
            if coding.cut or (table.holds_numbers(column) and len(table.levels(column)) > MOST_CATEGORIES):
                split = read_marker(table, column, replace(coding, log2=False)).split
            else:
                # Naming a reference keeps the table's own words for yes and no.
                flags = table.levels(column)[:1] if table.holds_flags(column) else []
                split = read_categories(table, column, coding.reference or next(iter(flags), None))
            found[self._names[column]] = split
            self._record(column, "subgroup", _sizes(split), split, "of its subgroups")
        return found

    def _name(self, texts: Sequence[str]) -> list[str]:
        names = {self._table.require(name): name for name in columns_named(self._table, texts)}
        self._names = names | self._names
        return list(names)

    def _read_codings(self, question: Question) -> Mapping[str, Coding]:
        table, cuts, references = self._table, parse_cuts(self._table, question.cuts), {}
        for text in question.references:
            name, equals, level = (part.strip() for part in text.partition("="))
            if not (equals and level):
                raise StudyError(f"--reference {text!r} is not of the form COLUMN=CATEGORY.")
            references[table.require(name)] = level
        log2, linear, categorical = (
            {table.require(name) for name in columns_named(table, given)}
            for given in (question.log2, question.linear, question.categorical)
        )
        for option, columns in (("cut", {*cuts}), ("reference", {*references}), ("categorical", categorical)):
            if unused := columns - set(self._names):
                raise StudyError(
                    f"--{option} names {min(unused)}, which is no marker, covariate or subgroup."
                )
        if both := set(cuts) & {*references, *filter(table.holds_numbers, categorical)}:
            raise StudyError(
                f"--cut already sets the groups of {min(both)}. Drop --reference or --categorical."
            )
        scaled = set(filter(table.holds_numbers, (*self._markers, *self._covariates))) - categorical
        if idle := sorted((log2 | linear) - scaled):
            self._account.notes.append(f"--log2 and --linear do nothing to {', '.join(idle)}.")
        log2 = (log2 | set(filter(is_micro_fragmentation, self._names))) - linear
        return {c: Coding(cuts.get(c), c in log2, c in categorical, references.get(c)) for c in self._names}

    def _read(self, column: str, role: str, scope: str) -> Marker:
        table, coding = self._table, self._codings[column]
        if not coding.categorical and holds_dates(table, column):
            raise StudyError(
                f"{column} holds dates, so it cannot be a {role}. Turn it into an age or a year."
            )
        marker = read_marker(table, self._names[column], coding)
        if coding.cut and column not in self._markers:
            marker = Marker(marker.name, marker.split.codes, marker.split, continuous=False, numeric=False)
        if marker.numeric:
            reading = f"{'numbers' if marker.continuous else _sizes(marker.split)}, {marker.per}"
            self._question_numbers(column, marker)
        else:
            reading = f"{_sizes(marker.split)}; against {marker.split.labels[0]}"
            alone = [label for label, rows in marker.split.groups().items() if rows.sum() == 1]
            if alone and marker.nominal:
                self._account.notes.append(
                    f"In {column}, one patient each has {', '.join(alone)}. Is it a slip?"
                )
        self._record(column, role, reading, marker.split, scope)
        return marker

    def _record(self, column: str, role: str, reading: str, split: Categories, scope: str) -> None:
        table, unknown = self._table, np.isnan(split.codes)
        filled = (text for text, gap in zip(table.texts(column), unknown, strict=True) if gap and text)
        words = [text.casefold() for text in filled]
        gaps = [table.blanks(column), *(f"{words.count(word)} {word!r}" for word in sorted(set(words)))]
        missing = f"; no value: {', '.join(filter(None, gaps))}" if unknown.any() else ""
        self._account.use(column, role, reading + missing)
        lack = f"{UNDETERMINED} or blank" if UNDETERMINED in words else "no value"
        self._account.leave_out(
            f"Patients with {lack} in {column}, left out {scope}", self._patients[unknown].tolist()
        )

    def _question_numbers(self, column: str, marker: Marker) -> None:
        distinct, doubts = np.unique(marker.values[~np.isnan(marker.values)]), []
        if 2 < len(distinct) <= _MOST_CODES < len(marker.values) / 2 and (distinct % 1 == 0).all():
            doubts.append(
                f"{column} has only the values {', '.join(f'{value:g}' for value in distinct)}, and is "
                f"modelled as a trend. If they are codes, pass --categorical {column}."
            )
        for value, rest in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
            apart = len(rest) > 1 and (np.abs(rest - value).min() > np.ptp(rest) or value < 0 <= rest.min())
            if apart and _MISSING_CODE.fullmatch(f"{value:g}"):
                doubts.append(
                    f"{column} is {value:g} for {(marker.values == value).sum()} patients, apart from all "
                    "its other values, and is used as it stands. If that is a code for missing, blank "
                    "those cells."
                )
        self._account.notes += [doubt for doubt in doubts if doubt not in self._account.notes]


def read_strata(table: Table, columns: Sequence[str]) -> Ints:
    """A number for each combination of the columns' values."""
    keys = [
        str([level_key(table.texts(column)[row]) for column in columns]) for row in range(len(table.lines))
    ]
    return np.unique(keys, return_inverse=True)[1]


def _sizes(split: Categories) -> str:
    return ", ".join(f"{label} ({(split.codes == at).sum()})" for at, label in enumerate(split.labels))


def _expand(table: Table, text: str) -> list[str]:
    if table.find(text):
        return [text]
    if "," in text:
        return [name for part in text.split(",") if part.strip() for name in _expand(table, part.strip())]
    scores = [column for column in table.columns if lead_named(column) in SCORED_LEADS]
    if text.casefold() == ALL_LEADS and scores:
        return scores
    same_lead = [column for column in scores if lead_named(column) == lead_named(text)]
    if len(same_lead) > 1:
        raise StudyError(f"{text} could be {' or '.join(same_lead)}. Give the column's whole name.")
    return same_lead or [text]
