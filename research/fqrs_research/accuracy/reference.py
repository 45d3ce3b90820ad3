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
    table = Reference(folder, ()).table("records.csv")
    names = ("record", "patient", "normal", "cart_heart_rate_bpm", "cart_qrs_ms", "cart_qt_ms")
    columns = {name: table.texts(table.require(name)) for name in names}
    files = [(row, file) for row, file in enumerate(folder.files_of(table)) if file]
    records = [
        Record(file, {name: cells[row] for name, cells in columns.items()}, analyze(folder.read(file)))
        for row, file in progress(files, "Analysing", len(files))
    ]
    return Reference(folder, records)
