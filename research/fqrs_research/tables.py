"""The user's tables, from CSV in any dialect or from Excel, with errors that name the line and the cell."""

import io
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np

from fqrs_research.arrays import Bools, Floats
from fqrs_research.errors import StudyError
from fqrs_research.table_rows import data_rows
from fqrs_research.workbooks import find_sheet
from fqrs_shared.spreadsheet import Row, TableError, plain_numbers, split_table
from fqrs_shared.text import decode_text

MAX_TABLE_BYTES: Final = 512 * 2**20
PATIENT_HEADINGS: Final = (
    *("patient", "patient_id", "subject", "subject_id", "mrn", "participant", "participant_id"),
    *("patient_no", "patient_nr", "patient_number", "pat_id", "pid", "usubjid", "person_id"),
)
RECORD_HEADINGS: Final = ("record", "record_id", "file", "filename", "ecg", "ecg_id", "source")

DASHES: Final = frozenset("-–—−")

_MISSING: Final = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "\\n", ".", "?"}) | DASHES
_FLAG_WORDS: Final = {
    **dict.fromkeys(("1", "yes", "y", "true", "t", "ja", "oui", "wahr", "vrai", "+"), True),
    **dict.fromkeys(("0", "no", "n", "false", "f", "nein", "nee", "non", "falsch", "faux", "-"), False),
}
_NUMBER_LIKE: Final = re.compile(r"[-+−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?")
_WHOLE_DECIMAL: Final = re.compile(r"(\d+)(?:[.,]0+)?(?:[eE]\+?0+)?")
_EXCEL_TEXT: Final = re.compile(r"""'(?=[-=+@\d])(.*)|="(.*)\"""", re.DOTALL)
_LEGACY_EXCEL: Final = b"\xd0\xcf\x11\xe0"


def heading_key(heading: str) -> str:
    """Patient ID, patient_id and PatientId are one heading."""
    return re.sub(r"[\W_]", "", heading.casefold())


def level_key(text: str) -> str:
    """Dead, dead and "dead." are one value, and so are 1 and 1.0."""
    text = unicodedata.normalize("NFKC", text).rstrip(".") or text
    whole = _WHOLE_DECIMAL.fullmatch(text)
    return whole[1] if whole else text.casefold()


def id_key(text: str) -> str:
    """An id as it would be after a spreadsheet took it for a number: 007, 7 and 7.0 are one."""
    key = level_key(text)
    return (key.lstrip("0") or "0") if key.isdecimal() else key


class Column(NamedTuple):
    # Trimmed; a missing value is "".
    texts: Sequence[str]
    # With the words that stand for a missing value.
    written: Sequence[str]
    # That of the file, which hints at its decimal mark.
    separator: str = ","
    # For a column joined from another file: that file, and each cell's line in it.
    origin: tuple[Path, Sequence[int]] | None = None

    @classmethod
    def of(cls, written: Sequence[str], separator: str = ",") -> "Column":
        """A dash is a minus in a column that has a plus, and otherwise stands for a missing value."""
        minus = dict.fromkeys(DASHES, "-") if any(set(text) == {"+"} for text in set(written)) else {}
        texts = [minus.get(text, "" if text.casefold() in _MISSING else text) for text in written]
        return cls(texts, written, separator)

    def take(self, rows: Sequence[int]) -> "Column":
        origin = self.origin and (self.origin[0], [self.origin[1][at] for at in rows])
        return Column(
            [self.texts[at] for at in rows], [self.written[at] for at in rows], self.separator, origin
        )


@dataclass(frozen=True)
class Table:
    path: Path
    lines: Sequence[int]
    columns: Mapping[str, Column]
    # Headings that the file has more than once.
    repeated: frozenset[str] = frozenset()

    def find(self, *names: str) -> str | None:
        """The heading of the first of `names` that the table has, in any case and spacing."""
        for name in names:
            close = [heading for heading in self.columns if heading_key(heading) == heading_key(name)]
            matches = [name] if name in close else close
            if len(matches) > 1 or self.repeated.intersection(matches):
                raise StudyError(f"{self.path} has more than one column {name}. Rename one.")
            if matches:
                return matches[0]
        return None

    def require(self, *names: str) -> str:
        if heading := self.find(*names):
            return heading
        raise StudyError(f"{self.path} has no column {names[0]}. It has: {', '.join(self.columns)}.")

    def fault(self, row: int, column: str, problem: str) -> StudyError:
        cell = self.texts(column)[row][:60]
        path, lines = self.columns[column].origin or (self.path, self.lines)
        return StudyError(f"{path}, line {lines[row]}, column {column}: {cell!r} {problem}.")

    def subset(self, keep: Bools) -> "Table":
        return self.take(np.flatnonzero(keep).tolist())

    def take(self, rows: Sequence[int]) -> "Table":
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return replace(self, lines=[self.lines[at] for at in rows], columns=columns)

    def texts(self, column: str) -> Sequence[str]:
        return self.columns[column].texts

    def levels(self, column: str) -> list[str]:
        """The distinct values, each in one spelling that does not depend on the order of the rows."""
        spellings = {level_key(text): text for text in sorted(set(self.texts(column)), reverse=True) if text}
        return [spellings[key] for key in sorted(spellings)]

    def equals(self, column: str, *values: str) -> Floats:
        """1 for any of `values`, 0 for another, NaN for a blank."""
        keys = {level_key("-" if value in DASHES else value) for value in values}
        return np.array([level_key(t) in keys if t else np.nan for t in self.texts(column)], float)

    def blanks(self, column: str) -> str:
        """The cells without a value, as in "3 blank, 1 'NA'". Empty if there are none."""
        cells = self.columns[column]
        found = Counter(written for written, text in zip(cells.written, cells.texts, strict=True) if not text)
        return ", ".join(
            f"{count} {repr(word) if word else 'blank'}" for word, count in sorted(found.items())
        )

    def holds_numbers(self, column: str) -> bool:
        """True for most cells, so that one typing error is reported and makes no category."""
        texts = [text for text in self.texts(column) if text]
        return 2 * sum(bool(_NUMBER_LIKE.fullmatch(text)) for text in texts) > len(texts)

    def numbers(self, column: str) -> Floats:
        """NaN for a blank."""
        texts = ["" if text == "None" else text for text in self.texts(column)]
        for row, text in enumerate(texts):
            if text and ("\n" in text or not _NUMBER_LIKE.fullmatch(text)):
                raise self.fault(row, column, "is not a number")
        try:
            plain = plain_numbers("\n".join(texts), self.columns[column].separator).split("\n")
        except TableError as error:
            path, _ = self.columns[column].origin or (self.path, self.lines)
            raise StudyError(f"{path}, column {column}: {error}") from None
        return np.array([self._number(row, column, plain[row]) for row in range(len(texts))])

    def _number(self, row: int, column: str, text: str) -> float:
        try:
            value = float(text or "nan")
        except ValueError:
            raise self.fault(row, column, "is not a number") from None
        if np.isinf(value):
            raise self.fault(row, column, "is too large")
        return value

    def holds_flags(self, column: str) -> bool:
        return all(level_key(text) in _FLAG_WORDS for text in self.texts(column) if text)

    def flags(self, column: str, more_words: Mapping[str, bool] | None = None, advice: str = "") -> Floats:
        """1 for yes, 0 for no, NaN for a blank."""
        words: dict[str, float] = {**_FLAG_WORDS, **(more_words or {}), "": np.nan}
        keys = [level_key(text) for text in self.texts(column)]
        for row, key in enumerate(keys):
            if key not in words:
                raise self.fault(row, column, f"is neither 1 or yes, nor 0 or no. {advice}".rstrip(". "))
        return np.array([words[key] for key in keys], dtype=float)


