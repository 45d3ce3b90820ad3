"""What waits in Redis for the archive: results, the traces that are held for them, and notes.

`fqrs:archive:owed` names each waiting ECG's newest entry in the stream of results. While an ECG is there,
evidence that has to give way moves to `fqrs:archive:traces`. `fqrs:archive:notes` is a stream.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Final, Literal, NamedTuple

from fqrs_shared.store.connection import Connection, entry_time, key, pairs, translated_errors
from fqrs_shared.store.deliveries import Delivery

ARCHIVE: Final = "archive"
# The index of the results that no destination is sent, and so neither the archive.
UNANNOUNCED: Final = "unannounced"
_OWED: Final = key(ARCHIVE, "owed")
_TRACES: Final = key(ARCHIVE, "traces")
_NOTES: Final = key(ARCHIVE, "notes")


@dataclass(frozen=True)
class Owed(Delivery):
    scored_at: float
    # None in a replay, and in what an earlier release announced.
    transport: str | None
    cart: str | None


class Note(NamedTuple):
    entry: str
    at: float
    kind: str
    text: str


class Archiving:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def register(self) -> None:
        """From now on every result waits for the archive, with its traces."""
        self._step(())

    def take(self, gateway: str, limit: int) -> list[Owed]:
        """Oldest first. What this gateway was given comes again until it is settled."""
        entries = self._step((), limit=limit, **self._connection.lease(gateway))
        return [_owed(entry, pairs(fields)) for entry, fields in entries]

    def settle(self, done: Sequence[Owed]) -> None:
        self._step(done, is_well=True)

    def report(self, error: str) -> None:
        """For the status to show, until the next `settle`."""
        self._step((), error=error)

    def owed(self, limit: int) -> list[str] | None:
        """The ECGs that the archive has yet to take, or None if they are more than `limit`."""
        with translated_errors():
            if self._connection.redis.hlen(_OWED) > limit:
                return None
            return [each.decode() for each in self._connection.redis.hkeys(_OWED)]

    def traces(self, ecg_ids: Sequence[str]) -> list[bytes | None]:
        """Frames of evidence, whether cached or held."""
        if not ecg_ids:
            return []
        # In this order, since a frame only moves from the first place to the second.
        pipeline = self._connection.redis.pipeline(transaction=False)
        pipeline.mget([key("evidence", each) for each in ecg_ids]).hmget(_TRACES, ecg_ids)
        with translated_errors():
            return [cached or held for cached, held in zip(*pipeline.execute(), strict=True)]

    def note(self, kind: Literal["merge", "reviewed"], text: str) -> None:
        self._connection.admit("archive_note", {"kind": kind}, text.encode())

    def notes(self, limit: int | None = None) -> list[Note]:
        """Oldest first."""
        with translated_errors():
            entries = self._connection.redis.xrange(_NOTES, count=limit)
        return [
            Note(entry.decode(), entry_time(entry), kind.decode(), text.decode())
            for entry, fields in entries
            for kind, text in fields.items()
        ]

    def drop_notes(self, notes: Sequence[Note]) -> None:
        if notes:
            with translated_errors():
                self._connection.redis.xdel(_NOTES, *(each.entry for each in notes))

    def resend(self, destinations: Sequence[str], results: Sequence[tuple[str, bytes]]) -> None:
        """Each result is its id and its frame."""
        arguments = {"destinations": destinations, "ecg_ids": [ecg_id for ecg_id, _ in results]}
        self._connection.admit("resend", arguments, *(frame for _, frame in results), may_take=0)

    def erase(
        self,
        *,
        ecg_ids: Sequence[str],
        unscored: Sequence[str],
        indexes: Sequence[str],
        entries: Sequence[str],
        letters: Sequence[str],
    ) -> None:
        """In one step. The ECGs in `unscored` keep their retraction, and lose their traces and scores."""
        arguments = {"ecg_ids": ecg_ids, "unscored": unscored, "indexes": indexes}
        self._connection.run("erase", {**arguments, "entries": entries, "letters": letters})

    def _step(self, done: Sequence[Owed], **fields: Any) -> Any:
        entries = [{"entry": each.entry, "ecg_id": each.ecg_id} for each in done]
        return self._connection.run("archive_take", {"done": entries, "limit": 0, **fields})


def _owed(entry: bytes, fields: dict[bytes, bytes]) -> Owed:
    frame = fields.pop(b"result")
    text = {name.decode(): value.decode() for name, value in fields.items()}
    return Owed(
        entry=entry.decode(),
        ecg_id=text["ecg_id"],
        frame=frame,
        received_at=float(text["received_at"]),
        only=text.get("only"),
        scored_at=float(text.get("scored_at", entry_time(entry))),
        transport=text.get("transport"),
        cart=text.get("cart"),
    )
