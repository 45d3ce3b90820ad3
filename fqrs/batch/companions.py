"""Tells the files that accompany a cohort from damaged ECGs."""

import os
import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Final

from fqrs_gateway.formats.files import header_beside, is_header_name, signal_names
from fqrs_shared.spreadsheet import TableError, split_table
from fqrs_shared.text import decode_text

_PAPERWORK: Final = re.compile(
    r"(?:readme|licen[cs]e|copying|changelog|citation|records|annotators|dbs|(?:sha\d+|md5)sums)(?:[.-].*)?"
    r"|dicomdir|thumbs\.db|desktop\.ini"
    r"|.*\.(?:md|rst|html?|docx?|xlsx?|pdf|png|jpe?g|svg|py|ipynb|m|r|sh|log|jsonl|ya?ml|toml|dtd|xsd|xslt?)",
    re.IGNORECASE,
)
_SIGNAL_SUFFIXES: Final = (".dat", ".mat")
_OWN_SUFFIXES: Final = (".hea", ".xml", ".dcm", ".scp", ".edf", ".bdf", ".hl7", ".json", ".csv", ".zip")
# Less than one bit a sample, for five seconds of eight leads at 500 Hz.
_SMALLEST_ECG_BYTES: Final = 2000
_TABLE_SUFFIXES: Final = (".csv", ".tsv", ".txt")
_TABLE_SAMPLE_BYTES: Final = 2**16
_TABLE_SAMPLE_ROWS: Final = 20
_WORD: Final = re.compile(r"(?!\d{4}-\d\d-\d\d|nan?$|null$|inf$)(?:.*[^\W\d_eE])", re.IGNORECASE)


def belongs_to_record(entry: os.DirEntry[str]) -> bool:
    """Whether it is a WFDB signal or annotation file, as far as can be told without decoding it."""
    name = entry.name.lower().removesuffix(".gz")
    if is_header_name(name) or (header := header_beside(entry.path)) is None:
        return False
    if name.endswith(_SIGNAL_SUFFIXES):
        return True
    with suppress(OSError):
        if not name.endswith(_OWN_SUFFIXES) and entry.stat().st_size < _SMALLEST_ECG_BYTES:
            return True
    return name in signal_names(header)


def is_annotation(path: Path) -> bool:
    """Of a file that no reader took: it shares a WFDB record's name, and no other format's suffix."""
    return not path.name.lower().removesuffix(".gz").endswith(_OWN_SUFFIXES) and bool(header_beside(path))


def is_renamed_signal_file(path: Path) -> bool:
    return path.name.lower() in _oddly_named_signal_files(path.parent)


def is_paperwork(path: Path) -> bool:
    return bool(_PAPERWORK.fullmatch(path.name)) or (
        path.suffix.lower() in _TABLE_SUFFIXES and _is_table_of_labels(path)
    )


@lru_cache(maxsize=4)
def _oddly_named_signal_files(folder: Path) -> frozenset[str]:
    return frozenset(
        name
        for header in folder.glob("*.[hH][eE][aA]")
        for name in signal_names(header)
        if name.rpartition(".")[0] != header.stem.lower()
    )


def _is_table_of_labels(path: Path) -> bool:
    """A table with a column of words. One of numbers alone may be an ECG that does not name its leads."""
    try:
        with path.open("rb") as file:
            table = split_table(decode_text(file.read(_TABLE_SAMPLE_BYTES)).text)
        rows = [row.cells for row, _ in zip(table.rows(), range(_TABLE_SAMPLE_ROWS), strict=False)]
    except (OSError, TableError):
        return False
    if table.separator == " " or len(table.header.cells) < 2 or not rows:
        return False
    return any(all(_WORD.match(cell[:100]) for cell in column) for column in zip(*rows, strict=False))
