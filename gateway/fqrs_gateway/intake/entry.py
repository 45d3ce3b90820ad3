"""The one way in, whatever the transport: decode, write durably, and only then say so."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Final

from prometheus_client import Counter
from pydantic import ValidationError

from fqrs_gateway.encodings.filing import is_fit_for_ehr
from fqrs_gateway.formats import MAX_INPUT_BYTES, NO_HINTS, Hints, IdentifiedRejectionError, decode
from fqrs_gateway.formats.concern import NotAnEcgError, WithdrawnError, why_not_filed
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_gateway.intake import assigning
from fqrs_gateway.intake.amending import ARCHIVE_AWAY, Amender, accepted, until_settled
from fqrs_gateway.intake.memory import Memory
from fqrs_gateway.intake.receipt import Receipt
from fqrs_shared import metrics
from fqrs_shared.codec import CodecError, decode_recording
from fqrs_shared.errors import RejectionError
from fqrs_shared.identifiers import Merge
from fqrs_shared.logs import get_logger
from fqrs_shared.metadata import Metadata, Notice, Patient
from fqrs_shared.record_numbers import ANY_SITE
from fqrs_shared.recording import Recording
from fqrs_shared.result import Result
from fqrs_shared.store import DeadLetter, Origin, Store, StoreFullError, StoreUnavailableError

log = get_logger(__name__)

NOT_FILED: Final = Counter(
    "fqrs_inputs_not_filed_total",
    "Sound inputs that reach no chart: test data, streams, other reports and routine messages.",
    ("reason",),
    registry=metrics.REGISTRY,
)
_reason_label: Final = metrics.BoundedLabel()

_MAX_REASON_LENGTH: Final = 2_000
_UNMATCHED: Final = (
    "It withdraws an ECG that is not known. Should that still arrive, it is not filed. If it is past its "
    "retention, its result must be taken out of the EHR by hand."
)


class Intake:
    """Thread-safe. Its methods block until Redis has the outcome, and never raise."""

    def __init__(self, store: Store, memory: Memory | None = None, hl7: Hl7Settings | None = None) -> None:
        self.store = store
        self._hl7 = hl7 or Hl7Settings.load()
        self._amender = Amender(store, memory, self._hl7.site)

    def submit(
        self,
        payload: bytes,
        origin: Origin,
        hints: Hints = NO_HINTS,
        vet: Callable[[Recording | RejectionError], None] = lambda _: None,
    ) -> Receipt:
        """`vet` sees what was read before anything is stored. Whatever it raises reaches the caller."""
        try:
            with metrics.STAGE_SECONDS.labels("decode").time():
                recording = decode(payload, hints)
            _check_writable(recording.meta)
        except RejectionError as error:
            vet(error)
            return self.reject(payload, origin, error, hints)
        except Exception as error:
            log.error("decoder_failed", transport=origin.transport, cart=origin.cart, error=error)
            failure = RejectionError("decoder_failed", "A fault in fqrs kept it from reading this input.")
            return self.reject(payload, origin, failure, hints)
        vet(recording)
        return self._answer(payload, origin, hints, recording.meta, lambda: self._take(recording, origin))

    def reject(
        self, payload: bytes, origin: Origin, error: RejectionError, hints: Hints = NO_HINTS
    ) -> Receipt:
        """Keep the input as a dead letter. If its patient is known, the destinations hear of it too."""
        meta = _meta_of(error)

        def act() -> Receipt:
            if isinstance(error, NotAnEcgError):
                return self._pass_over(error, origin)
            if isinstance(error, WithdrawnError):
                return self._withdraw(error, meta, origin)
            if origin.announce and not is_fit_for_ehr(meta.data_kind, self._hl7):
                return _ignored(why_not_filed(meta.data_kind))
            return self._keep(payload, origin, hints, error, self._identified(meta))

        return self._answer(payload, origin, hints, meta, act)

    def assign(self, ecg_id: str, patient: Patient, actor: str) -> Receipt:
        """Name the patient of an unidentified ECG. The receipt has the id under which it is filed."""
        return _by_hand(lambda: assigning.assign(self._amender, ecg_id, patient, actor))

    def retract(self, ecg_id: str, cause: str, actor: str) -> Receipt:
        """`cause` is `wrong_patient` or `deleted`."""
        return _by_hand(lambda: assigning.retract(self._amender, ecg_id, cause, actor))

    def replay(self, letter_id: str, actor: str) -> Receipt | None:
        """Try a dead letter again; it goes unless it fails again. None if there is no such letter."""
        letters = self.store.dead_letters
        try:
            letter, payload = letters.get(letter_id), letters.payload(letter_id)
            if letter is None or payload is None:
                return None
            receipt = self._resubmit(letter, payload)
            if receipt.status == "accepted" or (receipt.action == "ignore" and not receipt.dead_letter_id):
                letters.mark_replayed(letter, actor)
            else:
                self.store.audit.record(actor, "replay_dead_letter", letter.id)
        except StoreUnavailableError as error:
            return _retry(error)
        return receipt

    def resume(self) -> None:
        """Apply, in order, the corrections and notices that had to wait for the archive."""
        with suppress(StoreUnavailableError):
            for letter_id in self.store.amendments.deferred():
                if not self._amender.search().reaches_archive():
                    return
                receipt = self.replay(letter_id, "fqrs")
                if (
                    receipt
                    and receipt.reason
                    and (receipt.status == "retry" or receipt.reason.code == ARCHIVE_AWAY)
                ):
                    return
                self.store.amendments.settle_deferred(letter_id)

    def _answer(
        self, payload: bytes, origin: Origin, hints: Hints, meta: Metadata, act: Callable[[], Receipt]
    ) -> Receipt:
        try:
            try:
                receipt = act()
            except RejectionError as error:
                # The input is sound, but a person may have to act, or it has to wait.
                receipt = self._keep(payload, origin, hints, error, Metadata())
                receipt = receipt.model_copy(update={"action": "ignore"})
                if error.code == ARCHIVE_AWAY and receipt.dead_letter_id:
                    self.store.amendments.defer(receipt.dead_letter_id)
            except (CodecError, ValidationError) as error:
                log.error("amendment_failed", transport=origin.transport, cart=origin.cart, error=error)
                failure = RejectionError("unreadable_result", "An earlier result of this ECG cannot be read.")
                receipt = self._keep(payload, origin, hints, failure, Metadata())
        except StoreUnavailableError as error:
            receipt = _retry(error)
        return _issue(receipt, payload, origin, meta)

    def _take(self, recording: Recording, origin: Origin) -> Receipt:
        if (meta := self._identified(recording.meta)) is not recording.meta:
            recording = replace(recording, meta=meta)
        is_fit = is_fit_for_ehr(meta.data_kind, self._hl7)
        if origin.announce and not is_fit and meta.data_kind in ("training", "monitor"):
            return _ignored(why_not_filed(meta.data_kind))
        with metrics.STAGE_SECONDS.labels("enqueue").time():
            if origin.announce and is_fit:
                return self._amender.queue(recording, origin)
            duplicate = self.store.jobs.submit(recording, replace(origin, announce=False))
        receipt = accepted(recording.ecg_id, "withhold", duplicate)
        return receipt if is_fit else receipt.model_copy(update={"reason": why_not_filed(meta.data_kind)})

    def _identified(self, meta: Metadata) -> Metadata:
        """A reader chooses among a patient's ids as for any site."""
        patient = meta.patient if self._hl7.site == ANY_SITE else self._hl7.site.identify(meta.patient)
        return meta if patient is meta.patient else meta.model_copy(update={"patient": patient})

    def _withdraw(self, notice: WithdrawnError, meta: Metadata, origin: Origin) -> Receipt:
        _check_writable(*notice.subjects)
        if not is_fit_for_ehr(meta.data_kind, self._hl7):
            return _ignored(why_not_filed(meta.data_kind))
        if not origin.announce:
            return _ignored(Notice(code=notice.code, message=notice.message))
        if receipt := self._amender.withdraw(notice, origin):
            return receipt
        if notice.names_an_ecg and meta.status != "cancelled":
            raise RejectionError("unmatched_notice", _UNMATCHED)
        return _ignored(Notice(code=notice.code, message=f"{notice.message} No result was given for it."))

    def _pass_over(self, error: NotAnEcgError, origin: Origin) -> Receipt:
        memory, site = self._amender.memory, self._hl7.site
        merges = [
            Merge(surviving=site.identify(each.surviving), merged=site.identify(each.merged))
            for each in error.merges
        ]
        merges = [each for each in merges if each.surviving.id and each.merged.id]
        if not (
            memory and merges and origin.announce and is_fit_for_ehr(error.envelope.data_kind, self._hl7)
        ):
            return _ignored(_reason(error))
        for merge in merges:
            memory.merge(merge)
        return accepted(None, "merge")

    def _keep(
        self, payload: bytes, origin: Origin, hints: Hints, error: RejectionError, meta: Metadata
    ) -> Receipt:
        reason, result = _reason(error), None
        if meta.patient.id and not self._amender.search().is_archived(ecg_id := _rejection_id(payload)):
            result = Result.rejected(ecg_id, meta, reason.code, reason.message)
        letter, repeated = self.store.dead_letters.add_input(
            payload[:MAX_INPUT_BYTES], origin, reason, asdict(hints), result
        )
        metrics.REJECTIONS.labels(metrics.rejection_label(reason.code)).inc()
        log.warning("input_rejected", code=reason.code, cart=origin.cart, dead_letter=letter.id)
        return Receipt(
            status="rejected",
            ecg_id=ecg_id if meta.patient.id else None,
            duplicate=repeated,
            reason=reason,
            dead_letter_id=letter.id,
        )

    def _resubmit(self, letter: DeadLetter, payload: bytes) -> Receipt:
        origin = Origin("replay", letter.cart or "", letter.announce)
        if letter.kind == "input":
            return self.submit(payload, origin, Hints(**letter.hints))
        if letter.kind == "poison":
            try:
                recording = decode_recording(payload)
                if self._amender.is_superseded(recording):
                    return accepted(letter.ecg_id, "score", duplicate=True)
                self.store.jobs.submit(recording, origin, again=True)
            except CodecError as error:
                return Receipt(status="rejected", reason=Notice(code="unreadable_job", message=str(error)))
        elif letter.destination not in {each.name for each in self.store.status().destinations}:
            reason = Notice(code="destination_retired", message="Its destination no longer exists.")
            return Receipt(status="rejected", reason=reason)
        return Receipt(status="accepted", ecg_id=letter.ecg_id)


