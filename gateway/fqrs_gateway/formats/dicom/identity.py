"""Whose ECG a DICOM object is, and whether it is an ECG, a note that rejects one, or neither."""

from collections.abc import Callable
from typing import Final

from pydicom.dataset import Dataset

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.doubts import Doubts
from fqrs_gateway.formats.concern import NotAnEcgError, WithdrawnError, is_whole_ecg, marked
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.identifiers import Identifier, Order, Patient, Service, Visit
from fqrs_shared.metadata import Device, Metadata, SourceStatus
from fqrs_shared.record_numbers import ANY_SITE, system_of
from fqrs_shared.recording import Recording
from fqrs_shared.timestamps import timestamp

# The trial class, and 12-lead, general and 32-bit general ECG (PS3.4 B.5).
_ECG_CLASSES: Final = frozenset(f"1.2.840.10008.5.1.4.1.1.9.1{end}" for end in ("", ".1", ".2", ".4"))
_WAVEFORM_CLASSES: Final = "1.2.840.10008.5.1.4.1.1.9."
_STANDARD_CLASSES: Final = "1.2.840.10008."
_KEY_OBJECT_SELECTION: Final = "1.2.840.10008.5.1.4.1.1.88.59"
# A rejection note's titles: for quality, for patient safety, and for a wrong entry of the worklist.
_REJECTIONS: Final[dict[str | None, SourceStatus]] = {
    "113001": "deleted",
    "113037": "wrong_patient",
    "113038": "wrong_patient",
}
_MAX_ITEMS: Final = 64


def read_identified(dataset: Dataset, read: Callable[[Metadata], Recording]) -> Recording:
    """What `read` makes of the object, unless that is of another kind and holds no whole ECG."""
    meta = _metadata(dataset)
    sop_class = _text(dataset, "SOPClassUID") or ""
    if sop_class == _KEY_OBJECT_SELECTION and (rejected := _rejected(dataset, meta)):
        raise WithdrawnError(rejected)
    is_ecg = _text(dataset, "Modality") in (None, "ECG")
    if sop_class in _ECG_CLASSES or (is_ecg and not sop_class.startswith(_STANDARD_CLASSES)):
        return read(meta)
    try:
        recording = read(meta)
    except RejectionError as error:
        is_faulty_ecg = is_ecg and error.code != "missing_leads" and "WaveformSequence" in dataset
        raise (error if is_faulty_ecg else NotAnEcgError(error.code, error.message, meta)) from None
    if not is_ecg and not is_whole_ecg(recording):
        raise NotAnEcgError("no_ecg", "The DICOM object is a waveform of another kind than an ECG.", meta)
    return recording


def _metadata(dataset: Dataset) -> Metadata:
    doubts = Doubts()
    moments = (("AcquisitionDateTime", ""), ("ContentDate", "ContentTime"), ("StudyDate", "StudyTime"))
    readings = (doubts.acquired_at(dataset.get(day), clock and dataset.get(clock)) for day, clock in moments)
    acquired_at = next(filter(None, readings), None)
    patient = _patient(dataset, doubts)
    admission = _identifier(dataset, "AdmissionID", "IssuerOfAdmissionIDSequence")
    changes = {
        _text(each, "ReasonForTheAttributeModification")
        for each in _items(dataset, "OriginalAttributesSequence")
    }
    meta = Metadata(
        message_id=_text(dataset, "SOPInstanceUID"),
        patient=patient,
        order_id=_text(dataset, "AccessionNumber"),
        order=_order(dataset),
        visit=admission and Visit(number=admission),
        document_id=_text(dataset, "SOPInstanceUID"),
        status="corrected" if changes & {"CORRECT", "COERCE"} else "final",
        acquired_at=timestamp(f"{acquired_at}{dataset.get('TimezoneOffsetFromUTC')}") or acquired_at,
        device=Device(
            manufacturer=_text(dataset, "Manufacturer"),
            model=_text(dataset, "ManufacturerModelName"),
            serial_number=_text(dataset, "DeviceSerialNumber"),
        ),
        source_format="dicom",
        warnings=doubts.warnings,
    )
    is_test = "YES" in (_text(dataset, "QualityControlSubject"), _text(dataset, "SyntheticData"))
    return marked(meta, "test") if is_test else meta


