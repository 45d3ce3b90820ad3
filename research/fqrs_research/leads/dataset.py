"""Labelled leads with their features: what `fqrs train` and `fqrs evaluate` work on."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np

from fqrs_research.account import Account
from fqrs_research.arrays import Bools, Floats, Ints, Texts
from fqrs_research.ecg_folder import EcgFolder, patients_of, waveform_digest
from fqrs_research.errors import StudyError
from fqrs_research.leads.labels import Labels, read_labels
from fqrs_research.report import Findings
from fqrs_research.surrogates import AMPLITUDE_SHARES, EQUATIONS, make_surrogate
from fqrs_research.tables import RECORD_HEADINGS, Table, read_table
from fqrs_shared.errors import RejectionError
from fqrs_worker.analysis import Measured, measure
from fqrs_worker.analysis.beats.delineation import WIDE_QRS_MS

# The paper's faintest waves make no notch that a reader would call, so they would be false labels.
_VISIBLE_AMPLITUDE_SHARES: Final = (0.15, AMPLITUDE_SHARES[1])
_AF: Final = re.compile(r"af|afib|atrial.fibrillation", re.IGNORECASE)


@dataclass(frozen=True)
class Sources:
    folder: EcgFolder
    labels: Sequence[Path]
    records: Path | None = None
    one_ecg_per_patient: bool = False
    blank_is_absent: bool = False
    # absent or unread
    dash_means: str | None = None
    ignored_columns: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Dataset:
    """A row for each labelled lead that could be measured."""

    features: tuple[str, ...]
    rows: Floats
    patients: Texts
    leads: Texts
    widths: Texts
    rhythms: Texts
    digests: Texts
    label_sets: tuple[str, ...]
    # [label set, row]; no readers where the set does not label the row.
    votes: Ints
    readers: Ints
    unmeasured_leads: int
    # Leads with a surrogate wave, and the row that each was made from.
    surrogate_rows: Floats
    surrogate_origins: Ints
    notes: Sequence[str]
    # Each named reader's label for each row, NaN where they gave none.
    by_reader: Mapping[str, Floats]
    # What was read, used and left out.
    input: Findings

    def vote_share(self, label_set: int | None = None) -> Floats:
        """Of one set's readers, or of all sets' together. NaN for a row without any."""
        sets = slice(None) if label_set is None else slice(label_set, label_set + 1)
        readers = self.readers[sets].sum(axis=0)
        return np.asarray(self.votes[sets].sum(axis=0) / np.where(readers, readers, np.nan))

    def unanimous(self, label_set: int | None = None) -> Bools:
        return np.isin(self.vote_share(label_set), (0, 1))


class _Row(NamedTuple):
    features: list[float]
    patient: str
    lead: str
    width: str
    rhythm: str
    digest: str
    tallies: list[tuple[int, int]]


def load_dataset(sources: Sources, features: Sequence[str], surrogate_seed: int | None = None) -> Dataset:
    """With a `surrogate_seed`, each ECG is measured twice more, with a wave of either equation added."""
    folder, account, set_names = sources.folder, Account(), _set_names(sources.labels)
    sheets = [read_table(path, RECORD_HEADINGS, account.notes) for path in sources.labels]
    labels = [
        read_labels(
            sheet, folder.files_of(sheet, account), sources.blank_is_absent, sources.dash_means, account
        )
        for sheet in _without_columns(sheets, sources.ignored_columns)
    ]
    sets = [each.totals for each in labels]
    labelled: dict[Path, list[str]] = {}
    for file, lead in sorted({key for votes in sets for key in votes}):
        labelled.setdefault(file, []).append(lead)
    if not any(tally.votes < tally.readers for votes in sets for tally in votes.values()):
        raise StudyError(
            "No lead is labelled as unfragmented. If a blank means that, pass --blank-is-absent."
        )
    records = [read_table(sources.records, RECORD_HEADINGS, account.notes)] if sources.records else []
    tables = _without_columns(sheets, sources.ignored_columns) + records
    patients = patients_of(folder, labelled, tables, sources.one_ecg_per_patient, account)
    stated_rhythms = _stated_rhythms(folder, tables, account)
    account.pass_over(heading for table in (*sheets, *records) for heading in table.columns)

    rng = np.random.default_rng(surrogate_seed)
    rows: list[_Row] = []
    keys: list[tuple[Path, str]] = []
    unmeasured: list[str] = []
    surrogates: list[tuple[int, list[float]]] = []
    for file, measured in folder.measure_all(list(labelled), account):
        row_of = {}
        context = _width(measured), _rhythm(file, measured, stated_rhythms), waveform_digest(measured)
        for lead in (lead for lead in labelled[file] if lead in measured.features):
            row_of[lead] = len(rows)
            keys.append((file, lead))
            tallies = [votes.get((file, lead), (0, 0)) for votes in sets]
            rows.append(
                _Row(_pick(measured.features[lead], features), patients[file], lead, *context, tallies)
            )
        unmeasured += [f"{folder.name_of(file)} {lead}" for lead in labelled[file] if lead not in row_of]
        if surrogate_seed is not None:
            made = _surrogate_features(measured, rng)
            surrogates += [(row_of[lead], _pick(found, features)) for lead, found in made if lead in row_of]
    if not rows:
        raise StudyError("None of the labelled leads could be measured.")
    account.leave_out("Leads left out as they could not be measured", unmeasured)
    if copies := len({(row.digest, row.patient) for row in rows}) - len({row.digest for row in rows}):
        account.notes.append(
            f"ECGs with the very samples of another patient's, which flatter a split: {copies}."
        )
    read = {
        "rows": sum(len(sheet.lines) for sheet in sheets),
        "ecgs": len(labelled),
        "patients": len(set(patients.values())),
        "leads": sum(map(len, labelled.values())),
    }

    values, owners, leads, widths, rhythms, digests, tallied = map(np.array, zip(*rows, strict=True))
    return Dataset(
        features=tuple(features),
        rows=values,
        patients=owners,
        leads=leads,
        widths=widths,
        rhythms=rhythms,
        digests=digests,
        label_sets=set_names,
        votes=tallied[..., 0].T,
        readers=tallied[..., 1].T,
        unmeasured_leads=read["leads"] - len(rows),
        surrogate_rows=np.array([found for _, found in surrogates]).reshape(-1, len(features)),
        surrogate_origins=np.array([origin for origin, _ in surrogates], dtype=np.int64),
        notes=account.notes,
        by_reader=_by_reader(dict(zip(set_names, labels, strict=True)), keys),
        input=read | account.findings(),
    )


def _without_columns(sheets: Sequence[Table], names: Sequence[str]) -> list[Table]:
    if unknown := [name for name in names if not any(sheet.find(name) for sheet in sheets)]:
        raise StudyError(f"--ignore-column names {unknown[0]}, which no label sheet has.")
    return [
        replace(sheet, columns={h: c for h, c in sheet.columns.items() if h not in map(sheet.find, names)})
        for sheet in sheets
    ]


def _by_reader(sets: Mapping[str, Labels], keys: Sequence[tuple[Path, str]]) -> dict[str, Floats]:
    """One name in two sheets need not be one person, so each sheet's readers stay apart."""
    return {
        f"{reader} of {name}" if len(sets) > 1 else reader: np.array(
            [own.get(key, np.nan) for key in keys], float
        )
        for name, labels in sets.items()
        for reader, own in labels.by_reader.items()
    }