def _rejection_id(payload: bytes) -> str:
    """With no samples to go by, the input's own digest. An HL7 header is left out: a resend restamps it."""
    content = re.sub(rb"\AMSH[^\r\n]*", b"", payload)
    return hashlib.sha256(b"rejected:" + content).hexdigest()[:32]


def _is_writable(meta: Metadata) -> bool:
    """Half a surrogate pair fits in a Python string, but in no receipt or result."""
    try:
        meta.model_dump_json()
    except ValueError:
        return False
    return True


def _check_writable(*metas: Metadata) -> None:
    if not all(map(_is_writable, metas)):
        raise RejectionError("invalid_text", "An id or name in the input is not valid Unicode.")


def _meta_of(error: RejectionError) -> Metadata:
    meta = Metadata()
    if isinstance(error, IdentifiedRejectionError):
        meta = error.meta
    elif isinstance(error, WithdrawnError):
        meta = error.subjects[0]
    elif isinstance(error, NotAnEcgError):
        meta = error.envelope
    return meta if _is_writable(meta) else Metadata()


def _reason(error: RejectionError) -> Notice:
    return Notice(
        code=error.code, message=error.message[:_MAX_REASON_LENGTH].encode(errors="replace").decode()
    )


def _ignored(reason: Notice) -> Receipt:
    return Receipt(status="rejected", action="ignore", reason=reason)


