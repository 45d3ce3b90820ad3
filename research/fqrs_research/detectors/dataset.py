"""Median beats with one label each: from a site's sheet, or by adding a wave to half the patients."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

import numpy as np

from fqrs_research.account import Account
from fqrs_research.arrays import Bools, Floats, Texts
from fqrs_research.ecg_folder import EcgFolder, patients_of
from fqrs_research.errors import StudyError, some
from fqrs_research.progress import progress
from fqrs_research.report import Findings
from fqrs_research.surrogates import make_surrogate
from fqrs_research.tables import RECORD_HEADINGS, Table, level_key, read_table
from fqrs_shared.errors import RejectionError
from fqrs_worker.analysis import measure
from fqrs_worker.detectors.windows import split_bands

_LABEL_WORDS: Final = {
    **dict.fromkeys(("present", "positive", "pos", "+"), True),
    **dict.fromkeys(("absent", "negative", "neg", "none"), False),
}
_NEGATIONS: Final = frozenset({"no", "not", "non", "without", "absent", "negative"})


@dataclass(frozen=True)
class Sheet:
    """A table with a row for each ECG."""

    folder: EcgFolder
    path: Path
    records: Path | None = None
    # COLUMN=VALUE; a row must meet them all.
    where: Sequence[str] = ()
    one_ecg_per_patient: bool = False


@dataclass(frozen=True, eq=False)
class Beats:
    # [ECG, band, lead, sample]
    bands: Floats
    labels: Bools
    patients: Texts
    notes: Sequence[str]
    # What was read, used and left out.
    input: Findings = field(default_factory=lambda: Account().findings())


def labelled_beats(sheet: Sheet, column: str, positive: str | None) -> Beats:
    """With `positive`, a cell that holds that word is positive, and any other filled cell negative."""
    account = Account()
    table = _read_rows(sheet, account)
    column = table.require(column)
    flags = _read_labels(table, column, positive)
    account.use(column, "label", _describe(table, column, flags))
    account.leave_out(f"Rows left out for no value in {column}", _records(table, np.isnan(flags)))
    if len(set(flags[~np.isnan(flags)])) < 2:
        raise StudyError(f"Column {column} of {table.path} needs both positive and negative labels.")
    table, flags = table.subset(~np.isnan(flags)), flags[~np.isnan(flags)]
    labels: dict[Path, bool] = {}
    for row, file in enumerate(sheet.folder.files_of(table, account)):
        if file and labels.setdefault(file, flags[row] == 1) != (flags[row] == 1):
            raise table.fault(row, column, "contradicts an earlier row for the same ECG")
    patients = _patients(sheet, table, sorted(labels), account)
    measured = sheet.folder.measure_all(sorted(labels), account)
    beats = {file: (split_bands(found.median_beat), labels[file], patients[file]) for file, found in measured}
    return _collect(beats, sheet.folder, patients, account)


def surrogate_beats(sheet: Sheet, equation: int, seed: int) -> Beats:
    """No ECG appears both with and without a wave, so a heart's own shape says nothing of its label."""
    account = Account()
    table = _read_rows(sheet, account)
    files = sorted({file for file in sheet.folder.files_of(table, account) if file})
    patients = _patients(sheet, table, files, account)
    rng = np.random.default_rng([seed, equation])
    fragmented = set(rng.permutation(sorted(set(patients.values())))[::2])
    originals, beats = list(sheet.folder.measure_all(files, account)), {}
    for file, measured in progress(originals, f"Surrogates by equation {equation}", len(originals)):
        label = patients[file] in fragmented
        try:
            changed = measure(make_surrogate(measured, equation, rng).recording) if label else measured
            bands = split_bands(changed.median_beat)
        except RejectionError:
            bands = None
        beats[file] = (bands, label, patients[file])
    return _collect(beats, sheet.folder, patients, account)


def _read_rows(sheet: Sheet, account: Account) -> Table:
    table = read_table(sheet.path, RECORD_HEADINGS, account.notes)
    for condition in sheet.where:
        column, equals, value = (part.strip() for part in condition.partition("="))
        if not equals:
            raise StudyError(f"--where {condition!r} is not of the form COLUMN=VALUE.")
        meets = table.equals(table.require(column), value) == 1
        account.use(table.require(column), "filter", f"only {value}")
        account.leave_out(f"Rows left out by --where {condition}", _records(table, ~meets))
        table = table.subset(meets)
        if not table.lines:
            raise StudyError(f"No row of {table.path} is left with {condition}.")
    return table


def _read_labels(table: Table, column: str, positive: str | None) -> Floats:
    if positive is None:
        return table.flags(column, _LABEL_WORDS, "Name the positive value with --positive")
    flags = np.full(len(table.lines), np.nan)
    for row, text in enumerate(table.texts(column)):
        words = [level_key(word) for word in re.split(r"[\s,;|]+", text)]
        if text:
            flags[row] = level_key(positive) in (level_key(text), *words)
        if flags[row] == 1 and level_key(text) != level_key(positive) and _NEGATIONS.intersection(words):
            raise table.fault(row, column, f"holds {positive} and a negation. Recode the column as 1 and 0")
    return flags


def _patients(sheet: Sheet, table: Table, files: Sequence[Path], account: Account) -> dict[Path, str]:
    tables = [table, read_table(sheet.records, RECORD_HEADINGS, account.notes)] if sheet.records else [table]
    patients = patients_of(sheet.folder, files, tables, sheet.one_ecg_per_patient, account)
    account.pass_over(heading for each in tables for heading in each.columns)
    return patients


def _records(table: Table, rows: Bools) -> Sequence[str]:
    return table.subset(rows).texts(table.require(*RECORD_HEADINGS))


def _describe(table: Table, column: str, flags: Floats) -> str:
    sides = {"positive": table.subset(flags == 1), "negative": table.subset(flags == 0)}
    found = [f"{side} ({len(rows.lines)}): {some(rows.levels(column))}" for side, rows in sides.items()]
    return "; ".join([*found, *([f"no value: {gaps}"] if (gaps := table.blanks(column)) else [])])


def _collect(
    beats: Mapping[Path, tuple[Floats | None, bool, str]],
    folder: EcgFolder,
    read: Mapping[Path, str],
    account: Account,
) -> Beats:
    """`read` has the patient of every ECG, measured or not."""
    whole = [beat for beat in beats.values() if beat[0] is not None]
    if not whole:
        raise StudyError("No ECG has all eight independent leads usable.")
    lacking = [folder.name_of(file) for file, beat in beats.items() if beat[0] is None]
    account.leave_out("ECGs left out for want of all eight independent leads", lacking)
    bands, labels, patients = map(np.array, zip(*whole, strict=True))
    counts = {"ecgs": len(read), "patients": len(set(read.values()))}
    return Beats(bands, labels, patients, account.notes, counts | account.findings())
