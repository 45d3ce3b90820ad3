"""FHIR JSON (STU3 to R5): Observations with SampledData, alone, contained or in a Bundle."""

import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any, Final

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import Assembly, Values
from fqrs_gateway.formats.common.units import Hints, is_voltage, rate_from_interval, seconds_per
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.metadata import Device, Metadata, Patient
from fqrs_shared.recording import Recording
from fqrs_shared.timestamps import timestamp

Node = dict[str, Any]

_MAX_RESOURCES: Final = 1000
# Error, and above or below the limit of detection.
_NO_VALUE: Final = re.compile(r"(?<!\S)[EUL](?!\S)")
_PATIENT_REFERENCE: Final = re.compile(r"(?:^|/)Patient/([^/]+)(?:/_history/[^/]+)?$")


def read_fhir(document: Node, hints: Hints) -> Recording:
    resources = dict(_resources(document, None))
    check_count(len(_distinct(resources)), _MAX_RESOURCES, "FHIR resources")
    observations = [each for each in _distinct(resources) if any(_waveforms(each))]
    if not observations:
        raise RejectionError("no_waveform", "The FHIR resource holds no Observation with SampledData.")
    with Assembly(_metadata(document, observations, resources)) as assembly:
        for observation in observations:
            start_ms = _ms_between(observations[0], observation)
            for code, data in _waveforms(observation):
                if lead := assembly.lead(*_labels(code)):
                    rate_hz = hints.rate_hz(_rate_hz(data))
                    assembly.add(lead, _microvolts(data, lead, hints), rate_hz, start_ms)
        return assembly.finish(ragged=True)


def _node(parent: Node, key: str) -> Node:
    """The object at `key`, or the first of a list of them; empty for anything else."""
    return next(iter(_nodes(parent, key)), {})


def _nodes(parent: Node, key: str) -> list[Node]:
    value = parent.get(key)
    return [item for item in (value if isinstance(value, list) else [value]) if isinstance(item, dict)]


def _text(parent: Node, key: str) -> str | None:
    value = parent.get(key)
    value = value[0] if isinstance(value, list) and value else value
    return fields.clean(value) if isinstance(value, str | int) else None


def _resources(resource: Node, url: str | None) -> Iterator[tuple[str, Node]]:
    """Every resource, under each reference that can point to it."""
    yield str(id(resource)), resource  # So that none is lost to another of the same name.
    if url:
        yield url, resource
    if name := _text(resource, "id"):
        yield f"{_text(resource, 'resourceType')}/{name}", resource
    for contained in _nodes(resource, "contained"):
        yield from _resources(contained, f"#{id(resource)}#{_text(contained, 'id')}")
    for entry in _nodes(resource, "entry"):
        yield from _resources(_node(entry, "resource"), _text(entry, "fullUrl"))


def _distinct(resources: dict[str, Node]) -> list[Node]:
    return list({id(resource): resource for resource in resources.values()}.values())


def _resolve(owner: Node, key: str, resources: dict[str, Node]) -> Node:
    reference = _text(_node(owner, key), "reference") or ""
    if not reference.startswith("#"):
        return resources.get(reference, {})
    # Resources contained side by side refer to each other through their container.
    namesakes = [each for name, each in resources.items() if name.endswith(reference)]
    return resources.get(f"#{id(owner)}{reference}") or (namesakes[0] if len(namesakes) == 1 else {})


def _waveforms(observation: Node) -> Iterator[tuple[Node, Node]]:
    for part in (observation, *_nodes(observation, "component")):
        if data := _node(part, "valueSampledData"):
            yield _node(part, "code"), data


def _labels(code: Node) -> list[str | None]:
    codings = _nodes(code, "coding")
    return [*(_text(coding, key) for key in ("code", "display") for coding in codings), _text(code, "text")]


def _rate_hz(data: Node) -> float | None:
    if (period_ms := fields.number(data.get("period"), "SampledData.period")) is not None:
        return rate_from_interval(period_ms / 1000)
    interval, unit = fields.number(data.get("interval"), "SampledData.interval"), _text(data, "intervalUnit")
    return None if interval is None or not unit else rate_from_interval(interval * seconds_per(unit))


