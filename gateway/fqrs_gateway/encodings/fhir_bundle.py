"""A result as a FHIR R4 bundle: a DiagnosticReport, its Observations, the Patient and the Device."""

import uuid
from datetime import UTC, datetime
from typing import Any, Final

import orjson

from fqrs_gateway.encodings.coded_values import STUDY, Code, Finding, findings, summary
from fqrs_gateway.encodings.patient import is_oid
from fqrs_gateway.hl7.times import is_date_only, moment_of
from fqrs_shared.metadata import Patient
from fqrs_shared.result import Result

Resource = dict[str, Any]

LOCAL_SYSTEM: Final = "urn:fqrs:code"
ECG_ID_SYSTEM: Final = "urn:fqrs:ecg-id"
_TERMINOLOGY: Final = "http://terminology.hl7.org/CodeSystem"
_SEXES: Final = ("male", "female", "other", "unknown")


def encode_bundle(result: Result) -> bytes:
    """Resource ids derive from the `ecg_id`, so a repeated delivery names the same resources."""
    patient = _identified(result, "patient", _patient(result.patient)) if result.patient.id else None
    device = _identified(result, "device", _device(result))
    common = {
        "status": "preliminary",
        "basedOn": [{"type": "ServiceRequest", "identifier": {"value": result.order_id}}]
        if result.order_id
        else None,
        "subject": patient and {**_reference(patient), "identifier": patient["identifier"][0]},
        "effectiveDateTime": _date_time(result.acquired_at),
    }
    observations = [
        _identified(
            result,
            f"{finding.code.id}/{finding.index}",
            {**_observation(finding), **common, "device": _reference(device)},
        )
        for finding in findings(result)
    ]
    report = _identified(result, "report", {**_report(result, observations), **common})
    resources = [report, *observations, *([patient] if patient else []), device]
    bundle = {
        "resourceType": "Bundle",
        "identifier": {"system": ECG_ID_SYSTEM, "value": result.ecg_id},
        "type": "collection",
        "timestamp": datetime.now(UTC).isoformat(timespec="seconds"),
        "entry": [{"fullUrl": _reference(item)["reference"], "resource": item} for item in resources],
    }
    return orjson.dumps(_without_blanks(bundle))


def _report(result: Result, observations: list[Resource]) -> Resource:
    return {
        "resourceType": "DiagnosticReport",
        "identifier": [{"system": ECG_ID_SYSTEM, "value": result.ecg_id}],
        "category": [_term("v2-0074", "EC")],
        "code": _concept(STUDY),
        "result": [_reference(observation) for observation in observations],
        "conclusion": f"{summary(result)} {result.notice}",
        "presentedForm": [{"contentType": "text/html", "url": result.report_url}]
        if result.report_url
        else None,
    }


def _observation(finding: Finding) -> Resource:
    resource: Resource = {
        "resourceType": "Observation",
        "category": [_term("observation-category", "procedure")],
        "code": _concept(finding.code),
        "note": [{"text": finding.note}],
    }
    value = finding.value
    if value is None:
        resource["dataAbsentReason"] = _term("data-absent-reason", "error")
    elif isinstance(value, Code):
        resource["valueCodeableConcept"] = _concept(value)
    elif isinstance(value, str):
        resource["valueString"] = value
    else:
        unit = {"unit": finding.unit, "system": "http://unitsofmeasure.org", "code": finding.unit}
        resource["valueQuantity"] = {"value": value, **unit}
    if finding.abnormal is not None:
        resource["interpretation"] = [_term("v3-ObservationInterpretation", "A" if finding.abnormal else "N")]
    return resource


def _patient(patient: Patient) -> Resource:
    born = moment_of(patient.birth_date)
    return {
        "resourceType": "Patient",
        "identifier": [
            {
                "type": _term("v2-0203", "MR"),
                "system": f"urn:oid:{patient.authority}" if is_oid(patient.authority) else None,
                "value": patient.id,
                "assigner": {"display": patient.authority},
            }
        ],
        "name": [{"family": patient.family_name, "given": [patient.given_name]}],
        "gender": patient.sex if patient.sex in _SEXES else None,
        "birthDate": born and born.date().isoformat(),
    }


def _device(result: Result) -> Resource:
    versions = {"software": result.software_version}
    if result.model:
        versions[f"model {result.model.name}"] = result.model.version
    return {
        "resourceType": "Device",
        "deviceName": [{"name": "fqrs", "type": "model-name"}],
        "version": [{"type": {"text": part}, "value": version} for part, version in versions.items()],
        "note": [{"text": result.notice}],
    }


def _date_time(iso: str | None) -> str | None:
    """FHIR allows no time of day without an offset, and an offset is never made up."""
    if iso is None or (moment := moment_of(iso)) is None:
        return None
    return moment.date().isoformat() if is_date_only(iso) or not moment.tzinfo else moment.isoformat()


def _identified(result: Result, role: str, resource: Resource) -> Resource:
    name = f"{ECG_ID_SYSTEM}:{result.ecg_id}/{role}"
    return {"resourceType": None, "id": str(uuid.uuid5(uuid.NAMESPACE_URL, name)), **resource}


def _reference(resource: Resource) -> dict[str, str]:
    return {"reference": f"urn:uuid:{resource['id']}"}


def _concept(code: Code) -> Resource:
    system = "http://loinc.org" if code.loinc else LOCAL_SYSTEM
    # A display must be the code system's own wording, so that of LOINC is left to the receiver.
    display = None if code.loinc else code.label
    return {"coding": [{"system": system, "code": code.id, "display": display}], "text": code.label}


def _term(system: str, code: str) -> Resource:
    return {"coding": [{"system": f"{_TERMINOLOGY}/{system}", "code": code}]}


def _without_blanks(value: Any) -> Any:
    """FHIR allows no null, and no empty text, list or object."""
    if isinstance(value, dict):
        pruned = {key: _without_blanks(item) for key, item in value.items()}
        return {key: item for key, item in pruned.items() if item is not None} or None
    if isinstance(value, list):
        return [item for item in map(_without_blanks, value) if item is not None] or None
    return None if isinstance(value, str) and not value.strip() else value
