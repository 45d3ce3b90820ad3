"""Joins the output of `fqrs score` or `fqrs export` to a follow-up table."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Final

import numpy as np

from fqrs_research.account import Account
from fqrs_research.errors import StudyError, some
from fqrs_research.outcomes.question import Join
from fqrs_research.tables import (
    PATIENT_HEADINGS,
    RECORD_HEADINGS,
    Column,
    Table,
    id_key,
    read_bytes,
    read_table,
)
from fqrs_shared.result import RESULT_SCHEMA_VERSION, ModelId, Result
from fqrs_shared.text import decode_text

# For each way to match: the column of the scores, and the usual headings in the follow-up table.
MATCHES: Final = {
    "patient": ("patient_id", (*PATIENT_HEADINGS, "id")),
    "record": ("source", RECORD_HEADINGS),
    "order": ("order_id", ("order", "order_id", "accession")),
    "message": ("message_id", ("message_id", "exam_id")),
}
# Columns of a joined table that say whose each ECG is. No heading looks so, as those are trimmed.
ECG_PATIENT: Final = " patient of the ECG"
ECG_ID: Final = " id of the ECG"


def join_column(table: Table, join: Join) -> str:
    return table.require(join.id_column) if join.id_column else table.require(*MATCHES[join.match][1])


def join_scores(
    table: Table, join: Join, account: Account, used_columns: Callable[[Table], Sequence[str]]
) -> Table:
    """A row for each scored ECG of each row, with the ECG's columns added. Rows without one are counted."""
    score_key, column = MATCHES[join.match][0], join_column(table, join)
    _refuse_repeats(table, column)
    scores = _valid_results(_read_scores(join, account.notes), used_columns, account)
    ids = [text.replace("\\", "/") if join.match == "record" else text for text in table.texts(column)]
    matches = _matches(ids, _index(scores, scores.require(score_key), join.match == "record"), join)
    if not any(matches):
        raise StudyError(
            f"No {column} of {table.path} (such as {ids[0]!r}) is the {score_key} of a scored ECG (such as "
            f"{next(iter(scores.texts(scores.require(score_key))), '')!r}). See --match and --id."
        )
    ecg_ids, owners = scores.texts(scores.require("ecg_id")), _owners(scores)
    pairs = []
    for row, found in enumerate(matches):
        if any(len({owners[at][part] for at in found} - {""}) > 1 for part in (0, 1)):
            raise StudyError(
                f"{ids[row]!r} matches the ECGs of different patients, or of different id authorities."
            )
        pairs += [(row, at) for at in {ecg_ids[at] or at: at for at in found}.values()]
    rows, chosen = (list(each) for each in zip(*pairs, strict=True))
    if len({ecg_ids[at] or at for at in chosen}) < len(chosen):
        raise StudyError(f"Two rows of {table.path} name the same ECG. The analysis needs one row a patient.")

    account.use(column, "link to the scores", f"their {score_key}")
    lost = [
        key or f"line {line}" for key, line, found in zip(ids, table.lines, matches, strict=True) if not found
    ]
    account.leave_out(
        f"{'Patients' if join.match == 'patient' else 'Rows'} left out for want of a scored ECG", lost
    )
    if spare := set(ecg_ids) - {ecg_ids[at] for at in chosen}:
        account.notes.append(f"Scored ECGs that match no row of {table.path.name}: {len(spare)}.")
    added = {
        name: found._replace(origin=(scores.path, scores.lines)).take(chosen)
        for name, found in scores.columns.items()
        if not table.find(name)
    }
    if both := [name for name in scores.columns if name not in added and name not in (score_key, "status")]:
        account.notes.append(f"Both files have {', '.join(both)}; the follow-up table's values are used.")
    added[ECG_PATIENT] = Column.of(
        ["^".join(owners[at]).rstrip("^") if owners[at][0] else "" for at in chosen]
    )
    added[ECG_ID] = Column.of([ecg_ids[at] for at in chosen])
    joined = table.take(rows)
    return replace(joined, columns={**joined.columns, **added})


def scoring_model(table: Table) -> ModelId | None:
    """The model behind the table's fQRS scores, if it says."""
    name, version = table.find("model_name"), table.find("model_version")
    if not (name and version and table.levels(name) and (versions := table.levels(version))):
        return None
    if len(versions) > 1:
        raise StudyError(f"The scores come from several models ({some(versions)}). Score all ECGs with one.")
    return ModelId(name=table.levels(name)[0], version=versions[0])


def _refuse_repeats(table: Table, column: str) -> None:
    first_rows: dict[str, int] = {}
    for row, text in enumerate(table.texts(column)):
        if text and (first := first_rows.setdefault(text, row)) != row:
            advice = "Give one row a patient, or one row an ECG with --match record"
            raise table.fault(row, column, f"is on line {table.lines[first]} too. {advice}")


