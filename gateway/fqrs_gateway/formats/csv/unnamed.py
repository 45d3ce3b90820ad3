"""Tables that name no leads: with no header, or with one that only counts, as R and pandas write."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Final

from fqrs_gateway.formats.common.leads import canonical_lead
from fqrs_gateway.formats.common.limits import MAX_CHANNELS
from fqrs_gateway.formats.common.notes import note_key
from fqrs_gateway.formats.common.units import Hints
from fqrs_gateway.formats.csv.columns import GAP, LONGEST_NOTE_CELLS, Column, data_rows, from_columns
from fqrs_gateway.formats.csv.table import assemble, check_lines
from fqrs_shared.recording import Recording
from fqrs_shared.spreadsheet import Row, Table, TableError, split_table

_NUMBER: Final = re.compile(r"[-+−]?[.,]?\d[\d.,]*+(?:[eE][-+]?\d+)?")
_SNIFFED_CELLS: Final = 200
_FEWEST_COLUMNS: Final = 2


def find_numbers(text: str, hints: Hints) -> Table | None:
    """The table in `text`, with its first row of numbers in the place of a header."""
    for fewest in (len(hints.leads or ()), _FEWEST_COLUMNS):
        try:
            return split_table(text, partial(_are_numbers, fewest=fewest))
        except TableError:
            continue
    return None


def read_unnamed(table: Table, hints: Hints) -> Recording:
    names = hints.column_names("The table names no leads")
    check_lines(table.text)
    first, preamble = table.header, table.preamble
    _check_nothing_skipped(preamble)
    rows = chain([first], data_rows(table))
    width = len(first.cells)
    above = [row.cells for row in preamble[-2:] if _fits_above(row.cells, width, table.separator)]
    if _counts_columns(first.cells):
        headings, above = next(rows).cells, []
    else:
        headings = above[0] if above else []
    table = replace(table, preamble=preamble[: len(preamble) - len(above)])
    if width <= LONGEST_NOTE_CELLS:
        units = [Row(0, cells) for cells in above[1:]]
        return assemble(table, _by_columns(headings, width, names, hints, chain(units, rows)), hints)
    leads = list(islice(rows, MAX_CHANNELS + 1))
    if len(leads) != len(names):
        raise hints.lead_count_error(f"the table has {len(leads)} rows of {width} columns")
    start = int(_has_row_names(headings, width) or not _is_number(leads[0].cells[0]))
    columns = [
        Column(name, None, "\n".join(row.cells[start:]).rstrip("\n"))
        for name, row in zip(names, leads, strict=True)
    ]
    return assemble(table, columns, hints)


def _check_nothing_skipped(preamble: list[Row]) -> None:
    """Numbers above the table are the values of notes, or else a row of samples that is too short."""
    is_named = len(preamble) > 1 and any(map(note_key, preamble[-2].cells))
    if preamble and not is_named and all(map(_is_number, preamble[-1].cells)) and len(preamble[-1].cells) > 1:
        raise TableError(f"Line {preamble[-1].line} has fewer cells than the rows below it.")


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or GAP.fullmatch(f"\n{cell}"))


def _are_numbers(cells: list[str], fewest: int) -> bool:
    """Most, and not all: a first row with a fault must be refused, and not taken for a title."""
    sniffed = [cell for cell in cells[:_SNIFFED_CELLS] if cell]
    count = sum(map(_is_number, sniffed))
    return len(cells) >= max(fewest, _FEWEST_COLUMNS) and 2 * count > len(sniffed)


def _fits_above(cells: list[str], width: int, separator: str) -> bool:
    """Whether it is a row of headings or units, rather than a note. R gives its row names no heading."""
    filled = sum(map(bool, cells)) - (separator == " " and cells[0] == "#")
    return filled >= max(width - 1, _FEWEST_COLUMNS + 1) and len(cells) <= width + 1


def _counts_columns(cells: list[str]) -> bool:
    numbers = cells[1:] if not cells[0] else cells
    return any(numbers == [str(n) for n in range(first, first + len(numbers))] for first in (0, 1))


def _has_row_names(headings: list[str], width: int) -> bool:
    return bool(headings) and (not headings[0] or len(headings) == width - 1)


def _by_columns(
    headings: list[str], width: int, names: tuple[str, ...], hints: Hints, rows: Iterator[Row]
) -> list[Column]:
    """The names go to all columns, or to those that are not a time, an index or a note."""
    headings = headings[1:] if headings[:1] == ["#"] else headings
    skipped = int(_has_row_names(headings, width))
    padded = [""] * (width - len(headings)) + headings
    columns = [Column.headed(heading) for heading in padded]
    first = list(islice(rows, LONGEST_NOTE_CELLS))
    # Lines may end with a separator.
    while len(columns) > len(names) and not columns[-1].name and _is_empty(first, len(columns) - 1):
        columns.pop()
    unnamed = [column for column in columns[skipped:] if not column.is_aside]
    # A name too many must not turn an index or a time into a lead.
    asides = [
        name for column, name in zip(columns, names, strict=False) if all(column is not c for c in unnamed)
    ]
    if len(unnamed) != len(names) and (len(columns) != len(names) or any(map(canonical_lead, asides))):
        raise hints.lead_count_error(f"the table has {len(unnamed)} columns of samples")
    for column, name in zip(unnamed if len(unnamed) == len(names) else columns, names, strict=True):
        column.name = name
    return from_columns(columns, chain(first, rows))


def _is_empty(rows: list[Row], index: int) -> bool:
    return not any(any(row.cells[index : index + 1]) for row in rows)
