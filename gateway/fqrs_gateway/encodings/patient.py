"""The patient as HL7 v2 and FHIR name them."""

import re
from typing import Final

from fqrs_gateway.hl7.times import to_stamp
from fqrs_gateway.hl7.writer import Atom, segment
from fqrs_shared.metadata import Patient

# HL7 table 0001.
_SEX_CODES: Final = {"male": "M", "female": "F", "other": "O", "unknown": "U"}


def is_oid(authority: str | None) -> bool:
    return re.fullmatch(r"[0-2](\.[0-9]+)+", authority or "") is not None


def pid_segment(patient: Patient) -> str:
    authority: tuple[Atom, ...] = (patient.authority,)
    if is_oid(patient.authority):
        authority = (None, patient.authority, "ISO")
    # PID-5 is required; name type U says that no name is known.
    named = patient.family_name or patient.given_name
    return segment(
        "PID",
        {
            1: 1,
            3: (patient.id, None, None, authority, "MR") if patient.id else None,
            5: (patient.family_name, patient.given_name) if named else (*[None] * 6, "U"),
            7: to_stamp(patient.birth_date),
            8: _SEX_CODES.get(patient.sex or ""),
        },
    )
