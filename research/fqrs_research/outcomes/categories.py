"""A column as groups of patients, of which one is the reference."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Final, get_args

import numpy as np

from fqrs_research.arrays import Bools, Floats, Ints
from fqrs_research.errors import StudyError
from fqrs_research.outcomes.cox import Term
from fqrs_research.tables import Table, heading_key, level_key
from fqrs_shared.scores import FragmentationCategory, MicroCategory

MOST_CATEGORIES: Final = 12
UNDETERMINED: Final = "undetermined"
# Among more than two categories, the first of these that is there is the reference.
_BASELINE_WORDS: Final = ("none", "no", "never", "normal", "absent", "negative", "control", "-")


@dataclass(frozen=True, eq=False)
class Categories:
    # Each patient's place in `labels`; NaN where it is not known.
    codes: Floats
    # The reference comes first.
    labels: tuple[str, ...]
    source: str

    @property
    def contrast(self) -> str:
        return f"{', '.join(self.labels[1:])} against {self.labels[0]}"

    def groups(self) -> dict[str, Bools]:
        """The reference comes last."""
        return {self.labels[at]: self.codes == at for at in (*range(1, len(self.labels)), 0)}

    def term(self, name: str) -> Term:
        codes = self.codes[:, None]
        indicators = np.where(np.isnan(codes), np.nan, codes == np.arange(1, len(self.labels)))
        return Term(name, indicators, self.labels if len(self.labels) > 2 else ())

    def take(self, rows: Ints) -> "Categories":
        return replace(self, codes=self.codes[rows])


def read_categories(
    table: Table, column: str, reference: str | None = None, exposed: Sequence[str] = ()
) -> Categories:
    """With `exposed`, those categories against the rest."""
    levels = _levels(table, column)
    for name in (*exposed, *filter(None, [reference])):
        if level_key(name) not in map(level_key, levels):
            raise StudyError(f"No {column} is {name!r}. The column holds: {', '.join(levels)}.")
    if not (reference or exposed) and table.holds_flags(column) and not table.holds_numbers(column):
        signs = set(levels) <= {"+", "-"}
        return Categories(table.flags(column), ("-", "+") if signs else ("no", "yes"), "two categories")
    if reference:
        levels.sort(key=lambda level: level_key(level) != level_key(reference))
    places = {level_key(level): at for at, level in enumerate(levels)}
    codes = np.array([places.get(level_key(text), np.nan) for text in table.texts(column)], float)
    if not exposed:
        return Categories(codes, tuple(levels), "two categories" if len(levels) == 2 else "categories")
    inside = [level for level in levels if level_key(level) in map(level_key, exposed)]
    if not (rest := [level for level in levels if level not in inside]):
        raise StudyError(f"--cut names every category of {column}, so there is nobody to compare with.")
    codes = np.where(np.isnan(codes), np.nan, table.equals(column, *inside))
    return Categories(codes, (" or ".join(rest), " or ".join(inside)), "given")


def _levels(table: Table, column: str) -> list[str]:
    """The reference first. An interpretation's go by severity, and `undetermined` is none of them."""
    levels = table.levels(column)
    if len(levels) > MOST_CATEGORIES:
        raise StudyError(
            f"{column} has {len(levels)} categories, such as {levels[0]!r}; the limit is {MOST_CATEGORIES}. "
            "Recode it as numbers, or as fewer categories."
        )
    spelt = {level_key(level): level for level in levels}
    if any(word in heading_key(column) for word in ("fragmentation", "interpretation")):
        for scale in map(get_args, (FragmentationCategory, MicroCategory)):
            if set(spelt) <= set(scale) and set(spelt) - {UNDETERMINED}:
                return [spelt[key] for key in scale if key in spelt and key != UNDETERMINED]
    if all(key.isdecimal() for key in spelt):
        return [spelt[key] for key in sorted(spelt, key=int)]
    first = next((spelt[word] for word in _BASELINE_WORDS if word in spelt and len(levels) > 2), None)
    return sorted(levels, key=lambda level: level != first)
