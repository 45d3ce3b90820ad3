"""The one way in, whatever the transport: decode, write durably, and only then say so."""

import hashlib
import re
from dataclasses import asdict
from typing import Final

from fqrs_gateway.formats import MAX_INPUT_BYTES, NO_HINTS, Hints, IdentifiedRejectionError, decode
from fqrs_gateway.intake.memory import Memory
from fqrs_gateway.intake.receipt import Receipt
from fqrs_shared import metrics
from fqrs_shared.codec import CodecError, decode_recording
from fqrs_shared.errors import RejectionError
from fqrs_shared.logs import get_logger
from fqrs_shared.metadata import Metadata, Notice
from fqrs_shared.result import Result
from fqrs_shared.store import DeadLetter, Origin, Store, StoreFullError, StoreUnavailableError

log = get_logger(__name__)

_MAX_REASON_LENGTH: Final = 2_000


class Intake:
    """Thread-safe. `submit` and `reject` block until Redis has the input, and never raise."""

    def __init__(self, store: Store, memory: Memory | None = None) -> None:
        self.store = store
        self._memory = memory

    def submit(self, payload: bytes, origin: Origin, hints: Hints = NO_HINTS) -> Receipt:
        try:
            with metrics.STAGE_SECONDS.labels("decode").time():
                recording = decode(payload, hints)
            if not _is_writable(recording.meta):
                raise RejectionError("invalid_text", "An id or name in the input is not valid Unicode.")
        except RejectionError as error:
            return self.reject(payload, origin, error, hints)
        except Exception as error:
            log.error("decoder_failed", transport=origin.transport, cart=origin.cart, error=error)
            failure = RejectionError("decoder_failed", "A fault in fqrs kept it from reading this input.")
            return self.reject(payload, origin, failure, hints)
        meta = recording.meta
        try:
            with metrics.STAGE_SECONDS.labels("enqueue").time():
                duplicate = self.store.jobs.submit(recording, origin)
            receipt = Receipt(status="accepted", ecg_id=recording.ecg_id, duplicate=duplicate)
        except StoreUnavailableError as error:
            receipt = _retry(error)
        return _issue(receipt, payload, origin, meta)

    def reject(
        self, payload: bytes, origin: Origin, error: RejectionError, hints: Hints = NO_HINTS
    ) -> Receipt:
        """Keep the input as a dead letter. If its patient is known, the destinations hear of it too."""
        meta = Metadata()
        if isinstance(error, IdentifiedRejectionError) and _is_writable(error.meta):
            meta = error.meta
        text = error.message[:_MAX_REASON_LENGTH].encode(errors="replace").decode()
        reason = Notice(code=error.code, message=text)
        result = None
        if meta.patient.id:
            result = Result.rejected(_rejection_id(payload), meta, reason.code, reason.message)
        try:
            letter, repeated = self.store.dead_letters.add_input(
                payload[:MAX_INPUT_BYTES], origin, reason, asdict(hints), result
            )
        except StoreUnavailableError as failure:
            return _issue(_retry(failure), payload, origin, meta)
        metrics.REJECTIONS.labels(metrics.rejection_label(reason.code)).inc()
        log.warning("input_rejected", code=reason.code, cart=origin.cart, dead_letter=letter.id)
        receipt = Receipt(
            status="rejected",
            ecg_id=letter.ecg_id,
            duplicate=repeated,
            reason=reason,
            dead_letter_id=letter.id,
        )
        return _issue(receipt, payload, origin, meta)

    def replay(self, letter_id: str, actor: str) -> Receipt | None:
        """Try a dead letter again; it goes unless it fails again. None if there is no such letter."""
        letters = self.store.dead_letters
        try:
            letter, payload = letters.get(letter_id), letters.payload(letter_id)
            if letter is None or payload is None:
                return None
            receipt = self._resubmit(letter, payload)
            if receipt.status == "accepted":
                letters.mark_replayed(letter, actor)
            else:
                self.store.audit.record(actor, "replay_dead_letter", letter.id)
        except StoreUnavailableError as error:
            return _retry(error)
        return receipt

    def _resubmit(self, letter: DeadLetter, payload: bytes) -> Receipt:
        origin = Origin("replay", letter.cart or "", letter.announce)
        if letter.kind == "input":
            return self.submit(payload, origin, Hints(**letter.hints))
        if letter.kind == "poison":
            try:
                self.store.jobs.submit(decode_recording(payload), origin, again=True)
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


def _retry(error: StoreUnavailableError) -> Receipt:
    cause = "The queue is full" if isinstance(error, StoreFullError) else "The ECG could not be stored"
    return Receipt(status="retry", reason=Notice(code=error.code, message=f"{cause}. Send it again later."))


def _issue(receipt: Receipt, payload: bytes, origin: Origin, meta: Metadata) -> Receipt:
    outcome = "duplicate" if receipt.status == "accepted" and receipt.duplicate else receipt.status
    source_format = metrics.format_label(meta.source_format or "unknown")
    metrics.RECEIVED.labels(origin.transport, source_format, outcome).inc()
    log.debug(
        "received", outcome=outcome, ecg_id=receipt.ecg_id, transport=origin.transport, cart=origin.cart
    )
    digest = hashlib.sha256(payload).hexdigest()
    return receipt.model_copy(update={"message_id": meta.message_id, "input_sha256": digest})
