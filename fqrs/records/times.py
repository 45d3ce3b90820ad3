"""The span of time that --since and --until give."""

import re
import time
from datetime import UTC, datetime
from typing import Final, NamedTuple, Self

from fqrs.records import RecordsError
from fqrs_shared.timestamps import timestamp

_AGO: Final = re.compile(r"(\d{1,6}(?:\.\d+)?) ?(s|min|m|h|d|w)", re.ASCII)
_UNIT_S: Final = {"s": 1, "m": 60, "min": 60, "h": 3_600, "d": 86_400, "w": 604_800}
_END_OF_TIME: Final = 1e12


class Span(NamedTuple):
    """In seconds since the epoch. `until` itself is left out."""

    since: float = 0.0
    until: float = _END_OF_TIME

    @classmethod
    def of(cls, since: str | None, until: str | None) -> Self:
        span = cls(
            0.0 if since is None else _moment("--since", since),
            _END_OF_TIME if until is None else _moment("--until", until),
        )
        if until is not None and span.since >= span.until:
            raise RecordsError("--until must be later than --since. A date means the start of that day.")
        return span

    def __str__(self) -> str:
        since = f"since {spelt(self.since)}" if self.since > 0 else ""
        until = f"until {spelt(max(0, self.until))}" if self.until < _END_OF_TIME else ""
        return f"{since} {until}".strip() or "all"


def spelt(at: float) -> str:
    return datetime.fromtimestamp(int(at), UTC).astimezone().isoformat()


def _moment(option: str, text: str) -> float:
    if ago := _AGO.fullmatch(text.strip()):
        return time.time() - float(ago[1]) * _UNIT_S[ago[2]]
    try:
        return datetime.fromisoformat(timestamp(text) or "").timestamp()
    except (ValueError, OverflowError):
        raise RecordsError(
            f"{option}: {text!r} is no time. Give one like 2026-03-01 or 2026-03-01T08:30, "
            "or how long ago, like 90min, 12h or 7d."
        ) from None
