"""GE MUSE RestingECG XML."""

import zlib

import numpy as np

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import Assembly, Values
from fqrs_gateway.formats.common.dates import Order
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


def read_muse(root: Element, hints: Hints) -> Recording:
    strips = [
        waveform
        for waveform in find_all(root, "Waveform")
        if content(waveform, "WaveformType").lower() in ("rhythm", "")
    ]
    with Assembly(_metadata(root, strips[0] if strips else None)) as assembly:
        if not strips:
            raise RejectionError("no_waveform", "The MUSE file holds no rhythm waveform.")
        for index, strip in enumerate(strips):
            base = number(strip, "SampleBase")
            rate_hz = hints.rate_hz(base and base * 10 ** (number(strip, "SampleExponent") or 0))
            for channel in find_all(strip, "LeadData"):
                if lead := assembly.lead(content(channel, "LeadID")):
                    start_ms = _start_ms(strip, channel, rate_hz)
                    assembly.add(lead, _microvolts(channel, lead, hints), rate_hz, start_ms, index)
                    if content(channel, "LeadOff").upper() == "TRUE":
                        assembly.warn_lead_off(lead)
        return assembly.finish(ragged=True)


def _start_ms(strip: Element, channel: Element, rate_hz: float) -> float:
    """Older carts record three leads at a time."""
    skipped_samples = number(channel, "LeadOffsetFirstSample") or 0
    offset_ms = number(channel, "LeadTimeOffset") or 1000 * skipped_samples / rate_hz
    return (number(strip, "WaveformStartTime") or 0) + offset_ms


def _microvolts(channel: Element, lead: str, hints: Hints) -> Values:
    data = fields.from_base64(content(channel, "WaveFormData"), f"Lead {lead}")
    size = number(channel, "LeadSampleSize") or 2
    if size not in (1, 2, 4):
        raise fields.unsupported(f"MUSE samples of {size:g} bytes are not read.")
    declared = number(channel, "LeadSampleCountTotal")
    if len(data) % size or declared not in (None, len(data) // size):
        raise fields.malformed(f"Lead {lead} does not hold the number of samples that it declares.")
    # Tools that write MUSE files without computing the CRC leave it at 0; some print it as signed.
    if (crc := number(channel, "LeadDataCRC32")) and crc % 2**32 != zlib.crc32(data):
        raise RejectionError("checksum_mismatch", f"Lead {lead} is damaged: it fails its CRC32 checksum.")
    step = required_number(channel, "LeadAmplitudeUnitsPerBit")
    unit_uv = hints.microvolts_per(content(channel, "LeadAmplitudeUnits"))
    baseline = number(channel, "FirstSampleBaseline") or 0
    return (np.frombuffer(data, f"<i{size:.0f}").astype(np.float64) + baseline) * (step * unit_uv)


def _metadata(root: Element, strip: Element | None) -> Metadata:
    patient, test = find(root, "PatientDemographics"), find(root, "TestDemographics")
    high_pass = fields.frequency_hz(content(strip, "HighPassFilter"))
    doubts = Doubts()
    born, acquired = content(patient, "DateofBirth"), content(test, "AcquisitionDate")
    return Metadata(
        patient=Patient(
            id=field(patient, "PatientID"),
            family_name=field(patient, "PatientLastName"),
            given_name=field(patient, "PatientFirstName"),
            birth_date=doubts.birth_date(born, _order(born)),
            sex=fields.sex(content(patient, "Gender")),
        ),
        order_id=field(root, "Order/HISOrderNumber", "Order/OrderNumber", "Order/RequisitionNumber"),
        acquired_at=doubts.acquired_at(acquired, content(test, "AcquisitionTime"), _order(acquired)),
        device=Device(
            model=field(test, "AcquisitionDevice"), serial_number=field(root, "PharmaData/PharmaCartID")
        ),
        filters=Filters(
            high_pass_hz=high_pass and high_pass / 100,  # Stored in hundredths of a hertz.
            low_pass_hz=fields.frequency_hz(content(strip, "LowPassFilter")),
            notch_hz=fields.frequency_hz(content(strip, "ACFilter")),
        ),
        source_format="muse",
        warnings=doubts.warnings,
    )


def _order(day: str) -> Order | None:
    """MUSE writes MM-DD-YYYY. Other separators come from a locale, whose order is unknown."""
    return "month_first" if day.count("-") == 2 else None
