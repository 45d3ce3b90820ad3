"""Decides which file is looked at when, so that a new one never waits for old ones."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

from fqrs_gateway.formats.files import is_header_name, record_header
from fqrs_gateway.intake import Intake
from fqrs_gateway.transports.folder import health
from fqrs_gateway.transports.folder.backlog import Backlog
from fqrs_gateway.transports.folder.files import stamp_of
from fqrs_gateway.transports.folder.ledger import Ledger, stamp_digest
from fqrs_gateway.transports.folder.rota import Rota
from fqrs_gateway.transports.folder.settings import WatchSettings
from fqrs_gateway.transports.folder.taker import Candidate, Outcome, Taker
from fqrs_gateway.transports.folder.tree import Tree
from fqrs_shared import metrics
from fqrs_shared.lifecycle import Background, Backoff
from fqrs_shared.store import StoreUnavailableError

# More files than this at one look are a backlog, not the day's work.
BULK_FILES: Final = 500
# The backlog adds to the queue and to the destinations only up to this many ECGs.
BACKLOG_ROOM: Final = 32
_BACKLOG_SHARE_OF_TIME: Final = 0.5
_RECHECK_BUDGET_S: Final = 0.01
_PRUNE_EVERY_S: Final = 86_400
_FIRST_PRUNE_S: Final = 600
_STOP_TIMEOUT_S: Final = 15.0


class FolderWatcher(Background):
    def __init__(self, settings: WatchSettings, intake: Intake) -> None:
        super().__init__("watch")
        assert settings.watch_dir is not None
        self._root = settings.watch_dir
        self._settings = settings
        self._store = intake.store
        self._tree = Tree(self._root, settings.ignored_names, settings.watch_move_to)
        self._ledger = Ledger(intake.store, settings.watch_name)
        self._taker = Taker(self._root, settings, intake, self._ledger)
        # Each file that is known is in one of these four.
        self._found: list[str] = []
        self._new: dict[str, Candidate] = {}
        self._old: dict[str, Candidate] = {}
        self._taken: dict[str, bytes] = {}
        self._backlog = Backlog(max(settings.watch_settle_s, settings.watch_poll_s))
        self._rechecks = Rota(_RECHECK_BUDGET_S)
        self._prune_at = time.monotonic() + _FIRST_PRUNE_S
        metrics.start_at_zero(metrics.RECEIVED, ["folder"], ["unknown"], ["retry"])
        health.LAST_SCAN.set_to_current_time()
        health.WAITING.labels("new").set_function(lambda: len(self._new) + len(self._found))
        health.WAITING.labels("backlog").set_function(lambda: len(self._old))

    def stop(self) -> None:
        """A call into a share that has hung never returns, and must not keep the gateway from ending."""
        self._stop.set()
        self._thread.join(_STOP_TIMEOUT_S)

    def checks(self) -> dict[str, bool]:
        """None: a share that is away must not take the gateway's other listeners out of service."""
        return {}

    def details(self) -> dict[str, Any]:
        waiting = len(self._new) + len(self._old)
        return {"watch": {"reachable": self._tree.is_reachable, "files_waiting": waiting}}

    def look(self) -> None:
        """One round. Raises `StoreUnavailableError`, and is then safe to call again."""
        self._found += self._tree.new_paths()
        if not self._tree.is_reachable:
            return
        health.LAST_SCAN.set_to_current_time()
        self._sort_found()
        self._enlist(self._changed_paths())
        for candidate in list(self._new.values()):
            if candidate.path in self._new and not self._stop.is_set():
                self._attend(candidate)
        if self._old:
            self._work_off_backlog(time.monotonic() + _BACKLOG_SHARE_OF_TIME * self._settings.watch_poll_s)
        if time.monotonic() > self._prune_at and self._taken and self._tree.is_complete:
            self._ledger.prune(self._tree.paths())
            self._prune_at = time.monotonic() + _PRUNE_EVERY_S

    def _run(self) -> None:
        backoff = Backoff("watch_folder", self._stop)
        while not self._stop.is_set():
            next_look = time.monotonic() + self._settings.watch_poll_s
            with backoff.after(StoreUnavailableError):
                self.look()
                backoff.reset()
            self._stop.wait(max(0.0, next_look - time.monotonic()))

    def _sort_found(self) -> None:
        """What the ledger knows is not even looked at now. The rechecks come round to it."""
        entries, unknown = self._ledger.look_up(self._found), []
        for path in self._found:
            entry = entries.get(path)
            if entry is None or (entry.accepted and self._settings.watch_move_to):
                unknown.append(path)
            elif path not in self._new and path not in self._old:
                self._remember(path, entry.stamp, active=len(self._found) <= BULK_FILES)
        self._enlist(unknown)
        self._found = []

    def _changed_paths(self) -> list[str]:
        """A file that is written over shows in no listing."""
        changed = []
        for path in self._rechecks.turn():
            try:
                if stamp_digest(stamp_of(f"{self._root}/{path}")) != self._taken[path]:
                    changed.append(path)
            except OSError:
                self._drop(path)
                self._tree.forget(path)
        return changed

    def _enlist(self, paths: list[str], *, in_bulk: bool = False) -> None:
        in_bulk = in_bulk or len(paths) > BULK_FILES
        candidates = [Candidate(path) for path in paths if path not in self._new and path not in self._old]
        for candidate in candidates:
            self._drop(candidate.path)
        if in_bulk:
            self._old |= {candidate.path: candidate for candidate in candidates}
            self._backlog.unsurveyed += [candidate.path for candidate in candidates]
            return
        for candidate in candidates:
            with suppress(OSError):
                self._taker.observe(candidate)
        candidates.sort(key=lambda each: [stamp.modified_ns for stamp in each.stamps.values()])
        self._new |= {candidate.path: candidate for candidate in candidates}

    def _work_off_backlog(self, deadline: float) -> None:
        backlog = self._backlog
        while backlog.unsurveyed:
            if candidate := self._old.get(backlog.unsurveyed.popleft()):
                self._survey(candidate)
            if time.monotonic() > deadline:
                return
        room = self._room()
        while room > 0 and not self._stop.is_set() and (path := backlog.next_path()):
            if (candidate := self._old.get(path)) is None:
                continue
            submitted = self._taker.submitted
            try:
                self._attend(candidate)
            finally:
                if path in self._old:
                    backlog.postpone(candidate)
            room = room - (self._taker.submitted - submitted) or self._room()
            if time.monotonic() > deadline:
                return

    def _survey(self, candidate: Candidate) -> None:
        """A file that is to be left alone needs no turn, and so no room."""
        with suppress(OSError):
            self._taker.observe(candidate)
        if candidate.stamps and self._taker.is_too_old(candidate):
            self._set_aside(candidate)
        else:
            self._backlog.postpone(candidate)

    def _room(self) -> int:
        status = self._store.status()
        live = status.queues["live"]
        undelivered = max((each.backlog for each in status.destinations), default=0)
        return BACKLOG_ROOM - live.waiting - live.in_progress - undelivered

    def _attend(self, candidate: Candidate) -> None:
        if header := self._header_of(candidate.path):
            self._enlist([header], in_bulk=candidate.path in self._old)
            self._drop(candidate.path)
            return
        outcome = self._taker.attend(candidate)
        if outcome is Outcome.DONE:
            self._set_aside(candidate)
        elif outcome is Outcome.GONE:
            for path in {candidate.path, *candidate.stamps}:
                self._drop(path)
                self._tree.forget(path)

    def _set_aside(self, candidate: Candidate) -> None:
        is_new = candidate.path in self._new
        for path, stamp in candidate.stamps.items():
            self._drop(path)
            self._remember(path, stamp_digest(stamp), active=is_new)

    def _header_of(self, path: str) -> str | None:
        """A WFDB signal file is taken with its header."""
        with suppress(OSError):
            if not is_header_name(path) and (header := record_header(self._root / path)):
                return str(Path(path).with_name(header.name))
        return None

    def _remember(self, path: str, stamp: bytes, *, active: bool) -> None:
        self._taken[path] = stamp
        self._rechecks.add(path, active=active)

    def _drop(self, path: str) -> None:
        for place in (self._new, self._old, self._taken):
            place.pop(path, None)
        self._rechecks.discard(path)
