"""Columns of dates, in the forms that tables have them. The order of day and month is never guessed."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Final

import numpy as np

from fqrs_research.arrays import Floats
from fqrs_research.errors import StudyError
from fqrs_research.tables import Table, level_key
from fqrs_shared.timestamps import timestamp

ORDERS: Final = {"ymd": "year first", "dmy": "day first", "mdy": "month first"}
EXCEL: Final = "excel"
# Earlier and later ones are slips, or stand for "not yet", as 9999-12-31 does. MIMIC's dates pass 2200.
YEARS: Final = range(1901, 2220)

_EXCEL_DAY_ZERO: Final = date(1899, 12, 30)
_MONTHS: Final = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK: Final = re.compile(r"(?i)[T ,:]+\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([AP]M)? ?(Z|UTC|[+-]\d\d:?(\d\d)?)?$")
_THREE_PARTS: Final = re.compile(r"(\d{1,4}|[a-z]{3,9})[-./, ]*(\d\d?|[a-z]{3,9})[-./, ]*(\d{1,4})")
_FIELD: Final = re.compile(r"\d+|[a-z]+")
_ECG_DATE_HEADINGS: Final = ("acquired_at", "ecg_date", "ecg_time")


def ecg_date_column(table: Table, named: str | None) -> str | None:
    return table.require(named) if named else table.find(*_ECG_DATE_HEADINGS)


def is_date(text: str) -> bool:
    """In any order. A bare number counts only with all eight digits."""
    return any(parse_date(text, order) for order in ORDERS)


def holds_dates(table: Table, column: str) -> bool:
    texts = {text for text in table.texts(column) if text}
    return 2 * sum(map(is_date, texts)) > len(texts)


def parse_date(text: str, order: str) -> date | None:
    """A date that spells out its month or begins with its year reads the same in any `order`."""
    text = _CLOCK.sub("", level_key(text))
    if order == EXCEL and re.fullmatch(r"\d{3,5}([.,]\d+)?", text):
        return _EXCEL_DAY_ZERO + timedelta(int(re.split("[.,]", text)[0]))
    if (stamp := timestamp(text.upper())) and int(stamp[:4]) in YEARS:
        return date.fromisoformat(stamp[:10])
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:2]}-{text[2:4]}-{text[4:]}"
    parts = _FIELD.findall(text)
    if len(parts) != 3 or not _THREE_PARTS.fullmatch(text):
        return None
    if parts[0].isalpha():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif parts[1].isalpha() and (len(parts[2]) == 4 or order == "mdy"):
        order = "dmy"
    return _date(**dict(zip(order, parts, strict=True))) if order in ORDERS else None


def read_dates(table: Table, columns: Sequence[str], stated: str | None) -> tuple[dict[str, Floats], str]:
    """Each column as day numbers, NaN for a blank, and how they were read. One order must fit them all."""
    texts = sorted({text for column in columns for text in table.texts(column) if text})
    readings = {
        order: [parse_date(text, order) for text in texts] for order in ([stated] if stated else ORDERS)
    }
    best = min(readings, key=lambda order: readings[order].count(None))
    days = dict(zip(texts, readings[best], strict=True))
    for column in columns:
        for row, text in enumerate(table.texts(column)):
            if text and days[text] is None:
                raise table.fault(row, column, _not_a_date(text, best))
    rivals = [order for order, found in readings.items() if None not in found and found != readings[best]]
    if rivals:
        text, one, other = next(
            each
            for each in zip(texts, readings[best], readings[rivals[0]], strict=True)
            if each[1] != each[2]
        )
        choices = " or ".join(f"--date-format {order}" for order in (best, *rivals))
        raise StudyError(f"In {table.path}, {text!r} could be {one} or {other}. Say which with {choices}.")
    numbers = {text: day.toordinal() for text, day in days.items() if day}
    found = {c: np.array([numbers.get(text, np.nan) for text in table.texts(c)], float) for c in columns}
    return found, "Excel's day numbers" if best == EXCEL else f"dates, {ORDERS[best]}"


def moment(text: str, day: float) -> float:
    """In days, to put ECGs in order. The time of day counts where `text` is ISO 8601."""
    if not (stamp := timestamp(text)) or np.isnan(day):
        return day
    taken = datetime.fromisoformat(stamp)
    clock = taken - taken.replace(hour=0, minute=0, second=0, microsecond=0)
    return day + (clock - (taken.utcoffset() or timedelta())) / timedelta(days=1)


def _date(y: str, m: str, d: str) -> date | None:
    try:
        month = _MONTHS.index(m[:3]) + 1 if m.isalpha() else int(m)
        year = int(y)
        if len(y) == 2:
            # Follow-up lies in the past.
            this_year = datetime.now().astimezone().year
            year = this_year - (this_year - year) % 100
        return date(year, month, int(d)) if year in YEARS and len(d) <= 2 else None
    except ValueError:
        return None


def _not_a_date(text: str, order: str) -> str:
    if order != EXCEL and parse_date(text, EXCEL) and not is_date(text):
        return "is a number, not a date. If these are Excel's day numbers, pass --date-format excel"
    if is_date(text):
        return (
            f"is not a date with the {ORDERS.get(order, 'year first')}, as the others are. See --date-format"
        )
    return f"is not a date from {YEARS[0]} to {YEARS[-1]}"
