"""The one way in, whatever the transport: decode, write durably, and only then say so."""

import hashlib
import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import Final

from pydantic import ValidationError

from fqrs_gateway.encodings.filing import is_fit_for_ehr
from fqrs_gateway.formats import MAX_INPUT_BYTES, NO_HINTS, Hints, IdentifiedRejectionError
from fqrs_gateway.formats.concern import NotAnEcgError, WithdrawnError, is_withdrawn, why_not_filed
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_gateway.intake import assigning
from fqrs_gateway.intake.admission import Admission, Decoded
from fqrs_gateway.intake.amending import ARCHIVE_AWAY, Amender, UnsettledError, until_settled
from fqrs_gateway.intake.answers import accepted, ignored, issue, reason_of, retry
from fqrs_gateway.intake.memory import Memory
from fqrs_gateway.intake.queueing import queue
from fqrs_gateway.intake.receipt import Receipt
from fqrs_gateway.intake.replaying import Replayer
from fqrs_gateway.intake.withdrawing import withdraw
from fqrs_shared import metrics
from fqrs_shared.codec import CodecError
from fqrs_shared.errors import RejectionError
from fqrs_shared.identifiers import Merge
from fqrs_shared.logs import get_logger
from fqrs_shared.metadata import Metadata, Notice, Patient
from fqrs_shared.record_numbers import ANY_SITE
from fqrs_shared.recording import Recording
from fqrs_shared.result import Result
from fqrs_shared.store import Origin, Store, StoreUnavailableError

log = get_logger(__name__)

_UNMATCHED: Final = (
    "It withdraws an ECG that is not known. Should that still arrive, it is not filed. If it is past its "
    "retention, its result must be taken out of the EHR by hand."
)

Vet = Callable[[Recording | RejectionError], None]


class Intake:
    """Thread-safe. Its methods block until Redis has the outcome, and never raise."""

    def __init__(self, store: Store, memory: Memory | None = None, hl7: Hl7Settings | None = None) -> None:
        self.store = store
        self._hl7 = hl7 or Hl7Settings.load()
        self._admission = Admission(store)
        self._amender = Amender(store, memory, self._hl7.site)
        self._replayer = Replayer(store, self._amender, self.submit)

    def submit(
        self,
        payload: bytes,
        origin: Origin,
        hints: Hints = NO_HINTS,
        vet: Vet = lambda _: None,
    ) -> Receipt:
        """`vet` sees what was read before anything is stored. Whatever it raises reaches the caller."""
        with ExitStack() as held:
            try:
                decoded = held.enter_context(self._admission.decoded(payload, origin, hints))
            except RejectionError as error:
                return self.reject(payload, origin, error, hints)
            except StoreUnavailableError as error:
                return issue(retry(error), payload, origin, Metadata())
            return self._submit(payload, origin, hints, decoded, vet)

    def _submit(self, payload: bytes, origin: Origin, hints: Hints, decoded: Decoded, vet: Vet) -> Receipt:
        try:
            recording = decoded()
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
                return ignored(why_not_filed(meta.data_kind))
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
        return self._replayer.replay(letter_id, actor)

    def resume(self) -> None:
        """Apply, in order, the corrections and notices that had to wait for the archive."""
        self._replayer.resume()

    def _answer(
        self, payload: bytes, origin: Origin, hints: Hints, meta: Metadata, act: Callable[[], Receipt]
    ) -> Receipt:
        try:
            try:
                receipt = act()
            except UnsettledError as error:
                receipt = self._keep(payload, origin, hints, error, Metadata())
                receipt = receipt.model_copy(update={"action": "ignore"})
                if error.code == ARCHIVE_AWAY and receipt.dead_letter_id:
                    self.store.amendments.defer(receipt.dead_letter_id)
            except RejectionError as error:
                receipt = self._keep(
                    payload, origin, hints, error, Metadata() if is_withdrawn(meta) else meta
                )
            except (CodecError, ValidationError) as error:
                log.error("amendment_failed", transport=origin.transport, cart=origin.cart, error=error)
                failure = RejectionError("unreadable_result", "An earlier result of this ECG cannot be read.")
                receipt = self._keep(payload, origin, hints, failure, Metadata())
        except StoreUnavailableError as error:
            receipt = retry(error)
        return issue(receipt, payload, origin, meta)

    def _take(self, recording: Recording, origin: Origin) -> Receipt:
        if (meta := self._identified(recording.meta)) is not recording.meta:
            recording = replace(recording, meta=meta)
        is_fit = is_fit_for_ehr(meta.data_kind, self._hl7)
        if origin.announce and not is_fit and meta.data_kind in ("training", "monitor"):
            return ignored(why_not_filed(meta.data_kind))
        with metrics.STAGE_SECONDS.labels("enqueue").time():
            if origin.announce and is_fit:
                return queue(self._amender, recording, origin)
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
            return ignored(why_not_filed(meta.data_kind))
        if not origin.announce:
            return ignored(Notice(code=notice.code, message=notice.message))
        if receipt := withdraw(self._amender, notice, origin):
            return receipt
        # With an archive, what is not known was never filed, short of a result that is older than that.
        may_stand = meta.status == "wrong_patient" or (meta.status == "deleted" and not self._amender.memory)
        if notice.names_an_ecg and may_stand:
            raise UnsettledError("unmatched_notice", _UNMATCHED)
        return ignored(Notice(code=notice.code, message=f"{notice.message} No result was given for it."))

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
            return ignored(reason_of(error))
        for merge in merges:
            memory.merge(merge)
        return accepted(None, "merge")

    def _keep(
        self, payload: bytes, origin: Origin, hints: Hints, error: RejectionError, meta: Metadata
    ) -> Receipt:
        reason, result = reason_of(error), None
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


def _by_hand(act: Callable[[], Receipt]) -> Receipt:
    try:
        return until_settled(act)
    except RejectionError as error:
        return Receipt(status="rejected", reason=reason_of(error))
    except StoreUnavailableError as error:
        return retry(error)