def _microvolts(data: Node, lead: str, hints: Hints) -> Values:
    if fields.number(data.get("dimensions"), "SampledData.dimensions") not in (None, 1):
        raise fields.unsupported("SampledData of several dimensions does not say which lead is which.")
    if not isinstance(text := data.get("data"), str):
        raise RejectionError("invalid_samples", f"Lead {lead} has no string of samples.")
    origin = _node(data, "origin")
    units = [unit for key in ("code", "unit") if (unit := _text(origin, key))]
    unit_uv = hints.microvolts_per(next(filter(is_voltage, units), units[0] if units else None))
    factor = fields.number(data.get("factor"), "SampledData.factor")
    counts = fields.sample_list(_NO_VALUE.sub("nan", text) if any(map(text.count, "EUL")) else text, lead)
    offset = fields.number(origin.get("value"), "SampledData.origin") or 0
    return (counts * (1 if factor is None else factor) + offset) * unit_uv


def _effective(resource: Node) -> str | None:
    return timestamp(
        _text(resource, "effectiveDateTime")
        or _text(resource, "effectiveInstant")
        or _text(_node(resource, "effectivePeriod"), "start")
    )


def _ms_between(first: Node, later: Node) -> float:
    start, end = _effective(first), _effective(later)
    if not start or not end:
        return 0.0
    earlier, then = datetime.fromisoformat(start), datetime.fromisoformat(end)
    if (earlier.tzinfo is None) != (then.tzinfo is None):
        raise fields.malformed("Only some of the FHIR Observations give their time with an offset.")
    return 1000 * (then - earlier).total_seconds()


def _metadata(document: Node, observations: list[Node], resources: dict[str, Node]) -> Metadata:
    reports = [each for each in _distinct(resources) if each.get("resourceType") == "DiagnosticReport"]
    owners = [*observations, *reports]
    patients = {_patient(owner, resources) for owner in owners} - {Patient()}
    if len({patient.id for patient in patients}) > 1:
        raise RejectionError("patient_mismatch", "The FHIR resources name different patients.")
    first = observations[0]
    device = _resolve(first, "device", resources)
    return Metadata(
        message_id=_text(_node(document, "identifier"), "value") or _text(document, "id"),
        patient=max(patients, key=lambda patient: patient.model_dump_json(), default=Patient()),
        order_id=next(filter(None, (_order_id(owner, resources) for owner in owners)), None),
        acquired_at=next(filter(None, map(_effective, owners)), None),
        device=Device(
            manufacturer=_text(device, "manufacturer"),
            model=_text(device, "modelNumber") or _text(_node(first, "device"), "display"),
            serial_number=_text(device, "serialNumber"),
        ),
        source_format="fhir",
    )


def _patient(owner: Node, resources: dict[str, Node]) -> Patient:
    """The medical record number if there is one, else any identifier, else the resource's own id."""
    subject, person = _node(owner, "subject"), _resolve(owner, "subject", resources)
    identifiers = [*_nodes(subject, "identifier"), *_nodes(person, "identifier")]
    identifiers.sort(key=lambda each: _text(_node(_node(each, "type"), "coding"), "code") != "MR")
    identifier = next((each for each in identifiers if _text(each, "value")), {})
    referenced = _PATIENT_REFERENCE.search(_text(subject, "reference") or "")
    return Patient(
        id=_text(identifier, "value") or (referenced[1] if referenced else None),
        authority=_text(identifier, "system"),
        family_name=_text(_node(person, "name"), "family"),
        given_name=_text(_node(person, "name"), "given"),
        birth_date=fields.date_and_time(_text(person, "birthDate")),
        sex=fields.sex(_text(person, "gender")),
    )


def _order_id(owner: Node, resources: dict[str, Node]) -> str | None:
    order = _node(owner, "basedOn")
    identifier = _node(order, "identifier") or _node(_resolve(owner, "basedOn", resources), "identifier")
    reference = _text(order, "reference") or ""
    return _text(identifier, "value") or (reference.rpartition("/")[2] if "/" in reference else None)
