"""A snapshot of the whole service, for the console, the metrics and `fqrs status`."""

from typing import Any, Final

from pydantic import Field

from fqrs_shared.metadata import Frozen
from fqrs_shared.store.connection import Connection, entry_time, key, pairs, text_fields, translated_errors
from fqrs_shared.store.dead_letters import KINDS
from fqrs_shared.store.members import Member, Members

QUEUES: Final = ("live", "backfill")
TOTALS: Final = ("accepted", "duplicate", "refused", "scored", "partial", "rejected", "dead_letters_evicted")
_HISTORY_MINUTES: Final = 60


class QueueStatus(Frozen):
    waiting: int
    in_progress: int
    oldest_age_s: float


class CartStatus(Frozen):
    name: str
    last_seen_at: float


class DestinationStatus(Frozen):
    name: str
    backlog: int
    oldest_age_s: float
    last_delivered_at: float | None = None
    error: str | None = Field(None, description="The code of the failure that holds it up.")
    unheard: int = Field(0, description="Results that nobody subscribed to, which are offered again.")


class Status(Frozen):
    """Times are seconds since the epoch, by Redis's clock."""

    at: float
    queues: dict[str, QueueStatus]
    workers: list[Member]
    gateways: list[Member]
    carts: list[CartStatus] = Field(description="The most recent first.")
    destinations: list[DestinationStatus]
    dead_letters: dict[str, int]
    totals: dict[str, int] = Field(description="Inputs by their receipt, and results by their status.")
    results_per_minute: list[int] = Field(description="The last hour; the last one is the current minute.")
    memory_used_bytes: int
    memory_limit_bytes: int | None
    large_inputs: int = Field(0, description="Large MQTT inputs that wait to be read.")


def read_status(connection: Connection) -> Status:
    client = connection.redis
    with translated_errors():
        seconds, microseconds = client.time()
        now = seconds + microseconds / 1e6
        minutes = range(seconds // 60 - _HISTORY_MINUTES + 1, seconds // 60 + 1)
        pipeline = client.pipeline(transaction=False)
        pipeline.info("memory").hgetall(key("totals")).zrevrange(key("carts"), 0, -1, withscores=True)
        pipeline.mget([key("minute", str(minute)) for minute in minutes]).xlen(key("inputs"))
        for kind in KINDS:
            pipeline.zcard(key("dead", kind))
        memory, totals, carts, per_minute, large_inputs, *dead_letters = pipeline.execute()
        queues = {queue: _queue(client, queue, now) for queue in QUEUES}
    members = Members(connection).alive()
    return Status(
        at=now,
        queues=queues,
        workers=[member for member in members if member.role == "worker"],
        gateways=[member for member in members if member.role == "gateway"],
        carts=[CartStatus(name=name.decode(), last_seen_at=at) for name, at in carts],
        destinations=read_destinations(connection),
        dead_letters=dict(zip(KINDS, dead_letters, strict=True)),
        totals={name: int(totals.get(name.encode(), 0)) for name in TOTALS},
        results_per_minute=[int(count or 0) for count in per_minute],
        memory_used_bytes=memory["used_memory"],
        memory_limit_bytes=memory.get("maxmemory") or None,
        large_inputs=large_inputs,
    )


def _queue(client: Any, queue: str, now: float) -> QueueStatus:
    stream = key("jobs", queue)
    length, oldest = client.pipeline(transaction=False).xlen(stream).xrange(stream, count=1).execute()
    if not oldest:
        return QueueStatus(waiting=0, in_progress=0, oldest_age_s=0)
    held = min(length, client.xpending(stream, "workers")["pending"])
    entry, fields = oldest[0]
    if (since := entry_time(entry)) > now:
        # Entry ids never fall, so after a step back of the clock they tell no time.
        since = float(client.hget(key("job", fields[b"ecg_id"].decode()), "received_at") or now)
    return QueueStatus(waiting=length - held, in_progress=held, oldest_age_s=max(0.0, now - since))


def read_destinations(connection: Connection) -> list[DestinationStatus]:
    return [_destination(*backlog) for backlog in connection.run("backlogs", {})]


def _destination(
    name: bytes, backlog: int, age_s: bytes, unheard: int, flat: list[bytes]
) -> DestinationStatus:
    state = text_fields(pairs(flat))
    return DestinationStatus(
        name=name.decode(),
        backlog=backlog,
        oldest_age_s=float(age_s),
        last_delivered_at=float(state.get("last_delivered_at", 0)) or None,
        error=state.get("error") or state.get("parked_error"),
        unheard=unheard,
    )