def _pick(found: Mapping[str, float], features: Sequence[str]) -> list[float]:
    return [found[name] for name in features]


def _set_names(paths: Sequence[Path]) -> tuple[str, ...]:
    if len({path.resolve() for path in paths}) < len(paths):
        raise StudyError("The same label sheet is given twice.")
    stems = tuple(path.stem for path in paths)
    return stems if len(set(stems)) == len(stems) else tuple(map(str, paths))


def _surrogate_features(
    measured: Measured, rng: np.random.Generator
) -> Iterator[tuple[str, dict[str, float]]]:
    for equation in EQUATIONS:
        surrogate = make_surrogate(measured, equation, rng, _VISIBLE_AMPLITUDE_SHARES)
        with suppress(RejectionError):
            features = measure(surrogate.recording).features
            yield from ((lead, features[lead]) for lead in surrogate.leads if lead in features)


def _width(measured: Measured) -> str:
    return "wide" if (measured.measurements.qrs_duration_ms or 0) >= WIDE_QRS_MS else "narrow"


def _stated_rhythms(folder: EcgFolder, tables: Sequence[Table], account: Account) -> dict[Path | None, str]:
    rhythms: dict[Path | None, str] = {}
    for table in tables:
        if column := table.find("af"):
            names = [{1.0: "AF", 0.0: "not AF"}.get(flag, "") for flag in table.flags(column)]
        elif column := table.find("rhythm"):
            names = ["AF" if _AF.fullmatch(text) else text.casefold() for text in table.texts(column)]
        else:
            continue
        account.use(column, "rhythm")
        for row, (file, name) in enumerate(zip(folder.files_of(table), names, strict=True)):
            if file and name and rhythms.setdefault(file, name) != name:
                # One table may say "not AF" of what another calls sinus rhythm.
                if "not AF" not in (name, rhythms[file]) or "AF" in (name, rhythms[file]):
                    raise table.fault(row, column, f"is a second rhythm for {folder.name_of(file)}")
                rhythms[file] = name
    return rhythms


def _rhythm(file: Path, measured: Measured, stated: Mapping[Path | None, str]) -> str:
    """What the tables say, and only where none says anything, what the beats show."""
    if stated:
        return stated.get(file, "not stated")
    irregular = any(notice.code == "irregular_rhythm" for notice in measured.findings.warnings)
    return "irregular" if irregular else "regular"
