"""Delimited text with a named column, or a named row, for each lead."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import Final

import numpy as np
from numpy.typing import NDArray

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import Assembly
from fqrs_gateway.formats.common.leads import canonical_lead
from fqrs_gateway.formats.common.limits import MAX_CHANNELS, MAX_SAMPLES
from fqrs_gateway.formats.common.units import Hints, is_time
from fqrs_gateway.formats.csv.clock import clock_seconds, is_clock, rate_from_clock
from fqrs_gateway.formats.csv.notes import Notes, note_key, split_unit
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.recording import Recording
from fqrs_shared.spreadsheet import Row, Table, TableError, plain_numbers, split_table

# Cells are joined one a line, and a pattern that starts with the line end is quick to search for.
_GAP: Final = re.compile(r"\n(?:nan?|n/a|#n/a|null|none|-|)(?=\n|\Z)", re.IGNORECASE)
_SPACE_IN_CELL: Final = re.compile(r"[^\S\n]")
_NOT_A_NUMBER: Final = re.compile(r"\n(?![-+−]?[.,]?\d(?:[\d.,]|\s\d{3})*+(?:[eE][-+]?\d+)?(?:\n|\Z))(.+)")
_NUMBER_START: Final = re.compile(r"[-+−]?[.,]?\d")
_LONGEST_NOTE_CELLS: Final = 100
_CELLS_AT_ONCE: Final = 100_000
_MAX_ROWS: Final = MAX_SAMPLES // 8
# A stated rate and a time column may differ by the rounding of the times.
_RATE_AGREEMENT: Final = 0.01


@dataclass
class _Column:
    name: str
    unit: str | None
    cells: str = ""
    """One a line, which takes a tenth of the memory of a string a cell."""

    @property
    def wanted(self) -> bool:
        return bool(canonical_lead(self.name) or is_clock(self.name) or note_key(self.name))


def find_table(text: str) -> Table | None:
    """The table in `text`, if its header names leads."""
    try:
        return split_table(text, lambda cells: _starts_lead_row(cells) or _names_leads(cells))
    except TableError:
        return None


def read_csv(table: Table, hints: Hints) -> Recording:
    check_count(max(map(table.text.count, "\r\n")), 2 * _MAX_ROWS, "lines")
    notes = Notes()
    for row in table.preamble:
        notes.add_line(row.cells, table.separator)
    try:
        by_rows = _starts_lead_row(table.header.cells)
        columns = _from_rows(table) if by_rows else _from_columns(table)
        for column in columns:
            if key := note_key(column.name):
                for value in set(column.cells.split("\n")):
                    notes.add(key, value)
        with Assembly(notes.meta) as assembly:
            leads = [(column, assembly.lead(column.name)) for column in columns if not _is_aside(column)]
            rate_hz = hints.rate_hz(_stated_rate_hz(columns, notes, table))
            read = [column for column, lead in leads if lead]
            samples = iter(_numbers(read, table))
            for column, lead in leads:
                if lead:
                    assembly.add(
                        lead, next(samples) * hints.microvolts_per(column.unit or notes.unit), rate_hz
                    )
            return assembly.finish()
    except TableError as error:
        raise fields.malformed(str(error)) from None


def _is_aside(column: _Column) -> bool:
    return is_clock(column.name) or note_key(column.name) is not None


def _lead(heading: str) -> str | None:
    return canonical_lead(split_unit(heading)[0])


def _names_leads(cells: list[str]) -> bool:
    """A title can mention a lead or two, but not in most of its words."""
    filled = [cell for cell in cells[:MAX_CHANNELS] if cell]
    count = len(set(filter(None, map(_lead, filled))))
    return count >= 6 or (count >= 1 and len(filled) > 1 and 2 * count >= len(filled))


def _starts_lead_row(cells: list[str]) -> bool:
    return len(cells) > _LONGEST_NOTE_CELLS and bool(_lead(cells[0]) and _NUMBER_START.match(cells[1]))


def _data_rows(table: Table) -> Iterator[Row]:
    return (row for row in table.rows() if not row.cells[0].startswith("# "))


def _from_rows(table: Table) -> list[_Column]:
    rows = islice(chain([table.header], _data_rows(table)), MAX_CHANNELS + 1)
    above = [row for row in table.preamble if is_clock(split_unit(row.cells[0])[0])]
    return [
        _Column(*split_unit(cells[0]), "\n".join(cells[1:]).rstrip("\n")) for _, cells in chain(above, rows)
    ]


def _from_columns(table: Table) -> list[_Column]:
    headings = table.header.cells
    if table.separator == " " and headings[0] == "#":
        headings = headings[1:]
    check_count(len(headings), MAX_CHANNELS, "columns")
    columns = [_Column(*split_unit(heading)) for heading in headings]
    rows = _data_rows(table)
    first = list(islice(rows, 1))
    if first and _holds_units(first[0], columns):
        for column, unit in zip(columns, first.pop().cells, strict=False):
            if is_time(unit) or (canonical_lead(column.name) and unit.strip("-")):
                column.unit = unit
    _fill(columns, chain(first, rows))
    return [column for column in columns if column.name]


def _holds_units(row: Row, columns: list[_Column]) -> bool:
    cells = [cell for column, cell in zip(columns, row.cells, strict=False) if canonical_lead(column.name)]
    all_gaps = all(cell != "-" and _GAP.fullmatch(f"\n{cell}") for cell in cells)
    return not all_gaps and not re.search(r"\d", "".join(cells))


def _fill(columns: list[_Column], rows: Iterator[Row]) -> None:
    pieces: dict[int, list[str]] = {index: [] for index, column in enumerate(columns) if column.wanted}
    needed, width, row_count = max(pieces, default=0) + 1, len(columns), 0
    named = max(index for index, column in enumerate(columns) if column.name) + 1
    while batch := [_fitted(row, needed, named) for row in islice(rows, _CELLS_AT_ONCE // width)]:
        check_count((row_count := row_count + len(batch)), min(_MAX_ROWS, MAX_SAMPLES // len(pieces)), "rows")
        for index, cells in enumerate(zip(*batch, strict=True)):
            if index in pieces:
                pieces[index].append("\n".join(cells))
    if not row_count:
        raise RejectionError("no_waveform", "The table has a header but no samples.")
    for index, parts in pieces.items():
        columns[index].cells = "\n".join(parts)


def _fitted(row: Row, needed: int, named: int) -> list[str]:
    if len(row.cells) < needed or any(row.cells[named:]):
        raise TableError(
            f"Line {row.line} has {len(row.cells)} cells where the header has {named}. "
            "Remove notes and totals, and quote numbers that hold the separator."
        )
    return row.cells[:needed]


def _numbers(columns: list[_Column], table: Table) -> list[NDArray[np.float64]]:
    """All columns are rewritten together, because they share one decimal mark."""
    sizes = [column.cells.count("\n") + 1 for column in columns]
    check_count(sum(sizes), MAX_SAMPLES, "samples")
    text = plain_numbers("\n".join(column.cells for column in columns), table.separator)
    with suppress(RejectionError):
        if not _SPACE_IN_CELL.search(text):
            values = fields.sample_list(_GAP.sub("\nnan", f"\n{text}"), "")
            return np.split(values, np.cumsum(sizes[:-1]))
    raise _blame(columns)


def _blame(columns: list[_Column]) -> RejectionError:
    for column in columns:
        if match := _NOT_A_NUMBER.search(_GAP.sub("\n0", f"\n{column.cells}")):
            sample = match.string.count("\n", 0, match.start(1))
            problem = f"Sample {sample} of {column.name} is {match[1][:40]!r}, which is not a number."
            return RejectionError("invalid_samples", problem)
    return RejectionError("invalid_samples", "A cell of the table is not a number.")


def _stated_rate_hz(columns: list[_Column], notes: Notes, table: Table) -> float | None:
    rates_hz = [notes.rate_hz]
    for column in (column for column in columns if is_clock(column.name)):
        if ":" in column.cells:
            rates_hz.append(rate_from_clock(clock_seconds(column.cells), column.name, "s"))
        else:
            rates_hz.append(rate_from_clock(_numbers([column], table)[0], column.name, column.unit))
    stated = [rate_hz for rate_hz in rates_hz if rate_hz is not None]
    if stated and not math.isclose(min(stated), max(stated), rel_tol=_RATE_AGREEMENT):
        raise RejectionError(
            "invalid_sampling_rate", f"The table gives two rates: {min(stated):g} and {max(stated):g} Hz."
        )
    return stated[0] if stated else None
