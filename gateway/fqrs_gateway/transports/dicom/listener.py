"""A storage and verification provider for ECG waveforms. It answers success after the durable write."""

import logging
import socket
from typing import Any, Final

from prometheus_client import Counter
from pydicom import config, uid
from pydicom.dataset import Dataset
from pynetdicom import AE, _config, build_context, evt
from pynetdicom.association import Association
from pynetdicom.transport import AddressInformation

from fqrs_gateway.formats.common.limits import MAX_INPUT_BYTES, check_size
from fqrs_gateway.intake import Intake, Origin, Receipt
from fqrs_gateway.transports.acceptor import POLL_S, Acceptor
from fqrs_gateway.transports.budget import BUSY, Budget
from fqrs_gateway.transports.dicom.bounds import ADVERTISED_PDU_BYTES, BoundedSocket, Discarded
from fqrs_gateway.transports.dicom.settings import DicomSettings
from fqrs_shared import metrics
from fqrs_shared.errors import RejectionError
from fqrs_shared.logs import get_logger
from fqrs_shared.tls import server_context

log = get_logger(__name__)

_VERIFICATION: Final = "1.2.840.10008.1.1"
# Any other class, as of an image or a PDF, is turned down before its data is sent.
_SOP_CLASSES: Final = (
    _VERIFICATION,
    uid.TwelveLeadECGWaveformStorage,
    uid.GeneralECGWaveformStorage,
    uid.General32bitECGWaveformStorage,
    uid.AmbulatoryECGWaveformStorage,
    uid.HemodynamicWaveformStorage,
    uid.CardiacElectrophysiologyWaveformStorage,
    # A rejection note, by which a sender retracts an ECG.
    uid.KeyObjectSelectionDocumentStorage,
)
# In order of preference.
_TRANSFER_SYNTAXES: Final = (
    uid.ExplicitVRLittleEndian,
    uid.ImplicitVRLittleEndian,
    uid.ExplicitVRBigEndian,
    uid.DeflatedExplicitVRLittleEndian,
)
# PS3.4 table B.2-1: success, "refused: out of resources" and "error: cannot understand".
_STATUSES: Final = {"accepted": 0x0000, "retry": 0xA700, "rejected": 0xC000}
_MAX_COMMENT_CHARS: Final = 64
_REQUEST_TIMEOUT_S: Final = 10.0
_FINISH_TIMEOUT_S: Final = 2.0

REFUSALS: Final = Counter(
    "fqrs_dicom_refusals_total",
    "Associations in which nothing could be sent, by reason: calling_title, called_title or not_an_ecg.",
    ["reason"],
    registry=metrics.REGISTRY,
)


