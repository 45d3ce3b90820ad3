"""A column as a risk marker: its values, its scale, and how it splits the patients into groups."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from fqrs_research.arrays import Floats, Ints
from fqrs_research.errors import StudyError
from fqrs_research.lead_names import lead_named
from fqrs_research.outcomes.categories import Categories, read_categories
from fqrs_research.outcomes.cox import Term
from fqrs_research.tables import Table, heading_key
from fqrs_shared.leads import SCORED_LEADS
from fqrs_shared.result import ABNORMAL_PERCENT
from fqrs_worker.analysis.interpretation import flags

_MICRO_FRAGMENTATION: Final = re.compile(r"(qrs)?microfragmentation(percent)?")
# Hnatkova et al. 2022, by the heading's key.
_PUBLISHED_CUTS: Final[dict[re.Pattern[str], float]] = {
    _MICRO_FRAGMENTATION: ABNORMAL_PERCENT,
    re.compile(r"age(years)?"): flags.AGE_YEARS,
    re.compile(r"(measurements)?heartrate(bpm)?"): flags.HEART_RATE_BPM,
    re.compile(r"(measurements)?qrs(duration|durationms|ms)"): flags.QRS_MS,
    re.compile(r"(measurements)?qtc(ms)?"): flags.QTC_MS,
    re.compile(r"(measurements)?tcrt(deg)?"): flags.TCRT_DEG,
}
_CUT: Final = re.compile(r"(.+?)\s*([<>=])\s*([^<>=]+?)\s*")
_CUT_NUMBER: Final = re.compile(r"[-+]?\d*\.?\d+")


@dataclass(frozen=True)
class Cut:
    value: float
    source: str
    below: bool = False


@dataclass(frozen=True)
class Coding:
    """What the user said of one column."""

    # A number to split at, or the categories to set against the rest.
    cut: Cut | tuple[str, ...] | None = None
    log2: bool = False
    categorical: bool = False
    reference: str | None = None


@dataclass(frozen=True, eq=False)
class Marker:
    name: str
    # For categories, their numbers.
    values: Floats
    # Two groups, unless the column has more categories.
    split: Categories
    continuous: bool
    log2: bool = False
    numeric: bool = True

    @property
    def nominal(self) -> bool:
        """Its values only name groups, so they have no median and no order."""
        return len(self.split.labels) > 2

    @property
    def term(self) -> Term:
        if self.nominal:
            return self.split_term
        return Term(self.name, (np.log2(self.values) if self.log2 else self.values)[:, None])

    @property
    def split_term(self) -> Term:
        return self.split.term(self.name)

    @property
    def per(self) -> str:
        """What the hazard ratio of `term` compares."""
        if self.log2:
            return "per doubling"
        return "per unit" if self.numeric else self.split.contrast

    def take(self, rows: Ints) -> "Marker":
        return replace(self, values=self.values[rows], split=self.split.take(rows))

    @property
    def lead(self) -> str | None:
        """The lead whose fQRS score this is, if it is one."""
        lead = lead_named(self.name)
        is_score = self.continuous and np.nanmin(self.values) >= 0 and np.nanmax(self.values) <= 1
        return lead if is_score and lead in SCORED_LEADS else None


def parse_cuts(table: Table, texts: Sequence[str]) -> dict[str, Cut | tuple[str, ...]]:
    """COLUMN=3.5 and COLUMN>3.5 expose those above, COLUMN<25 those below, COLUMN=a,b those categories."""
    cuts: dict[str, Cut | tuple[str, ...]] = {}
    for text in texts:
        wrong = StudyError(f"--cut {text!r} is not of the form COLUMN=3.5, 'COLUMN<25' or COLUMN=CATEGORY.")
        if not (match := _CUT.fullmatch(text)):
            raise wrong
        if (column := table.require(match[1])) in cuts:
            raise StudyError(f"--cut names {column} twice.")
        if table.holds_numbers(column) and _CUT_NUMBER.fullmatch(match[3]):
            cuts[column] = Cut(float(match[3]), "given", below=match[2] == "<")
        elif match[2] == "=" and not table.holds_numbers(column):
            whole = (table.equals(column, match[3]) == 1).any()
            cuts[column] = (match[3],) if whole else tuple(part.strip() for part in match[3].split(","))
        else:
            raise wrong
    return cuts


def is_micro_fragmentation(name: str) -> bool:
    return bool(_MICRO_FRAGMENTATION.fullmatch(heading_key(name)))


def read_marker(table: Table, name: str, coding: Coding) -> Marker:
    column, cut = table.require(name), coding.cut
    if (count := len(table.levels(column))) < 2:
        raise StudyError(f"{name} has {count} distinct values, so it tells no patients apart.")
    if not table.holds_numbers(column) or (not cut and (coding.categorical or coding.reference)):
        split = read_categories(table, column, coding.reference, cut if isinstance(cut, tuple) else ())
        if len(split.labels) < 2:
            raise StudyError(
                f"{name} is {split.labels[0]} wherever it is known, so it tells no patients apart."
            )
        return Marker(name, split.codes, split, continuous=False, numeric=False)
    values = table.numbers(column)
    distinct = np.unique(values[~np.isnan(values)])
    if coding.log2 and distinct[0] <= 0:
        row = int(np.flatnonzero(values <= 0)[0])
        advice = f"Pass --linear {name}" if is_micro_fragmentation(name) else "Model it without --log2"
        raise table.fault(row, column, f"has no logarithm. {advice}")
    if len(distinct) > 2 or cut:
        split = _dichotomise(values, cut if isinstance(cut, Cut) else _default_cut(name, values))
        return Marker(name, values, split, continuous=len(distinct) > 2, log2=coding.log2)
    exposed = np.where(np.isnan(values), np.nan, values == distinct[-1])
    split = Categories(exposed, (f"{distinct[0]:g}", f"{distinct[-1]:g}"), "two values")
    return Marker(name, values, split, continuous=False, log2=coding.log2)


def _default_cut(name: str, values: Floats) -> Cut:
    lowest, highest = np.nanmin(values), np.nanmax(values)
    for heading, value in _PUBLISHED_CUTS.items():
        if heading.fullmatch(heading_key(name)) and lowest <= value < highest:
            return Cut(value, "Hnatkova et al. 2022")
    median = float(np.nanmedian(values))
    return Cut(median, "median", below=bool(median == highest))


def _dichotomise(values: Floats, cut: Cut) -> Categories:
    exposed = np.where(np.isnan(values), np.nan, values < cut.value if cut.below else values > cut.value)
    inside, outside = ("<", "≥") if cut.below else (">", "≤")
    return Categories(exposed, (f"{outside} {cut.value:.4g}", f"{inside} {cut.value:.4g}"), cut.source)
