"""The patient, the order and the visit as FHIR names them."""

from typing import Any, Final

from fqrs_gateway.encodings.order import CODING_SYSTEMS, order_of
from fqrs_gateway.hl7.settings import LOCAL_CODES
from fqrs_gateway.hl7.times import moment_of
from fqrs_shared.identifiers import Identifier, Patient, Service, Visit
from fqrs_shared.record_numbers import Site, as_uri
from fqrs_shared.result import Result

Resource = dict[str, Any]

LOCAL_SYSTEM: Final = "urn:fqrs:code"
TERMINOLOGY: Final = "http://terminology.hl7.org/CodeSystem"
DEFINITIONS: Final = "http://hl7.org/fhir/StructureDefinition"
_SEXES: Final = ("male", "female", "other", "unknown")
_SYSTEMS: Final = {LOCAL_CODES: LOCAL_SYSTEM} | {name: uri for uri, name in CODING_SYSTEMS.items()}


def term(system: str, code: str) -> Resource:
    return {"coding": [{"system": f"{TERMINOLOGY}/{system}", "code": code}]}


def patient_resource(patient: Patient, site: Site) -> Resource:
    born = moment_of(patient.birth_date)
    return {
        "resourceType": "Patient",
        "identifier": [patient.identifier and _identifier(site.completed(patient.identifier))],
        "name": [{"family": patient.family_name, "given": [patient.given_name]}],
        "gender": patient.sex if patient.sex in _SEXES else None,
        "birthDate": born and born.date().isoformat(),
    }


def based_on(result: Result) -> list[Resource]:
    """A Reference holds one identifier, so there is one for each number of the order."""
    order = order_of(result)
    numbers = (order.placer, "PLAC"), (order.filler, "FILL"), (order.accession, "ACSN")
    references: list[Resource] = [{"identifier": _identifier(each, kind)} for each, kind in numbers if each]
    service = order.service or Service()
    name = (
        f"{service.text} ({service.code})" if service.text and service.code else service.text or service.code
    )
    if references or order.reference or name:
        references[:1] = [{"reference": order.reference, **next(iter(references), {}), "display": name}]
    return [{"type": "ServiceRequest", **each} for each in references]


def encounter(visit: Visit | None) -> Resource | None:
    if visit is None or not (visit.number or visit.reference):
        return None
    number = visit.number and _identifier(visit.number, "VN")
    return {"reference": visit.reference, "type": "Encounter", "identifier": number}


def account_extensions(visit: Visit | None) -> list[Resource]:
    if visit is None or visit.account is None:
        return []
    account = {"type": "Account", "identifier": _identifier(visit.account, "AN")}
    return [{"url": f"{DEFINITIONS}/workflow-supportingInfo", "valueReference": account}]


def service_concept(service: Service) -> Resource:
    system = _SYSTEMS.get(service.system or "") or as_uri(service.system)
    return {"coding": [{"system": system, "code": service.code}], "text": service.text}


def _identifier(identifier: Identifier, kind: str | None = None) -> Resource:
    kind = identifier.type or kind
    return {
        "type": kind and term("v2-0203", kind),
        "system": as_uri(identifier.system or identifier.authority),
        "value": identifier.value,
        "assigner": {"display": identifier.assigner or identifier.authority},
    }
