"""Inputs that are not yet ECGs: large ones that wait to be read, and what is known of troublesome ones."""

import hashlib
from dataclasses import asdict, dataclass
from typing import Final

import zstandard

from fqrs_shared.store.connection import Connection, StoreFullError, key, translated_errors
from fqrs_shared.store.origin import Origin

# Of Redis's memory, and of a Redis that has no limit.
_MAX_HELD_SHARE: Final = 0.25
_MAX_HELD_BYTES: Final = 1_000_000_000
# What is held must leave room for the job that it becomes.
_ROOM_PER_HELD_BYTE: Final = 6
_MAX_RETAINED: Final = 10_000
_FORMAT: Final = b"FQi\x01"


@dataclass(frozen=True)
class HeldInput:
    entry: str
    id: str
    cart: str
    payload: bytes


def input_id(payload: bytes, cart: str) -> str:
    digest = hashlib.sha256(payload)
    digest.update(cart.encode(errors="replace"))
    return digest.hexdigest()[:32]


class Inputs:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def hold(self, payload: bytes, cart: str) -> bool:
        """Keep it durably for `take`. False if there is no room to spare."""
        name = input_id(payload, cart)
        with translated_errors():
            if self._connection.redis.exists(key("input", name)):
                return True
            held_bytes = int(self._connection.redis.hget(key("sizes"), "held") or 0)
        frame = _FORMAT + zstandard.ZstdCompressor(level=1, write_checksum=True).compress(payload)
        room = self._connection.room()
        if held_bytes + len(frame) > min(_MAX_HELD_BYTES, _MAX_HELD_SHARE * room.limit_bytes):
            return False
        if _ROOM_PER_HELD_BYTE * len(frame) > room.free_bytes:
            return False
        try:
            self._connection.admit("hold_input", {"id": name, "cart": cart}, frame, may_take=0)
        except StoreFullError:
            return False
        return True

    def take(self, gateway: str) -> HeldInput | None:
        """The same again until it is released. What a dead gateway held comes before the rest."""
        if not self.count() or not (
            found := self._connection.run("take_input", self._connection.lease(gateway))
        ):
            return None
        entry, name = (each.decode() for each in found)
        with translated_errors():
            cart, frame = self._connection.redis.hmget(key("input", name), "cart", "payload")
        if frame is None:
            self._connection.run("take_input", {"done": {"entry": entry, "id": name}})
            return None
        try:
            payload = zstandard.decompress(memoryview(frame)[len(_FORMAT) :])
        except zstandard.ZstdError:
            payload = frame  # No reader knows it, so it ends as a dead letter.
        return HeldInput(entry, name, cart.decode(), payload)

    def release(self, held: HeldInput) -> None:
        self._connection.run("take_input", {"done": {"entry": held.entry, "id": held.id}})

    def count(self) -> int:
        with translated_errors():
            return int(self._connection.redis.xlen(key("inputs")))

    def is_wary(self) -> bool:
        """Whether a gateway has lately vanished without a goodbye."""
        with translated_errors():
            return bool(self._connection.redis.exists(key("wary")))

    def has_readers(self, name: str) -> bool:
        with translated_errors():
            return bool(self._connection.redis.exists(key("readers", name)))

    def begin_reading(self, name: str, origin: Origin, reader: str, limit: int) -> int:
        """How many other readers never came to `end_reading`. From `limit` on, this one is not noted."""
        arguments = {**asdict(origin), "id": name, "reader": reader, "limit": limit}
        return int(self._connection.run("suspect", arguments))

    def end_reading(self, name: str) -> None:
        with translated_errors():
            self._connection.redis.delete(key("readers", name))

    def is_remembered(self, name: str) -> bool:
        with translated_errors():
            return self._connection.redis.zscore(key("retained"), name) is not None

    def remember(self, name: str) -> None:
        """An input that a broker may offer again at any time. Only its digest is kept."""
        with translated_errors():
            pipeline = self._connection.redis.pipeline(transaction=False)
            pipeline.zadd(key("retained"), {name: self._connection.redis.time()[0]})
            pipeline.zremrangebyrank(key("retained"), 0, -_MAX_RETAINED - 1).execute()
