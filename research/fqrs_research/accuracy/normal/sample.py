"""The normal ECGs that a reference is built from: one a patient, each whole, narrow and trustworthy."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Final

import numpy as np
from scipy.signal import butter, sosfilt

from fqrs_research.accuracy.held_out import is_held_out
from fqrs_research.ecg_folder import EcgFolder
from fqrs_research.errors import StudyError, some
from fqrs_research.tables import PATIENT_HEADINGS, RECORD_HEADINGS, Table, read_table
from fqrs_shared.errors import RejectionError
from fqrs_shared.leads import SCORED_LEADS
from fqrs_shared.recording import Recording
from fqrs_worker.analysis import Measured, measure
from fqrs_worker.analysis.beats.delineation import WIDE_QRS_MS
from fqrs_worker.analysis.interpretation.categories import DISTORTED_DECOMPOSITION, MISLABELLED_LIMB_LEADS
from fqrs_worker.analysis.interpretation.subject import Subject

# With fewer, no patient lies above the 97th percentile.
MIN_PATIENTS: Final = 40
# With fewer, the share of normal ECGs above that percentile can well be twice what is meant.
ENOUGH_PATIENTS: Final = 200
CART_FILTER_HZ: Final = 40.0
_OLDEST_YEARS: Final = 120
_SEXES: Final = {"m": "male", "male": "male", "f": "female", "female": "female"}
_NO_SEX: Final = ("", "u", "unknown", "o", "other")


@dataclass(frozen=True)
class Normal:
    subject: Subject
    # In the order of SCORED_LEADS.
    notching_uv: tuple[float, ...]
    micro_fragmentation_percent: float
    filtered: bool
    # Of the same ECG after a 40 Hz filter, if that can be measured.
    filtered_notching_uv: tuple[float, ...] | None


@dataclass(frozen=True)
class Selection:
    # Every ECG in the folder, for want of a table.
    files: Sequence[Path]
    records: Path | None = None
    one_ecg_per_patient: bool = False
    # Leave out the third of the patients that `fqrs accuracy` reports on.
    hold_out: bool = False


@dataclass(frozen=True)
class _Stated:
    patient: str = ""
    sex: str | None = None
    age_years: float | None = None


def gather_normals(folder: EcgFolder, selection: Selection, notes: list[str]) -> list[Normal]:
    """What a table states about a patient goes before what the file does."""
    stated = (
        _read_records(folder, selection.records, notes)
        if selection.records
        else dict.fromkeys(selection.files, _Stated())
    )
    if not stated:
        raise StudyError(f"There is no normal ECG in {folder.root}.")
    normals: dict[str, Normal] = {}
    left_out, nameless = Counter[str](), []
    for file, measured in folder.measure_all(list(stated), notes):
        meta, facts = measured.strip.meta, stated[file]
        patient = facts.patient or (meta.patient.id and f"{meta.patient.id} {meta.patient.authority or ''}")
        if not patient:
            nameless.append(patient := folder.name_of(file))
        if selection.hold_out and is_held_out(patient):
            left_out["of a held-out patient"] += 1
        elif patient.casefold() in normals:
            left_out["a patient's further ECGs"] += 1
        elif cause := _unfit(measured):
            left_out[cause] += 1
        elif measured.decomposition:
            own = Subject.of(meta)
            normals[patient.casefold()] = Normal(
                Subject(facts.sex or own.sex, own.age_years if facts.age_years is None else facts.age_years),
                _amounts_uv(measured),
                measured.decomposition.percent,
                measured.filtered,
                _amounts_after_filter_uv(measured.strip),
            )
    if nameless and not selection.one_ecg_per_patient:
        raise StudyError(
            f"The patient of {len(nameless)} ECGs is not known: {some(nameless)}. Give a --records table "
            "with record and patient, or state --one-ecg-per-patient."
        )
    notes += [f"ECGs left out as {cause}: {count}." for cause, count in left_out.items()]
    _check_size(len(normals), notes)
    return list(normals.values())


def _amounts_uv(measured: Measured) -> tuple[float, ...]:
    return tuple(each.amount_uv for each in measured.notching.values())


def _amounts_after_filter_uv(strip: Recording) -> tuple[float, ...] | None:
    """The filter is the gentlest that carts use, so that a steeper one errs towards fewer alarms."""
    low_pass = butter(2, CART_FILTER_HZ, fs=strip.sampling_rate_hz, output="sos")
    leads = {lead: sosfilt(low_pass, values - values[0]) for lead, values in strip.leads.items()}
    try:
        measured = measure(replace(strip, leads=leads))
    except RejectionError:
        return None
    return None if _unfit(measured) else _amounts_uv(measured)


def _unfit(measured: Measured) -> str | None:
    if len(measured.notching) < len(SCORED_LEADS) or measured.decomposition is None:
        return "having an unusable lead"
    if measured.conduction == "paced" or (measured.measurements.qrs_duration_ms or 0) >= WIDE_QRS_MS:
        return "wide or paced"
    if measured.warning_codes & (MISLABELLED_LIMB_LEADS | DISTORTED_DECOMPOSITION):
        return "having swapped, copied or wrongly scaled leads"
    return None


def _check_size(patients: int, notes: list[str]) -> None:
    if patients < MIN_PATIENTS:
        raise StudyError(
            " ".join([f"A reference needs {MIN_PATIENTS} patients, and {patients} are usable.", *notes])
        )
    if patients < ENOUGH_PATIENTS:
        notes.append(f"With fewer than {ENOUGH_PATIENTS} patients, the limits of normal are rough.")


def _read_records(folder: EcgFolder, path: Path, notes: list[str]) -> dict[Path, _Stated]:
    table = read_table(path, RECORD_HEADINGS, notes)
    if column := table.find("normal"):
        normal = table.flags(column) == 1
        notes.append(f"Rows left out as not marked normal: {(~normal).sum()}.")
        if not normal.any():
            raise StudyError(f"No row of {path} is marked normal.")
        table = table.subset(normal)
    column = table.find(*PATIENT_HEADINGS)
    patients = table.texts(column) if column else [""] * len(table.lines)
    rows = zip(folder.files_of(table, notes), patients, _sexes(table), _ages(table), strict=True)
    return {file: _Stated(patient, sex, age) for file, patient, sex, age in rows if file}


def _sexes(table: Table) -> list[str | None]:
    column = table.find("sex", "gender")
    if not column:
        return [None] * len(table.lines)
    words = [text.casefold() for text in table.texts(column)]
    for row, word in enumerate(words):
        if word not in _SEXES and word not in _NO_SEX:
            raise table.fault(row, column, "is neither M or male, nor F or female")
    return [_SEXES.get(word) for word in words]


def _ages(table: Table) -> list[float | None]:
    column = table.find("age", "age_years")
    if not column:
        return [None] * len(table.lines)
    ages = table.numbers(column)
    for row in np.flatnonzero((ages < 0) | (ages > _OLDEST_YEARS)):
        raise table.fault(int(row), column, "is no age in years")
    return [None if np.isnan(age) else age for age in ages.tolist()]
