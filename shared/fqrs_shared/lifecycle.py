"""What every long-running part does: stop on a signal, wait for Redis, and keep its lease."""

import random
import signal
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Final, Protocol

from fqrs_shared.logs import get_logger
from fqrs_shared.store import Store, StoreUnavailableError, member_name
from fqrs_shared.store.members import Role

log = get_logger(__name__)

_FIRST_DELAY_S: Final = 0.05
_BEATS_PER_LEASE: Final = 5


def stop_on_signals() -> threading.Event:
    """An event that SIGTERM, Ctrl-C or a closed terminal sets."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # Respects nohup.
            # From a thread, since the interrupted code may hold the event's lock.
            signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


class Part(Protocol):
    """Runs on threads of its own."""

    def start(self) -> None: ...

    def stop(self) -> None: ...


class Background(ABC):
    """A part that is one thread, whose `_run` returns soon after `_stop` is set."""

    def __init__(self, name: str) -> None:
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        self._thread.join()

    @abstractmethod
    def _run(self) -> None: ...


def start_all(running: ExitStack, *parts: Part | None) -> None:
    """Start those that are there; they stop in reverse order when `running` closes."""
    for part in parts:
        if part is not None:
            part.start()
            running.callback(part.stop)


class Backoff:
    """Pauses that double, with jitter. An outage is logged when it begins, changes and ends."""

    def __init__(self, what: str, stop: threading.Event, longest_s: float = 2.0) -> None:
        self._what = what
        self._stop = stop
        self._longest_s = longest_s
        self._delay_s = _FIRST_DELAY_S
        self._cause: str | None = None

    def pause(self, cause: str, at_least_s: float = 0) -> None:
        """`cause` is logged, so it must hold no data."""
        if cause != self._cause:
            log.warning("retrying", what=self._what, cause=cause)
            self._cause = cause
        self._stop.wait(max(at_least_s, self._delay_s * random.uniform(0.75, 1)))
        self._delay_s = min(2 * self._delay_s, self._longest_s)

    @contextmanager
    def after(self, expected: type[Exception]) -> Iterator[None]:
        """Pause if the block fails, even by a fault of ours: a thread that died would go unseen."""
        try:
            yield
        except expected as error:
            self.pause(str(error))
        except Exception as error:
            log.error("unexpected_error", what=self._what, error=error)
            self.pause(type(error).__name__)

    def reset(self) -> None:
        if self._cause is not None:
            log.info("recovered", what=self._what)
        self._cause, self._delay_s = None, _FIRST_DELAY_S


def wait_for_store(store: Store, stop: threading.Event, then: Callable[[], None] = lambda: None) -> bool:
    """Wait until Redis answers, check it, and run `then`. False if asked to stop first."""
    backoff = Backoff("connect_to_redis", stop)
    while not stop.is_set():
        try:
            store.prepare()
            risks = store.durability_risks()
            then()
        except StoreUnavailableError as error:
            backoff.pause(str(error))
        else:
            for risk in risks:
                log.warning("redis_may_lose_data", advice=risk)
            return True
    return False


class Presence(Background):
    """Renews this process's lease from a thread, and gives it up at the end."""

    def __init__(self, store: Store, role: Role, details: Callable[[], dict[str, Any]]) -> None:
        super().__init__("presence")
        self.name = member_name()
        self.reaches_redis = False
        self._store = store
        self._role: Role = role
        self._details = details

    def start(self) -> None:
        self.renew()
        super().start()

    def renew(self) -> None:
        try:
            self._store.members.heartbeat(self._role, self.name, self._details())
            self.reaches_redis = True
        except StoreUnavailableError:
            self.reaches_redis = False

    def stop(self) -> None:
        super().stop()
        with suppress(StoreUnavailableError):
            self._store.members.leave(self.name)

    def _run(self) -> None:
        while not self._stop.wait(self._store.settings.lease_s / _BEATS_PER_LEASE):
            self.renew()
