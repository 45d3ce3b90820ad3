"""The queue of ECGs that wait for a worker."""

import secrets
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from fqrs_shared.codec import (
    StoredRecording,
    encode_evidence,
    encode_recording,
    encode_result,
    open_recording,
)
from fqrs_shared.errors import RejectionError
from fqrs_shared.evidence import Evidence
from fqrs_shared.recording import Recording
from fqrs_shared.result import Result
from fqrs_shared.store.amendments import ChangedError
from fqrs_shared.store.connection import (
    BLOCK_S,
    Connection,
    NoRoomError,
    StoreFullError,
    key,
    pairs,
    text_fields,
    translated_errors,
)
from fqrs_shared.store.dead_letters import DeadLetter, letter_id
from fqrs_shared.store.origin import Origin
from fqrs_shared.store.results import index_names


@dataclass(frozen=True)
class Job:
    ecg_id: str
    frame: bytes
    origin: Origin
    queue: str
    entry: str
    # 1 more than the analyses of it that failed, and the workers that died with it.
    attempt: int
    waited_s: float
    # Tells this taking of the job from any other.
    token: str = field(default_factory=lambda: secrets.token_hex(8), compare=False)

    @cached_property
    def stored(self) -> StoredRecording:
        """Decoding is the worker's, so that a failure of it counts as an attempt."""
        return open_recording(self.frame)

    @property
    def is_backfill(self) -> bool:
        return self.queue == "backfill"


@dataclass(frozen=True)
class Finished:
    # False if another worker was first, or a later submission replaced the job.
    counted: bool
    next_job: Job | None


class Jobs:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def submit(
        self,
        recording: Recording,
        origin: Origin,
        *,
        backfill: bool = False,
        again: bool = False,
        terms: Mapping[str, Any] | None = None,
    ) -> bool:
        """Queue an ECG durably. True if it is a duplicate: already scored as this origin needs, or waiting.

        `again` scores it even if it has a result. Raises `StoreFullError` when the sender should wait,
        `RejectionError` for an ECG that even an empty Redis could not hold, and `ChangedError` if `terms`,
        which come from `Amendments`, no longer hold.
        """
        settings = self._connection.settings
        arguments = {
            **vars(origin),
            "ecg_id": recording.ecg_id,
            "backfill": backfill,
            "again": again,
            "max_queue": settings.max_backfill_queue if backfill else settings.max_queue,
            "policy": settings.policy(),
            **(terms or {}),
        }
        try:
            outcome = self._connection.admit("submit", arguments, encode_recording(recording))
        except NoRoomError as error:
            if error.never_fits:
                raise RejectionError(
                    "input_too_large", "The ECG is too large for this queue's memory."
                ) from None
            raise
        if outcome == b"changed":
            raise ChangedError
        if outcome == b"full":
            raise StoreFullError("The queue is full.")
        return bool(outcome == b"duplicate")

    def is_waiting(self, ecg_id: str) -> bool:
        with translated_errors():
            return bool(self._connection.redis.exists(key("job", ecg_id)))

    def take(self, worker: str, failed: Job | None = None) -> Job | None:
        """The next job, live ones first. A worker gets the same job again until it has finished it.

        `failed` is the job on which this worker's analysis has just failed.
        """
        failure = failed and {"ecg_id": failed.ecg_id, "entry": failed.entry, "token": failed.token}
        return _job(self._connection.run("take", {**self._connection.lease(worker), "failed": failure}))

    def wait_for_work(self) -> None:
        """Return when a job arrives, or after a second, since a dead worker's job rings no bell."""
        with translated_errors():
            self._connection.redis.blpop([key("doorbell")], BLOCK_S)

    def finish(
        self, worker: str, job: Job, result: Result, evidence: Evidence | None, *, take_next: bool = False
    ) -> Finished:
        """Store and announce the result, and retire the job, in one step that is safe to repeat."""
        return self._finish(worker, job, result, evidence, {"take_next": take_next})

    def set_aside(self, worker: str, job: Job, rejection: Result) -> Finished:
        """Finish with a rejection, and keep the recording as a dead letter."""
        assert rejection.reason is not None
        letter = DeadLetter(
            id=letter_id("poison", job.ecg_id.encode()),
            kind="poison",
            code=rejection.reason.code,
            message=rejection.reason.message,
            ecg_id=job.ecg_id,
            size_bytes=len(job.frame),
            **asdict(job.origin),
        )
        return self._finish(worker, job, rejection, None, {"letter": letter.as_argument()})

    def _finish(
        self, worker: str, job: Job, result: Result, evidence: Evidence | None, extra: dict[str, Any]
    ) -> Finished:
        if result.ecg_id != job.ecg_id:
            raise ValueError("The result belongs to another ECG.")
        arguments = {
            **self._connection.lease(worker),
            **extra,
            "ecg_id": job.ecg_id,
            "queue": job.queue,
            "entry": job.entry,
            "status": result.status,
            "indexes": index_names(result),
        }
        frames = encode_result(result), encode_evidence(evidence, job.stored) if evidence else b""
        counted, following = self._connection.run("finish", arguments, *frames)
        return Finished(bool(counted), _job(following))


def _job(reply: Any) -> Job | None:
    if not reply:
        return None
    ecg_id, now, failures, flat = reply
    stored = pairs(flat)
    frame = stored.pop(b"recording")
    fields = text_fields(stored)
    return Job(
        ecg_id=ecg_id.decode(),
        frame=frame,
        origin=Origin(fields["transport"], fields["cart"], announce=fields["announce"] == "1"),
        queue=fields["queue"],
        entry=fields["entry"],
        attempt=failures + 1,
        waited_s=max(0.0, float(now) - float(fields["received_at"])),
    )
