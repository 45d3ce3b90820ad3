"""What could not become a delivered result, kept for a person to see."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any, Final, Literal, get_args

from pydantic import Field

from fqrs_shared.codec import encode_result
from fqrs_shared.metadata import Frozen, Notice
from fqrs_shared.result import Result
from fqrs_shared.store.audit import log_audit
from fqrs_shared.store.connection import MODEST_SHARE, Connection, OutOfMemoryError, key, translated_errors
from fqrs_shared.store.origin import Origin
from fqrs_shared.store.results import index_names

Kind = Literal["input", "poison", "refused"]
KINDS: Final[tuple[Kind, ...]] = get_args(Kind)


class DeadLetter(Frozen):
    """Its payload is the input as sent, the stored recording, or the stored result, by `kind`."""

    id: str
    kind: Kind = Field(description="Rejected input, an ECG that workers failed on, or a refused result.")
    code: str
    message: str = Field(description="May quote the input.")
    at: float = Field(0, description="Seconds since the epoch.")
    transport: str | None = None
    cart: str | None = None
    announce: bool = True
    ecg_id: str | None = None
    destination: str | None = None
    size_bytes: int
    hints: dict[str, Any] = Field(default_factory=dict, description="What the sender said beside the input.")

    def as_argument(self) -> dict[str, str]:
        return {"id": self.id, "kind": self.kind, "about": json.dumps(self.model_dump(exclude={"at"}))}


def letter_id(kind: Kind, *content: bytes) -> str:
    """The same failure twice is one dead letter."""
    digest = hashlib.sha256(kind.encode())
    for part in content:
        digest.update(hashlib.sha256(part).digest())
    return digest.hexdigest()[:16]


class DeadLetters:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def add_input(
        self, payload: bytes, origin: Origin, reason: Notice, hints: dict[str, Any], result: Result | None
    ) -> tuple[DeadLetter, bool]:
        """Keep a rejected input durably, and store its result if it has one. Also says if it is a repeat."""
        letter = DeadLetter(
            id=letter_id("input", payload, origin.cart.encode(), bytes([origin.announce])),
            kind="input",
            code=reason.code,
            message=reason.message,
            ecg_id=result and result.ecg_id,
            size_bytes=len(payload),
            hints=hints,
            **asdict(origin),
        )
        arguments = {
            **asdict(origin),
            "letter": letter.as_argument(),
            "ecg_id": letter.ecg_id,
            "indexes": result and index_names(result),
            "policy": self._connection.settings.policy(),
        }
        frame = encode_result(result) if result else b""
        with suppress(OutOfMemoryError):
            return letter, bool(
                self._connection.admit("reject", arguments, payload, frame, may_take=MODEST_SHARE)
            )
        # Its sender is told and still has it, which is better than holding up everyone behind it.
        letter = letter.model_copy(
            update={"message": f"{reason.message} Redis had no room to keep the input."}
        )
        arguments["letter"] = letter.as_argument()
        return letter, bool(self._connection.admit("reject", arguments, b"", frame))

    def recent(self, limit: int = 100, before: float | None = None) -> list[DeadLetter]:
        """Newest first. For the next page, pass the last `at`."""
        newest = "+inf" if before is None else f"({before!r}"
        with translated_errors():
            ids = self._connection.redis.zrevrangebyscore(key("dead", "all"), newest, "-inf", 0, limit)
        return self._load([each.decode() for each in ids])

    def __iter__(self) -> Iterator[DeadLetter]:
        """All of them, newest first. Those added meanwhile are left out."""
        before = None
        while page := self.recent(before=before):
            yield from page
            before = page[-1].at

    def get(self, letter_id: str) -> DeadLetter | None:
        return next(iter(self._load([letter_id])), None)

    def payload(self, letter_id: str) -> bytes | None:
        with translated_errors():
            payload: bytes | None = self._connection.redis.hget(key("dead", "letter", letter_id), "payload")
        return payload

    def purge(self, letter_id: str, actor: str) -> bool:
        return self._remove(letter_id, actor, "purge_dead_letter")

    def mark_replayed(self, letter: DeadLetter, actor: str) -> bool:
        """Remove a letter whose content was submitted again, unless it has failed again since.

        A refused result is queued for its destination in the same step.
        """
        fields = {"at": letter.at, "destination": letter.destination, "ecg_id": letter.ecg_id}
        return self._remove(letter.id, actor, "replay_dead_letter", **fields)

    def _remove(self, letter_id: str, actor: str, action: str, **fields: Any) -> bool:
        arguments = {"id": letter_id, "actor": actor, "action": action, **fields}
        if found := bool(self._connection.run("remove_dead_letter", arguments)):
            log_audit(actor, action, letter_id)
        return found

    def _load(self, ids: Sequence[str]) -> list[DeadLetter]:
        pipeline = self._connection.redis.pipeline(transaction=False)
        for each in ids:
            pipeline.hmget(key("dead", "letter", each), "about", "at")
        with translated_errors():
            return [
                DeadLetter(**json.loads(about), at=float(at)) for about, at in pipeline.execute() if about
            ]
