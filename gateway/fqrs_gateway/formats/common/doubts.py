"""Reads the dates and names that may be in doubt, and keeps a warning for each that was."""

import re
from typing import Final

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.dates import Order, read_moment
from fqrs_shared.metadata import Notice
from fqrs_shared.text import decode_text
from fqrs_shared.timestamps import timestamp

ENCODING_ASSUMED: Final = Notice(
    code="encoding_assumed",
    message="The input is not UTF-8 and names no code page that fits, so names were read as Windows-1252.",
)

# What anonymisers and empty forms leave.
_BLANK: Final = re.compile(
    r"[0x\W_t]*|[9\W]*|[dmyhs\W]*|none|null|nan?|n/a|unk(?:nown)?|removed|anonym\w*", re.IGNORECASE
)
_YEAR: Final = re.compile(r"\d{4}(?:-?00-?00)?")
_ADVICE: Final = "is impossible, incomplete or ambiguous, and was left out. Write it as in 2026-01-31"
_SHOWN_CHARS: Final = 80


class Doubts:
    """Pass `warnings` to the `Metadata` as its last argument, when all the others have been read."""

    def __init__(self) -> None:
        self._notices: dict[str, Notice] = {}

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return tuple(self._notices.values())

    def text(self, value: bytes, declared: str | None = None) -> str | None:
        """A name or an id that ends at its first NUL."""
        text, guessed = decode_text(value.partition(b"\0")[0], declared)
        if guessed:
            self._notices[ENCODING_ASSUMED.code] = ENCODING_ASSUMED
        return fields.clean(text)

    def acquired_at(self, day: object, clock: object = None, order: Order | None = None) -> str | None:
        """`day` may hold the time too. A date survives an unreadable time."""
        day_text, clock_text = _text(day), _text(clock)
        if _BLANK.fullmatch(day_text):
            return None
        if not (moment := read_moment(day_text, order)):
            self.warn("unreadable_date", f"The acquisition date {day_text!r} {_ADVICE}T09:30:00.")
        elif clock_text:
            joined = timestamp(f"{moment[:10]}T{clock_text}") or read_moment(f"{moment[:10]} {clock_text}")
            if joined and "T" in joined:
                return joined
            if not _BLANK.fullmatch(clock_text):
                self.warn(
                    "unreadable_date", f"The time of day {clock_text!r} is unreadable, and was left out."
                )
        return moment

    def birth_date(self, day: object, order: Order | None = None) -> str | None:
        """A year alone is what anonymisers leave, and counts as blank."""
        if _BLANK.fullmatch(text := _text(day)) or _YEAR.fullmatch(text):
            return None
        if not (moment := read_moment(text, order)):
            self.warn("invalid_birth_date", f"The birth date {_ADVICE}.")
        return moment and moment[:10]

    def warn(self, code: str, message: str) -> None:
        self._notices.setdefault(code, Notice(code=code, message=message))


def _text(value: object) -> str:
    return "" if value is None else str(value).strip("\0 \t\r\n")[:_SHOWN_CHARS]
