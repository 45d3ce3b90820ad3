"""Reads the one ECG of an ORU or MDM message."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from itertools import groupby
from typing import Final

import numpy as np

from fqrs_gateway.formats.common.assembly import IdentifiedRejectionError
from fqrs_gateway.formats.common.fields import UNRECOGNISED, clean
from fqrs_gateway.formats.common.limits import MAX_SAMPLES
from fqrs_gateway.formats.common.units import Hints
from fqrs_gateway.formats.hl7v2 import channels, pcd
from fqrs_gateway.formats.hl7v2.arrays import sample_count
from fqrs_gateway.formats.hl7v2.attachments import Attachment, read_attachments
from fqrs_gateway.formats.hl7v2.identity import Identity, read_identity
from fqrs_gateway.formats.hl7v2.observations import Observation, Order, read_observations
from fqrs_gateway.formats.hl7v2.tracks import Track, assemble, several_ecgs
from fqrs_gateway.hl7.message import Segment, parse, version_of
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.metadata import Metadata, Notice
from fqrs_shared.recording import Recording

# MDM events other than these carry no document, or cancel one.
_EVENTS: Final = {"ORU": ("R01", "W01", ""), "MDM": ("T02", "T04", "T06", "T08", "T10", "T01", "")}
_OLDEST_VERSION: Final = (2, 3)
_NEWEST_VERSION: Final = (2, 8)
# Ten minutes of 12 leads, in blocks of a second, are 7,200.
_MAX_TRACKS: Final = 10_000
# After these the patient or the order is in doubt, so the EHR must not be told.
_UNATTRIBUTABLE: Final = frozenset({"patient_mismatch", "multiple_patients", "multiple_recordings"})
# Two encodings of one recording differ by rounding alone; two recordings by hundreds of µV.
_SAME_RECORDING_UV: Final = 10.0
_ASSUMED_CHARSET: Final = Notice(
    code="encoding_assumed",
    message="The text is not in the character set of MSH-18 and was read as Windows-1252. Check the name.",
)
_IGNORED_ATTACHMENT: Final = Notice(
    code="attachment_ignored", message="Another attachment, in no supported ECG format, was left unread."
)

# Reads an attachment, which may be in any other format.
Decode = Callable[[bytes, Hints], Recording]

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
    message = parse(payload)
    _check_header(message.header)
    identity = read_identity(message)
    observations = read_observations(message)
    carriers = [item for item in observations if item.value_type in ("ED", "NA", "MA")]
    if not carriers:
        raise RejectionError("no_ecg", "The message has no attachment (ED) and no waveform (NA or MA).")
    envelope = Metadata(
        message_id=clean(message.header.text(10)),
        patient=identity.patient,
        source_format="hl7v2",
        warnings=(_ASSUMED_CHARSET,) if message.charset_assumed else (),
    )
    try:
        return _the_ecg(observations, identity, envelope, hints, decode)
    except RejectionError as error:
        if error.code in _UNATTRIBUTABLE:
            raise
        inner = error.meta if isinstance(error, IdentifiedRejectionError) else Metadata()
        orders = {item.order.id for item in carriers}
        meta = _merged(inner, identity, envelope, carriers[0].order if len(orders) == 1 else Order())
        raise IdentifiedRejectionError(error.code, error.message, meta) from None


def _check_header(header: Segment) -> None:
    kind, event = header.text(9, 1).upper(), header.text(9, 2).upper()
    if kind not in _EVENTS:
        raise RejectionError("unsupported_message_type", f"MSH-9 is {kind[:10]!r}; ECGs come as ORU or MDM.")
    if event not in _EVENTS[kind]:
        raise RejectionError("unsupported_event", f"{kind} with the event {event[:10]!r} carries no ECG.")
    if not _OLDEST_VERSION <= version_of(header)[:2] <= _NEWEST_VERSION:
        raise RejectionError(
            "unsupported_hl7_version", f"MSH-12 is {header.text(12)[:10]!r}; versions 2.3 to 2.8 are read."
        )


def _the_ecg(
    observations: Sequence[Observation], identity: Identity, envelope: Metadata, hints: Hints, decode: Decode
) -> Recording:
    found: list[tuple[Recording, Order]] = []
    unread: list[RejectionError] = []
    attachments = read_attachments(observations)
    for attachment in attachments:
        _check_is_one_file(attachment, hints, decode)
        if not attachment.is_picture:
            try:
                found.append((decode(attachment.content, hints), attachment.observation.order))
            except RejectionError as error:
                if error.code != UNRECOGNISED and not _is_mere_text(attachment, error):
                    raise
                unread.append(error)
    if tracks := _tracks(observations, hints):
        found.append((assemble(tracks), tracks[0].order))
    if not found:
        raise unread[0] if unread else _nothing_to_score(attachments)
    metas = [_merged(recording.meta, identity, envelope, order) for recording, order in found]
    if len({meta.patient.id for meta in metas} - {None}) > 1:
        raise RejectionError("multiple_patients", "The attachments name different patients.")
    (recording, _), *copies = found
    if not all(_same_recording(recording, copy) for copy, _ in copies):
        raise several_ecgs("its attachments or waveforms differ")
    if len({order.placer_id for _, order in found} - {None}) > 1:
        raise several_ecgs("its attachments stand under different orders")
    warnings = (*metas[0].warnings, *([_IGNORED_ATTACHMENT] if unread else []))
    return recording.with_meta(**{**dict(metas[0]), "warnings": warnings})


def _check_is_one_file(attachment: Attachment, hints: Hints, decode: Decode) -> None:
    if attachment.last_part is None:
        return
    try:
        decode(attachment.last_part, hints)
    except RejectionError:
        return
    raise several_ecgs("a whole ECG follows another file under the same identifier (OBX-3)")


def _is_mere_text(attachment: Attachment, error: RejectionError) -> bool:
    return attachment.is_declared_a_document and not isinstance(error, IdentifiedRejectionError)


def _tracks(observations: Sequence[Observation], hints: Hints) -> list[Track]:
    arrays = [item.obx for item in observations if item.value_type in ("NA", "MA")]
    definitions = [item.obx for item in observations if item.value_type == "CD"]
    check_count(len(arrays), _MAX_TRACKS, "waveforms")
    check_count(sum(obx.repetition_count(5) for obx in definitions), _MAX_TRACKS, "channel definitions")
    check_count(sum(map(sample_count, arrays)), MAX_SAMPLES, "samples")
    tracks: list[Track] = []
    for _, items in groupby(observations, lambda item: item.order.number):
        section = list(items)
        by_channel = any(item.value_type in ("CD", "MA") for item in section)
        for track in (channels.read_tracks if by_channel else pcd.read_tracks)(section, hints):
            tracks.append(track)
            check_count(len(tracks), _MAX_TRACKS, "waveforms")
    return tracks


def _nothing_to_score(attachments: Sequence[Attachment]) -> RejectionError:
    if attachments:
        return RejectionError(
            UNRECOGNISED, "The attachment is a PDF or a picture, which holds no samples. Attach the data."
        )
    return RejectionError("missing_leads", "No waveform in the message names one of the 12 standard leads.")


def _merged(inner: Metadata, identity: Identity, envelope: Metadata, order: Order) -> Metadata:
    """The message knows best whose ECG it is and who ordered it; the cart, when and how it was taken."""
    patient, notices = identity.reconcile(inner.patient)
    return inner.model_copy(
        update={
            "message_id": envelope.message_id or inner.message_id,
            "patient": patient,
            "order_id": order.id or inner.order_id,
            "acquired_at": inner.acquired_at or order.observed_at,
            "source_format": inner.source_format or envelope.source_format,
            "warnings": (*inner.warnings, *envelope.warnings, *notices),
        }
    )


def _same_recording(first: Recording, second: Recording) -> bool:
    shared = first.leads.keys() & second.leads.keys()
    if not shared or (first.sampling_rate_hz, first.sample_count) != (
        second.sampling_rate_hz,
        second.sample_count,
    ):
        return False
    return all(
        np.allclose(first.leads[lead], second.leads[lead], rtol=0, atol=_SAME_RECORDING_UV, equal_nan=True)
        for lead in shared
    )
