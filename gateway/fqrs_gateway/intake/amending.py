"""Queues an ECG as new or as a correction, and retracts what a notice withdraws."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Final, TypeVar

from prometheus_client import Counter

from fqrs_gateway.formats.concern import WHY_WITHDRAWN, WithdrawnError
from fqrs_gateway.intake import matching
from fqrs_gateway.intake.answers import accepted
from fqrs_gateway.intake.known import Known, Search, details, digest, message_key, now
from fqrs_gateway.intake.memory import Memory
from fqrs_gateway.intake.receipt import Receipt
from fqrs_shared import metrics
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Frozen, Metadata
from fqrs_shared.record_numbers import Site
from fqrs_shared.recording import Recording
from fqrs_shared.result import Result
from fqrs_shared.revision import Revision
from fqrs_shared.store import Origin, Store, StoreUnavailableError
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
    """Any method may raise `StoreUnavailableError`, and is then safe to call again."""

    store: Store
    memory: Memory | None
    site: Site

    def search(self) -> Search:
        return Search(self.store, self.memory)

    def queue(self, recording: Recording, origin: Origin) -> Receipt:
        """Raises UnsettledError for a correction whose earlier result only an absent archive could know."""
        meta, search = recording.meta, self.search()
        if meta.status == "final" and not (
            search.is_archived(recording.ecg_id) or search.has_document(meta.document_id)
        ):
            terms = self.store.amendments.terms_of_new(recording)
            with suppress(ChangedError):
                return accepted(
                    recording.ecg_id, "score", self.store.jobs.submit(recording, origin, terms=terms)
                )
        return until_settled(lambda: self._queue_related(recording, origin))

    def is_superseded(self, recording: Recording) -> bool:
        """Whether a correction or a retraction has followed this job."""
        known, own = self.search().one(recording.ecg_id), recording.meta.revision
        return bool(known and known.revision and known.revision.version > (own.version if own else 1))

    def withdraw(self, notice: WithdrawnError, origin: Origin) -> Receipt | None:
        """None if it is about nothing known. Raises UnsettledError if an absent archive could know."""
        receipts = []
        for subject in notice.subjects:
            subject = subject.model_copy(update={"patient": self.site.identify(subject.patient)})
            early = EarlyNotice(
                subject=subject, content_id=notice.recording and notice.recording.digest(subject)
            )
            receipts.append(self._withdraw(early, notice, origin))
        return min(filter(None, receipts), key=lambda each: each.duplicate, default=None)

    def _withdraw(self, early: EarlyNotice, notice: WithdrawnError, origin: Origin) -> Receipt | None:
        subject, text = early.subject, early.model_dump_json()
        name, search = digest(text), self.search()
        message = message_key(subject, subject.status)

        def attempt() -> Receipt | None:
            found = matching.withdrawn_by(subject, notice.recording, search.related(subject), self.site)
            if not (found := [_followed(each, search) for each in found]):
                return None
            due = [each for each in found if not each.is_retracted and message not in each.inputs]
            if due:
                self.store.amendments.apply(
                    [retraction(each, subject.status, message) for each in due], origin
                )
                AMENDMENTS.labels("retracted").inc(len(due))
            return accepted((due or found)[0].ecg_id, "retract", duplicate=not due)

        # A cancelled order may be placed again, and its ECG sent again.
        if not (receipt := until_settled(attempt)) and notice.names_an_ecg and subject.status != "cancelled":
            self.store.amendments.keep_notice(subject, name, text.encode())
            # The ECG may have arrived between the look and the note.
            receipt = until_settled(attempt)
        if receipt:
            self.store.amendments.drop_notices(subject, [name])
        elif search.missed_archive:
            raise _archive_away()
        return receipt

    def _queue_related(self, recording: Recording, origin: Origin) -> Receipt:
        meta, search, ledger = recording.meta, self.search(), self.store.amendments
        own, standing = search.one(recording.ecg_id), ledger.standing(recording.ecg_id)
        if own and meta.status == "final":
            return self._duplicate(own, origin)
        if own is None and (standing.announced or standing.will_announce):
            raise ChangedError
        notices = ledger.notices(meta)
        for name, text in notices.items() if meta.status == "final" else ():
            early = EarlyNotice.model_validate_json(text)
            if matching.is_overtaken_by(early.subject, early.content_id, recording, self.site):
                return self._stop_at_the_door(recording, origin, name, early)
        # Only its own patient's can be the earlier version of an ECG that is not marked as a correction.
        found = search.related(meta if meta.status == "corrected" else Metadata(patient=meta.patient))
        earlier = own or matching.corrected_by(recording, found, self.site)
        message = message_key(meta, recording.ecg_id)
        if earlier and _is_repeat(recording, message, earlier):
            return self._duplicate(earlier, origin)
        displaced = matching.displaced_by(recording, found)
        if earlier and not (
            earlier.revision and displaced and earlier.revision.replaced_by == displaced.ecg_id
        ):
            displaced = None
        if earlier and not _stays_in_chart(meta, earlier.meta, self.site):
            displaced = None if earlier.is_retracted else earlier
            earlier = None
        if not (earlier or displaced) and search.missed_archive and meta.status == "corrected":
            raise _archive_away()
        if displaced:
            # First, so that a crash in between leaves the ECG in no chart, and not in two.
            cause = "wrong_patient" if displaced.meta.patient.id else "assigned"
            successor = earlier.ecg_id if earlier else recording.ecg_id
            ledger.apply([retraction(displaced, cause, None, replaced_by=successor)], origin)
            AMENDMENTS.labels("retracted").inc()
        if earlier:
            revision = earlier.next_revision(message, kind="corrected", content_id=recording.ecg_id)
            recording, standing = (
                recording.with_meta(amends=earlier.ecg_id, revision=revision),
                earlier.standing,
            )
        elif displaced:
            first = Revision(
                version=1,
                kind="corrected",
                at=now(),
                replaces=displaced.ecg_id,
                inputs=tuple(filter(None, [message])),
            )
            recording = recording.with_meta(amends=None, revision=first)
        terms = ledger.terms(recording, standing, heeded=bool(notices))
        self.store.jobs.submit(recording, origin, again=True, terms=terms)
        if earlier or displaced:
            AMENDMENTS.labels("corrected").inc()
        return accepted(recording.ecg_id, "correct" if earlier or displaced else "score")

    def _stop_at_the_door(
        self, recording: Recording, origin: Origin, name: str, early: EarlyNotice
    ) -> Receipt:
        ledger = self.store.amendments
        standing = ledger.standing(recording.ecg_id)
        if standing.announced or standing.will_announce:
            raise ChangedError
        waiting = Known(replace(standing, waiting=recording.meta, will_announce=True), None)
        ledger.apply(
            [retraction(waiting, early.subject.status, message_key(early.subject, early.subject.status))],
            origin,
        )
        ledger.drop_notices(recording.meta, [name])
        AMENDMENTS.labels("retracted").inc()
        return accepted(recording.ecg_id, "retract")

    def _duplicate(self, known: Known, origin: Origin) -> Receipt:
        self.store.amendments.note_duplicate(origin)
        return accepted(known.ecg_id, "retract" if known.is_retracted else "score", duplicate=True)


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


def _followed(known: Known, search: Search) -> Known:
    """What a person made of an unidentified ECG is still the sender's to withdraw."""
    if known.revision and known.revision.cause == "assigned" and known.revision.replaced_by:
        successor = search.one(known.revision.replaced_by)
        if successor and successor.meta.message_id == known.meta.message_id:
            return successor
    return known


def _is_repeat(recording: Recording, message: str | None, earlier: Known) -> bool:
    meta = recording.meta
    if message in earlier.inputs:
        return True
    if earlier.is_retracted:
        was_assigned = earlier.revision is not None and earlier.revision.cause == "assigned"
        return meta.status != "corrected" or was_assigned
    return recording.ecg_id == earlier.content_id and details(meta) == details(earlier.meta)


def _stays_in_chart(new: Metadata, old: Metadata, site: Site) -> bool:
    ours, theirs = new.patient.identifier, old.patient.identifier
    return site.is_same(ours, theirs) if ours and theirs else ours == theirs


def _archive_away() -> UnsettledError:
    return UnsettledError(
        ARCHIVE_AWAY, "It amends an ECG that only the archive can know, and is applied once that is back."
    )
