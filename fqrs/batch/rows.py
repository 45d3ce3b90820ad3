"""One result as JSON, as a CSV row or as lines of a table."""

import csv
import io
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Final, Literal

import orjson

from fqrs_shared.metadata import Metadata
from fqrs_shared.result import Result
from fqrs_shared.spreadsheet import safe_cell

Format = Literal["table", "jsonl", "csv"]

_TABLE_ROW: Final = "{:<8} {:>4} {:>4} {:>4} {:>4} {:>6} {:>5}  {:<11} {:>6} {:>4}  {:<14} {:<12} {}"
_NOTE_INDENT: Final = " " * 9
_TABLE_COLUMNS: Final = (
    "status", "HR", "QRS", "QTc", "TCRT", "micro%", "fQRS", "regions", "burden", "pct", "fragmentation",
    "micro", "source",
)  # fmt: skip
_ALARMING: Final = ("abnormal", "high")
# They follow the detectors' columns, so that every column of an earlier release keeps its place.
_LATER_COLUMNS: Final = (
    "interpretation_fragmentation",
    "interpretation_micro_fragmentation",
    "fqrs_burden",
    "fqrs_burden_percentile",
    "interpretation_text",
    "result_version",
    "data_kind",
    "interpretation_reference",
)


@dataclass(frozen=True)
class Layout:
    format: Format
    detectors: tuple[str, ...] = ()
    """Names of the site's detectors, each of which has a CSV column."""
    has_interpretation: bool = True
    """False to go on with a CSV file that was begun before those columns existed."""

    @property
    def header(self) -> str:
        if self.format == "csv":
            return _csv_line(["source", *self._row(Result.rejected("", Metadata(), "", ""))])
        if self.format == "table":
            return _TABLE_ROW.format(*_TABLE_COLUMNS) + "\n"
        return ""

    def render(self, path: Path, result: Result) -> str:
        source = source_text(path)
        if self.format == "jsonl":
            return f'{{"source":{orjson.dumps(source).decode()},{result.to_json()[1:]}\n'
        if self.format == "csv":
            return _csv_line([source, *self._row(result).values()])
        return _table_lines(source, result)

    def _row(self, result: Result) -> dict[str, object]:
        row = csv_row(result, self.detectors)
        return row if self.has_interpretation else {k: v for k, v in row.items() if k not in _LATER_COLUMNS}


def source_text(path: Path) -> str:
    """The path as valid Unicode, which a file name need not be."""
    return os.fsencode(path).decode(errors="backslashreplace")


def printable(text: str) -> str:
    """On one line, and without the control characters that would steer a terminal."""
    return text if text.isprintable() else "".join(char if char.isprintable() else " " for char in text)


def csv_row(result: Result, detectors: Iterable[str] | None = None) -> dict[str, object]:
    """The flat form of a result, by column name."""
    measured, micro, fqrs = result.measurements, result.micro_fragmentation, result.fqrs
    scores = {name: each.score for name, each in result.detectors.items()}
    found = result.interpretation
    text, reference = (found.text, found.reference) if found else (None, None)
    later = (
        *_categories(result),
        fqrs.burden,
        fqrs.burden_percentile,
        text,
        result.version,
        result.data_kind,
        reference,
    )
    return {
        "status": result.status,
        "reason": result.reason and result.reason.code,
        "ecg_id": result.ecg_id,
        "message_id": result.message_id,
        "patient_id": result.patient.id,
        "patient_authority": result.patient.authority,
        "order_id": result.order_id,
        "acquired_at": result.acquired_at,
        "heart_rate_bpm": measured.heart_rate_bpm,
        "qrs_duration_ms": measured.qrs_duration_ms,
        "qt_ms": measured.qt_ms,
        "qtc_ms": measured.qtc_ms,
        "tcrt_deg": measured.tcrt_deg,
        "micro_fragmentation_percent": micro.percent,
        "micro_fragmentation_figure_1_percent": micro.figure_1_percent,
        "macro_fragmentation": result.flags.macro_fragmentation,
        "fqrs_global": fqrs.global_score,
        **{f"fqrs_{name}": region.score for name, region in fqrs.regions.items()},
        **{f"fqrs_{name}_present": region.present for name, region in fqrs.regions.items()},
        **{f"fqrs_{name}": lead.score for name, lead in fqrs.leads.items()},
        "warnings": " ".join(_warning_codes(result)),
        "reason_message": result.reason and result.reason.message,
        "model_name": result.model and result.model.name,
        "model_version": result.model and result.model.version,
        "software_version": result.software_version,
        "schema_version": result.schema_version,
        **{f"detector_{name}": scores.get(name) for name in (scores if detectors is None else detectors)},
        **dict(zip(_LATER_COLUMNS, later, strict=True)),
    }


def _categories(result: Result) -> tuple[str | None, str | None]:
    found = result.interpretation
    return (found.fragmentation, found.micro_fragmentation) if found else (None, None)


def _warning_codes(result: Result) -> list[str]:
    return list(dict.fromkeys(warning.code for warning in result.warnings))


def _csv_line(values: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(printable(safe_cell(value)) for value in values)
    return line.getvalue()


def _table_lines(source: str, result: Result) -> str:
    measured, fqrs = result.measurements, result.fqrs
    figures = (
        *((value, 0) for value in (measured.heart_rate_bpm, measured.qrs_duration_ms)),
        *((value, 0) for value in (measured.qtc_ms, measured.tcrt_deg)),
        (result.micro_fragmentation.percent, 1),
        (fqrs.global_score, 2),
        (fqrs.burden, 1),
        # Rounded down, so that 94.6 does not read as the 95th percentile.
        (fqrs.burden_percentile and math.floor(fqrs.burden_percentile), 0),
    )
    present = ",".join(name[:3] for name, region in fqrs.regions.items() if region.present)
    all_absent = all(region.present is False for region in fqrs.regions.values())
    cells = ["-" if value is None else f"{value:.{digits}f}" for value, digits in figures]
    cells.insert(_TABLE_COLUMNS.index("regions") - 1, present or ("none" if all_absent else "-"))
    cells += [each.upper() if each and each in _ALARMING else each or "-" for each in _categories(result)]
    lines = [_TABLE_ROW.format(result.status, *cells, source)]
    if result.interpretation and not result.reason:
        lines.append(_NOTE_INDENT + result.interpretation.text)
    notes = {
        "notched": [name for name, lead in fqrs.leads.items() if lead.call == "present"],
        "uncertain": [name for name, lead in fqrs.leads.items() if lead.call == "review"],
        "warnings": _warning_codes(result),
    }
    if result.reason:
        lines.append(f"{_NOTE_INDENT}{result.reason.code}: {result.reason.message}")
    elif any(notes.values()):
        lines.append(_NOTE_INDENT + "; ".join(f"{k}: {', '.join(v)}" for k, v in notes.items() if v))
    return "".join(f"{printable(line)}\n" for line in lines)
