"""Dates and times as people and carts spell them. Only a spelling with one reading is read."""

import re
import unicodedata
from typing import Final, Literal

from fqrs_shared.timestamps import timestamp

Order = Literal["day_first", "month_first"]

# English, German, French, Spanish, Italian, Portuguese and Dutch. Three letters or more may stand for each.
_MONTH_NAMES: Final = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_CLOCK: Final = re.compile(
    r"(?<![\d:+])(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d?)(?::(?P<second>\d\d?)(?P<fraction>[.,]\d{1,9})?)?"
    r"|\.(?P<dotted_minute>\d\d)\.(?P<dotted_second>\d\d)$)(?![\d:])"
    r"\s*(?:(?P<half>[ap])\.?m\b\.?)?\s*(?P<utc>z\b|utc|gmt)?\s*(?P<offset>[+-]\d\d(?::?\d\d)?(?!\d))?",
    re.ASCII,
)
_FILLER: Final = re.compile(r"t|at|um|uhr|of|de|st|nd|rd|th|(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_YEAR_LAST: Final = re.compile(r"(\d\d)(\d\d)((?:19|20)\d\d)")
_LONGEST_CHARS: Final = 80


def read_moment(text: str, order: Order | None = None) -> str | None:
    """ISO 8601, or None for a date that is impossible or, as 05/01/2026 is, ambiguous.

    `order` is the one that the format prescribes.
    """
    if len(text) > _LONGEST_CHARS:
        return None
    if exact := timestamp(text):
        return exact
    text = unicodedata.normalize("NFKD", re.sub("[年月日]", " ", text))
    text = "".join(letter for letter in text if not unicodedata.combining(letter)).lower().strip()
    clock = _CLOCK.search(text)
    day = _day(f"{text[: clock.start()]} {text[clock.end() :]}" if clock else text, order)
    return timestamp(f"{day}T{_clock_text(clock)}") if day and clock else day


def _day(text: str, order: Order | None) -> str | None:
    parts = [part for part in re.findall(r"[0-9]+|[^\W\d_]+", text) if not _FILLER.fullmatch(part)]
    if len(parts) == 1:
        if not (compact := _YEAR_LAST.fullmatch(parts[0])):
            return timestamp(parts[0]) if len(parts[0]) == len("YYYYMMDD") else None
        parts = list(compact.groups())
    years = [part for part in parts if part.isdigit() and len(part) == len("YYYY")]
    if len(parts) != 3 or len(years) != 1:
        return None
    first, second = (part for part in parts if part != years[0])
    if not (first.isdigit() and second.isdigit()):
        name, day = (second, first) if first.isdigit() else (first, second)
        readings = [(month, day) for month in _months(name)]
    elif parts[0] == years[0]:
        readings = [(first, second)]
    else:
        readings = [(second, first), (first, second)][:: -1 if order == "month_first" else 1]
    days = [day for m, d in readings if (day := timestamp(f"{years[0]}-{m.zfill(2)}-{d.zfill(2)}"))]
    return days[0] if len(set(days)) == 1 or (days and order) else None


def _months(name: str) -> list[str]:
    return [
        str(number)
        for number, names in enumerate(_MONTH_NAMES, 1)
        if len(name) >= 3 and any(each.startswith(name) for each in names.split())
    ]


def _clock_text(clock: re.Match[str]) -> str:
    hour = int(clock["hour"])
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    minute, second = (int(clock[part] or clock[f"dotted_{part}"] or 0) for part in ("minute", "second"))
    offset = (clock["offset"] or "").replace(":", "")
    zone = offset.ljust(len("+hhmm"), "0") if offset else "Z" * bool(clock["utc"])
    return f"{hour:02}:{minute:02}:{second:02}{clock['fraction'] or ''}{zone}"
