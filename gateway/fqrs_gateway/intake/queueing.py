"""Queues an ECG as new or as a correction, unless it is a duplicate or was withdrawn beforehand."""

from contextlib import suppress
from dataclasses import replace

from fqrs_gateway.intake import matching
from fqrs_gateway.intake.amending import (
    AMENDMENTS,
    Amender,
    EarlyNotice,
    archive_away,
    retraction,
    until_settled,
)
from fqrs_gateway.intake.answers import accepted
from fqrs_gateway.intake.known import Known, details, message_key, now
from fqrs_gateway.intake.receipt import Receipt
from fqrs_shared.metadata import Metadata
from fqrs_shared.record_numbers import Site
from fqrs_shared.recording import Recording
from fqrs_shared.revision import Revision
from fqrs_shared.store import Origin
from fqrs_shared.store.amendments import ChangedError


def queue(amender: Amender, recording: Recording, origin: Origin) -> Receipt:
    """Raises UnsettledError for a correction whose earlier result only an absent archive could know."""
    meta, search = recording.meta, amender.search()
    # An image archive sends an object again, unmarked, when its patient's name is mended years later.
    document_id = meta.document_id if meta.source_format == "dicom" else None
    if meta.status == "final" and not (
        search.is_archived(recording.ecg_id) or search.has_document(document_id)
    ):
        terms = amender.store.amendments.terms_of_new(recording)
        with suppress(ChangedError):
            return accepted(
                recording.ecg_id, "score", amender.store.jobs.submit(recording, origin, terms=terms)
            )
    return until_settled(lambda: _queue_related(amender, recording, origin))


def _queue_related(amender: Amender, recording: Recording, origin: Origin) -> Receipt:
    meta, search, ledger = recording.meta, amender.search(), amender.store.amendments
    own = search.one(recording.ecg_id)
    if own and meta.status == "final":
        return _duplicate(amender, own, origin)
    standing = ledger.standing(recording.ecg_id)
    if own is None and (standing.announced or standing.will_announce):
        raise ChangedError
    notices = ledger.notices(meta)
    for name, text in notices.items() if meta.status == "final" else ():
        early = EarlyNotice.model_validate_json(text)
        if matching.is_overtaken_by(early.subject, early.content_id, recording, amender.site):
            return _stop_at_the_door(amender, recording, origin, name, early)
    # Only its own patient's can be the earlier version of an ECG that is not marked as a correction.
    found = search.related(meta if meta.status == "corrected" else Metadata(patient=meta.patient))
    earlier = own or matching.corrected_by(recording, found, amender.site)
    message = message_key(meta, recording.ecg_id)
    if earlier and _is_repeat(recording, message, earlier):
        return _duplicate(amender, earlier, origin)
    displaced = matching.displaced_by(recording, found)
    if earlier and not (earlier.revision and displaced and earlier.revision.replaced_by == displaced.ecg_id):
        displaced = None
    if earlier and not _stays_in_chart(meta, earlier.meta, amender.site):
        displaced = None if earlier.is_retracted else earlier
        earlier = None
    if not (earlier or displaced) and search.missed_archive and meta.status == "corrected":
        raise archive_away()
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
    amender.store.jobs.submit(recording, origin, again=True, terms=terms)
    if earlier or displaced:
        AMENDMENTS.labels("corrected").inc()
    return accepted(recording.ecg_id, "correct" if earlier or displaced else "score")


def _stop_at_the_door(
    amender: Amender, recording: Recording, origin: Origin, name: str, early: EarlyNotice
) -> Receipt:
    ledger = amender.store.amendments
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


def _duplicate(amender: Amender, known: Known, origin: Origin) -> Receipt:
    amender.store.amendments.note_duplicate(origin)
    return accepted(known.ecg_id, "retract" if known.is_retracted else "score", duplicate=True)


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
