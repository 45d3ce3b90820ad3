"""Reads a FHIR document: an ECG, a notice that withdraws one, or neither."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Final

from fqrs_gateway.formats.common.doubts import Doubts
from fqrs_gateway.formats.common.units import Hints
from fqrs_gateway.formats.concern import (
    NotAnEcgError,
    WithdrawnError,
    is_stream,
    is_withdrawn,
    marked,
    names_an_ecg,
)
from fqrs_gateway.formats.fhir.identity import read_order, read_patient, read_visit
from fqrs_gateway.formats.fhir.resources import (
    Node,
    Resources,
    address,
    labels,
    node,
    nodes,
    text,
    without_version,
)
from fqrs_gateway.formats.fhir.waveforms import effective, flags, names_a_lead, read_waveforms, waveforms
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.metadata import Device, Metadata, SourceStatus
from fqrs_shared.recording import Recording

_STATUSES: Final[dict[str | None, SourceStatus]] = {
    "entered-in-error": "deleted",
    "cancelled": "cancelled",
    "revoked": "cancelled",
    "amended": "corrected",
    "corrected": "corrected",
    "appended": "corrected",
}
# Security labels of v3's ActReason, and the statuses of a device's measurement.
_TEST_FLAGS: Final = frozenset(
    {"htest", "train", "test-data", "demo-data", "calibration-ongoing", "demo", "test"}
)
_STANDARD_SYSTEMS: Final = frozenset(
    {"http://loinc.org", "http://snomed.info/sct", "urn:iso:std:iso:11073:10101"}
)
_OWN_SYSTEM: Final = "urn:fqrs:ecg-id"
_DELETED: Final = re.compile(r"(?:^|/)(Observation/[^/?]+)$")
_NO_WAVEFORM: Final = "no_waveform", "The FHIR resource holds no Observation with SampledData."
_MAX_SUBJECTS: Final = 64


def read_fhir(document: Node, hints: Hints) -> Recording:
    resources = Resources(document)
    observations = [each for each in resources.all if any(waveforms(each))]
    reports = resources.of_type("DiagnosticReport")
    if not observations:
        raise _without_waveforms(document, resources)
    # A lead that was taken back beside others that stand has been replaced.
    standing = [each for each in observations if _status(each) in ("final", "corrected")] or observations
    meta = _metadata(document, standing, reports, resources)
    if len(standing) < len(observations) and not is_withdrawn(meta):
        meta = meta.model_copy(update={"status": "corrected"})
    services = _services([*standing, *reports])
    is_ecg = names_an_ecg(*services) or any(map(names_a_lead, standing))
    try:
        recording = read_waveforms(standing, meta, hints)
    except RejectionError as error:
        if is_withdrawn(meta):
            raise WithdrawnError([meta], names_an_ecg=is_ecg) from None
        if is_stream(services, None) or not is_ecg:
            raise _not_an_ecg(error, meta, standing, services) from None
        raise
    if is_withdrawn(meta):
        raise WithdrawnError([meta], recording)
    if is_stream(services, recording):
        return replace(recording, meta=marked(recording.meta, "monitor"))
    return recording


def _not_an_ecg(
    error: RejectionError, meta: Metadata, observations: Sequence[Node], services: Sequence[str | None]
) -> RejectionError:
    """Samples under a local code may yet be an ECG's, so they are kept. No chart hears of either kind."""
    systems = [
        text(coding, "system") for each in observations for coding in nodes(node(each, "code"), "coding")
    ]
    if is_stream(services, None) or not _STANDARD_SYSTEMS.isdisjoint(systems):
        return NotAnEcgError(error.code, error.message, meta)
    return RejectionError(error.code, error.message)


def _without_waveforms(document: Node, resources: Resources) -> RejectionError:
    envelope = Metadata(message_id=_message_id(document), source_format="fhir")
    findings = [*resources.of_type("DiagnosticReport"), *resources.of_type("Observation")]
    if any(text(node(each, "identifier"), "system") == _OWN_SYSTEM for each in findings):
        return NotAnEcgError("own_result", "The resource is a result of fqrs, routed back to it.", envelope)
    withdrawn = [each for each in findings if _status(each) in ("deleted", "cancelled")]
    subjects = [
        meta.model_copy(update={"document_id": name})
        for each in withdrawn[:_MAX_SUBJECTS]
        for meta in [_metadata(document, [each], [], resources)]
        for name in _documents_of(each, meta)
    ]
    for request in (node(entry, "request") for entry in nodes(document, "entry")):
        if text(request, "method") == "DELETE" and (deleted := _DELETED.search(text(request, "url") or "")):
            subjects.append(envelope.model_copy(update={"document_id": deleted[1], "status": "deleted"}))
    check_count(len(subjects), _MAX_SUBJECTS, "withdrawn resources")
    if subjects:
        return WithdrawnError(subjects, names_an_ecg=names_an_ecg(*_services(withdrawn)))
    if names_an_ecg(*_services(findings)):
        return RejectionError(*_NO_WAVEFORM)
    return NotAnEcgError(*_NO_WAVEFORM, envelope)


def _documents_of(resource: Node, meta: Metadata) -> list[str | None]:
    """A report stands for the Observations that it lists."""
    if resource.get("resourceType") == "Observation":
        return [meta.document_id]
    references = (without_version(text(each, "reference") or "")[0] for each in nodes(resource, "result"))
    return [*(found[1] for found in map(_DELETED.search, references) if found)] or [None]


def _status(resource: Node) -> SourceStatus:
    return _STATUSES.get(text(resource, "status"), "final")


def _services(resources: Sequence[Node]) -> list[str | None]:
    return [label for each in resources for label in labels(node(each, "code"))]


def _message_id(document: Node) -> str | None:
    return text(node(document, "identifier"), "value") or text(document, "id")


def _metadata(
    document: Node, observations: Sequence[Node], reports: Sequence[Node], resources: Resources
) -> Metadata:
    owners, first, doubts = [*observations, *reports], observations[0], Doubts()
    patient = read_patient(owners, resources, doubts)
    order_id, order, request = read_order(owners, resources)
    device = resources.resolve(first, node(first, "device"))
    statuses = {*map(_status, owners), *({_status(request)} - {"corrected"})}
    precedence: tuple[SourceStatus, ...] = ("deleted", "cancelled", "corrected")
    meta = Metadata(
        message_id=_message_id(document),
        patient=patient,
        order_id=order_id,
        order=order,
        visit=read_visit(owners, resources, patient),
        document_id=(None if resources.is_contained(first) else address(first))
        or text(node(first, "identifier"), "value"),
        status=next((each for each in precedence if each in statuses), "final"),
        acquired_at=next(filter(None, (doubts.acquired_at(effective(each)) for each in owners)), None),
        device=Device(
            manufacturer=text(device, "manufacturer"),
            model=text(device, "modelNumber") or text(node(first, "device"), "display"),
            serial_number=text(device, "serialNumber"),
        ),
        source_format="fhir",
        warnings=doubts.warnings,
    )
    subject = resources.resolve(first, node(first, "subject"))
    parts = [
        document,
        subject,
        *owners,
        *(part for each in observations for part in nodes(each, "component")),
    ]
    return marked(meta, "test") if any(_TEST_FLAGS & flags(each) for each in parts) else meta
