"""A column as a risk marker: its values, its scale, and how it splits the patients in two."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from fqrs_research.arrays import Bools, Floats
from fqrs_research.errors import StudyError
from fqrs_research.lead_names import lead_named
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
_CUT: Final = re.compile(r"(.+?)\s*([<>=])\s*([-+]?\d*\.?\d+)\s*")


@dataclass(frozen=True)
class Cut:
    value: float
    source: str
    below: bool = False


@dataclass(frozen=True, eq=False)
class Dichotomy:
    # 1, 0 or NaN for each patient.
    exposed: Floats
    exposed_label: str
    reference_label: str
    source: str

    def groups(self) -> dict[str, Bools]:
        return {self.exposed_label: self.exposed == 1, self.reference_label: self.exposed == 0}


@dataclass(frozen=True, eq=False)
class Marker:
    name: str
    values: Floats
    dichotomy: Dichotomy
    continuous: bool
    log2: bool = False

    @property
    def regressor(self) -> Floats:
        return np.log2(self.values) if self.log2 else self.values

    @property
    def per(self) -> str:
        """What the hazard ratio of `regressor` compares."""
        if self.log2:
            return "per doubling"
        if self.continuous or self.dichotomy.source == "two values":
            return "per unit"
        return f"{self.dichotomy.exposed_label} against {self.dichotomy.reference_label}"

    @property
    def lead(self) -> str | None:
        """The lead whose fQRS score this is, if it is one."""
        lead = lead_named(self.name)
        is_score = self.continuous and np.nanmin(self.values) >= 0 and np.nanmax(self.values) <= 1
        return lead if is_score and lead in SCORED_LEADS else None


def parse_cuts(table: Table, texts: Sequence[str]) -> dict[str, Cut]:
    """COLUMN=3.5 and COLUMN>3.5 expose those above; COLUMN<25 those below. Keyed by the table's heading."""
    cuts = {}
    for text in texts:
        if not (match := _CUT.fullmatch(text)):
            raise StudyError(f"--cut {text!r} is not of the form COLUMN=3.5 or 'COLUMN<25'.")
        cuts[table.require(match[1])] = Cut(float(match[3]), "given", below=match[2] == "<")
    return cuts


def is_micro_fragmentation(name: str) -> bool:
    return bool(_MICRO_FRAGMENTATION.fullmatch(heading_key(name)))


def read_marker(table: Table, name: str, cut: Cut | None, log2: bool) -> Marker:
    column = table.require(name)
    levels = table.levels(column)
    if len(levels) < 2:
        raise StudyError(f"Marker {name} has {len(levels)} distinct values, so it tells no patients apart.")
    if not table.holds_numbers(column):
        return _categorical(table, name, column, levels)
    values = table.numbers(column)
    distinct = np.unique(values[~np.isnan(values)])
    if log2 and distinct[0] <= 0:
        row = int(np.flatnonzero(values <= 0)[0])
        raise table.fault(row, column, f"has no logarithm. Pass --linear {name}, or leave it blank")
    if len(distinct) > 2 or cut:
        dichotomy = _dichotomise(values, cut or _default_cut(name, values))
        return Marker(name, values, dichotomy, continuous=len(distinct) > 2, log2=log2)
    exposed = np.where(np.isnan(values), np.nan, values == distinct[-1])
    dichotomy = Dichotomy(exposed, f"{distinct[-1]:g}", f"{distinct[0]:g}", "two values")
    return Marker(name, values, dichotomy, continuous=False, log2=log2)


def _categorical(table: Table, name: str, column: str, levels: Sequence[str]) -> Marker:
    """Yes against no, or else the later in the alphabet against the earlier."""
    if table.holds_flags(column):
        exposed = table.flags(column)
        return Marker(name, exposed, Dichotomy(exposed, "yes", "no", "two categories"), continuous=False)
    if len(levels) > 2:
        raise StudyError(
            f"Marker {name} has {len(levels)} categories, such as {levels[0]!r}. A marker is a number or has "
            "two categories: recode it, or pass it as --subgroup."
        )
    exposed = table.equals(column, levels[1])
    return Marker(name, exposed, Dichotomy(exposed, levels[1], levels[0], "two categories"), continuous=False)


def _default_cut(name: str, values: Floats) -> Cut:
    lowest, highest = np.nanmin(values), np.nanmax(values)
    for heading, value in _PUBLISHED_CUTS.items():
        if heading.fullmatch(heading_key(name)) and lowest <= value < highest:
            return Cut(value, "Hnatkova et al. 2022")
    median = float(np.nanmedian(values))
    return Cut(median, "median", below=bool(median == highest))


def _dichotomise(values: Floats, cut: Cut) -> Dichotomy:
    exposed = np.where(np.isnan(values), np.nan, values < cut.value if cut.below else values > cut.value)
    inside, outside = ("<", "≥") if cut.below else (">", "≤")
    return Dichotomy(exposed, f"{inside} {cut.value:.4g}", f"{outside} {cut.value:.4g}", cut.source)
