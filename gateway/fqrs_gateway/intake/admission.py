"""Bounds what reading inputs can cost a gateway, whatever their transport and however they are packed.

An input's size says little of its cost, so each is first read within a small share of the limits. One that
outgrows it waits for the single lane of costly inputs, and is read in a process of its own.
"""

import gc
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Final

from fqrs_gateway.formats import MAX_INPUT_BYTES, Hints, decode
from fqrs_gateway.intake.isolation import decode_apart
from fqrs_gateway.intake.suspects import Suspects
from fqrs_shared import metrics
from fqrs_shared.allocator import keep_ordinary_blocks
from fqrs_shared.errors import CostlyInputError, within_share
from fqrs_shared.recording import Recording
from fqrs_shared.store import Origin, Store, StoreFullError

# 4 MiB once unpacked and a million samples: eight times 12 leads for 10 s at 1000 Hz.
_ORDINARY_SHARE: Final = 1 / 8
# More would only share the interpreter.
_ORDINARY_AT_ONCE: Final = 2
# Those that were read pile up while Redis is slow.
_ORDINARY_IN_HAND: Final = 16
# Those that wait each hold a transport's thread, which ordinary ECGs need too.
_MAX_WAITING: Final = 12
# Below the 30 s after which most senders give up.
_PATIENCE_S: Final = 25.0

_ordinary_only: ContextVar[bool] = ContextVar("ordinary_only", default=False)
# Memory belongs to the process, so the lanes do too.
_ordinary_lane: Final = threading.Semaphore(_ORDINARY_AT_ONCE)
_ordinary_hands: Final = threading.Semaphore(_ORDINARY_IN_HAND)
_costly_lane: Final = threading.Semaphore(1)
_waiting_room: Final = threading.Semaphore(_MAX_WAITING + 1)

Decoded = Callable[[], Recording]


class BusyError(StoreFullError):
    """Other inputs take all the memory that there is for reading."""

    code = "busy"


@contextmanager
def ordinary_only() -> Iterator[None]:
    """Inside, a costly input raises `CostlyInputError`, for a caller that has others waiting behind it."""
    token = _ordinary_only.set(True)
    try:
        yield
    finally:
        _ordinary_only.reset(token)


class Admission:
    def __init__(self, store: Store) -> None:
        self._suspects = Suspects(store)
        keep_ordinary_blocks()

    @contextmanager
    def decoded(self, payload: bytes, origin: Origin, hints: Hints) -> Iterator[Decoded]:
        """Gives a function that returns the recording, or raises what kept it from being read.

        Store the recording inside the block. Raises `StoreUnavailableError` if the sender should try again.
        """
        if len(payload) > MAX_INPUT_BYTES:
            yield _outcome(lambda: decode(payload, hints))
            return
        with ExitStack() as held:
            outcome = self._read_ordinary(held, payload, origin, hints)
            yield outcome or self._read_costly(held, payload, origin, hints)

    def _read_ordinary(self, held: ExitStack, payload: bytes, origin: Origin, hints: Hints) -> Decoded | None:
        if len(payload) > _ORDINARY_SHARE * MAX_INPUT_BYTES:
            return None
        if self._suspects.is_wary():
            if self._suspects.is_suspect(payload, origin):
                return None
            held.enter_context(self._suspects.watching(payload, origin))
        held.enter_context(_turn(_ordinary_hands, _PATIENCE_S))
        try:
            with _turn(_ordinary_lane, _PATIENCE_S), within_share(_ORDINARY_SHARE):
                return _outcome(lambda: decode(payload, hints))
        except CostlyInputError:
            held.close()
            return None

    def _read_costly(self, held: ExitStack, payload: bytes, origin: Origin, hints: Hints) -> Decoded:
        if _ordinary_only.get():
            raise CostlyInputError
        held.enter_context(_turn(_waiting_room, 0))
        held.enter_context(_turn(_costly_lane, _PATIENCE_S))
        # Only now, so that one that merely waited is not blamed for another's kill.
        check = held.enter_context(self._suspects.watching(payload, origin))

        def read() -> Recording:
            check()
            # Errors and requests leave cycles that hold whole inputs, which would be collected much later.
            gc.collect()
            return decode_apart(payload, hints)

        return _outcome(read)


@contextmanager
def _turn(lane: threading.Semaphore, patience_s: float) -> Iterator[None]:
    if not lane.acquire(timeout=patience_s):
        raise BusyError("Too many large inputs are being read.")
    try:
        yield
    finally:
        lane.release()


def _outcome(read: Decoded) -> Decoded:
    started = time.perf_counter()
    failures = []
    try:
        recording = read()
    except StoreFullError:
        raise
    except Exception as error:
        failures.append(error)
    metrics.STAGE_SECONDS.labels("decode").observe(time.perf_counter() - started)

    def give() -> Recording:
        # Handed over, so that no cycle through the traceback keeps a large input alive.
        if failures:
            raise failures.pop()
        return recording

    return give
