"""Tells a table's data from the remarks and totals around it, and says which lines are not data."""

import re
from collections.abc import Callable, Sequence
from typing import Final

from fqrs_research.errors import some
from fqrs_shared.spreadsheet import Row

_SUMMARY_WORD: Final = re.compile(r"((grand )?totals?|sum|mean|average|median):?", re.IGNORECASE)


def data_rows(
    header: Row, rows: Sequence[Row], is_id: Callable[[str], bool], is_number: Callable[[str], bool]
) -> tuple[list[Row], list[str]]:
    """The rows that hold data, and a remark on each kind of line that does not, or might not."""
    skipped = {
        "a repeated header": [row for row in rows if row.cells == header.cells],
        "a comment": [row for row in rows if _first(row)[1].startswith(("# ", "```"))],
    }
    body = _without(rows, *skipped.values())
    footnotes = []
    while body and sum(map(bool, body[-1].cells)) == 1 and " " in "".join(body[-1].cells):
        footnotes.append(body.pop())
    worded = [row for row in body if _SUMMARY_WORD.fullmatch(_first(row)[1])]
    plain = _without(body, worded)
    keys = _key_columns(header, plain, is_id) if worded else set()
    wordless = {at for at in {_first(row)[0] for row in worded} if _holds(plain, at, is_number) or at in keys}
    totals = [row for row in worded if _first(row)[0] in wordless or any(not _cell(row, at) for at in keys)]
    skipped |= {"a footnote": footnotes[::-1], "a total or an average": totals}
    remarks = [f"skipped as {kind}: {_lines(found)}" for kind, found in skipped.items() if found]
    body = _without(body, totals)
    if body and body[-1] in worded and sum(_first(row) == _first(body[-1]) for row in worded) == 1:
        remarks.append(f"read as data, though it could be a total: {_lines(body[-1:])}")
    return body, remarks


def _key_columns(header: Row, rows: Sequence[Row], is_id: Callable[[str], bool]) -> set[int]:
    """Columns of ids, where no word is a value and no row of data is blank."""
    filled = (at for at in range(len(header.cells)) if all(_cell(row, at) for row in rows))
    return {
        at
        for at in filled
        if is_id(header.cells[at]) or (at == 0 and len({_cell(row, at) for row in rows}) == len(rows))
    }


def _holds(rows: Sequence[Row], at: int, is_kind: Callable[[str], bool]) -> bool:
    cells = [cell for row in rows if (cell := _cell(row, at))]
    return 2 * sum(map(is_kind, cells)) > len(cells) or not cells


def _first(row: Row) -> tuple[int, str]:
    return next((at, cell) for at, cell in enumerate(row.cells) if cell)


def _cell(row: Row, at: int) -> str:
    return row.cells[at] if at < len(row.cells) else ""


def _without(rows: Sequence[Row], *groups: Sequence[Row]) -> list[Row]:
    lines = {row.line for group in groups for row in group}
    return [row for row in rows if row.line not in lines]


def _lines(rows: Sequence[Row]) -> str:
    return (
        f"line {rows[0].line}"
        if len(rows) == 1
        else f"{len(rows)} lines ({some([str(r.line) for r in rows])})"
    )
