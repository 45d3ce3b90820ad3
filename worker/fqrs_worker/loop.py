"""The worker loop: take one ECG, score it, store the result.

One at a time, so that a crash counts against the ECG that caused it and no other.
"""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack

from pydantic import Field

from fqrs_shared import metrics
from fqrs_shared.evidence import Evidence
from fqrs_shared.lifecycle import Backoff, start_all
from fqrs_shared.logs import get_logger
from fqrs_shared.metadata import Metadata
from fqrs_shared.recording import Recording
from fqrs_shared.result import Result
from fqrs_shared.settings import Settings
from fqrs_shared.store import Finished, Job, Store, StoreUnavailableError
from fqrs_worker.watchdog import Watchdog

log = get_logger(__name__)

# Scores a recording; the flag says whether anyone will want the evidence.
Scorer = Callable[[Recording, bool], tuple[Result, Evidence | None]]


class WorkerSettings(Settings):
    max_attempts: int = Field(5, ge=1, description="Tries after which an ECG is set aside as a dead letter.")
    job_timeout_s: float = Field(
        60, gt=0, description="A worker that spends this long on one ECG exits, to be restarted."
    )


class WorkerLoop:
    def __init__(
        self, store: Store, name: str, score: Scorer, settings: WorkerSettings, stop: threading.Event
    ) -> None:
        self._jobs = store.jobs
        self._name = name
        self._score = score
        self._settings = settings
        self._stop = stop
        self._watchdog = Watchdog(settings.job_timeout_s)
        self._failed: Job | None = None
        self._backoff = Backoff("take_and_finish_jobs", stop)
        for kind in ("error", "retried", "set_aside"):
            metrics.JOB_FAILURES.labels(kind)  # At zero, so the first shows as a rise.

    def run(self) -> None:
        """Until asked to stop; the ECG in hand is finished first."""
        job = None
        with ExitStack() as running:
            start_all(running, self._watchdog)
            while job or not self._stop.is_set():
                job = self._work_on(job) if job else self._next_job()

    def _next_job(self) -> Job | None:
        try:
            job = self._jobs.take(self._name, self._failed)
            self._failed = None
            self._backoff.reset()
            if job is None:
                self._jobs.wait_for_work()
        except StoreUnavailableError as error:
            self._backoff.pause(str(error))
            return None
        return job

    def _work_on(self, job: Job) -> Job | None:
        if job.attempt > self._settings.max_attempts:
            self._set_aside(job)
            return None
        if job.attempt > 1:
            metrics.JOB_FAILURES.labels("retried").inc()
        elif not job.is_backfill:
            metrics.STAGE_SECONDS.labels("wait").observe(job.waited_s)
        try:
            with self._watchdog.watching(), metrics.STAGE_SECONDS.labels("analyze").time():
                recording = job.stored.recording
                result, evidence = self._score(recording, not job.is_backfill)
            return self._finish(job, recording.meta, result, evidence)
        except Exception as error:
            # The job stays ours, so the next take returns it with one more attempt counted.
            self._failed = job
            metrics.JOB_FAILURES.labels("error").inc()
            log.error("job_failed", ecg_id=job.ecg_id, attempt=job.attempt, error=error)
            return None

    def _finish(self, job: Job, meta: Metadata, result: Result, evidence: Evidence | None) -> Job | None:
        started = time.perf_counter()
        finished = self._persist(
            lambda: self._jobs.finish(self._name, job, result, evidence, take_next=not self._stop.is_set())
        )
        if finished.counted:
            metrics.STAGE_SECONDS.labels("finish").observe(time.perf_counter() - started)
            metrics.observe_result(result, job.queue, meta)
            log.debug("job_finished", ecg_id=job.ecg_id, status=result.status, queue=job.queue)
        return finished.next_job

    def _set_aside(self, job: Job) -> None:
        try:
            meta = job.stored.recording.meta
        except Exception:
            meta = Metadata()
        message = f"The analysis failed {job.attempt - 1} times on this ECG. It is kept as a dead letter."
        rejection = Result.rejected(job.ecg_id, meta, "analysis_failed", message)
        if self._persist(lambda: self._jobs.set_aside(self._name, job, rejection)).counted:
            metrics.JOB_FAILURES.labels("set_aside").inc()
            metrics.observe_result(rejection, job.queue, meta)
            log.error("job_set_aside", ecg_id=job.ecg_id, attempts=job.attempt - 1)

    def _persist(self, write: Callable[[], Finished]) -> Finished:
        """Outlast an outage with the result in hand, so that it does not count against the ECG."""
        while True:
            try:
                finished = write()
            except StoreUnavailableError as error:
                if self._stop.is_set():
                    return Finished(counted=False, next_job=None)
                self._backoff.pause(str(error))
            else:
                self._backoff.reset()
                return finished
