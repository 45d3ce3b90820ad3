"""Which ECG came first, by the carts' clocks. When one arrived says nothing: old ECGs are sent late."""

from collections.abc import Iterable
from datetime import UTC, datetime

from fqrs_shared.result import Result


def in_order(results: Iterable[Result]) -> list[Result]:
    """Oldest first, without those that state no time."""
    timed = [(moment, result) for result in results if (moment := _acquired(result))]
    # A time with no offset can only be set against what the other clocks showed.
    by_wall_clock = any(moment.tzinfo is None for moment, _ in timed)
    timed.sort(key=lambda pair: (pair[0].replace(tzinfo=UTC) if by_wall_clock else pair[0], pair[1].ecg_id))
    return [result for _, result in timed]


def previous(result: Result, others: Iterable[Result]) -> Result | None:
    """The latest that is certainly earlier."""
    return next(reversed(in_order(each for each in others if _is_before(each, result))), None)


def _is_before(one: Result, other: Result) -> bool:
    first, second = _acquired(one), _acquired(other)
    if not (first and second):
        return False
    if not all("T" in str(each.acquired_at) for each in (one, other)):
        return first.date() < second.date()
    if first.tzinfo and second.tzinfo:
        return first < second
    return first.replace(tzinfo=None) < second.replace(tzinfo=None)


def _acquired(result: Result) -> datetime | None:
    try:
        return datetime.fromisoformat(result.acquired_at or "")
    except ValueError:
        return None
