"""The normal reference: how much notching and micro-fragmentation normal ECGs have."""

import hashlib
import json
import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Final, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from fqrs_models.card import NAME_PATTERN, ModelError, read_versioned

REFERENCE_FORMAT_VERSION: Final = 1
SHIPPED_REFERENCE: Final = Path(__file__).parent / "shipped" / "normal.json"
ANY_SEX: Final = "any"
_VERSION_DIGITS: Final = 12


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False)


class Range(_Stored):
    """One measure's distribution among normal ECGs."""

    percentiles: tuple[float, ...] = Field(min_length=2)
    values: dict[str, tuple[float, ...]] = Field(
        description="At those percentiles and the middle age: for `any` sex, and for each if sex matters."
    )
    ages_years: tuple[float, float, float] | None = Field(
        None, description="The youngest, middle and oldest age, if age matters."
    )
    factor_per_decade: float = Field(1.0, gt=0)

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        rows = [self.percentiles, *self.values.values()]
        if ANY_SEX not in self.values or any(len(row) != len(self.percentiles) for row in rows):
            raise ValueError(f"needs values for {ANY_SEX!r} sex, one for each percentile")
        if any(low > high for row in rows for low, high in pairwise(row)):
            raise ValueError("must be in rising order")
        return self

    def percentile_of(self, value: float, sex: str | None, age_years: float | None) -> float:
        """The share of such patients' normal ECGs that lie below `value`, from 0 to 100."""
        if value <= 0:
            return 0.0
        return _interpolate(value / self._age_factor(age_years), self._row(sex), self.percentiles)

    def value_at(self, percentile: float, sex: str | None, age_years: float | None) -> float:
        return _interpolate(percentile, self.percentiles, self._row(sex)) * self._age_factor(age_years)

    def _row(self, sex: str | None) -> tuple[float, ...]:
        return self.values.get(sex or ANY_SEX) or self.values[ANY_SEX]

    def _age_factor(self, age_years: float | None) -> float:
        if age_years is None or self.ages_years is None:
            return 1.0
        youngest, middle, oldest = self.ages_years
        return math.pow(self.factor_per_decade, (min(max(age_years, youngest), oldest) - middle) / 10)


class Notching(_Stored):
    """How rare each amount of notching is in each lead."""

    amounts_uv: tuple[float, ...] = Field(min_length=2)
    rarity: dict[str, tuple[Annotated[float, Field(ge=0)], ...]] = Field(
        description="Minus the natural log of the share of normal ECGs with at least that amount."
    )

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if any(len(row) != len(self.amounts_uv) for row in self.rarity.values()):
            raise ValueError("needs a rarity for each amount")
        return self

    def rarity_of(self, lead: str, amount_uv: float) -> float:
        return _interpolate(amount_uv, self.amounts_uv, self.rarity[lead])


class NormalReference(_Stored):
    format_version: int = REFERENCE_FORMAT_VERSION
    name: str = Field(pattern=NAME_PATTERN)
    version: str = Field("", description="The start of a checksum of the tables.")
    notching_version: int = Field(description="Of the measurements that the tables describe.")
    source: str = Field(description="Whose ECGs these were, and who called them normal.")
    patients: int
    notching: Notching
    burden: Range
    filtered_burden: Range | None = Field(None, description="Of the same ECGs after a 40 Hz filter.")
    micro_fragmentation_percent: Range

    def checksum(self) -> str:
        tables = self.model_dump(exclude={"name", "version", "source"})
        return hashlib.sha256(json.dumps(tables, sort_keys=True).encode()).hexdigest()[:_VERSION_DIGITS]


def load_reference(path: Path = SHIPPED_REFERENCE) -> NormalReference:
    """Results name a reference by its version, so one whose tables were changed is refused."""
    reference = read_versioned(path, NormalReference, REFERENCE_FORMAT_VERSION)
    if reference.version != reference.checksum():
        raise ModelError(f"{path} was changed after it was built. Build it again with `fqrs reference`.")
    return reference


def _interpolate(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    """`np.interp` for one value, at a tenth of its overhead."""
    after = bisect_right(xs, x)
    if after in (0, len(xs)):
        return ys[min(after, len(xs) - 1)]
    share = (x - xs[after - 1]) / (xs[after] - xs[after - 1])
    return ys[after - 1] + share * (ys[after] - ys[after - 1])
