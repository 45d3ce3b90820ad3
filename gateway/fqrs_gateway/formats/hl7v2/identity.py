"""Whose ECG it is: the PID segment, and its agreement with an attachment."""

from dataclasses import dataclass
from typing import Final

from fqrs_gateway.formats.common.fields import clean, sex
from fqrs_gateway.hl7.message import Message, Segment, Value
from fqrs_gateway.hl7.times import to_iso
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.metadata import Notice, Patient

_MAX_PIDS: Final = 1000
_DETAILS: Final = {"family_name": "family name", "birth_date": "birth date"}


@dataclass(frozen=True)
class Identity:
    patient: Patient
    # Every id in PID-2 to PID-4, each with the names of its assigning authority.
    ids: tuple[tuple[str, frozenset[str]], ...] = ()

    def reconcile(self, attached: Patient) -> tuple[Patient, tuple[Notice, ...]]:
        """The patient of a message with this attachment. Raises RejectionError if they name two."""
        if attached.id and self.ids and not self._has_id(attached.id, attached.authority):
            raise RejectionError(
                "patient_mismatch", "The message (PID) and its attachment name different patients."
            )
        differing = [
            label
            for field, label in _DETAILS.items()
            if _differ(getattr(self.patient, field), getattr(attached, field))
        ]
        if differing:
            text = f"The message and its attachment differ in the patient's {' and '.join(differing)}."
            notice = Notice(code="patient_details_differ", message=text)
            return (attached if attached.id and not self.ids else self.patient), (notice,)
        if self.ids and not attached.id:
            return self.patient, ()
        known = self.patient.model_dump(exclude_none=True)
        if self.ids:
            # The attachment's authority may belong to another of the patient's ids.
            known["authority"] = self.patient.authority
        return attached.model_copy(update=known), ()

    def _has_id(self, number: str, authority: str | None) -> bool:
        return any(
            number == known and (not authority or not names or authority.casefold() in names)
            for known, names in self.ids
        )


def read_identity(message: Message) -> Identity:
    distinct = {tuple(pid.fields[2:9]): pid for pid in message.all("PID")}
    check_count(len(distinct), _MAX_PIDS, "different PID segments")
    identities = set(map(_identity, distinct.values()))
    names = [segment.name for segment in message.segments]
    # Observations ahead of the first PID are in a patient group of their own.
    if len(identities) > 1 or (identities and "OBX" in names[: names.index("PID")]):
        raise RejectionError(
            "multiple_patients", "The message is about more than one patient. Send one message for each ECG."
        )
    identity = identities.pop() if identities else Identity(Patient())
    if message.charset_assumed and not (identity.patient.id or "").isascii():
        raise RejectionError(
            "unsupported_character_set", "The patient id is not ASCII, and MSH-18 does not name its encoding."
        )
    return identity


def _identity(pid: Segment) -> Identity:
    ids = [value for field in (3, 2, 4) for value in pid.repetitions(field) if clean(value.text())]
    # The medical record number is what an EHR files under.
    chosen = next((value for value in ids if value.text(5).upper() == "MR"), ids[0] if ids else None)
    patient = Patient(
        id=chosen.text() if chosen else None,
        authority=clean(chosen.text(4, 1) or chosen.text(4, 2)) if chosen else None,
        family_name=clean(pid.text(5, 1)),
        given_name=clean(pid.text(5, 2)),
        birth_date=to_iso(pid.text(7)[:8]),
        sex=sex(pid.text(8)),
    )
    return Identity(patient, tuple((value.text(), _authority_names(value)) for value in ids))


def _authority_names(identifier: Value) -> frozenset[str]:
    return frozenset(identifier.text(4, part).casefold() for part in (1, 2)) - {""}


def _differ(first: str | None, second: str | None) -> bool:
    return bool(first and second and first.casefold() != second.casefold())
