"""`fqrs resend`: results join a destination's backlog again, a few at a time."""

import time
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Final

from fqrs.records import RecordsError
from fqrs.records.times import Span, spelt
from fqrs_shared.codec import decode_result
from fqrs_shared.store import Store, translated_errors
from fqrs_shared.store.archiving import ARCHIVE

if TYPE_CHECKING:
    from fqrs_gateway.archive.sql import Archive

_BATCH: Final = 100
# New results wait behind those that are resent, so the backlog is kept this short.
_MAX_BACKLOG: Final = 400
_POLL_S: Final = 0.2
_STALLED_S: Final = 60.0


def destinations(store: Store, asked: Sequence[str]) -> list[str]:
    known = [each.name for each in store.destinations() if each.name != ARCHIVE]
    if unknown := [name for name in asked if name not in known]:
        raise RecordsError(
            f"There is no destination {unknown[0]!r}; there are: {', '.join(known) or 'none'}."
        )
    if not known:
        raise RecordsError("The service has no destination to send to.")
    return list(dict.fromkeys(asked)) or known


def due(store: Store, archive: "Archive | None", span: Span) -> Iterator[tuple[float, str, bytes]]:
    """The time, id and frame of each latest version, oldest first, as far as now."""
    with translated_errors():
        seconds, microseconds = store.redis.time()
    span = Span(span.since, min(span.until, seconds + microseconds / 1e6))
    for at, frame in archive.results.between(*span) if archive else _cached(store, span):
        result = decode_result(frame)
        # No EHR has heard of an ECG that was retracted before it left.
        if not (result.is_retracted and result.revision and not result.revision.filed_codes):
            yield at, result.ecg_id, frame


def resend(store: Store, results: Iterator[tuple[float, str, bytes]], names: Sequence[str]) -> int:
    queued = 0
    while batch := list(islice(results, _BATCH)):
        if stalled := _wait_for_room(store, names):
            raise RecordsError(
                f"{stalled} is taking no results; `fqrs status` shows why. {queued} are queued. "
                f"Go on later with --since {spelt(batch[0][0])}."
            )
        store.archiving.resend(names, [(ecg_id, frame) for _, ecg_id, frame in batch])
        queued += len(batch)
    return queued


def _wait_for_room(store: Store, names: Sequence[str]) -> str | None:
    """Returns the name of a destination that makes none."""
    last, moved_at = None, time.monotonic()
    while full := [x for x in store.destinations() if x.name in names and x.backlog > _MAX_BACKLOG]:
        if (progress := [each.last_delivered_at for each in full]) != last:
            last, moved_at = progress, time.monotonic()
        if time.monotonic() - moved_at > _STALLED_S:
            return full[0].name
        time.sleep(_POLL_S)
    return None


def _cached(store: Store, span: Span) -> Iterator[tuple[float, bytes]]:
    with translated_errors():
        listed = store.redis.zrangebyscore(
            Store.key("index", "all"), span.since, f"({span.until!r}", withscores=True
        )
        for ecg_id, at in listed:
            frame, announced = store.redis.hmget(Store.key("result", ecg_id.decode()), "result", "announced")
            if announced == b"1":
                yield at, frame
