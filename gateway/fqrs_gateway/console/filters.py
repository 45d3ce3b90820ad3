"""What narrows a list, as it stands in the list's address."""

from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Annotated, Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, model_validator

from fqrs_shared.metadata import Frozen
from fqrs_shared.scores import FragmentationCategory, MicroCategory

_Day = Annotated[date, Field(ge=date(1970, 1, 2), le=date(2999, 12, 31))]


class Filters(Frozen):
    # A random token stands for the text, since browsers and proxies keep addresses.
    search: str = ""
    fragmentation: FragmentationCategory | None = None
    micro: MicroCategory | None = None
    cart: str | None = Field(None, max_length=64)
    since: _Day | None = None
    until: _Day | None = None
    # The reader's time zone, in which those days begin and end.
    zone: str = Field("", max_length=64)
    # When the previous page's last row was scored.
    before: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, fields: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in fields.items() if value != ""}

    def parameters(self) -> dict[str, Any]:
        unused = None if self.since or self.until else {"zone"}
        return self.model_dump(exclude_defaults=True, exclude=unused)

    def span(self) -> tuple[float | None, float | None]:
        """In seconds since the epoch. The last day counts whole."""
        days = (self.since, self.until and self.until + timedelta(days=1))
        start, end = (
            datetime.combine(day, time(), self._zone()).timestamp() if day else None for day in days
        )
        return start, end

    def _zone(self) -> tzinfo:
        try:
            return ZoneInfo(self.zone)
        except (ValueError, OSError, ZoneInfoNotFoundError):
            return UTC
