"""Makes receipts, and counts each as it is issued."""

import hashlib
from typing import Final

from prometheus_client import Counter

from fqrs_gateway.intake.receipt import Action, Receipt
from fqrs_shared import metrics
from fqrs_shared.errors import RejectionError
from fqrs_shared.logs import get_logger
from fqrs_shared.metadata import Metadata, Notice
from fqrs_shared.store import Origin, StoreFullError, StoreUnavailableError

log = get_logger(__name__)

NOT_FILED: Final = Counter(
    "fqrs_inputs_not_filed_total",
    "Sound inputs that reach no chart: test data, streams, other reports and routine messages.",
    ("reason",),
    registry=metrics.REGISTRY,
)
_reason_label: Final = metrics.BoundedLabel()

_MAX_REASON_LENGTH: Final = 2_000


def accepted(ecg_id: str | None, action: Action | None, duplicate: bool = False) -> Receipt:
    return Receipt(status="accepted", ecg_id=ecg_id, action=action, duplicate=duplicate)


def reason_of(error: RejectionError) -> Notice:
    return Notice(
        code=error.code, message=error.message[:_MAX_REASON_LENGTH].encode(errors="replace").decode()
    )


def ignored(reason: Notice) -> Receipt:
    return Receipt(status="rejected", action="ignore", reason=reason)


def retry(error: StoreUnavailableError) -> Receipt:
    cause = "The queue is full" if isinstance(error, StoreFullError) else "The ECG could not be stored"
    return Receipt(status="retry", reason=Notice(code=error.code, message=f"{cause}. Send it again later."))


def issue(receipt: Receipt, payload: bytes, origin: Origin, meta: Metadata) -> Receipt:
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
