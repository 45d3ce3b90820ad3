"""What a person does to a result: name its patient, or retract it."""

import hashlib
import json
from dataclasses import replace
from typing import Final

from fqrs_gateway.intake.amending import AMENDMENTS, Amender, retraction
from fqrs_gateway.intake.answers import accepted
from fqrs_gateway.intake.known import Known, now
from fqrs_gateway.intake.receipt import Receipt
from fqrs_shared.codec import encode_evidence
from fqrs_shared.errors import RejectionError
from fqrs_shared.identifiers import Patient
from fqrs_shared.metadata import Notice
from fqrs_shared.result import Result
from fqrs_shared.revision import Revision
from fqrs_shared.store import Origin, StoreUnavailableError
from fqrs_shared.store.amendments import Amendment

_ORIGIN: Final = Origin("console", "console")
_DETAILS: Final = ("family_name", "given_name", "birth_date", "sex")
_ASSIGNED: Final = "A person named this ECG's patient after it was scored."
_OTHER_DETAILS: Final = " It was scored with another birth date or sex, or with none."


def assign(amender: Amender, ecg_id: str, patient: Patient, actor: str) -> Receipt:
    """The ECG gets a new id, so that no id is ever in two charts. Raises RejectionError."""
    if (identifier := patient.identifier) is None or not amender.site.accepts(identifier):
        raise RejectionError("unacceptable_id", "Give a record number of this site's authority and type.")
    known = _find(amender, ecg_id)
    seed = json.dumps(["assigned", ecg_id, patient.id, patient.authority])
    new_id = hashlib.sha256(seed.encode()).hexdigest()[:32]
    if known.revision and known.revision.replaced_by == new_id:
        return accepted(new_id, "correct", duplicate=True)
    scored = _assignable(known)
    if not known.is_retracted:
        stated = {name: getattr(patient, name) or getattr(scored.patient, name) for name in _DETAILS}
        patient = patient.model_copy(update={**stated, "other_ids": scored.patient.other_ids})
    elif scored.patient.identifier and amender.site.is_same(identifier, scored.patient.identifier):
        raise RejectionError("same_patient", "The ECG was retracted as not being this patient's.")
    result = _under(scored, new_id, patient, keeps_order=not known.is_retracted)
    store = amender.store
    evidence = store.results.evidence(ecg_id) or (amender.memory and amender.memory.evidence(ecg_id))
    frame = b""
    if evidence:
        strip = evidence.strip.with_meta(
            patient=patient, order_id=result.order_id, order=result.order, visit=result.visit
        )
        frame = encode_evidence(replace(evidence, strip=strip))
    old = retraction(known, "wrong_patient" if known.is_retracted else "assigned", None, replaced_by=new_id)
    if known.is_retracted:
        old = replace(old, tell_ehr=False)
    new = Amendment(store.amendments.standing(new_id), result, evidence=frame)
    store.amendments.apply([old, new], _ORIGIN, (actor, "assign_patient"))
    AMENDMENTS.labels("assigned").inc()
    return accepted(new_id, "correct")


def retract(amender: Amender, ecg_id: str, cause: str, actor: str) -> Receipt:
    if cause not in ("wrong_patient", "deleted"):
        raise RejectionError("invalid_cause", "A result is retracted as wrong_patient or as deleted.")
    known = _find(amender, ecg_id)
    if not known.is_retracted:
        amender.store.amendments.apply([retraction(known, cause, None)], _ORIGIN, (actor, "retract_result"))
        AMENDMENTS.labels("retracted").inc()
    return accepted(ecg_id, "retract", duplicate=known.is_retracted)


def _find(amender: Amender, ecg_id: str) -> Known:
    search = amender.search()
    if known := search.one(ecg_id):
        return known
    if search.missed_archive:
        raise StoreUnavailableError("The archive cannot be reached.")
    raise RejectionError("unknown_ecg", "No result with this id was sent to the destinations, or it is gone.")


def _assignable(known: Known) -> Result:
    revision = known.revision
    if known.standing.waiting or known.result is None:
        raise RejectionError("not_scored_yet", "The ECG is still being scored.")
    if known.result.is_unidentified:
        return known.result
    if not (revision and revision.cause == "wrong_patient" and not revision.replaced_by):
        raise RejectionError(
            "not_assignable",
            "Only an unidentified ECG, or one retracted as another patient's, can be assigned.",
        )
    if known.standing.withdrawn is None:
        raise RejectionError(
            "scores_gone", "Its scores are no longer kept. Send the ECG again, rightly named."
        )
    return known.standing.withdrawn


def _under(scored: Result, ecg_id: str, patient: Patient, *, keeps_order: bool) -> Result:
    """The order and the visit of a wrong patient are wrong too."""
    is_as_scored = (patient.birth_date, patient.sex) == (scored.patient.birth_date, scored.patient.sex)
    warning = Notice(code="patient_assigned", message=_ASSIGNED + ("" if is_as_scored else _OTHER_DETAILS))
    update = {
        "ecg_id": ecg_id,
        "patient": patient,
        "warnings": (*(each for each in scored.warnings if each.code != warning.code), warning),
        "flags": scored.flags
        if is_as_scored
        else scored.flags.model_copy(update={"age_above_65_years": None}),
        "revision": Revision(version=1, kind="assigned", at=now(), replaces=scored.ecg_id),
    }
    return scored.model_copy(
        update=update | ({} if keeps_order else dict.fromkeys(("order_id", "order", "visit")))
    )
