"""The one ECG among a message's attachments and waveforms, under the message's patient and order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Final

import numpy as np

from fqrs_gateway.formats.common.assembly import IdentifiedRejectionError
from fqrs_gateway.formats.common.fields import UNRECOGNISED
from fqrs_gateway.formats.common.limits import MAX_SAMPLES
from fqrs_gateway.formats.common.units import Hints
from fqrs_gateway.formats.concern import NotAnEcgError, marked
from fqrs_gateway.formats.hl7v2 import channels, pcd
from fqrs_gateway.formats.hl7v2.arrays import sample_count
from fqrs_gateway.formats.hl7v2.attachments import Attachment, read_attachments
from fqrs_gateway.formats.hl7v2.identity import Identity
from fqrs_gateway.formats.hl7v2.observations import Observation, Order
from fqrs_gateway.formats.hl7v2.tracks import Track, assemble, several_ecgs
from fqrs_gateway.hl7.times import with_offset_of
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.metadata import Metadata, Notice
from fqrs_shared.recording import Recording

# Ten minutes of 12 leads, in blocks of a second, are 7,200.
_MAX_TRACKS: Final = 10_000
# Two encodings of one recording differ by rounding alone; two recordings by hundreds of µV.
_SAME_RECORDING_UV: Final = 10.0
_IGNORED_ATTACHMENT: Final = Notice(
    code="attachment_ignored", message="Another attachment, in no supported ECG format, was left unread."
)

# Reads an attachment, which may be in any other format.
Decode = Callable[[bytes, Hints], Recording]


class OnlyDocumentsError(RejectionError):
    """The message holds something to look at, and no data."""


@dataclass(frozen=True)
class Envelope:
    """What the message itself says of the ECG inside it."""

    meta: Metadata
    identity: Identity
    sent_at: str | None

    def around(self, inner: Metadata, order: Order) -> Metadata:
        """The message knows best whose ECG it is and who ordered it; the cart, when and how it was taken."""
        patient, notices = self.identity.reconcile(inner.patient)
        acquired_at = with_offset_of(inner.acquired_at, self.sent_at, order.observed_at)
        merged = inner.model_copy(
            update={
                "message_id": self.meta.message_id or inner.message_id,
                "patient": patient,
                "order_id": order.id or inner.order_id,
                "order": order.over(inner.order),
                "visit": self.identity.visit or inner.visit,
                "document_id": order.document_id or inner.document_id,
                "status": inner.status if order.status == "final" else order.status,
                "acquired_at": acquired_at or order.observed_at,
                "offset_from_message": inner.offset_from_message or acquired_at != inner.acquired_at,
                "source_format": inner.source_format or self.meta.source_format,
                "warnings": (*inner.warnings, *self.meta.warnings, *self.identity.warnings, *notices),
            }
        )
        return marked(merged, self.meta.data_kind)


def the_ecg(
    observations: Sequence[Observation], envelope: Envelope, hints: Hints, decode: Decode
) -> Recording:
    found: list[tuple[Recording, Order]] = []
    unread: list[RejectionError] = []
    attachments = read_attachments(observations)
    for attachment in attachments:
        _check_is_one_file(attachment, hints, decode)
        if attachment.is_picture:
            continue
        try:
            recording = decode(attachment.content, hints)
        except RejectionError as error:
            if isinstance(error, NotAnEcgError) or _is_mere_text(attachment, error):
                error = OnlyDocumentsError(error.code, error.message)
            elif error.code != UNRECOGNISED:
                raise
            unread.append(error)
            continue
        if attachment.observation.is_invalid:
            recording = replace(recording, meta=marked(recording.meta, "invalid"))
        found.append((recording, attachment.observation.order))
    if tracks := _tracks(observations, hints):
        found.append((assemble(tracks), tracks[0].order))
    if not found:
        raise unread[0] if unread else _nothing_to_score(attachments)
    metas = [envelope.around(recording.meta, order) for recording, order in found]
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
        return OnlyDocumentsError(
            UNRECOGNISED, "The attachment is a PDF or a picture, which holds no samples. Attach the data."
        )
    return RejectionError("missing_leads", "No waveform in the message names one of the 12 standard leads.")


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
