"""A result as a FHIR R4 bundle: a DiagnosticReport, its Observations, the Patient and the Device."""

import uuid
from datetime import UTC, datetime
from typing import Any, Final

import orjson

from fqrs_gateway.encodings.coded_values import (
    HEART_RATE,
    STUDY,
    Code,
    Finding,
    findings,
    is_amendment,
    summary,
)
from fqrs_gateway.encodings.fhir_references import (
    DEFINITIONS,
    LOCAL_SYSTEM,
    Resource,
    account_extensions,
    based_on,
    encounter,
    patient_resource,
    service_concept,
    term,
)
from fqrs_gateway.encodings.order import own_service
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_gateway.hl7.times import is_date_only, moment_of
from fqrs_shared.result import Result

__all__ = ["ECG_ID_SYSTEM", "LOCAL_SYSTEM", "Resource", "encode_bundle", "resources"]

ECG_ID_SYSTEM: Final = "urn:fqrs:ecg-id"
_RETRACTED: Final = "entered-in-error"
_UNKNOWN: Final = {"extension": [{"url": f"{DEFINITIONS}/data-absent-reason", "valueCode": "unknown"}]}


def encode_bundle(result: Result, settings: Hl7Settings | None = None) -> bytes:
    version = f"-{result.version}" if result.version > 1 else ""
    entries = resources(result, settings)
    bundle = {
        "resourceType": "Bundle",
        "identifier": {"system": ECG_ID_SYSTEM, "value": result.ecg_id + version},
        "type": "collection",
        "timestamp": _now(),
        "entry": [{"fullUrl": _reference(item)["reference"], "resource": item} for item in entries],
    }
    return orjson.dumps(bundle)


def resources(result: Result, settings: Hl7Settings | None = None) -> list[Resource]:
    """The report comes first. Ids derive from the `ecg_id`, so every version names the same resources."""
    settings = settings or Hl7Settings.load()
    device, patient = _identified(result, "device", _device(result)), None
    subject: Resource | None = {"reference": result.patient.reference} if result.patient.reference else None
    if result.patient.id:
        patient = _identified(result, "patient", patient_resource(result.patient, settings.site))
        subject = {**_reference(patient), "identifier": patient["identifier"][0]}
    is_test = result.data_kind in ("training", "test")
    common = {
        "meta": {"security": term("v3-ActReason", "HTEST")["coding"] if is_test else None},
        "status": _RETRACTED
        if result.is_retracted
        else "corrected"
        if is_amendment(result)
        else "preliminary",
        "basedOn": based_on(result),
        "subject": subject,
        "encounter": encounter(result.visit),
        "effectiveDateTime": _date_time(result.acquired_at),
    }
    observations = [
        _identified(
            result,
            f"{finding.code.id}/{finding.index}",
            {**_observation(finding, common), "device": _reference(device)},
        )
        for finding in findings(result)
    ]
    report = _identified(result, "report", {**_report(result, observations, settings), **common})
    return [*map(_without_blanks, filter(None, [report, *observations, patient, device]))]


def _report(result: Result, observations: list[Resource], settings: Hl7Settings) -> Resource:
    service = own_service(settings)
    listed = [each for each in observations if result.is_retracted or each["status"] != _RETRACTED]
    is_interpreted = result.interpretation is not None and not result.is_retracted
    return {
        "resourceType": "DiagnosticReport",
        "extension": account_extensions(result.visit),
        "identifier": [{"system": ECG_ID_SYSTEM, "value": result.ecg_id}],
        "category": [term("v2-0074", "EC")],
        "code": service_concept(service) if service else _concept(STUDY),
        "issued": _now(),
        "result": [_reference(observation) for observation in listed],
        "conclusion": f"{summary(result)} {result.notice}",
        "conclusionCode": [observations[0]["valueCodeableConcept"]] if is_interpreted else None,
        "presentedForm": [{"contentType": "text/html", "url": result.report_url}]
        if result.report_url
        else None,
    }


def _observation(finding: Finding, common: Resource) -> Resource:
    resource: Resource = {
        "resourceType": "Observation",
        **common,
        "category": [term("observation-category", "procedure")],
        "code": _concept(finding.code),
        "note": [{"text": finding.note}],
    }
    if finding.withdrawn:
        resource["status"] = _RETRACTED
    if finding.code == HEART_RATE:
        resource |= _as_vital_sign(resource)
    value = None if finding.withdrawn else finding.value
    if value is None:
        resource["dataAbsentReason"] = term("data-absent-reason", "error")
    elif isinstance(value, Code):
        resource["valueCodeableConcept"] = _concept(value)
    elif isinstance(value, str):
        resource["valueString"] = value
    else:
        unit = {"unit": finding.unit, "system": "http://unitsofmeasure.org", "code": finding.unit}
        resource["valueQuantity"] = {"value": value, **unit}
    if finding.abnormal is not None:
        resource["interpretation"] = [term("v3-ObservationInterpretation", "A" if finding.abnormal else "N")]
    return resource


def _as_vital_sign(resource: Resource) -> Resource:
    """The code brings this profile with it, which demands a subject and a time, if only as unknown."""
    return {
        "meta": {**resource["meta"], "profile": [f"{DEFINITIONS}/heartrate"]},
        "category": [term("observation-category", "vital-signs"), *resource["category"]],
        "subject": resource["subject"] or _UNKNOWN,
        "_effectiveDateTime": None if resource["effectiveDateTime"] else _UNKNOWN,
    }


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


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


def _without_blanks(value: Any) -> Any:
    """FHIR allows no null, and no empty text, list or object."""
    if isinstance(value, dict):
        pruned = {key: _without_blanks(item) for key, item in value.items()}
        return {key: item for key, item in pruned.items() if item is not None} or None
    if isinstance(value, list):
        return [item for item in map(_without_blanks, value) if item is not None] or None
    return None if isinstance(value, str) and not value.strip() else value
