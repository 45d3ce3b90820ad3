"""The one sheet of an Excel workbook that holds a table."""

import io
import warnings
import zipfile
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fqrs_shared.spreadsheet import Row, TableError


class Sheet(NamedTuple):
    title: str
    preamble: list[Row]
    header: Row
    rows: list[Row]
    # The titles of the workbook's other sheets that are not empty.
    others: list[str]


def find_sheet(
    content: bytes, is_header: Callable[[Sequence[str]], bool], wanted: str, max_bytes: int
) -> Sheet:
    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > max_bytes:
        raise TableError(f"It unpacks to more than {max_bytes // 2**20} MB, the limit for a table.")
    sheets = _read_sheets(content)
    found = [
        Sheet(title, rows[:at], rows[at], rows[at + 1 :], [t for t in sheets if t != title and sheets[t]])
        for title, rows in sheets.items()
        if (at := next((at for at, row in enumerate(rows) if is_header(row.cells)), None)) is not None
    ]
    if len(found) > 1:
        titles = " and ".join(sheet.title for sheet in found)
        raise TableError(f"The sheets {titles} could each be the table. Save one by itself.")
    if not found:
        raise TableError(f"No sheet has a column {wanted}.")
    return found[0]


def _read_sheets(content: bytes) -> dict[str, list[Row]]:
    from openpyxl import load_workbook

    sheets = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            for sheet in load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows = (["" if v is None else str(v).strip() for v in values] for values in sheet.values)
                sheets[sheet.title] = [Row(line, cells) for line, cells in enumerate(rows, 1) if any(cells)]
    except Exception as error:  # A damaged workbook fails in zipfile, in the XML parser or in openpyxl.
        raise TableError("It is not a readable Excel workbook. Save it as .xlsx or CSV.") from error
    return sheets