def _read_scores(join: Join, notes: list[str]) -> Table:
    text = decode_text(read_bytes(join.scores)).text
    if '"ecg_id":' not in text:
        return read_table(join.scores, ["ecg_id"], notes)
    lines = {number: line for number, line in enumerate(re.split(r"\r*\n|\r", text), 1) if line.strip()}
    rows = [_flatten(join, number, line) for number, line in lines.items()]
    names = dict.fromkeys(name for row in rows for name in row)
    cells = {name: ["" if row.get(name) is None else str(row[name]) for row in rows] for name in names}
    return Table(join.scores, list(lines), {name: Column(texts, texts) for name, texts in cells.items()})


def _flatten(join: Join, number: int, line: str) -> Mapping[str, object]:
    try:
        content = json.loads(line)
        result = Result.model_validate(content)
    except (ValueError, RecursionError):
        raise StudyError(
            f"{join.scores}, line {number}: not a result of `fqrs score --format jsonl`."
        ) from None
    if result.schema_version > RESULT_SCHEMA_VERSION:
        raise StudyError(f"{join.scores}, line {number}: this result is from a later fqrs. Upgrade fqrs.")
    standing = {"result_version": result.version, "data_kind": result.data_kind}
    return {**join.flatten(result), **standing, "source": content.get("source")}


def _optional(scores: Table, name: str) -> Sequence[str]:
    return scores.texts(column) if (column := scores.find(name)) else [""] * len(scores.lines)


def _owners(scores: Table) -> list[tuple[str, str]]:
    return list(zip(_optional(scores, "patient_id"), _optional(scores, "patient_authority"), strict=True))


def _valid_results(scores: Table, used_columns: Callable[[Table], Sequence[str]], account: Account) -> Table:
    """Each ECG's latest version, unless that is retracted, rejected or not a patient's.

    Among versions that are not numbered, a retraction is taken as the latest.
    """
    ecg_ids = [text or f"line {n}" for text, n in zip(_optional(scores, "ecg_id"), scores.lines, strict=True)]
    status = [text.casefold() for text in scores.texts(scores.require("status"))]
    retracted = [
        "retracted" in (s, r.casefold()) for s, r in zip(status, _optional(scores, "reason"), strict=True)
    ]
    column = scores.find("result_version")
    numbers = np.nan_to_num(scores.numbers(column), nan=1) if column else np.ones(len(ecg_ids))
    versions = list(zip(numbers.tolist(), retracted, strict=True))
    latest = dict(sorted(zip(ecg_ids, versions, strict=True)))
    kinds, used = _optional(scores, "data_kind"), used_columns(scores)
    dropped: dict[str, set[str]] = defaultdict(set)
    kept, first_rows = [], dict[str, int]()
    for row, ecg_id in enumerate(ecg_ids):
        if retracted[row] and versions[row] == latest[ecg_id]:
            dropped["Results left out as retracted"].add(ecg_id)
        elif versions[row] < latest[ecg_id]:
            if not latest[ecg_id][1]:
                dropped["Results replaced by a later version"].add(ecg_id)
        elif status[row] == "rejected":
            dropped["ECGs left out as rejected"].add(ecg_id)
        elif kinds[row].casefold() not in ("", "patient"):
            dropped[f"ECGs left out as {kinds[row].casefold()} data"].add(ecg_id)
        else:
            first = first_rows.setdefault(ecg_id, row)
            if differing := [name for name in used if scores.texts(name)[row] != scores.texts(name)[first]]:
                problem = f"differs from line {scores.lines[first]}, which is the same ECG. Keep one scoring"
                raise scores.fault(row, differing[0], problem)
            kept.append(row)
    for reason, which in sorted(dropped.items()):
        account.leave_out(reason, which)
    return scores.take(kept)


def _index(scores: Table, column: str, by_path: bool) -> dict[str, list[int]]:
    """A record may be any tail of the source's path."""
    rows = defaultdict(list)
    for row, text in enumerate(scores.texts(column)):
        if text:
            for key in _tails(text) if by_path else [text]:
                rows[key].append(row)
    return dict(rows)


def _matches(ids: Sequence[str], index: Mapping[str, list[int]], join: Join) -> list[list[int]]:
    """Ids that differ only in leading zeros may be two patients, so they match only on the user's word."""
    loose = defaultdict(list)
    for key in sorted(set(index) - set(ids)):
        loose[id_key(key)].append(key)
    near = {key: loose[id_key(key)] for key in ids if id_key(key).isdecimal() and id_key(key) in loose}
    if (lost := sorted(set(near) - set(index))) and not join.ignore_leading_zeros:
        raise StudyError(
            f"{len(lost)} ids match a scored ECG only without leading zeros, such as {lost[0]!r} and "
            f"{near[lost[0]][0]!r}. A spreadsheet may have dropped them: if so, pass --ignore-leading-zeros."
        )
    others = near if join.ignore_leading_zeros else {}
    return [[row for alike in (key, *others.get(key, ())) for row in index.get(alike, ())] for key in ids]


def _tails(source: str) -> list[str]:
    parts = PurePosixPath(source.replace("\\", "/")).parts
    tails = [PurePosixPath(*parts[start:]) for start in range(len(parts)) if parts[-1] != "/"]
    bare = [PurePosixPath(str(tail).removesuffix(".gz")).with_suffix("") for tail in tails]
    return list(dict.fromkeys(map(str, (*tails, *bare))))
