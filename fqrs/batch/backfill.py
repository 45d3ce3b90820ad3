"""Feeds files to the service's workers on the low-priority queue, and writes the results to a file."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Final, TypeVar

from fqrs.batch.cohorts import Reader
from fqrs.batch.output import BatchError
from fqrs.batch.reading import Skipped, read_source
from fqrs.batch.rows import Layout
from fqrs.batch.run import Request, Run, start_run
from fqrs_shared.errors import RejectionError
from fqrs_shared.recording import Recording
from fqrs_shared.result import Result
from fqrs_shared.store import Origin, Store, StoreFullError, StoreUnavailableError

Value = TypeVar("Value")

_ORIGIN: Final = Origin("backfill", "backfill", announce=False)
_POLL_S: Final = 0.05
_RETRY_S: Final = 1.0
# After this long with no result, find out why.
_STALL_S: Final = 10.0
_GIVE_UP_S: Final = 600.0


@dataclass
class _Waiting:
    recording: Recording
    copies: list[tuple[Path, str | None]]
    """Each path with its message id. Copies of one ECG share an id, and so one job."""


class _Feeder:
    def __init__(self, store: Store, run: Run) -> None:
        self._store, self._run = store, run
        self._waiting: dict[str, _Waiting] = {}
        self._collected_at = self._advanced_at = time.monotonic()
        self._told = ""

    def submit(self, path: Path, recording: Recording) -> None:
        ecg_id = recording.ecg_id
        if ecg_id not in self._waiting:
            try:
                while not self._offer(recording):
                    self._tell("The backfill queue is full. Waiting.")
                    time.sleep(_RETRY_S)
                    self._collect()
            except RejectionError as error:  # Larger than this Redis could ever hold.
                self._run.record(path, Result.rejected(ecg_id, recording.meta, error.code, error.message))
                return
        waiting = self._waiting.setdefault(ecg_id, _Waiting(recording, []))
        waiting.copies.append((path, recording.meta.message_id))
        if time.monotonic() - self._collected_at > _POLL_S:
            self._collect()

    def drain_to(self, count: int) -> None:
        while len(self._waiting) > count:
            time.sleep(_POLL_S)
            self._collect()
            if time.monotonic() - self._advanced_at > _STALL_S:
                self._recover()

    def _offer(self, recording: Recording) -> bool:
        try:
            self._patiently(lambda: self._store.jobs.submit(recording, _ORIGIN, backfill=True))
        except StoreFullError:
            return False
        return True

    def _collect(self) -> None:
        finished = self._patiently(lambda: self._store.results.collect(self._waiting))
        self._collected_at = time.monotonic()
        for ecg_id, result in finished.items():
            waiting = self._waiting.pop(ecg_id)
            self._advanced_at, self._told = self._collected_at, ""
            for path, message_id in waiting.copies:
                self._run.record(path, result.model_copy(update={"message_id": message_id}))

    def _recover(self) -> None:
        """A result expires if this command sleeps for long, and offering a waiting job again is harmless."""
        self._advanced_at = time.monotonic()
        if not self._patiently(self._store.status).workers:
            self._tell("No worker is running. Waiting for one.")
        for waiting in self._waiting.values():
            self._offer(waiting.recording)

    def _patiently(self, action: Callable[[], Value]) -> Value:
        deadline = time.monotonic() + _GIVE_UP_S
        while True:
            try:
                return action()
            except StoreFullError:
                raise
            except StoreUnavailableError:
                if time.monotonic() > deadline:
                    raise BatchError("Redis stayed away. Go on with --resume once it is back.") from None
                self._tell("Redis cannot be reached. Waiting.")
                time.sleep(_RETRY_S)

    def _tell(self, news: str) -> None:
        if news != self._told:
            self._told = news
            self._run.progress.say(news)


def backfill_files(request: Request, store: Store, in_flight: int) -> None:
    """Results are written as they finish. At most `in_flight` ECGs are in Redis at a time."""
    with closing(Reader(request.hints)) as reader, start_run(request, Layout(request.format)) as run:
        feeder = _Feeder(store, run)
        for source in run.sources():
            outcome = read_source(source, reader)
            if isinstance(outcome, Skipped):
                run.progress.skip(source.path, outcome)
            elif isinstance(outcome, Result):
                run.record(source.path, outcome)
            else:
                feeder.drain_to(in_flight - 1)
                feeder.submit(source.path, outcome)
        feeder.drain_to(0)
