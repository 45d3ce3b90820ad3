"""Finds the names and values in the lines above a table's header, and the units in its headings."""

import re
from collections.abc import Iterator
from typing import Final

from fqrs_gateway.formats.common.leads import canonical_lead, is_other_lead
from fqrs_gateway.formats.common.notes import Notes, note_key, plain_name
from fqrs_gateway.formats.common.units import is_time, is_voltage, voltage_step_uv
from fqrs_shared.spreadsheet import Table

Pair = tuple[str, str]

# They are not read, but show where one note ends and the next begins.
_OTHER_NAMES: Final = (
    "name", "patientname", "lastname", "firstname", "surname", "sex", "gender", "age", "dob", "birthdate",
    "dateofbirth", "date", "time", "device", "duration", "height", "weight", "comment",
)  # fmt: skip
_HEADING: Final = re.compile(r"(.*?)(?:[\s_]*+[(\[]([^()\[\]]*+)[)\]]|[\s_/,]++(?:in )?([^\s_/,]++))")
_MARK: Final = re.compile(r"=|(?<!\d):|:(?!\d)")
_BETWEEN_NOTES: Final = re.compile(r"[,;|\t]|  ")
_RATE_OR_GAIN_UNIT: Final = re.compile(r"k?hz|hertz|sps|bits?|[a-z ]*/\w+|[nuµμm]?v(?:/\w+)?", re.IGNORECASE)
_LONGEST_HEADING: Final = 80
_LONGEST_NAME_WORDS: Final = 4
_LONGEST_NOTE_CELLS: Final = 100
_LONGEST_NOTE_CHARS: Final = 2000


def split_unit(heading: str) -> tuple[str, str | None]:
    """`II (mV)`, `II_uV` and `time [s]` as a name and a unit."""
    heading = heading[:_LONGEST_HEADING].strip("#'\" ")
    if (match := _HEADING.fullmatch(heading)) and not note_key(heading) and not is_other_lead(heading):
        unit = match[2] or match[3] or ""
        # A lead's bracket is its unit even if unknown, so that "II (counts)" is refused by name.
        bracketed = match[2] and canonical_lead(match[1]) and not canonical_lead(heading)
        if bracketed or is_voltage(unit) or is_time(unit) or voltage_step_uv(unit):
            return match[1], unit
    return heading, None


def read_preamble(table: Table) -> Notes:
    """`Sample rate: 500 Hz`, `# fs=500 unit=mV`, names and values in turn, or names above their values."""
    notes = Notes()
    rows = [_cells(row.cells, table.separator) for row in table.preamble]
    while rows:
        row = rows.pop(0)
        is_block = rows and _heads_values(row, rows[0])
        for name, value in zip(row, rows.pop(0), strict=False) if is_block else _pairs(row, table.separator):
            notes.add(name, value)
    return notes


def _cells(cells: list[str], separator: str) -> list[str]:
    cells = [cell[:_LONGEST_NOTE_CHARS] for cell in cells[:_LONGEST_NOTE_CELLS]]
    if separator == " ":
        cells = [" ".join(cells)]
    cells[0] = cells[0].lstrip("#% ")
    if not any(cells[1:]) and not _MARK.search(cells[0]):  # The notes may have another separator.
        return [cell.strip() for cell in _BETWEEN_NOTES.split(cells[0])]
    return cells


def _is_name(text: str) -> bool:
    return bool(note_key(text)) or plain_name(text) in _OTHER_NAMES


def _heads_values(row: list[str], below: list[str]) -> bool:
    names, values = (list(filter(None, each)) for each in (row, below))
    if not (values and any(map(note_key, names))) or any(re.search(r"[\d:=]", name) for name in names):
        return False
    if _is_name(_MARK.split(values[0])[0]) or len(values) > len(names):
        return False
    if any(map(_is_name, names[1::2])):
        return True
    in_turn = len(names) % 2 == 0 and all(map(_is_name, names[::2]))
    # An id has a digit, and the name of another note has none.
    is_id = note_key(names[0]) != "unit" and bool(re.search(r"^[^\s:=]*\d[^\s:=]*$", values[0]))
    return len(values) == len(names) and (is_id or (not in_turn and len(names) > 2))


def _pairs(row: list[str], separator: str) -> Iterator[Pair]:
    cells = list(filter(None, row))
    while cells:
        cell = cells.pop(0)
        *earlier, (name, value) = _marked_pairs(cell) or [(cell, "")]
        yield from earlier
        is_split = bool(value) and separator == ","
        if not value and _is_name(name) and cells and not _begins_note(cells[0]):
            value = cells.pop(0)
        while value and cells and not _begins_note(cells[0]):
            if (
                is_split
                and value[-1].isdigit()
                and re.fullmatch(r"\d+(?:\s*\D+)?", cells[0])
                and " " not in value
            ):
                value = f"{value},{cells.pop(0)}"  # The comma belongs to the number.
            elif _goes_on(name, value, cells[0]):
                value = f"{value} {cells.pop(0)}"
            else:
                break
        yield name, value


def _begins_note(cell: str) -> bool:
    return _is_name(_MARK.split(cell)[0])


def _goes_on(name: str, value: str, cell: str) -> bool:
    """A unit follows its number, and a year or a time its day."""
    key = note_key(name) or ""
    if key.startswith("acquired"):
        return cell[0].isdigit()
    return (
        key in ("sampling_rate_hz", "gain")
        and value[-1].isdigit()
        and bool(_RATE_OR_GAIN_UNIT.fullmatch(cell))
    )


def _marked_pairs(cell: str) -> list[Pair]:
    """`Patient ID: MRN1 Name: Doe`. What lies between two marks is a value, and then the next name."""
    marks = list(_MARK.finditer(cell))
    if not marks:
        return []
    pairs, name, start = [], cell[: marks[0].start()], marks[0].end()
    if not _is_name(name) and _is_name(last := _last_name(name)):  # After a title.
        name = last if _BETWEEN_NOTES.search(name) else name
    for mark in marks[1:]:
        between = cell[start : mark.start()].strip()
        if following := _last_name(between):
            pairs.append((name, between.removesuffix(following).strip(",;|\t ")))
            name, start = following, mark.end()
    value = cell[start:].strip(",;|\t ")
    if (note_key(name) or "").endswith("_id"):
        value = re.split(r"[;|\t]|, |  ", value)[0]
    return [*pairs, (name, value)]


def _last_name(text: str) -> str:
    """The name with which `text` ends. Empty if it is one word, whose colon belongs to a value."""
    *before, tail = (part.strip() for part in _BETWEEN_NOTES.split(text.strip()))
    if before:
        return tail if tail[:1].isalpha() else ""
    starts = [word.start() for word in re.finditer(r"\S+", tail)]
    endings = [tail[start:] for start in starts[-_LONGEST_NAME_WORDS:]]
    if known := next(filter(_is_name, endings), None):
        return known
    # A value such as an id or a number ends with the last word that has a digit.
    words = re.search(r"(?<=\s)[^\W\d][^\d]*$", tail[-_LONGEST_HEADING:]) if len(starts) > 1 else None
    if not words:
        return ""
    unit, _, rest = words[0].partition(" ")
    return rest if rest and _RATE_OR_GAIN_UNIT.fullmatch(unit) else words[0]
