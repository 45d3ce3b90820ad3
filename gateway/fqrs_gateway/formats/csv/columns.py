"""Splits a table into columns, and reads their numbers."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import Final, Self

import numpy as np
from numpy.typing import NDArray

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.leads import canonical_lead
from fqrs_gateway.formats.common.limits import MAX_CHANNELS, MAX_SAMPLES
from fqrs_gateway.formats.common.notes import note_key
from fqrs_gateway.formats.common.units import is_time
from fqrs_gateway.formats.csv.clock import UNNAMED_CLOCK, is_clock, stated_interval_s
from fqrs_gateway.formats.csv.notes import split_unit
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.spreadsheet import Row, Table, TableError, plain_numbers

# Cells are joined one a line, and a pattern that starts with the line end is quick to search for.
GAP: Final = re.compile(r"\n(?:nan?|n/a|#n/a|null|none|-|)(?=\n|\Z)", re.IGNORECASE)
_SPACE_IN_CELL: Final = re.compile(r"[^\S\n]")
_NOT_A_NUMBER: Final = re.compile(r"\n(?![-+−]?[.,]?\d(?:[\d.,]|\s\d{3})*+(?:[eE][-+]?\d+)?(?:\n|\Z))(.+)")
LONGEST_NOTE_CELLS: Final = 100
_CELLS_AT_ONCE: Final = 100_000
MAX_ROWS: Final = MAX_SAMPLES // 8


@dataclass
class Column:
    name: str
    unit: str | None
    cells: str = ""
    """One a line, which takes a tenth of the memory of a string a cell."""

    @classmethod
    def headed(cls, heading: str) -> Self:
        return cls(*split_unit(heading))

    @property
    def is_aside(self) -> bool:
        return is_clock(self.name) or note_key(self.name) is not None

    @property
    def wanted(self) -> bool:
        return bool(self.is_aside or canonical_lead(self.name))


def data_rows(table: Table) -> Iterator[Row]:
    return (row for row in table.rows() if not row.cells[0].startswith("# "))


def from_rows(table: Table) -> list[Column]:
    rows = islice(chain([table.header], data_rows(table)), MAX_CHANNELS + 1)
    above = [row for row in table.preamble if is_clock(split_unit(row.cells[0])[0])]
    return [
        Column(*split_unit(cells[0]), "\n".join(cells[1:]).rstrip("\n")) for _, cells in chain(above, rows)
    ]


def from_columns(columns: list[Column], rows: Iterator[Row]) -> list[Column]:
    check_count(len(columns), MAX_CHANNELS, "columns")
    if columns[0].name in ("", "Unnamed: 0"):  # The index of a data frame may be its time.
        columns[0].name = UNNAMED_CLOCK
    first = list(islice(rows, 1))
    if first and _holds_units(first[0], columns):
        for column, unit in zip(columns, first.pop().cells, strict=False):
            if is_time(unit) or stated_interval_s(unit) or (canonical_lead(column.name) and unit.strip("-")):
                column.unit = unit
    _fill(columns, chain(first, rows))
    return [column for column in columns if column.name]


def _holds_units(row: Row, columns: list[Column]) -> bool:
    cells = [cell for column, cell in zip(columns, row.cells, strict=False) if canonical_lead(column.name)]
    all_gaps = all(cell != "-" and GAP.fullmatch(f"\n{cell}") for cell in cells)
    return not all_gaps and not re.search(r"\d", "".join(cells))


def _fill(columns: list[Column], rows: Iterator[Row]) -> None:
    pieces: dict[int, list[str]] = {index: [] for index, column in enumerate(columns) if column.wanted}
    needed, width, row_count = max(pieces, default=0) + 1, len(columns), 0
    named = max(index for index, column in enumerate(columns) if column.name) + 1
    while batch := [_fitted(row, needed, named) for row in islice(rows, _CELLS_AT_ONCE // width)]:
        check_count((row_count := row_count + len(batch)), min(MAX_ROWS, MAX_SAMPLES // len(pieces)), "rows")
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


def numbers(columns: list[Column], table: Table) -> list[NDArray[np.float64]]:
    """All columns are rewritten together, because they share one decimal mark."""
    sizes = [column.cells.count("\n") + 1 for column in columns]
    check_count(sum(sizes), MAX_SAMPLES, "samples")
    text = plain_numbers("\n".join(column.cells for column in columns), table.separator)
    with suppress(RejectionError):
        if not _SPACE_IN_CELL.search(text):
            values = fields.sample_list(GAP.sub("\nnan", f"\n{text}"), "")
            return np.split(values, np.cumsum(sizes[:-1]))
    raise _blame(columns)


def _blame(columns: list[Column]) -> RejectionError:
    for column in columns:
        if match := _NOT_A_NUMBER.search(GAP.sub("\n0", f"\n{column.cells}")):
            sample = match.string.count("\n", 0, match.start(1))
            problem = f"Sample {sample} of {column.name} is {match[1][:40]!r}, which is not a number."
            return RejectionError("invalid_samples", problem)
    return RejectionError("invalid_samples", "A cell of the table is not a number.")
