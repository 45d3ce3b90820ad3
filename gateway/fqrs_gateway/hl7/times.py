"""HL7 time stamps to and from ISO 8601, at the precision and with the offset that the source gave."""

import re
from datetime import datetime
from typing import Final

from fqrs_shared.timestamps import timestamp

_OFFSET: Final = re.compile(r"[+-][0-9]{4}$")
_ISO_OFFSET: Final = re.compile(r"[+-][0-9]{2}:[0-9]{2}$")
_ISO_HOUR_LENGTH: Final = len("2026-01-05T09")
_ISO_DATE_LENGTH: Final = len("2026-01-05")


def to_iso(stamp: str, message_stamp: str = "") -> str | None:
    """None unless the stamp names a real day. The offset of MSH-7 is the default for a whole message."""
    default = None if _OFFSET.search(stamp) else _OFFSET.search(message_stamp)
    return (default and timestamp(stamp + default[0])) or timestamp(stamp)


def with_offset_of(iso: str | None, sent_at: str | None, observed_at: str | None) -> str | None:
    """A time of day that states no offset, with that of the message.

    An order with the same hour on its clock knows better, as summer time may have ended in between.
    """
    moment = moment_of(iso)
    if iso is None or moment is None or moment.tzinfo or is_date_only(iso):
        return iso
    if not _ISO_OFFSET.search(sent_at or ""):
        return iso
    same_hour = observed_at if (observed_at or "")[:_ISO_HOUR_LENGTH] == iso[:_ISO_HOUR_LENGTH] else None
    offsets = (_ISO_OFFSET.search(each) for each in (same_hour, sent_at) if each)
    return iso + next((offset[0] for offset in offsets if offset), "")


def moment_of(iso: str | None) -> datetime | None:
    try:
        return datetime.fromisoformat(iso or "")
    except ValueError:
        return None


def is_date_only(iso: str) -> bool:
    return len(iso) <= _ISO_DATE_LENGTH


def now_stamp() -> str:
    return datetime.now().astimezone().strftime("%Y%m%d%H%M%S%z")


def to_stamp(iso: str | None) -> str | None:
    if iso is None or (moment := moment_of(iso)) is None:
        return None
    date = f"{moment.year:04}{moment:%m%d}"
    if is_date_only(iso):
        return date
    # The standard allows four decimals.
    fraction = f".{moment.microsecond // 100:04}".rstrip("0").rstrip(".")
    return f"{date}{moment:%H%M%S}{fraction}{f'{moment:%z}'[:5]}"