def _by_hand(act: Callable[[], Receipt]) -> Receipt:
    try:
        return until_settled(act)
    except RejectionError as error:
        return Receipt(status="rejected", reason=_reason(error))
    except StoreUnavailableError as error:
        return _retry(error)


def _retry(error: StoreUnavailableError) -> Receipt:
    cause = "The queue is full" if isinstance(error, StoreFullError) else "The ECG could not be stored"
    return Receipt(status="retry", reason=Notice(code=error.code, message=f"{cause}. Send it again later."))


def _issue(receipt: Receipt, payload: bytes, origin: Origin, meta: Metadata) -> Receipt:
    outcome: str = "duplicate" if receipt.status == "accepted" and receipt.duplicate else receipt.status
    if receipt.action in ("withhold", "ignore") and receipt.reason:
        NOT_FILED.labels(_reason_label(receipt.reason.code)).inc()
        outcome = "ignored" if receipt.action == "ignore" else outcome
    source_format = metrics.format_label(meta.source_format or "unknown")
    metrics.RECEIVED.labels(origin.transport, source_format, outcome).inc()
    log.debug(
        "received", outcome=outcome, ecg_id=receipt.ecg_id, transport=origin.transport, cart=origin.cart
    )
    digest = hashlib.sha256(payload).hexdigest()
    return receipt.model_copy(update={"message_id": meta.message_id, "input_sha256": digest})