def read_table(path: Path, landmarks: Sequence[str], notes: list[str]) -> Table:
    """The header is the first row with one of the `landmarks` headings; titles may stand above it."""
    keys = set(map(heading_key, landmarks))

    def is_header(cells: Sequence[str]) -> bool:
        return sum(map(bool, cells)) > 1 and not keys.isdisjoint(map(heading_key, cells))

    content = read_bytes(path)
    try:
        if zipfile.is_zipfile(io.BytesIO(content)):
            sheet = find_sheet(content, is_header, landmarks[0], MAX_TABLE_BYTES)
            if sheet.others:
                notes.append(f"{path.name}: read sheet {sheet.title}, and not {', '.join(sheet.others)}.")
            return _assemble(path, sheet.preamble, sheet.header, sheet.rows, ",", notes)
        text, guessed = decode_text(content)
        if guessed:
            notes.append(f"{path.name} is not UTF-8 and was read as Windows-1252: check ids with accents.")
        try:
            found = split_table(text, is_header)
        except TableError:
            # Whoever asks for the missing column then hears which ones there are.
            found = split_table(text)
        return _assemble(path, found.preamble, found.header, found.rows(), found.separator, notes)
    except TableError as error:
        raise StudyError(f"{path}: {error}") from None


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > MAX_TABLE_BYTES
            content = b"" if too_large else file.read(MAX_TABLE_BYTES + 1)
    except OSError as error:
        raise StudyError(f"Cannot read {path}: {error.strerror}.") from None
    if too_large or len(content) > MAX_TABLE_BYTES:
        raise StudyError(f"{path} is larger than {MAX_TABLE_BYTES // 2**20} MB, the limit for a table.")
    if not content.strip():
        raise StudyError(f"{path} is empty.")
    if content.startswith(_LEGACY_EXCEL):
        raise StudyError(f"{path} is an old or password-protected Excel file. Save it as .xlsx or CSV.")
    return content


def _assemble(
    path: Path, preamble: Sequence[Row], header: Row, rows: Iterable[Row], separator: str, notes: list[str]
) -> Table:
    headings = [" ".join(cell.split()) for cell in header.cells]
    ids = set(map(heading_key, (*PATIENT_HEADINGS, *RECORD_HEADINGS, "id"))) - {"ecg", "source"}
    body, remarks = data_rows(
        header,
        list(rows),
        lambda text: heading_key(text) in ids,
        lambda text: bool(_NUMBER_LIKE.fullmatch(text)),
    )
    if not body:
        raise TableError("It has a header and no rows.")
    for row in body:
        if any(row.cells[len(headings) :]):
            raise TableError(f"Line {row.line} has more cells than the header. Is a comma left unquoted?")
    cells = [
        [_clean(row.cells[at]) if at < len(row.cells) else "" for row in body] for at in range(len(headings))
    ]
    if preamble:
        remarks.insert(0, f"skipped as a title: all above line {header.line}")
    if nameless := [str(at + 1) for at, heading in enumerate(headings) if not heading and any(cells[at])]:
        remarks.append(f"skipped for want of a heading: column {', '.join(nameless)}")
    notes += [f"In {path.name}, {remark}." for remark in remarks]
    columns = {heading: Column.of(cells[at], separator) for at, heading in enumerate(headings) if heading}
    repeated = frozenset(heading for heading in columns if headings.count(heading) > 1)
    return Table(path, [row.line for row in body], columns, repeated)


def _clean(cell: str) -> str:
    """Also undoes the two ways of making Excel keep a cell as text."""
    cell = unicodedata.normalize("NFC", cell).strip("\0\u200b\ufeff")
    if guarded := _EXCEL_TEXT.fullmatch(cell):
        cell = guarded[1] or guarded[2] or ""
    return cell
