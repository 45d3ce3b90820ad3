"""A folder of ECGs: which file a table's record is, whose it is, and what is measured on it."""

import hashlib
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Final

from fqrs_research.account import Account
from fqrs_research.errors import StudyError, some
from fqrs_research.progress import progress
from fqrs_research.tables import PATIENT_HEADINGS, RECORD_HEADINGS, Table, id_key
from fqrs_shared.errors import RejectionError
from fqrs_shared.recording import Recording
from fqrs_worker.analysis import Measured, measure

Reader = Callable[[Path], Recording]

# What lies beside an ECG under its name: WFDB's signal and annotation files, and pictures.
_COMPANIONS: Final = frozenset({".dat", ".mat", ".xyz", ".atr", ".pdf", ".png", ".jpg", ".html"})


@dataclass(frozen=True)
class EcgFolder:
    root: Path
    read: Reader

    def files_of(self, table: Table, notes: Account | list[str] | None = None) -> list[Path | None]:
        """Each row's ECG. A record is a path in the folder or a file's name, with or without its ending."""
        column = table.require(*RECORD_HEADINGS)
        names = table.texts(column)
        files = [self._locate(table, row, column) for row in range(len(names))]
        missing = sorted({name or "(blank)" for name, file in zip(names, files, strict=True) if not file})
        if not any(files):
            raise StudyError(f"No record of {table.path} is in {self.root}. The first is {missing[0]!r}.")
        account = Account.of(notes)
        account.use(column, "record")
        account.leave_out(f"Records of {table.path.name} left out for want of a file", missing)
        return files

    def name_of(self, file: Path) -> str:
        return file.relative_to(self.root).as_posix()

    def measure_all(
        self, files: Sequence[Path], notes: Account | list[str]
    ) -> Iterator[tuple[Path, Measured]]:
        """Leaves out, with a note, what cannot be read or measured."""
        refused: dict[Path, RejectionError] = {}
        for file in progress(files, "Measuring ECGs", len(files)):
            try:
                yield file, measure(self.read(file))
            except RejectionError as error:
                refused[file] = error
            except OSError as error:
                refused[file] = RejectionError("unreadable_file", f"{error.strerror}.")
        if len(refused) == len(files):
            raise StudyError(f"No ECG could be measured. {files[0]}: {refused[files[0]]}")
        for code in sorted({error.code for error in refused.values()}):
            names = [self.name_of(file) for file, error in refused.items() if error.code == code]
            Account.of(notes).leave_out(f"ECGs left out as {code}", names)

    def _locate(self, table: Table, row: int, column: str) -> Path | None:
        name = table.texts(column)[row].replace("\\", "/").casefold().removeprefix("./")
        # `fqrs score` writes paths that begin with the folder itself.
        name = name.removeprefix(f"{self.root.as_posix().casefold()}/")
        matches = self._named(name)
        whole, _, number = name.rpartition("#")
        if not matches and number.isdecimal() and len(cohorts := self._named(whole)) == 1:
            # One record of a file that holds many.
            return Path(f"{cohorts[0]}#{number}")
        headers = [file for file in matches if file.suffix.lower() == ".hea"]
        matches = [file for file in matches if file.suffix.lower() not in _COMPANIONS] or matches
        if len(matches) > 1 and not (len(headers) == 1 and len({f.with_suffix("") for f in matches}) == 1):
            both = " or ".join(map(self.name_of, matches[:2]))
            raise table.fault(row, column, f"could be {both}. Give its path in the folder, with the ending")
        return headers[0] if headers else matches[0] if matches else None

    def _named(self, name: str) -> list[Path]:
        return self._by_path.get(name) or self._by_name.get(name, [])

    @cached_property
    def _by_path(self) -> dict[str, list[Path]]:
        if not self.root.is_dir():
            raise StudyError(f"{self.root} is not a folder.")
        index = defaultdict(list)
        for file in sorted(file for file in self.root.rglob("*") if file.is_file()):
            path = PurePosixPath(unicodedata.normalize("NFC", self.name_of(file)).casefold())
            stem = PurePosixPath(str(path).removesuffix(".gz")).with_suffix("")
            for spelling in {str(path), str(stem)}:
                index[spelling].append(file)
        return index

    @cached_property
    def _by_name(self) -> dict[str, list[Path]]:
        index: dict[str, list[Path]] = defaultdict(list)
        for spelling, files in self._by_path.items():
            index[PurePosixPath(spelling).name] += files
        return index


def patients_of(
    folder: EcgFolder,
    files: Iterable[Path],
    tables: Sequence[Table],
    one_ecg_per_patient: bool,
    account: Account | None = None,
) -> dict[Path, str]:
    """Whose each file is, by the tables' patient columns. Splits are by patient, so this is never assumed.

    007 and 7 count as one: joining two patients by mistake costs little, and splitting one flatters a model.
    """
    account, stated = Account.of(account), dict[Path, str]()
    spellings: dict[str, set[str]] = defaultdict(set)
    for table in tables:
        if column := table.find(*PATIENT_HEADINGS):
            account.use(column, "patient")
            account.use(table.require(*RECORD_HEADINGS), "record")
            for row, (file, text) in enumerate(zip(folder.files_of(table), table.texts(column), strict=True)):
                if file and text:
                    spellings[id_key(text)].add(text)
                    if stated.setdefault(file, id_key(text)) != id_key(text):
                        raise table.fault(row, column, f"is a second patient for {folder.name_of(file)}")
    if joined := sorted(" and ".join(sorted(each)) for each in spellings.values() if len(each) > 1):
        account.notes.append(
            f"Ids taken as one patient, though spelt differently: {len(joined)} ({some(joined)})."
        )
    stated = {file: min(spellings[key]).casefold() for file, key in stated.items()}
    patients = {file: stated.get(file) or f"Only ECG {folder.name_of(file)}" for file in files}
    unknown = [folder.name_of(file) for file in patients if file not in stated]
    if unknown and not one_ecg_per_patient:
        raise StudyError(
            f"The patient of {len(unknown)} records is not known: {some(unknown)}. Add a patient column, or "
            "give a --records table with record and patient, or state --one-ecg-per-patient."
        )
    return patients


def waveform_digest(measured: Measured) -> str:
    """Recognises an ECG that trained a model, and tells nothing about it."""
    return hashlib.sha256(next(iter(measured.strip.leads.values())).data).hexdigest()[:10]
