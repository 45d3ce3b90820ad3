"""The patient and the visit as HL7 v2 names them."""

from typing import Final

from fqrs_gateway.hl7.identifiers import cx
from fqrs_gateway.hl7.times import to_stamp
from fqrs_gateway.hl7.writer import segment
from fqrs_shared.identifiers import Patient, Visit
from fqrs_shared.record_numbers import ANY_SITE, Site

# HL7 table 0001.
_SEX_CODES: Final = {"male": "M", "female": "F", "other": "O", "unknown": "U"}
_UNKNOWN_CLASS: Final = "U"


def pid_segment(patient: Patient, visit: Visit | None = None, site: Site = ANY_SITE) -> str:
    """With the record number alone, so that the EHR can match on nothing weaker."""
    # PID-5 is required; name type U says that no name is known.
    named = patient.family_name or patient.given_name
    return segment(
        "PID",
        {
            1: 1,
            3: cx(site.completed(patient.identifier)) if patient.identifier else None,
            5: (patient.family_name, patient.given_name) if named else (*[None] * 6, "U"),
            7: to_stamp(patient.birth_date),
            8: _SEX_CODES.get(patient.sex or ""),
            18: cx(visit.account) if visit and visit.account else None,
        },
    )


def pv1_segments(visit: Visit | None) -> list[str]:
    if visit is None or not (visit.number or visit.patient_class):
        return []
    return [
        segment(
            "PV1",
            {1: 1, 2: visit.patient_class or _UNKNOWN_CLASS, 19: cx(visit.number) if visit.number else None},
        )
    ]
