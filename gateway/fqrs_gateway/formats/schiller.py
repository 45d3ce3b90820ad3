"""Schiller SEMA XML (SchillerEDI)."""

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


def read_schiller(root: Element, hints: Hints) -> Recording:
    with Assembly(_metadata(root)) as assembly:
        strips = [each for each in find_all(root, ".//wavedata") if "RHYTHM" in content(each, "type").upper()]
        if not strips:
            raise RejectionError("no_waveform", "The Schiller file holds no rhythm strip (ECG_RHYTHMS).")
        for index, strip in enumerate(strips):
            _add_strip(assembly, strip, index, hints)
        return assembly.finish(ragged=True)


def _add_strip(assembly: Assembly, strip: Element, index: int, hints: Hints) -> None:
    # An exponent of 1 leaves the value as it is, so it is not a power of ten. No other value is documented.
    if number(strip, "resolution/samplerate/exponent") not in (None, 0, 1):
        raise fields.unsupported("A Schiller sampling rate with an exponent other than 1 is not read.")
    rate_hz = hints.rate_hz(number(strip, "resolution/samplerate/value"))
    unit_uv = hints.microvolts_per(content(strip, "resolution/yres/units"))
    step_uv = required_number(strip, "resolution/yres/unitperbit") * unit_uv
    for channel in find_all(strip, "channel"):
        if lead := assembly.lead(content(channel, "name")):
            encoding = content(channel, "datastype")
            if encoding and not encoding.upper().startswith("COMMA"):
                raise fields.unsupported(f"Schiller samples stored as {encoding[:40]!r} are not read.")
            counts = fields.comma_list(content(channel, "data"), lead, number(channel, "samplecount"))
            assembly.add(lead, counts * step_uv, rate_hz, strip=index)


def _metadata(root: Element) -> Metadata:
    patient, exam = find(root, "patdata"), find(root, "examdescript")
    hardware = find(exam, "aquiringdevice/hardware")
    filters = {
        content(each, "name").upper(): fields.frequency_hz(content(each, "value"))
        for each in find_all(root, ".//filters_data/filter")
    }
    doubts = Doubts()
    return Metadata(
        patient=Patient(
            id=field(patient, "id"),
            family_name=field(patient, "lastname"),
            given_name=field(patient, "firstname"),
            birth_date=doubts.birth_date(content(patient, "birthdate")),
            sex=fields.sex(content(patient, "gender")),
        ),
        order_id=field(exam, "order_id"),
        acquired_at=doubts.acquired_at(
            content(exam, "startdatetime/date"), content(exam, "startdatetime/time")
        ),
        device=Device(manufacturer=field(hardware, "vendor"), model=field(hardware, "model", "type")),
        filters=Filters(
            high_pass_hz=filters.get("BASELINE"),
            low_pass_hz=filters.get("MYOGRAM"),
            notch_hz=filters.get("MAINS"),
        ),
        source_format="schiller",
        warnings=doubts.warnings,
    )
