"""Ends the wait for a server that has frozen. Its kernel still answers, so no timeout of libpq would."""

import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Final

_LOOK_EVERY_S: Final = 0.25


class Deadlines:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._due: dict[socket.socket, float] = {}
        self._is_watching = False

    @contextmanager
    def within(self, descriptor: int, patience_s: float) -> Iterator[None]:
        """If the block takes longer, the connection is cut, which wakes whoever waits on it."""
        with socket.socket(fileno=os.dup(descriptor)) as own:
            with self._lock:
                self._due[own] = time.monotonic() + patience_s
                if not self._is_watching:
                    self._is_watching = True
                    threading.Thread(target=self._watch, name="archive-deadlines", daemon=True).start()
            try:
                yield
            finally:
                with self._lock:
                    del self._due[own]

    def _watch(self) -> None:
        while True:
            time.sleep(_LOOK_EVERY_S)
            with self._lock:
                if not self._due:
                    self._is_watching = False
                    return
                for connection, due_at in self._due.items():
                    if due_at <= time.monotonic():
                        with suppress(OSError):
                            connection.shutdown(socket.SHUT_RDWR)
