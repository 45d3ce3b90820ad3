"""The patient, the order and the visit that FHIR resources name."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import combinations
from typing import Final
from urllib.parse import unquote

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.doubts import Doubts
from fqrs_gateway.formats.fhir.resources import Node, Resources, node, nodes, text, without_version
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.identifiers import Identifier, Order, Patient, Service, Visit
from fqrs_shared.record_numbers import ANY_SITE, is_same

_MAX_IDENTIFIERS: Final = 64
_MAX_SUBJECTS: Final = 32
_PATIENT_REFERENCE: Final = re.compile(r"(?:^|/)Patient/[^/]+$")
_CONDITIONAL_REFERENCE: Final = re.compile(r"Patient\?identifier=(?:([^|&]*)\|)?([^|&]+)")
_OTHER_SUBJECT: Final = re.compile(r"(?:^|/)(?:Device|Group|Location)(?:/|$)")
# HL7 table 0004, by the codes of v3's ActEncounterCode.
_PATIENT_CLASSES: Final = {"IMP": "I", "ACUTE": "I", "NONAC": "I", "AMB": "O", "EMER": "E", "PRENC": "P"}


def read_patient(owners: Sequence[Node], resources: Resources, doubts: Doubts) -> Patient:
    """The one patient of all these resources. Raises RejectionError if they may name two."""
    patients = {_patient(owner, resources, doubts) for owner in owners} - {Patient()}
    check_count(len(patients), _MAX_SUBJECTS, "different subjects")
    if not all(_are_one(*pair) for pair in combinations(patients, 2)):
        raise _mismatch()
    return max(patients, key=lambda each: (bool(each.id), each.model_dump_json()), default=Patient())


def read_order(owners: Sequence[Node], resources: Resources) -> tuple[str | None, Order | None, Node]:
    """The `order_id`, the order, and the ServiceRequest if it is at hand."""
    for owner in owners:
        pointer = node(owner, "basedOn")
        request = resources.resolve(owner, pointer)
        numbers = _identifiers(pointer, request)
        reference = _external(pointer)
        if not numbers and not reference:
            continue
        coding = node(concept := node(request, "code"), "coding")
        service = Service(
            code=text(coding, "code"),
            text=text(coding, "display") or text(concept, "text"),
            system=text(coding, "system"),
        )
        order = Order(
            placer=_typed(numbers, "PLAC") or _typed(numbers, None),
            filler=_typed(numbers, "FILL"),
            accession=_typed(numbers, "ACSN"),
            service=None if service == Service() else service,
            reference=reference,
        )
        return numbers[0].value if numbers else (reference or "").rpartition("/")[2], order, request
    return None, None, {}


def read_visit(owners: Sequence[Node], resources: Resources, patient: Patient) -> Visit | None:
    # STU3 calls it the context.
    pointers = ((owner, node(owner, key)) for owner in owners for key in ("encounter", "context"))
    owner, pointer = next((pair for pair in pointers if pair[1]), ({}, {}))
    encounter = resources.resolve(owner, pointer)
    numbers, account = _identifiers(pointer, encounter), node(encounter, "account")
    accounts = _identifiers(account, resources.resolve(encounter, account))
    kind = node(encounter, "class")
    visit = Visit(
        number=_typed(numbers, "VN") or next(iter(numbers), None) or _typed(patient.other_ids, "VN"),
        account=next(iter(accounts), None) or _typed(patient.other_ids, "AN"),
        patient_class=_PATIENT_CLASSES.get(text(node(kind, "coding") or kind, "code") or ""),
        reference=_external(pointer),
    )
    return None if visit == Visit() else visit


def _patient(owner: Node, resources: Resources, doubts: Doubts) -> Patient:
    subject = node(owner, "subject")
    person, reference = resources.resolve(owner, subject), _external(subject) or ""
    if _OTHER_SUBJECT.search(text(person, "resourceType") or text(subject, "type") or reference):
        return Patient()
    stated, known = _identifiers(subject), _identifiers(person)
    if conditional := _CONDITIONAL_REFERENCE.fullmatch(unquote(text(subject, "reference") or "")):
        system = conditional[1] or None
        stated.append(Identifier(value=conditional[2], authority=system, system=system))
    if any(_contradicts(each, known) for each in stated):
        raise _mismatch()
    # The patient's own resource knows the type of an id, and whether it is still in use.
    stated = [next((own for own in known if _adds_to(own, each)), each) for each in stated]
    name = next((each for each in nodes(person, "name") if text(each, "use") not in ("old", "maiden")), {})
    patient = Patient(
        family_name=text(name, "family"),
        given_name=text(name, "given"),
        birth_date=doubts.birth_date(text(person, "birthDate")),
        sex=fields.sex(text(person, "gender")),
        other_ids=tuple(dict.fromkeys([*stated, *known])),
        reference=reference if _PATIENT_REFERENCE.search(reference) else None,
    )
    return ANY_SITE.identify(patient)


def _adds_to(own: Identifier, stated: Identifier) -> bool:
    same = (own.value, own.system) == (stated.value, stated.system)
    return is_same(own, stated) and (not ANY_SITE.accepts(own) or (same and not stated.type))


def _contradicts(stated: Identifier, known: Sequence[Identifier]) -> bool:
    values = {each.value for each in known if stated.system and each.system == stated.system}
    return bool(values) and stated.value not in values


def _are_one(first: Patient, second: Patient) -> bool:
    if first.identifier and second.identifier:
        pairs = ((first.identifier, second.identifiers), (second.identifier, first.identifiers))
        return any(is_same(ours, each) for ours, theirs in pairs for each in theirs)
    if first.reference and second.reference:
        return first.reference == second.reference
    return first == second or any(is_same(a, b) for a in first.identifiers for b in second.identifiers)


def _identifiers(*holders: Node) -> list[Identifier]:
    entries = [each for holder in holders for each in nodes(holder, "identifier")]
    check_count(len(entries), _MAX_IDENTIFIERS, "identifiers")
    return [_identifier(each, value) for each in entries if (value := text(each, "value"))]


def _identifier(entry: Node, value: str) -> Identifier:
    codings = sorted(
        nodes(node(entry, "type"), "coding"), key=lambda each: "0203" not in str(each.get("system"))
    )
    ended, today = text(node(entry, "period"), "end"), datetime.now().astimezone().date().isoformat()
    system = text(entry, "system")
    return Identifier(
        value=value,
        type=next(((text(coding, "code") or "").upper() for coding in codings), None) or None,
        authority=system,
        system=system,
        assigner=text(node(entry, "assigner"), "display"),
        retired=text(entry, "use") == "old" or bool(ended and ended[: len(today)] < today[: len(ended)]),
    )


def _typed(identifiers: Iterable[Identifier], kind: str | None) -> Identifier | None:
    return next((each for each in identifiers if each.type == kind and not each.retired), None)


def _external(pointer: Node) -> str | None:
    """A reference that means something outside this document."""
    reference = without_version(text(pointer, "reference") or "")[0]
    return reference if "/" in reference and "?" not in reference else None


def _mismatch() -> RejectionError:
    return RejectionError("patient_mismatch", "The FHIR resources name different patients.")
