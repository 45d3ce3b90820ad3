"""The ECGs of other hospitals: deaths, healthy people, repeated ECGs and quality grades."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Final

from fqrs_research.accuracy.reference import Record, analyse_records
from fqrs_research.ecg_folder import EcgFolder, Reader

Cohorts = Mapping[str, Sequence[Record]]

# Each folder, and the columns that its records.csv must have.
_COLUMNS: Final = {
    "samitrop": ("age", "sex", "normal", "died", "years"),
    "mimic": ("patient", "acquired_at"),
    "athletes": ("patient", "acquired_on"),
    "ptb": ("patient", "diagnosis"),
    "graded": ("acceptable",),
}


def load_cohorts(root: Path, read: Reader) -> Cohorts:
    """Patients are named after their set. Without a patient column, each record is a patient."""
    cohorts = {}
    for name, columns in _COLUMNS.items():
        cohorts[name] = [
            Record(
                each.path,
                {**each.facts, "patient": f"{name}-{each.facts['patient'] or each.facts['record']}"},
                each.result,
            )
            for each in analyse_records(EcgFolder(root / name, read), columns, ("patient",))
        ]
    return cohorts
