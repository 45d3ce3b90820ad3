"""Reads an HL7 v2 message: the one ECG of an ORU or MDM, a notice that withdraws one, or neither."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import replace
from typing import Final

import numpy as np

from fqrs_gateway.formats.common.assembly import IdentifiedRejectionError
from fqrs_gateway.formats.common.fields import UNRECOGNISED, clean
from fqrs_gateway.formats.common.units import Hints
from fqrs_gateway.formats.concern import (
    NotAnEcgError,
    WithdrawnError,
    is_snippet,
    is_stream,
    is_whole_ecg,
    marked,
    why_not_filed,
)
from fqrs_gateway.formats.hl7v2.content import Decode, Envelope, OnlyDocumentsError, the_ecg
from fqrs_gateway.formats.hl7v2.identity import read_identity
from fqrs_gateway.formats.hl7v2.kinds import Department, check_kind, data_kind, department, parse_concerning
from fqrs_gateway.formats.hl7v2.observations import Observation, Order, read_observations
from fqrs_gateway.hl7.times import to_iso
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.metadata import DataKind, Metadata, Notice, SourceStatus
from fqrs_shared.recording import Recording

# After these the patient or the order is in doubt, so the EHR must not be told.
_UNATTRIBUTABLE: Final = frozenset({"patient_mismatch", "multiple_patients", "multiple_recordings"})
# These say that nothing like an ECG was found, and not that one is faulty.
_NOTHING_FOUND: Final = frozenset(
    {UNRECOGNISED, "no_ecg", "no_waveform", "missing_leads", "invalid_attachment"}
)
_MAX_WITHDRAWN_ORDERS: Final = 64
_ASSUMED_CHARSET: Final = Notice(
    code="encoding_assumed",
    message="The text is not in the character set of MSH-18 and was read as Windows-1252. Check the name.",
)

_reading: ContextVar[bool] = ContextVar("reading_hl7", default=False)


def read_hl7(payload: bytes, hints: Hints, decode: Decode) -> Recording:
    """Raises RejectionError, which is an IdentifiedRejectionError where the patient is beyond doubt."""
    if _reading.get():
        raise RejectionError("invalid_attachment", "An attachment is itself an HL7 v2 message.")
    token = _reading.set(True)
    try:
        # Overflowing samples become infinite, which a Recording refuses by name.
        with np.errstate(over="ignore", invalid="ignore"):
            return _read(payload, hints, decode)
    finally:
        _reading.reset(token)


def _read(payload: bytes, hints: Hints, decode: Decode) -> Recording:
    message = parse_concerning(payload)
    header = Metadata(
        message_id=clean(message.header.text(10)),
        source_format="hl7v2",
        data_kind=data_kind(message),
        warnings=(_ASSUMED_CHARSET,) if message.charset_assumed else (),
    )
    check_kind(message, header)
    observations, orders = read_observations(message)
    contents = _Contents(observations, orders, header)
    if not contents.carriers and contents.department != "ecg" and not contents.withdrawals():
        raise contents.not_an_ecg("no_ecg")
    envelope = Envelope(contents.header, read_identity(message), to_iso(message.header.text(7)))
    return contents.read(envelope, lambda items: the_ecg(items, envelope, hints, decode))


class _Contents:
    def __init__(
        self, observations: Sequence[Observation], orders: Sequence[Order], header: Metadata
    ) -> None:
        self._observations = observations
        self._orders = orders
        self.carriers = [item for item in observations if item.value_type in ("ED", "NA", "MA")]
        self.department: Department = department(orders, self.carriers)
        self._labels = [label for order in orders for label in order.labels]
        is_test = any(item.is_test for item in self.carriers)
        self.header = header.model_copy(update={"data_kind": "test"}) if is_test else header

    def read(self, envelope: Envelope, read_ecg: Callable[[Sequence[Observation]], Recording]) -> Recording:
        live = [item for item in self._observations if not item.is_withdrawn]
        try:
            if all(item.is_withdrawn for item in self.carriers):
                raise RejectionError(
                    "no_ecg", "The message has no attachment (ED) and no waveform (NA or MA)."
                )
            recording = read_ecg(live)
        except WithdrawnError as inner:
            order = self.carriers[0].order
            raise WithdrawnError(
                [envelope.around(each, order) for each in inner.subjects], inner.recording
            ) from None
        except RejectionError as error:
            if error.code in _UNATTRIBUTABLE:
                raise
            notice = self._notice(envelope, read_ecg) if error.code in _NOTHING_FOUND else None
            raise notice or self._failure(error, envelope) from None
        is_monitors = is_stream(self._labels, recording) or (
            recording.meta.source_format == "hl7v2" and is_snippet(self._labels, recording)
        )
        kind: DataKind = "monitor" if is_monitors else "patient"
        if self.department == "other" and kind == "patient" and not is_whole_ecg(recording):
            raise self.not_an_ecg("no_ecg")
        meta = marked(recording.meta, kind)
        # An ECG that is sent beside a withdrawn one takes its place.
        if any(item.status != "final" for item in self.carriers):
            meta = meta.model_copy(update={"status": "corrected"})
        return recording if meta is recording.meta else replace(recording, meta=meta)

    def not_an_ecg(self, code: str) -> NotAnEcgError:
        if is_stream(self._labels, None):
            reason = why_not_filed("monitor")
            return NotAnEcgError(reason.code, reason.message, self.header)
        return NotAnEcgError(code, "The message is a report of something other than an ECG.", self.header)

    def withdrawals(self, *, has_recording: bool = False) -> dict[Order, SourceStatus]:
        """The orders that are taken back. One deleted statement or printout takes back no ECG."""
        found: dict[Order, SourceStatus] = {
            order: order.status for order in self._orders if order.status in ("cancelled", "deleted")
        }
        standing = {item.order.number for item in self._observations if not item.is_withdrawn}
        for item in self._observations:
            is_data = item.value_type in ("NA", "MA") or (has_recording and item.value_type == "ED")
            is_decisive = is_data or item.status == "wrong_patient" or item.order.number not in standing
            if item.is_withdrawn and is_decisive and found.get(item.order) != "wrong_patient":
                found[item.order] = item.status
        return found

    def _notice(
        self, envelope: Envelope, read_ecg: Callable[[Sequence[Observation]], Recording]
    ) -> WithdrawnError | None:
        recording = None
        if any(item.is_withdrawn for item in self.carriers):
            try:
                recording = read_ecg(self._observations)
            except WithdrawnError as inner:
                recording = inner.recording
            except RejectionError:
                pass  # A notice needs no samples.
        withdrawals = self.withdrawals(has_recording=recording is not None)
        if (
            not withdrawals
            or (self.department == "other" and not recording)
            or is_stream(self._labels, recording)
        ):
            return None
        check_count(len(withdrawals), _MAX_WITHDRAWN_ORDERS, "withdrawn orders")
        metas = {order: envelope.around(Metadata(), order) for order in withdrawals}
        if recording:
            metas = {next(item.order for item in self.carriers if item.order in withdrawals): recording.meta}
        subjects = [meta.model_copy(update={"status": withdrawals[order]}) for order, meta in metas.items()]
        return WithdrawnError(subjects, recording, names_an_ecg=bool(recording) or self.department == "ecg")

    def _failure(self, error: RejectionError, envelope: Envelope) -> RejectionError:
        """A chart hears "not scored" only of what is evidently an ECG."""
        is_unseen = error.code in _NOTHING_FOUND
        if is_stream(self._labels, None) or (is_unseen and self.department == "other"):
            return self.not_an_ecg(error.code)
        if self.department != "ecg" and (isinstance(error, OnlyDocumentsError) or error.code == "no_ecg"):
            return self.not_an_ecg(error.code)
        is_cart_file = isinstance(error, IdentifiedRejectionError) and not is_unseen
        if error.code == "no_ecg" or not (self.department == "ecg" or is_cart_file):
            return RejectionError(error.code, error.message)
        inner = error.meta if isinstance(error, IdentifiedRejectionError) else Metadata()
        is_one_order = len({item.order.id for item in self.carriers}) == 1
        meta = envelope.around(inner, self.carriers[0].order if is_one_order else Order())
        if all(item.is_invalid for item in self.carriers):
            meta = marked(meta, "invalid")
        return IdentifiedRejectionError(error.code, error.message, meta)
