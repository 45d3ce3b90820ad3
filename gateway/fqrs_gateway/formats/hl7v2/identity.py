"""Whose ECG it is: the PID and PV1 segments, and their agreement with an attachment."""

from dataclasses import dataclass
from typing import Final

from fqrs_gateway.formats.common.fields import clean, sex
from fqrs_gateway.hl7.identifiers import read_cx
from fqrs_gateway.hl7.message import Message, Segment, malformed
from fqrs_gateway.hl7.times import to_iso
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.identifiers import Identifier, Merge, Patient, Visit
from fqrs_shared.metadata import Notice
from fqrs_shared.record_numbers import ANY_SITE, is_same

_MAX_PIDS: Final = 1000
_DETAILS: Final = {"family_name": "family name", "birth_date": "birth date"}
_DEMOGRAPHICS: Final = {"family_name", "given_name", "birth_date", "sex"}
_UNREADABLE_BIRTH_DATE: Final = Notice(
    code="invalid_birth_date", message="The birth date (PID-7) is not a whole date, and was left out."
)


@dataclass(frozen=True)
class Identity:
    patient: Patient
    visit: Visit | None = None
    warnings: tuple[Notice, ...] = ()

    def reconcile(self, attached: Patient) -> tuple[Patient, tuple[Notice, ...]]:
        """The patient of a message with this attachment. Raises RejectionError if they name two."""
        has_ids = bool(self.patient.identifiers)
        if has_ids and self._contradicts(attached):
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
            return (attached if attached.id and not has_ids else self.patient), (notice,)
        if has_ids and not attached.id:
            return self.patient, ()
        details = {
            name: value
            for name in _DEMOGRAPHICS
            if (value := getattr(self.patient, name) or getattr(attached, name))
        }
        return (self.patient if has_ids else attached).model_copy(update=details), ()

    def _contradicts(self, attached: Patient) -> bool:
        if attached.identifier is None:
            return False
        if any(is_same(attached.identifier, known) for known in self.patient.identifiers):
            return False
        ours = self.patient.identifier
        return not (ours and any(is_same(ours, other) for other in attached.other_ids))


def read_identity(message: Message) -> Identity:
    distinct = {tuple(pid.fields[2:9]): pid for pid in message.all("PID")}
    check_count(len(distinct), _MAX_PIDS, "different PID segments")
    patients = {_patient(pid): pid for pid in distinct.values()}
    names = [segment.name for segment in message.segments]
    # Observations ahead of the first PID are in a patient group of their own.
    if len(patients) > 1 or (patients and "OBX" in names[: names.index("PID")]):
        raise RejectionError(
            "multiple_patients", "The message is about more than one patient. Send one message for each ECG."
        )
    if not patients:
        return Identity(Patient())
    patient, pid = patients.popitem()
    _check_charset(message, patient)
    is_lost = pid.text(7).strip("0") and not patient.birth_date
    visit = _visit(pid, next(iter(message.all("PV1")), None), patient)
    return Identity(patient, visit, (_UNREADABLE_BIRTH_DATE,) if is_lost else ())


def read_merges(message: Message) -> list[Merge]:
    """Each MRG segment names a record that goes into that of the PID before it."""
    merges: list[Merge] = []
    pid = None
    for segment in message.segments:
        if segment.name == "PID":
            pid = segment
        elif segment.name == "MRG" and pid:
            check_count(len(merges) + 1, _MAX_PIDS, "merges")
            merges.append(Merge(surviving=_patient(pid), merged=_identified(Patient(), segment, 1, 4, 2)))
            _check_charset(message, merges[-1].surviving, merges[-1].merged)
    if not merges or not all(each.surviving.identifiers and each.merged.identifiers for each in merges):
        raise malformed("A merge needs the surviving id in PID-3, and then the prior one in MRG-1.")
    return merges


def _check_charset(message: Message, *patients: Patient) -> None:
    if message.charset_assumed and not all((patient.id or "").isascii() for patient in patients):
        raise RejectionError(
            "unsupported_character_set", "The patient id is not ASCII, and MSH-18 does not name its encoding."
        )


def _patient(pid: Segment) -> Patient:
    person = Patient(
        family_name=clean(pid.text(5, 1)),
        given_name=clean(pid.text(5, 2)),
        birth_date=to_iso(pid.text(7)[:8]),
        sex=sex(pid.text(8)),
    )
    return _identified(person, pid, 3, 2, 4)


def _identified(person: Patient, segment: Segment, field: int, *older_fields: int) -> Patient:
    listed = _ids(segment, field)
    ids = [*listed, *(each for older in older_fields for each in _ids(segment, older))]
    # An older field often repeats an id without its type, which must not make a record number of a visit's.
    refused = {each.value for each in ids if not ANY_SITE.accepts(each)}
    candidates = [each for each in ids if each.type or each.value not in refused]
    chosen = ANY_SITE.choose(candidates)
    if chosen and chosen.type != "MR":
        chosen = ANY_SITE.choose(each for each in candidates if each in listed) or chosen
    return person.model_copy(update={"other_ids": tuple(candidates)}).filed_under(chosen)


def _ids(segment: Segment, field: int) -> list[Identifier]:
    if "\n" in segment.raw(field).strip():
        raise malformed(f"An id in {segment.name}-{field} runs over a line end.")
    return [read_cx(value) for value in segment.repetitions(field) if clean(value.text())]


def _visit(pid: Segment, pv1: Segment | None, patient: Patient) -> Visit | None:
    def first(stated: list[Identifier], kind: str) -> Identifier | None:
        return next(iter(stated or [each for each in patient.other_ids if each.type == kind]), None)

    visit = Visit(
        number=first(_ids(pv1, 19) if pv1 else [], "VN"),
        account=first(_ids(pid, 18), "AN"),
        patient_class=clean(pv1 and pv1.text(2)),
    )
    return None if visit == Visit() else visit


def _differ(first: str | None, second: str | None) -> bool:
    return bool(first and second and first.casefold() != second.casefold())
