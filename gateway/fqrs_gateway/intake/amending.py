"""What every change to a result needs: the places to look, the retraction itself, and a retry."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Final, TypeVar

from prometheus_client import Counter

from fqrs_gateway.formats.concern import WHY_WITHDRAWN
from fqrs_gateway.intake.known import Known, Search
from fqrs_gateway.intake.memory import Memory
from fqrs_shared import metrics
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Frozen, Metadata
from fqrs_shared.record_numbers import Site
from fqrs_shared.recording import Recording
from fqrs_shared.result import Result
from fqrs_shared.store import Store, StoreUnavailableError
from fqrs_shared.store.amendments import Amendment, ChangedError

T = TypeVar("T")

AMENDMENTS: Final = Counter(
    "fqrs_amendments_total",
    "Results that were corrected, retracted or assigned.",
    ("kind",),
    registry=metrics.REGISTRY,
)
metrics.start_at_zero(AMENDMENTS, ("corrected", "retracted", "assigned"))

ARCHIVE_AWAY: Final = "archive_unavailable"
# A decision is overtaken only by a worker or by another message about the same ECG.
_ATTEMPTS: Final = 8


class UnsettledError(RejectionError):
    """The input is sound, but it has to wait, or a person may have to act."""


class EarlyNotice(Frozen):
    """A notice that came before its ECG."""

    version: int = 1
    subject: Metadata
    content_id: str | None


@dataclass(frozen=True)
class Amender:
    """Whatever uses it may raise `StoreUnavailableError`, and is then safe to call again."""

    store: Store
    memory: Memory | None
    site: Site

    def search(self) -> Search:
        return Search(self.store, self.memory)

    def is_superseded(self, recording: Recording) -> bool:
        """Whether a correction or a retraction has followed this job."""
        known, own = self.search().one(recording.ecg_id), recording.meta.revision
        return bool(known and known.revision and known.revision.version > (own.version if own else 1))


def until_settled(attempt: Callable[[], T]) -> T:
    for _ in range(_ATTEMPTS):
        with suppress(ChangedError):
            return attempt()
    raise StoreUnavailableError("The result keeps changing.")


def retraction(known: Known, cause: str, brought_by: str | None, replaced_by: str | None = None) -> Amendment:
    revision = known.next_revision(brought_by, kind="retracted", cause=cause, replaced_by=replaced_by)
    scored = known.result if known.result and not known.result.is_retracted else None
    # It must name the patient and the order as the chart got them, and not as a waiting correction does.
    filed = known.result.meta if known.result else known.meta
    blank = Result.about(known.ecg_id, filed, status="rejected")
    result = blank.retracted(revision, f"This result is retracted. {WHY_WITHDRAWN[cause]}")
    return Amendment(known.standing, result, tell_ehr=bool(revision.filed_codes), withdrawn=scored)


def archive_away() -> UnsettledError:
    return UnsettledError(
        ARCHIVE_AWAY, "It amends an ECG that only the archive can know, and is applied once that is back."
    )
