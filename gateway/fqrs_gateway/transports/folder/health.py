"""What an operator learns of the folder. File names may name patients, so none is ever written."""

import errno
from typing import Final, Literal, get_args

from prometheus_client import Counter, Gauge

from fqrs_shared import metrics
from fqrs_shared.logs import get_logger

log = get_logger(__name__)

Step = Literal["list", "read", "move"]

LAST_SCAN: Final = Gauge(
    "fqrs_watch_last_scan_timestamp_seconds",
    "When the watched folder could last be listed.",
    registry=metrics.REGISTRY,
)
WAITING: Final = Gauge(
    "fqrs_watch_files_waiting",
    "Files seen and not yet taken: new or backlog.",
    ["lane"],
    registry=metrics.REGISTRY,
)
FAILURES: Final = Counter(
    "fqrs_watch_failures_total",
    "Failed attempts in the watched folder, by step: list, read or move.",
    ["step"],
    registry=metrics.REGISTRY,
)
metrics.start_at_zero(FAILURES, get_args(Step))


def note_failure(step: Step, error: Exception, *, is_repeat: bool) -> None:
    FAILURES.labels(step).inc()
    if is_repeat:
        return
    if isinstance(error, OSError):
        log.warning("watch_failed", step=step, cause=errno.errorcode.get(error.errno or 0, "unknown"))
    else:
        log.error("watch_failed", step=step, error=error)
