"""A worker process: the loop, with its model, its lease and its probes."""

import gc
import os
import threading
from contextlib import ExitStack

from fqrs_shared.allocator import keep_ordinary_blocks
from fqrs_shared.evidence import Evidence
from fqrs_shared.lifecycle import Presence, start_all, wait_for_store
from fqrs_shared.logs import get_logger
from fqrs_shared.probes import WORKER_METRICS_PORT, ProbeServer, ProbeSettings
from fqrs_shared.recording import Recording
from fqrs_shared.result import Result
from fqrs_shared.settings import SettingsError
from fqrs_shared.store import Store
from fqrs_worker.loop import Scorer, WorkerLoop, WorkerSettings

log = get_logger(__name__)


def warm_scorer() -> Scorer:
    """The configured analysis, compiled and loaded. Raises `SettingsError`."""
    # Late, so that the probes answer while these load.
    from fqrs_models import ModelError
    from fqrs_worker.analysis import analyze, examine, warm_up
    from fqrs_worker.options import load_options

    try:
        options = load_options()
    except ModelError as error:
        raise SettingsError(str(error)) from None
    warm_up(options)

    def score(recording: Recording, with_evidence: bool) -> tuple[Result, Evidence | None]:
        return examine(recording, options) if with_evidence else (analyze(recording, options), None)

    return score


def run_worker(stop: threading.Event, score: Scorer | None = None) -> None:
    """Score ECGs until `stop` is set. Raises `SettingsError` if it cannot start."""
    settings, probe_settings, store = WorkerSettings.load(), ProbeSettings.load(), Store()
    presence = Presence(store, "worker", lambda: {"pid": os.getpid(), "metrics_port": probes.port})

    def readiness() -> dict[str, bool]:
        return {"running": not stop.is_set(), "warm": score is not None, "redis": presence.reaches_redis}

    port = WORKER_METRICS_PORT if probe_settings.metrics_port is None else probe_settings.metrics_port
    probes = ProbeServer(probe_settings.metrics_host, port, readiness)
    with ExitStack() as running:
        start_all(running, probes)
        log.info("worker_starting", name=presence.name, metrics_port=probes.port)
        score = score or warm_scorer()
        # What is loaded by now lives for ever; scanning it again would only add pauses.
        gc.freeze()
        keep_ordinary_blocks(8)
        if wait_for_store(store, stop):
            start_all(running, presence)
            log.info("worker_ready", name=presence.name)
            WorkerLoop(store, presence.name, score, settings, stop).run()
    log.info("worker_stopped", name=presence.name)
