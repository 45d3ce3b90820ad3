"""Which files have been taken, kept in Redis for all gateways. It holds digests, and no name."""

import hashlib
import os
import secrets
import struct
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Final, NamedTuple

from fqrs_gateway.transports.folder.files import Stamp
from fqrs_shared.store import Store, StoreFullError, StoreUnavailableError, translated_errors

_LAYOUT: Final = "v1"
_ENTRY: Final = struct.Struct(">8s16s?I")
_BATCH: Final = 2_000
_DAY_S: Final = 86_400
# Long enough that a share which is unmounted, and so looks empty, is not taken again when it returns.
_FORGET_AFTER_DAYS: Final = 90
_RENEW_AFTER_DAYS: Final = 30


class Entry(NamedTuple):
    stamp: bytes
    # A file that was only touched, or copied back from a backup, has another stamp but the same content.
    content: bytes
    accepted: bool
    seen_on_day: int


def stamp_digest(stamp: Stamp) -> bytes:
    return hashlib.sha256(b"%d %d %d" % stamp).digest()[:8]


def content_digest(payload: bytes) -> bytes:
    return hashlib.sha256(payload).digest()[:16]


class Ledger:
    """Any method may raise `StoreUnavailableError`."""

    def __init__(self, store: Store, name: str) -> None:
        self._store = store
        self._key = store.key("watch", _LAYOUT, name)

    def look_up(self, paths: Sequence[str]) -> dict[str, Entry]:
        entries: dict[str, Entry] = {}
        for start in range(0, len(paths), _BATCH):
            batch = paths[start : start + _BATCH]
            with translated_errors():
                values = self._store.redis.hmget(self._key, [_field(path) for path in batch])
            entries |= {path: _entry(value) for path, value in zip(batch, values, strict=True) if value}
        return entries

    def record(self, stamps: Mapping[str, Stamp], content: bytes, *, accepted: bool) -> None:
        values = {
            _field(path): _ENTRY.pack(stamp_digest(stamp), content, accepted, _today())
            for path, stamp in stamps.items()
        }
        with translated_errors():
            self._store.redis.hset(self._key, mapping=values)

    def forget(self, paths: Iterable[str]) -> None:
        with translated_errors():
            self._store.redis.hdel(self._key, *map(_field, paths))

    @contextmanager
    def claim(self, path: str) -> Iterator[bool]:
        """Whether this gateway alone has the file. If a claim runs out, the intake knows the duplicate."""
        key, token = f"{self._key}:claim:{_field(path).hex()}", secrets.token_bytes(8)
        try:
            with translated_errors():
                ours = self._store.redis.set(
                    key, token, nx=True, px=round(self._store.settings.lease_s * 1000)
                )
        except StoreFullError:
            ours = True  # The intake may still make room.
        try:
            yield bool(ours)
        finally:
            with suppress(StoreUnavailableError), translated_errors():
                if ours and self._store.redis.get(key) == token:
                    self._store.redis.delete(key)

    def prune(self, present: Iterable[str]) -> None:
        """Forgets the files that have long been gone."""
        fields, today, cursor = set(map(_field, present)), _today(), 0
        while True:
            with translated_errors():
                cursor, page = self._store.redis.hscan(self._key, cursor, count=_BATCH)
                changes = self._store.redis.pipeline(transaction=False)
                for field, value in page.items():
                    entry = _entry(value)
                    if field in fields and today - entry.seen_on_day > _RENEW_AFTER_DAYS:
                        changes.hset(self._key, field, _ENTRY.pack(*entry._replace(seen_on_day=today)))
                    elif field not in fields and today - entry.seen_on_day > _FORGET_AFTER_DAYS:
                        changes.hdel(self._key, field)
                changes.execute()
            if not cursor:
                return


def _field(path: str) -> bytes:
    return hashlib.sha256(b"watch:" + os.fsencode(path)).digest()[:16]


def _entry(value: bytes) -> Entry:
    return Entry(*_ENTRY.unpack(value))


def _today() -> int:
    return int(time.time() // _DAY_S)