def _patient(dataset: Dataset, doubts: Doubts) -> Patient:
    family, given, *_ = [*str(dataset.get("PatientName") or "").partition("=")[0].split("^"), ""]
    own, *others = (_patient_id(each) for each in (dataset, *_items(dataset, "OtherPatientIDsSequence")))
    ids = tuple(filter(None, (own, *others)))
    person = Patient(
        family_name=fields.clean(family),
        given_name=fields.clean(given),
        birth_date=doubts.birth_date(dataset.get("PatientBirthDate")),
        sex=fields.sex(dataset.get("PatientSex")),
        other_ids=ids,
    )
    if not ids:
        return person.model_copy(update={"authority": _text(dataset, "IssuerOfPatientID")})
    # The object's own id comes before the others, whatever their type.
    return person.filed_under(own if own and ANY_SITE.accepts(own) else ANY_SITE.choose(ids))


def _patient_id(holder: Dataset) -> Identifier | None:
    if not (value := _text(holder, "PatientID")):
        return None
    issuer = _first(holder, "IssuerOfPatientIDQualifiersSequence")
    system, system_type = _system(issuer)
    kind = _text(issuer, "IdentifierTypeCode")
    return Identifier(
        value=value,
        type=kind and kind.upper(),
        authority=_text(holder, "IssuerOfPatientID"),
        system=system,
        system_type=system_type,
    )


def _order(dataset: Dataset) -> Order | None:
    holders = [
        dataset,
        _first(dataset, "RequestAttributesSequence"),
        _first(dataset, "ReferencedRequestSequence"),
    ]

    def number(keyword: str, issuer: str) -> Identifier | None:
        return next(filter(None, (_identifier(holder, keyword, issuer) for holder in holders)), None)

    sequences = ("RequestedProcedureCodeSequence", "ProcedureCodeSequence")
    code = next((item for key in sequences for holder in holders for item in _items(holder, key)), None)
    order = Order(
        placer=number("PlacerOrderNumberImagingServiceRequest", "OrderPlacerIdentifierSequence"),
        filler=number("FillerOrderNumberImagingServiceRequest", "OrderFillerIdentifierSequence"),
        accession=number("AccessionNumber", "IssuerOfAccessionNumberSequence"),
        service=Service(
            code=_text(code, "CodeValue"),
            text=_text(code, "CodeMeaning"),
            system=_text(code, "CodingSchemeDesignator"),
        )
        if code
        else None,
    )
    return None if order == Order() else order


def _rejected(note: Dataset, meta: Metadata) -> list[Metadata]:
    """The ECGs that a rejection note lists. Its own time and order are not theirs."""
    status = _REJECTIONS.get(_text(_first(note, "ConceptNameCodeSequence"), "CodeValue"))
    references = [
        instance
        for study in note.get("CurrentRequestedProcedureEvidenceSequence") or ()
        for series in study.get("ReferencedSeriesSequence") or ()
        for instance in series.get("ReferencedSOPSequence") or ()
    ] + [
        instance
        for item in note.get("ContentSequence") or ()
        for instance in item.get("ReferencedSOPSequence") or ()
    ]
    names = {
        _text(each, "ReferencedSOPInstanceUID")
        for each in references
        if (_text(each, "ReferencedSOPClassUID") or "").startswith(_WAVEFORM_CLASSES)
    }
    check_count(len(names), _MAX_ITEMS, "rejected ECGs")
    kept = meta.model_dump(include={"message_id", "patient", "data_kind", "source_format"})
    return [
        Metadata(**kept, document_id=name, status=status) for name in sorted(filter(None, names)) if status
    ]


def _identifier(holder: Dataset, keyword: str, issuer_keyword: str) -> Identifier | None:
    if not (value := _text(holder, keyword)):
        return None
    issuer = _first(holder, issuer_keyword)
    system, system_type = _system(issuer)
    authority = _text(issuer, "LocalNamespaceEntityID")
    return Identifier(value=value, authority=authority, system=system, system_type=system_type)


def _system(issuer: Dataset) -> tuple[str | None, str | None]:
    return system_of(_text(issuer, "UniversalEntityID"), _text(issuer, "UniversalEntityIDType"))


def _text(dataset: Dataset, keyword: str) -> str | None:
    return fields.clean(dataset.get(keyword))


def _items(dataset: Dataset, keyword: str) -> list[Dataset]:
    return list(dataset.get(keyword) or ())[:_MAX_ITEMS]


def _first(dataset: Dataset, keyword: str) -> Dataset:
    return next(iter(_items(dataset, keyword)), Dataset())
