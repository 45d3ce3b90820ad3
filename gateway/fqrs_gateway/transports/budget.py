"""Bounds the memory that a listener's connections hold between them."""

import threading
from typing import Final

from fqrs_gateway.formats import MAX_INPUT_BYTES
from fqrs_shared.metadata import Notice

# An ordinary ECG fits in this, so large messages can never crowd it out.
FREE_BYTES: Final = 2**20
SHARED_BYTES: Final = 4 * MAX_INPUT_BYTES

BUSY: Final = Notice(code="busy", message="Too many large messages are arriving at once. Send this again.")


class Budget:
    """What each holder has beyond FREE_BYTES counts against one shared amount."""

    def __init__(self, shared_bytes: int = SHARED_BYTES) -> None:
        self._shared_bytes = shared_bytes
        self._held: dict[object, int] = {}
        self._lock = threading.Lock()

    def grow(self, holder: object, size_bytes: int) -> bool:
        """Whether `holder` may now hold `size_bytes` in all."""
        if size_bytes <= FREE_BYTES:
            return True
        with self._lock:
            others = sum(self._held.values()) - self._held.get(holder, 0)
            if allowed := others + size_bytes - FREE_BYTES <= self._shared_bytes:
                self._held[holder] = size_bytes - FREE_BYTES
            return allowed

    def release(self, holder: object) -> None:
        with self._lock:
            self._held.pop(holder, None)
