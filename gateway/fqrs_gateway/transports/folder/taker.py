"""Takes one file: once it has come to rest, under a claim, through the intake, and into the ledger."""

import time
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Final

from fqrs_gateway.formats.common.fields import UNRECOGNISED
from fqrs_gateway.formats.files import header_beside, is_header_name, read_payload
from fqrs_gateway.intake import Intake, Origin
from fqrs_gateway.transports.folder import files, health
from fqrs_gateway.transports.folder.ledger import Ledger, content_digest
from fqrs_gateway.transports.folder.settings import WatchSettings
from fqrs_gateway.transports.folder.unfinished import lacks_partner, looks_unfinished
from fqrs_shared.errors import RejectionError
from fqrs_shared.recording import Recording
from fqrs_shared.store import StoreUnavailableError

# The patience with an open file or half a WFDB record, as a multiple of the usual.
_LONG_PATIENCE: Final = 20
# Of a file that is too large. It tells a person which it was, and is too little for a replay to score.
_KEPT_HEAD_BYTES: Final = 1024


class Outcome(Enum):
    WAITING = auto()
    # It stays in the folder, and is taken again only if its content changes.
    DONE = auto()
    GONE = auto()


@dataclass(slots=True)
class Candidate:
    """Times are this host's own, since a share's clock may be anywhere and copies keep old times."""

    path: str
    stamps: dict[str, files.Stamp] = field(default_factory=dict)
    unchanged_since: float = 0
    needs_rest_s: float = 0
    failing: bool = False

    @property
    def rested_s(self) -> float:
        return time.monotonic() - self.unchanged_since


class _NotYetError(Exception):
    def __init__(self, rest_s: float) -> None:
        self.rest_s = rest_s


class _AnnotationError(Exception):
    """No ECG, but one of the files that accompany a WFDB record."""


class Taker:
    def __init__(self, root: Path, settings: WatchSettings, intake: Intake, ledger: Ledger) -> None:
        self._root = root
        self._settings = settings
        self._intake = intake
        self._ledger = ledger
        self._origin = Origin("folder", settings.watch_name)
        self.submitted = 0
        self._long_patience_s = _LONG_PATIENCE * settings.watch_patience_s

    def observe(self, candidate: Candidate) -> bool:
        """Whether it is as it was at the last look. Raises `OSError`."""
        stamps = files.stamps_of(self._root, candidate.path)
        if stamps == candidate.stamps:
            return True
        candidate.stamps, candidate.unchanged_since = stamps, time.monotonic()
        candidate.needs_rest_s = self._settings.watch_settle_s
        return False

    def attend(self, candidate: Candidate) -> Outcome:
        """Raises `StoreUnavailableError` if the queue is full or away."""
        try:
            if not self.observe(candidate) or candidate.rested_s < candidate.needs_rest_s:
                return Outcome.WAITING
            if self.is_too_old(candidate):
                return Outcome.DONE
            if candidate.rested_s < self._long_patience_s and any(
                files.is_open_for_writing(self._root / path) for path in candidate.stamps
            ):
                return Outcome.WAITING
            with self._ledger.claim(candidate.path) as ours:
                return self._take(candidate) if ours else Outcome.WAITING
        except _NotYetError as wait:
            candidate.needs_rest_s = wait.rest_s
        except (FileNotFoundError, NotADirectoryError):
            return Outcome.GONE
        except StoreUnavailableError:
            raise
        except Exception as error:  # Not even a fault of ours may let one file block those behind it.
            self._postpone(candidate, "read", error)
        return Outcome.WAITING

    def is_too_old(self, candidate: Candidate) -> bool:
        since = self._settings.watch_since
        modified_s = max(stamp.modified_ns for stamp in candidate.stamps.values()) / 1e9
        return since is not None and modified_s < since.timestamp()

    def _take(self, candidate: Candidate) -> Outcome:
        payload, refusal = _read(self._root / candidate.path)
        # Opening a file also refreshes what a share's client has cached about it.
        if not self.observe(candidate):
            return Outcome.WAITING
        content, earlier = content_digest(payload), self._ledger.look_up([candidate.path]).get(candidate.path)
        is_known = earlier is not None and earlier.content == content
        accepted = earlier.accepted if earlier and is_known else self._submit(candidate, payload, refusal)
        self._ledger.record(candidate.stamps, content, accepted=accepted)
        if not (accepted and self._settings.watch_move_to):
            return Outcome.DONE
        try:
            files.move(self._root, candidate.stamps, self._settings.watch_move_to)
        except OSError as error:
            self._postpone(candidate, "move", error)
            return Outcome.WAITING
        self._ledger.forget(candidate.stamps)
        return Outcome.GONE

    def _submit(self, candidate: Candidate, payload: bytes, refusal: RejectionError | None) -> bool:
        """Whether it was accepted."""

        def vet(outcome: Recording | RejectionError) -> None:
            rest_s = self._settings.watch_patience_s if looks_unfinished(payload, outcome) else 0
            if lacks_partner(candidate.path, outcome):
                rest_s = self._long_patience_s
            elif _is_annotation(self._root / candidate.path, outcome):
                raise _AnnotationError
            if candidate.rested_s < rest_s:
                raise _NotYetError(rest_s)

        try:
            if refusal:
                vet(refusal)
                receipt = self._intake.reject(payload, self._origin, refusal)
            else:
                receipt = self._intake.submit(payload, self._origin, vet=vet)
        except _AnnotationError:
            return False
        if receipt.status == "retry":
            raise StoreUnavailableError(receipt.reason.code if receipt.reason else receipt.status)
        self.submitted += 1
        return receipt.status == "accepted"

    def _postpone(self, candidate: Candidate, step: health.Step, error: Exception) -> None:
        health.note_failure(step, error, is_repeat=candidate.failing)
        # A file that its writer has locked is soon free; one without permission may never be.
        pause_s = min(candidate.rested_s, self._settings.watch_patience_s)
        candidate.failing, candidate.needs_rest_s = True, candidate.rested_s + pause_s


def _read(file: Path) -> tuple[bytes, RejectionError | None]:
    try:
        return read_payload(file), None
    except RejectionError as error:
        with file.open("rb") as opened:
            return opened.read(_KEPT_HEAD_BYTES if error.code == "input_too_large" else -1), error


def _is_annotation(file: Path, outcome: Recording | RejectionError) -> bool:
    is_no_ecg = isinstance(outcome, RejectionError) and outcome.code in (UNRECOGNISED, "empty_input")
    return is_no_ecg and not is_header_name(file.name) and header_beside(file) is not None
