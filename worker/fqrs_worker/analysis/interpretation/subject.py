"""The patient's sex and age, as far as an ECG states them."""

from dataclasses import dataclass
from datetime import date

from fqrs_shared.metadata import Metadata


@dataclass(frozen=True)
class Subject:
    sex: str | None
    age_years: float | None

    @classmethod
    def of(cls, meta: Metadata) -> "Subject":
        return cls(meta.patient.sex, _age_years(meta))


def _age_years(meta: Metadata) -> int | None:
    try:
        born = date.fromisoformat(meta.patient.birth_date or "")
        taken = date.fromisoformat((meta.acquired_at or "")[:10])
    except ValueError:
        return None
    age = taken.year - born.year - ((taken.month, taken.day) < (born.month, born.day))
    return age if age >= 0 else None
