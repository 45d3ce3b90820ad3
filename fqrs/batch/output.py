"""Where results go. An output file is also the record of what is done, so resuming needs nothing else."""

import csv
import fcntl
import hashlib
import os
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, Literal

import orjson

from fqrs.batch.rows import Layout, printable, source_text
from fqrs_shared.result import RESULT_SCHEMA_VERSION, ModelId

IfExists = Literal["refuse", "resume", "overwrite"]
# Of a line: its source, its schema's version, its model's name and version, and its normal reference.
_Entry = tuple[str, int, tuple[str, str] | None, str | None]


class BatchError(Exception):
    """The run cannot start or go on. The message says what to do."""


class Output:
    def __init__(self, stream: BinaryIO, layout: Layout, index: sqlite3.Connection | None = None) -> None:
        self.layout = layout
        self._stream = stream
        self._index = index

    def has(self, path: Path) -> bool:
        """Whether an earlier run wrote this source's result."""
        if self._index is None:
            return False
        query = "SELECT 1 FROM done WHERE source = ?"
        return self._index.execute(query, (_key(source_text(path)),)).fetchone() is not None

    def write(self, text: str) -> None:
        self._stream.write(text.encode())
        self._stream.flush()


@contextmanager
def open_output(
    path: Path | None,
    layout: Layout,
    if_exists: IfExists = "refuse",
    model: ModelId | None = None,
    reference: str | None = None,
) -> Iterator[Output]:
    """Standard output if `path` is None. A resumed file must be of `model` and `reference`, if given."""
    if if_exists == "resume" and (path is None or layout.format == "table"):
        raise BatchError("--resume needs --output FILE, in jsonl or csv format.")
    if path is None or (path.exists() and not path.is_file() and not path.is_dir()):
        with open(path or sys.stdout.fileno(), "wb", closefd=path is not None) as stream:
            yield _started(Output(stream, layout))
        return
    # The index is a nameless database that spills to disk, so that memory stays flat.
    with open(path, "a+b", opener=_private) as file, closing(sqlite3.connect("")) as index:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BatchError(f"Another run is writing to {path}.") from None
        if file.tell() and if_exists == "refuse":
            raise BatchError(f"{path} exists. Add --resume to go on with it, or --overwrite to start again.")
        layout = _layout_begun(file, layout) if if_exists == "resume" else layout
        kept_bytes = _index_sources(file, index, layout, model, reference) if if_exists == "resume" else 0
        file.truncate(kept_bytes)
        yield Output(file, layout, index) if kept_bytes else _started(Output(file, layout))
        os.fsync(file.fileno())


def _private(path: str, flags: int) -> int:
    """Results name patients."""
    return os.open(path, flags, 0o600)


def _started(output: Output) -> Output:
    output.write(output.layout.header)
    return output


def _layout_begun(file: BinaryIO, layout: Layout) -> Layout:
    """A CSV file from an earlier release goes on with the columns that it has."""
    earlier = replace(layout, has_interpretation=False)
    header = earlier.header.encode()
    file.seek(0)
    return earlier if header and file.read(len(header)) == header else layout


def _index_sources(
    file: BinaryIO, index: sqlite3.Connection, layout: Layout, model: ModelId | None, reference: str | None
) -> int:
    """Returns the length of the whole lines: a run that was killed may have left half of one."""
    index.execute("CREATE TABLE done (source BLOB PRIMARY KEY) WITHOUT ROWID")
    file.seek(0)
    header = layout.header.encode()
    opening = header or b'{"source":'
    if not opening.startswith(file.read(len(opening))):
        raise BatchError(f"Cannot resume {file.name}: it is not {layout.format} output with these columns.")
    file.seek(0)
    columns = layout.header.strip().split(",")
    whole_bytes = 0
    for number, line in enumerate(file, 1):
        if not line.endswith(b"\n"):
            break
        whole_bytes += len(line)
        if line == header or line.isspace():
            continue
        try:
            source, version, scored_by, compared_with = (
                _csv_entry(line, columns) if header else _json_entry(line)
            )
        except (ValueError, LookupError, TypeError, csv.Error):
            raise BatchError(f"Cannot resume {file.name}: line {number} is not a result.") from None
        if version > RESULT_SCHEMA_VERSION:
            raise BatchError(f"Cannot resume {file.name}: a newer version of fqrs wrote it.")
        if model and scored_by and scored_by != (model.name, model.version):
            raise BatchError(f"Cannot resume {file.name}: another model scored it ({' '.join(scored_by)}).")
        if reference and compared_with and compared_with != reference:
            raise BatchError(f"Cannot resume {file.name}: it has another normal reference ({compared_with}).")
        index.execute("INSERT OR IGNORE INTO done VALUES (?)", (_key(source),))
    return whole_bytes


def _json_entry(line: bytes) -> _Entry:
    entry = orjson.loads(line)
    model = entry["model"] and (entry["model"]["name"], entry["model"]["version"])
    reference = dict(entry.get("interpretation") or {}).get("reference")
    return str(entry["source"]), int(entry["schema_version"]), model, reference


def _csv_entry(line: bytes, columns: list[str]) -> _Entry:
    entry = dict(zip(columns, next(csv.reader([line.decode()])), strict=True))
    model = (entry["model_name"], entry["model_version"]) if entry["model_name"] else None
    return entry["source"], int(entry["schema_version"]), model, entry.get("interpretation_reference")


def _key(source: str) -> bytes:
    """The same for a path and for its CSV cell, whether it was given as relative or absolute."""
    absolute = os.path.abspath(printable(source).lstrip("'"))  # noqa: PTH100 (resolve would follow links)
    return hashlib.sha256(os.fsencode(absolute)).digest()[:16]
