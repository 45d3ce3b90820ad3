"""Asks Redis something on behalf of a probe, which must have an answer soon even if Redis gives none."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Final, Generic, TypeVar

from fqrs_shared.store import StoreUnavailableError

# /metrics and /readyz answer within 2 s, of which this leaves some for the rest.
_PATIENCE_S: Final = 1.4

Answer = TypeVar("Answer")


class Prompt(Generic[Answer]):
    """One question is open at a time, so a silent Redis ties up one thread however often it is asked."""

    def __init__(self, question: Callable[[], Answer]) -> None:
        self._question = question
        self._open: Future[Answer] | None = None
        self._deadline = 0.0
        self._lock = threading.Lock()

    def __call__(self) -> Answer | None:
        """None if Redis is away or too slow."""
        return self.ask()()

    def ask(self) -> Callable[[], Answer | None]:
        """Gives a function that waits for the answer."""
        with self._lock:
            if self._open is None or self._open.done():
                self._open, self._deadline = Future(), time.monotonic() + _PATIENCE_S
                threading.Thread(target=self._answer, args=(self._open,), name="prompt", daemon=True).start()
            future, deadline = self._open, self._deadline

        def wait() -> Answer | None:
            try:
                return future.result(max(0.0, deadline - time.monotonic()))
            except (TimeoutError, StoreUnavailableError):
                return None

        return wait

    def _answer(self, future: Future[Answer]) -> None:
        try:
            future.set_result(self._question())
        except Exception as error:
            future.set_exception(error)
