"""HL7 time stamps to and from ISO 8601, at the precision and with the offset that the source gave."""

import re
from datetime import datetime
from typing import Final

from fqrs_shared.timestamps import timestamp

_OFFSET: Final = re.compile(r"[+-][0-9]{4}$")
_ISO_DATE_LENGTH: Final = len("2026-01-05")


def to_iso(stamp: str, message_stamp: str = "") -> str | None:
    """None unless the stamp names a real day. The offset of MSH-7 is the default for a whole message."""
    default = None if _OFFSET.search(stamp) else _OFFSET.search(message_stamp)
    return (default and timestamp(stamp + default[0])) or timestamp(stamp)


def moment_of(iso: str | None) -> datetime | None:
    try:
        return datetime.fromisoformat(iso or "")
    except ValueError:
        return None


def is_date_only(iso: str) -> bool:
    return len(iso) <= _ISO_DATE_LENGTH


def to_stamp(iso: str | None) -> str | None:
    if iso is None or (moment := moment_of(iso)) is None:
        return None
    date = f"{moment.year:04}{moment:%m%d}"
    if is_date_only(iso):
        return date
    # The standard allows four decimals.
    fraction = f".{moment.microsecond // 100:04}".rstrip("0").rstrip(".")
    return f"{date}{moment:%H%M%S}{fraction}{f'{moment:%z}'[:5]}"
