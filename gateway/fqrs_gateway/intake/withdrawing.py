"""Retracts what a notice withdraws, or keeps the notice for an ECG that is still to come."""

from fqrs_gateway.formats.concern import WithdrawnError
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
from fqrs_gateway.intake.known import Known, Search, digest, message_key
from fqrs_gateway.intake.receipt import Receipt
from fqrs_shared.store import Origin


def withdraw(amender: Amender, notice: WithdrawnError, origin: Origin) -> Receipt | None:
    """None if it is about nothing known. Raises UnsettledError if an absent archive could know."""
    receipts = []
    for subject in notice.subjects:
        subject = subject.model_copy(update={"patient": amender.site.identify(subject.patient)})
        early = EarlyNotice(subject=subject, content_id=notice.recording and notice.recording.digest(subject))
        receipts.append(_withdraw(amender, early, notice, origin))
    return min(filter(None, receipts), key=lambda each: each.duplicate, default=None)


def _withdraw(amender: Amender, early: EarlyNotice, notice: WithdrawnError, origin: Origin) -> Receipt | None:
    subject, text = early.subject, early.model_dump_json()
    name, search = digest(text), amender.search()
    message = message_key(subject, subject.status)

    def attempt() -> Receipt | None:
        found = matching.withdrawn_by(subject, notice.recording, search.related(subject), amender.site)
        if not (found := [_followed(each, search) for each in found]):
            return None
        due = [each for each in found if not each.is_retracted and message not in each.inputs]
        if due:
            amender.store.amendments.apply(
                [retraction(each, subject.status, message) for each in due], origin
            )
            AMENDMENTS.labels("retracted").inc(len(due))
        return accepted((due or found)[0].ecg_id, "retract", duplicate=not due)

    # A cancelled order may be placed again, and its ECG sent again.
    if not (receipt := until_settled(attempt)) and notice.names_an_ecg and subject.status != "cancelled":
        amender.store.amendments.keep_notice(subject, name, text.encode())
        # The ECG may have arrived between the look and the note.
        receipt = until_settled(attempt)
    if receipt:
        amender.store.amendments.drop_notices(subject, [name])
    elif search.missed_archive:
        raise archive_away()
    return receipt


def _followed(known: Known, search: Search) -> Known:
    """What a person made of an unidentified ECG is still the sender's to withdraw."""
    if known.revision and known.revision.cause == "assigned" and known.revision.replaced_by:
        successor = search.one(known.revision.replaced_by)
        if successor and successor.meta.message_id == known.meta.message_id:
            return successor
    return known
