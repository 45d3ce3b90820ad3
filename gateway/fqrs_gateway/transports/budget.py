"""Bounds the memory that the connections of all listeners hold between them."""

import threading
from typing import Final

from fqrs_gateway.formats import MAX_INPUT_BYTES
from fqrs_shared.metadata import Notice

# An ordinary ECG fits in this, and counts against an amount of its own, so large messages never crowd it out.
FREE_BYTES: Final = 2**20
SHARED_BYTES: Final = 2 * MAX_INPUT_BYTES
_ORDINARY_SHARED_BYTES: Final = 64 * 2**20

BUSY: Final = Notice(code="busy", message="Too many large messages are arriving at once. Send this again.")


class _Pool:
    def __init__(self, size_bytes: int) -> None:
        self._free_bytes = size_bytes
        self._held: dict[object, int] = {}
        self._lock = threading.Lock()

    def hold(self, holder: object, size_bytes: int) -> bool:
        with self._lock:
            more_bytes = size_bytes - self._held.get(holder, 0)
            if allowed := more_bytes <= self._free_bytes:
                self._free_bytes -= more_bytes
                self._held[holder] = size_bytes
            return allowed

    def release(self, holder: object) -> None:
        with self._lock:
            self._free_bytes += self._held.pop(holder, 0)


_ORDINARY: Final = _Pool(_ORDINARY_SHARED_BYTES)
_LARGE: Final = _Pool(SHARED_BYTES + FREE_BYTES)


class Budget:
    """Large messages share one amount throughout the process, unless `shared_bytes` gives these their own."""

    def __init__(self, shared_bytes: int | None = None) -> None:
        self._large = _LARGE if shared_bytes is None else _Pool(shared_bytes + FREE_BYTES)

    def grow(self, holder: object, size_bytes: int) -> bool:
        """Whether `holder` may now hold `size_bytes` in all."""
        if size_bytes <= FREE_BYTES:
            return _ORDINARY.hold(holder, size_bytes)
        if allowed := self._large.hold(holder, size_bytes):
            _ORDINARY.release(holder)
        return allowed

    def release(self, holder: object) -> None:
        _ORDINARY.release(holder)
        self._large.release(holder)