class DicomListener:
    def __init__(self, settings: DicomSettings, intake: Intake) -> None:
        self._settings = settings
        self._intake = intake
        self._budget = Budget()
        self._entity = _application_entity(settings)
        files = settings.dicom_tls_cert, settings.dicom_tls_key, settings.dicom_tls_client_ca
        tls = server_context("dicom", *files)
        settings.check_exposure()
        # pynetdicom's own server shakes hands on its accepting thread, where a silent peer blocks all others.
        self._acceptor = Acceptor(
            "dicom",
            (settings.dicom_host, settings.dicom_port or 0),
            self._converse,
            tls=tls,
            max_connections=settings.dicom_max_connections,
            idle_timeout_s=settings.dicom_idle_timeout_s,
        )
        self.port = self._acceptor.port
        metrics.start_at_zero(metrics.RECEIVED, ["dicom"], ["dicom"], ("accepted", "retry"))
        metrics.start_at_zero(REFUSALS, ("calling_title", "called_title", "not_an_ecg"))

    def start(self) -> None:
        self._acceptor.start()

    def stop(self) -> None:
        """Open associations get a moment to finish. What is then unanswered is its sender's to resend."""
        self._acceptor.stop()

    def checks(self) -> dict[str, bool]:
        return {}

    def details(self) -> dict[str, Any]:
        return {"dicom_port": self.port}

    def _converse(self, connection: socket.socket, _peer: str) -> None:
        association = self._association(connection)
        try:
            association.start()
            while association.is_alive() and not self._acceptor.stopping.is_set():
                association.join(POLL_S)
            association.join(_FINISH_TIMEOUT_S)
            if association.is_alive() and association.is_established:
                association.abort()
        finally:
            self._budget.release(association)

    def _association(self, connection: socket.socket) -> Association:
        association = Association(self._entity, "acceptor")

        def has_room(size_bytes: int) -> bool:
            return size_bytes <= MAX_INPUT_BYTES and self._budget.grow(association, size_bytes)

        association.set_socket(BoundedSocket(association, connection, has_room))
        association.requestor.address_info = AddressInformation.from_tuple(connection.getpeername())
        ours = association.acceptor
        ours.address_info = AddressInformation.from_tuple(connection.getsockname())
        ours.ae_title = self._settings.dicom_title
        ours.maximum_length = ADVERTISED_PDU_BYTES
        ours.implementation_class_uid = self._entity.implementation_class_uid
        ours.implementation_version_name = self._entity.implementation_version_name
        ours.supported_contexts = [build_context(each, list(_TRANSFER_SYNTAXES)) for each in _SOP_CLASSES]
        association.bind(evt.EVT_C_STORE, self._on_store)
        association.bind(evt.EVT_ACCEPTED, self._on_accepted)
        association.bind(evt.EVT_REJECTED, self._on_rejected)
        return association

    def _on_store(self, event: evt.Event) -> Dataset:
        try:
            receipt = self._submit(event)
        finally:
            self._budget.release(event.assoc)
        answer = Dataset()
        # What is no concern of fqrs is no fault of the sender either.
        answer.Status = _STATUSES["accepted" if receipt.action == "ignore" else receipt.status]
        if receipt.reason and answer.Status:
            comment = f"{receipt.reason.code}: {receipt.reason.message}"[:_MAX_COMMENT_CHARS]
            answer.ErrorComment = "".join(c if " " <= c <= "~" and c != "\\" else "?" for c in comment)
        return answer

    def _submit(self, event: evt.Event) -> Receipt:
        origin = Origin("dicom", event.assoc.requestor.ae_title)
        # As a file, whose header names the transfer syntax.
        payload, data_set = event.encoded_dataset(), getattr(event.request, "DataSet", None)
        if not isinstance(data_set, Discarded):
            return self._intake.submit(payload, origin)
        try:
            check_size(data_set.size_bytes)
        except RejectionError as error:
            return self._intake.reject(payload, origin, error)
        return Receipt(status="retry", reason=BUSY)

    def _on_accepted(self, event: evt.Event) -> None:
        if not event.assoc.accepted_contexts:
            _count_refusal(event.assoc, "not_an_ecg")

    def _on_rejected(self, event: evt.Event) -> None:
        request = event.assoc.requestor.primitive
        called_us = request is not None and request.called_ae_title == self._settings.dicom_title
        _count_refusal(event.assoc, "calling_title" if called_us else "called_title")


def _application_entity(settings: DicomSettings) -> AE:
    # It would otherwise describe every message for a log that drops the text.
    _config.LOG_HANDLER_LEVEL = "none"
    # Real carts write sloppy UIDs, and each would be a warning.
    config.settings.reading_validation_mode = config.IGNORE
    logging.getLogger("pynetdicom.utils").setLevel(logging.ERROR)
    entity = AE(settings.dicom_title)
    entity.require_called_aet = True
    entity.require_calling_aet = settings.allowed_titles
    # The acceptor keeps the limit. This one also counts associations that are just ending.
    entity.maximum_associations = 2 * settings.dicom_max_connections
    entity.acse_timeout = min(_REQUEST_TIMEOUT_S, settings.dicom_idle_timeout_s)
    entity.network_timeout = settings.dicom_idle_timeout_s
    return entity


def _count_refusal(association: Association, reason: str) -> None:
    REFUSALS.labels(reason).inc()
    sender = association.requestor
    log.warning(
        "dicom_refused", reason=reason, cart=Origin("dicom", sender.ae_title).cart, peer=sender.address
    )
