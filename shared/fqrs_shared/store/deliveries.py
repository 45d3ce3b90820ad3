"""Each destination's backlog of results: a consumer group on one stream."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Final

from fqrs_shared.metadata import Notice
from fqrs_shared.store.audit import log_audit
from fqrs_shared.store.connection import BLOCK_S, Connection, key, pairs, translated_errors
from fqrs_shared.store.dead_letters import DeadLetter, letter_id

_BATCH: Final = 16
_NO_ENTRY: Final = "0-0"


@dataclass(frozen=True)
class Delivery:
    entry: str
    ecg_id: str
    # For `decode_result`.
    frame: bytes
    received_at: float
    # A replayed result is meant for this destination alone.
    only: str | None

    @property
    def is_parked(self) -> bool:
        return self.entry == _NO_ENTRY


class Deliveries:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def register(self, destinations: Iterable[str]) -> None:
        """From now on, every result waits for each of these, whether or not it is running."""
        self._connection.run("register", {"destinations": list(destinations)})

    def retire(self, destination: str, actor: str) -> bool:
        """Forget a destination that is no longer configured, and its backlog."""
        arguments = {"destination": destination, "actor": actor, "policy": self._connection.settings.policy()}
        if found := bool(self._connection.run("retire", arguments)):
            log_audit(actor, "retire_destination", destination)
        return found

    def take(
        self, destination: str, gateway: str, done: Sequence[Delivery] = (), kept: Sequence[Delivery] = ()
    ) -> list[Delivery]:
        """Retire `done` and return what is due next, oldest first.

        Whatever this gateway was given comes again, until it is `done` or while it is not `kept`.
        """
        skip = [each.entry for each in kept]
        lease = self._connection.lease(gateway)
        entries = self._step(destination, done, limit=_BATCH, skip=skip, **lease)
        return [_delivery(entry, pairs(fields)) for entry, fields in entries]

    def wait(self, destination: str, gateway: str) -> list[Delivery]:
        """New results as soon as there are any, or none after a second."""
        with translated_errors():
            streams = self._connection.redis.xreadgroup(
                destination, gateway, {key("results"): ">"}, count=_BATCH, block=round(BLOCK_S * 1000)
            )
        return [_delivery(entry, fields) for _, entries in streams or () for entry, fields in entries]

    def acknowledge(self, destination: str, done: Sequence[Delivery], error: str | None = None) -> None:
        """Retire `done`. `error` is the code of what holds up the rest, for the status to show."""
        self._step(destination, done, error=error)

    def refuse(self, destination: str, delivery: Delivery, reason: Notice) -> None:
        """Turn a result that the destination will never take into a dead letter."""
        letter = DeadLetter(
            id=letter_id("refused", delivery.ecg_id.encode(), destination.encode()),
            kind="refused",
            code=reason.code,
            message=reason.message,
            ecg_id=delivery.ecg_id,
            destination=destination,
            size_bytes=len(delivery.frame),
        )
        self._step(destination, [delivery], delivery.frame, letter=letter.as_argument())

    def park(self, destination: str, deliveries: Sequence[Delivery], error: str | None) -> None:
        """Take results out of the line, so that later ones go on, until `unpark`.

        With an `error` the destination may have lost them: they stay its backlog, past their retention.
        Without one nobody subscribed to them, and they are kept only as long as any result.
        """
        arguments = {
            "destination": destination,
            "kind": "owed" if error else "unheard",
            "error": error,
            "deliveries": [{"entry": each.entry, "ecg_id": each.ecg_id} for each in deliveries],
        }
        stay = {entry.decode() for entry in self._connection.run("park", arguments)}
        for delivery in deliveries:
            if error and delivery.entry in stay:
                self.refuse(
                    destination, delivery, Notice(code=error, message="It may have been lost on its way.")
                )

    def first_parked(self, destination: str) -> tuple[Delivery, float] | None:
        """The one to try the destination with, and the seconds for which it has been parked."""
        if not (found := self._connection.run("first_parked", {"destination": destination})):
            return None
        ecg_id, frame, age_s = found
        return Delivery(_NO_ENTRY, ecg_id.decode(), frame, time.time(), destination), float(age_s)

    def unpark(self, destination: str, proven: Delivery) -> None:
        """`proven` has arrived, so all the others join the line again."""
        policy = self._connection.settings.policy()
        arguments = {"destination": destination, "proven": proven.ecg_id, "policy": policy}
        while self._connection.run("unpark", arguments, proven.frame):
            pass

    def _step(self, destination: str, done: Sequence[Delivery], *frames: bytes, **fields: Any) -> Any:
        arguments = {"destination": destination, "done": [each.entry for each in done], "limit": 0, **fields}
        return self._connection.run("deliver", arguments, *frames)


def _delivery(entry: bytes, fields: dict[bytes, bytes]) -> Delivery:
    return Delivery(
        entry=entry.decode(),
        ecg_id=fields[b"ecg_id"].decode(),
        frame=fields[b"result"],
        received_at=float(fields[b"received_at"]),
        only=fields.get(b"only", b"").decode() or None,
    )
