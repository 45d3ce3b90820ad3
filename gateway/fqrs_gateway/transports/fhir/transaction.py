"""A result's resources as a transaction that changes nothing when it is sent again."""

from typing import Any, Final
from urllib.parse import quote

from fqrs_gateway.encodings.fhir_bundle import Resource
from fqrs_shared.identifiers import Patient
from fqrs_shared.record_numbers import authority_key

# A number alone would match any authority's, and so perhaps another person.
OWN_SYSTEM_PREFIX: Final = "urn:fqrs:patient-id"


def with_searchable_id(resource: Resource, patient: Patient) -> Resource:
    """The Patient, whose first identifier is the record number, and has a system."""
    number, *others = resource["identifier"]
    if "system" not in number:
        authority = patient.authority or patient.assigner or patient.system
        suffix = f":{quote(authority_key(authority), safe='')}" if authority else ""
        number = {**number, "system": OWN_SYSTEM_PREFIX + suffix}
    return {**resource, "identifier": [number, *others]}


def search_token(patient: Resource) -> str:
    """In a search, an unescaped comma in a record number would mean "or"."""
    number = patient["identifier"][0]
    return "|".join(
        "".join(f"\\{each}" if each in "\\$,|" else each for each in number[part])
        for part in ("system", "value")
    )


def transaction(resources: list[Resource]) -> Resource:
    return {"resourceType": "Bundle", "type": "transaction", "entry": [_entry(each) for each in resources]}


def pointing_at(resources: list[Resource], patient: Resource, patient_id: str | None) -> list[Resource]:
    """The resources, with the server's own Patient in place of ours, or else with the record number alone."""
    theirs = {"reference": f"Patient/{patient_id}"} if patient_id else {}

    def rewritten(value: Any) -> Any:
        if isinstance(value, dict):
            if value.get("reference") == _full_url(patient):
                return theirs | {name: item for name, item in value.items() if name != "reference"}
            return {name: rewritten(item) for name, item in value.items()}
        return [rewritten(item) for item in value] if isinstance(value, list) else value

    return [rewritten(each) for each in resources]


def without_senders_references(resource: Resource) -> Resource:
    """The sender's `Encounter/7` may be another patient's on this server. Identifiers and full URLs stay."""

    def harmless(reference: Resource) -> Resource | None:
        if not reference.get("reference", "").startswith(("http://", "https://")):
            reference = {name: value for name, value in reference.items() if name != "reference"}
        return reference if reference.keys() - {"type"} else None

    changed = {
        "basedOn": list(filter(None, map(harmless, resource.get("basedOn", ())))),
        "encounter": harmless(resource.get("encounter", {})),
    }
    return {name: value for name, value in (resource | changed).items() if value or name not in changed}


def _entry(resource: Resource) -> Resource:
    """Ours are put under ids that derive from the ECG. The Patient is the EHR's, and never written over."""
    kind, full_url = resource["resourceType"], _full_url(resource)
    request = {"method": "PUT", "url": f"{kind}/{resource['id']}"}
    if kind == "Patient":
        query = f"identifier={quote(search_token(resource), safe=':/|')}"
        request = {"method": "POST", "url": kind, "ifNoneExist": query}
        resource = {name: value for name, value in resource.items() if name != "id"}
    return {"fullUrl": full_url, "resource": resource, "request": request}


def _full_url(resource: Resource) -> str:
    return f"urn:uuid:{resource['id']}"
