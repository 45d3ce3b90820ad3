"""Ends a worker that spends too long on one ECG."""

import faulthandler
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

from fqrs_shared.lifecycle import Background

_TICKS_PER_TIMEOUT: Final = 4
_LONGEST_TICK_S: Final = 1.0


class Watchdog(Background):
    """The exit comes from a C thread, which works even while compiled code holds the interpreter.

    Setting that alarm starts a thread and waits for the last one, which on busy cores takes longer than
    the analysis. So it is set once for a run of ECGs, and put off at every tick while they keep ending.
    """

    def __init__(self, timeout_s: float) -> None:
        super().__init__("watchdog")
        self._timeout_s = timeout_s
        self._tick_s = min(timeout_s / _TICKS_PER_TIMEOUT, _LONGEST_TICK_S)
        self._lock = threading.Lock()
        self._is_set = False
        self._started_at = 0.0
        self._is_busy = False

    @contextmanager
    def watching(self) -> Iterator[None]:
        with self._lock:
            self._started_at, self._is_busy = time.monotonic(), True
            if not self._is_set:
                self._set(self._timeout_s)
        try:
            yield
        finally:
            self._is_busy = False

    def _run(self) -> None:
        while not self._stop.wait(self._tick_s):
            with self._lock:
                since_s = time.monotonic() - self._started_at
                if not self._is_busy:
                    self._cancel()
                elif since_s < self._timeout_s:
                    self._set(self._timeout_s - since_s)
        self._cancel()

    def _set(self, left_s: float) -> None:
        # Two ticks more, so that one of them comes first if this ECG ends just in time.
        faulthandler.dump_traceback_later(left_s + 2 * self._tick_s, exit=True, file=sys.__stderr__ or 2)
        self._is_set = True

    def _cancel(self) -> None:
        if self._is_set:
            faulthandler.cancel_dump_traceback_later()
            self._is_set = False
