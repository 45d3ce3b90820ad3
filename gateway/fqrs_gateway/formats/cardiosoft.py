"""GE CardioSoft and CASE XML."""

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import Assembly
from fqrs_gateway.formats.common.doubts import Doubts
from fqrs_gateway.formats.common.units import Hints
from fqrs_gateway.formats.common.xml_document import (
    Element,
    content,
    field,
    find,
    find_all,
    number,
    required_number,
)
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Device, Filters, Metadata, Patient
from fqrs_shared.recording import Recording

_DAY, _CLOCK = ("Year", "Month", "Day"), ("Hour", "Minute", "Second")


def read_cardiosoft(root: Element, hints: Hints) -> Recording:
    with Assembly(_metadata(root)) as assembly:
        section = find(root, "StripData")
        if section is None or find(section, ".//WaveformData") is None:
            raise RejectionError(
                "no_waveform", "The CardioSoft file holds no rhythm strip. Export it with the strip data."
            )
        _add_strips(assembly, section, hints)
        return assembly.finish(ragged=True)


def _add_strips(assembly: Assembly, section: Element, hints: Hints) -> None:
    """A resting ECG has its leads directly in the section; an exercise test has a Strip for each stage."""
    rate_hz = hints.rate_hz(number(section, "SampleRate"))
    unit_uv = hints.microvolts_per(content(section, "Resolution/@units"))
    step_uv = required_number(section, "Resolution") * unit_uv
    declared_count = number(section, "ChannelSampleCountTotal")
    for index, strip in enumerate(find_all(section, "Strip") or [section]):
        for channel in find_all(strip, "WaveformData"):
            if lead := assembly.lead(channel.get("lead")):
                counts = fields.comma_list(content(channel), lead, declared_count)
                assembly.add(lead, counts * step_uv, rate_hz, strip=index)


def _metadata(root: Element) -> Metadata:
    patient, filters = find(root, "PatientInfo"), find(root, "FilterSetting")
    notches_hz = [hz for hz in (50, 60) if content(filters, f"Filter{hz}Hz").lower() == "yes"]
    observed, doubts = find(root, "ObservationDateTime"), Doubts()
    return Metadata(
        message_id=field(root, "UID/DICOMStudyUID"),
        patient=Patient(
            id=field(patient, "PID"),
            family_name=field(patient, "Name/FamilyName"),
            given_name=field(patient, "Name/GivenName"),
            birth_date=doubts.birth_date(_joined(find(patient, "BirthDateTime"), _DAY)),
            sex=fields.sex(content(patient, "Gender")),
        ),
        order_id=field(root, "PatientVisit/OrderNumber"),
        acquired_at=doubts.acquired_at(_joined(observed, _DAY), _joined(observed, _CLOCK)),
        device=Device(manufacturer="GE", model=field(root, "ClinicalInfo/DeviceInfo/Desc")),
        filters=Filters(
            high_pass_hz=fields.frequency_hz(content(filters, "HighPass")),
            low_pass_hz=fields.frequency_hz(content(filters, "LowPass")),
            notch_hz=notches_hz[0] if notches_hz else None,
        ),
        source_format="cardiosoft",
        warnings=doubts.warnings,
    )


def _joined(element: Element | None, parts: tuple[str, ...]) -> str:
    return "".join(value.zfill(2) for part in parts if (value := content(element, part)))
