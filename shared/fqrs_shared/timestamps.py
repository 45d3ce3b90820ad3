"""Year-first dates and times, with or without separators, as ISO 8601."""

import re
from datetime import date, time
from typing import Final

_TIMESTAMP: Final = re.compile(
    r"(\d{4})[-./]?(\d\d)[-./]?(\d\d)"
    r"(?:[T ]?(\d\d)(?::?(\d\d)(?::?(\d\d)(?:[.,]?(\d{1,9}))?)?)?)? ?(Z|[+-](?:[01]\d|2[0-3]):?[0-5]\d)?",
    re.ASCII,
)


def timestamp(value: object) -> str | None:
    """ISO 8601 for a year-first date or time, with or without separators. None if blanked or impossible."""
    if not (match := _TIMESTAMP.fullmatch(str(value).strip())):
        return None
    year, month, day, hour, minute, second, fraction, offset = match.groups()
    try:
        day_text = date(int(year), int(month), int(day)).isoformat()
        clock = time(int(hour or 0), int(minute or 0), int(second or 0))
    except ValueError:
        return None
    if hour is None:
        return day_text
    fraction = f".{fraction[:6].ljust(6, '0')}".removesuffix("000") if int(fraction or 0) else ""
    if offset and offset != "Z":
        offset = f"{offset[:3]}:{offset[-2:]}"
    return f"{day_text}T{clock.isoformat()}{fraction}{offset or ''}"
