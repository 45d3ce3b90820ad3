"""Delimited text with a named column, or a named row, for each lead."""

import math
import re
from collections import defaultdict
from typing import Final

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import Assembly, Values
from fqrs_gateway.formats.common.leads import canonical_lead, leads_of
from fqrs_gateway.formats.common.limits import MAX_CHANNELS
from fqrs_gateway.formats.common.notes import Notes, note_key
from fqrs_gateway.formats.common.units import Hints, rate_from_interval
from fqrs_gateway.formats.csv.clock import (
    UNNAMED_CLOCK,
    clock_seconds,
    is_clock,
    rate_from_clock,
    stated_interval_s,
)
from fqrs_gateway.formats.csv.columns import (
    LONGEST_NOTE_CELLS,
    MAX_ROWS,
    Column,
    data_rows,
    from_columns,
    from_rows,
    numbers,
)
from fqrs_gateway.formats.csv.notes import read_preamble, split_unit
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.recording import Recording
from fqrs_shared.spreadsheet import Table, TableError, split_table

_NUMBER_START: Final = re.compile(r"[-+−]?[.,]?\d")
# A stated rate and a time column may differ by the rounding of the times.
_RATE_AGREEMENT: Final = 0.01


def find_table(text: str) -> Table | None:
    """The table in `text`, if its header names leads."""
    try:
        return split_table(text, lambda cells: _starts_lead_row(cells) or _names_leads(cells))
    except TableError:
        return None


def only_counts(table: Table) -> bool:
    """Whether its names, such as V1 to V12, turn out to be no leads."""
    if _starts_lead_row(table.header.cells):
        names = [column.name for column in from_rows(table)]
    else:
        names = [split_unit(heading)[0] for heading in table.header.cells[:MAX_CHANNELS]]
    return not any(leads_of(names))


def check_lines(text: str) -> None:
    check_count(max(map(text.count, "\r\n")), 2 * MAX_ROWS, "lines")


def read_csv(table: Table, hints: Hints) -> Recording:
    check_lines(table.text)
    headings = table.header.cells
    if _starts_lead_row(headings):
        return assemble(table, from_rows(table), hints)
    if table.separator == " " and headings[0] == "#":
        headings = headings[1:]
    check_count(len(headings), MAX_CHANNELS, "columns")
    return assemble(table, from_columns(list(map(Column.headed, headings)), data_rows(table)), hints)


def assemble(table: Table, columns: list[Column], hints: Hints) -> Recording:
    notes = read_preamble(table)
    for column in (column for column in columns if note_key(column.name)):
        for value in set(column.cells.split("\n")):
            notes.add(column.name, value)
    with Assembly(notes.meta("csv")) as assembly:
        channels = [column for column in columns if not column.is_aside]
        leads = assembly.leads([column.name for column in channels])
        read = [(lead, column) for lead, column in zip(leads, channels, strict=True) if lead]
        if not read:
            return assembly.finish()
        try:
            rate_hz = hints.rate_hz(_stated_rate_hz(columns, notes, table))
            samples = numbers([column for _, column in read], table)
        except TableError as error:
            raise fields.malformed(str(error)) from None
        by_unit: dict[str | None, list[Values]] = defaultdict(list)
        for (_, column), values in zip(read, samples, strict=True):
            by_unit[column.unit].append(values)
        scales = {unit: notes.microvolts_per_value(values, unit, hints) for unit, values in by_unit.items()}
        for (lead, column), values in zip(read, samples, strict=True):
            assembly.add(lead, values * scales[column.unit], rate_hz)
        return assembly.finish()


def _lead(heading: str) -> str | None:
    return canonical_lead(split_unit(heading)[0])


def _names_leads(cells: list[str]) -> bool:
    """A title can mention a lead or two, but not in most of its words."""
    filled = [cell for cell in cells[:MAX_CHANNELS] if cell]
    count = len(set(filter(None, map(_lead, filled))))
    return count >= 6 or (count >= 1 and len(filled) > 1 and 2 * count >= len(filled))


def _starts_lead_row(cells: list[str]) -> bool:
    return len(cells) > LONGEST_NOTE_CELLS and bool(_lead(cells[0]) and _NUMBER_START.match(cells[1]))


def _stated_rate_hz(columns: list[Column], notes: Notes, table: Table) -> float | None:
    rates_hz = [notes.rate_hz]
    for column in (column for column in columns if is_clock(column.name)):
        try:
            rates_hz.append(_clock_rate_hz(column, table))
        except (RejectionError, TableError):
            if column.name != UNNAMED_CLOCK or ":" in column.cells:  # An index may hold anything.
                raise
    stated = [rate_hz for rate_hz in rates_hz if rate_hz is not None]
    if stated and not math.isclose(min(stated), max(stated), rel_tol=_RATE_AGREEMENT):
        raise RejectionError(
            "invalid_sampling_rate", f"The table gives two rates: {min(stated):g} and {max(stated):g} Hz."
        )
    return stated[0] if stated else None


def _clock_rate_hz(column: Column, table: Table) -> float | None:
    if ":" in column.cells:
        return rate_from_clock(clock_seconds(column.cells), column.name, "s")
    times = numbers([column], table)[0]
    if interval_s := stated_interval_s(column.unit or ""):
        return rate_from_clock(times * interval_s, column.name, "s") or rate_from_interval(interval_s)
    return rate_from_clock(times, column.name, column.unit)
