"""The reference records, their tables, and the patients who are kept for the reported figures."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from fqrs_research.accuracy.held_out import is_held_out
from fqrs_research.ecg_folder import EcgFolder
from fqrs_research.progress import progress
from fqrs_research.tables import RECORD_HEADINGS, Table, read_table
from fqrs_shared.recording import Recording
from fqrs_shared.result import Result
from fqrs_worker.analysis import analyze

Rows = list[dict[str, str]]
GROUPS: Final = {"Held out": True, "Fitting": False}


@dataclass(frozen=True, eq=False)
class Record:
    path: Path
    facts: Mapping[str, str]
    result: Result

    @property
    def name(self) -> str:
        return self.facts["record"]

    @property
    def held_out(self) -> bool:
        return is_held_out(self.facts["patient"])


@dataclass(frozen=True, eq=False)
class Reference:
    folder: EcgFolder
    records: Sequence[Record]

    def read_each(self, records: Sequence[Record], description: str) -> Iterator[tuple[Record, Recording]]:
        for record in progress(records, description, len(records)):
            yield record, self.folder.read(record.path)

    def table(self, name: str) -> Table:
        return read_table(self.folder.root / name, RECORD_HEADINGS, [])


def load_reference(folder: EcgFolder) -> Reference:
    required = ("patient", "normal", "cart_heart_rate_bpm", "cart_qrs_ms", "cart_qt_ms")
    return Reference(folder, analyse_records(folder, required, ("classes", "diagnoses", "paced")))


def analyse_records(folder: EcgFolder, required: Sequence[str], optional: Sequence[str]) -> list[Record]:
    """Those of the folder's records.csv. An optional column that is absent gives blanks."""
    table = Reference(folder, ()).table("records.csv")
    columns: dict[str, Sequence[str]] = {
        name: table.texts(found) if (found := table.find(name)) else [""] * len(table.lines)
        for name in optional
    } | {name: table.texts(table.require(name)) for name in ("record", *required)}
    files = [(row, file) for row, file in enumerate(folder.files_of(table)) if file]
    return [
        Record(file, {name: cells[row] for name, cells in columns.items()}, analyze(folder.read(file)))
        for row, file in progress(files, f"Analysing {folder.root.name}", len(files))
    ]
