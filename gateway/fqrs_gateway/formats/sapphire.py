"""GE Sapphire XML, as the MAC 2000 writes it. A value is in the attribute V, and its unit in U."""

import numpy as np

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import Assembly, Values
from fqrs_gateway.formats.common.doubts import Doubts
from fqrs_gateway.formats.common.units import Hints
from fqrs_gateway.formats.common.xml_document import Element, content, field, find, find_all, number
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Device, Filters, Metadata, Patient
from fqrs_shared.recording import Recording


def read_sapphire(root: Element, hints: Hints) -> Recording:
    if max(len(find_all(root, f".//{name}")) for name in ("patientInfo", "ecgResting")) > 1:
        raise RejectionError(
            "multiple_recordings", "The Sapphire file holds several ECGs. Export each alone."
        )
    # The median beat is a block of the same kind, under var/medianTemplate.
    strips = find_all(root, ".//wav/ecgWaveformMXG")
    with Assembly(_metadata(root, strips[0] if strips else None)) as assembly:
        if not strips:
            raise RejectionError("no_waveform", "The Sapphire file holds no rhythm strip.")
        for index, strip in enumerate(strips):
            if (unit := content(strip, "sampleRate/@U")).lower() not in ("", "hz"):
                raise RejectionError(
                    "invalid_sampling_rate", f"The sampling rate is in {unit[:20]!r}, not Hz."
                )
            rate_hz = hints.rate_hz(number(strip, "sampleRate/@V"))
            for channel in find_all(strip, "ecgWaveform"):
                if lead := assembly.lead(channel.get("lead"), channel.get("label")):
                    assembly.add(lead, _microvolts(strip, channel, lead, hints), rate_hz, strip=index)
        return assembly.finish(ragged=True)


def _microvolts(strip: Element, channel: Element, lead: str, hints: Hints) -> Values:
    """The scale and the invalid values stand on each lead, or on the block for all."""
    unit, scale, invalid, highest_invalid = (
        content(channel, name) or content(strip, name) for name in ("@U", "@S", "@INV", "@INV_LE")
    )
    counts = fields.comma_list(content(channel, "@V"), lead, number(channel, "@asizeVT"))
    counts[np.isin(counts, fields.sample_list(invalid[:200], lead))] = np.nan
    if (limit := fields.number(highest_invalid, "INV_LE")) is not None:
        counts[counts <= limit] = np.nan
    return counts * (fields.required_number(scale, f"The scale of lead {lead}") * hints.microvolts_per(unit))


def _metadata(root: Element, strip: Element | None) -> Metadata:
    patient, device, doubts = find(root, ".//patientInfo"), find(root, ".//device"), Doubts()
    identifiers = sorted(
        find_all(patient, "identifier"),
        key=lambda each: "true" not in (content(each, "primary/@V"), content(each, "@primary")),
    )
    known = identifiers and content(patient, "unknownID/@V") != "true"
    high_hz, low_hz = (
        fields.frequency_hz(content(strip, f"filters/{kind}/frequency/@V"))
        for kind in ("highPass", "lowPass")
    )
    return Metadata(
        patient=Patient(
            id=field(identifiers[0], "id/@V", "@V") if known else None,
            family_name=field(patient, "name/family/@V"),
            given_name=field(patient, "name/given/@V"),
            birth_date=doubts.birth_date(content(patient, "birthDateTime/@V")),
            sex=fields.sex(content(patient, "gender/@V")),
        ),
        acquired_at=doubts.acquired_at(content(root, ".//testInfo/acquisitionDateTime/@V")),
        device=Device(
            manufacturer=field(device, "vendorID/@V"), model=field(device, "deviceName/@V", "modelID/@V")
        ),
        filters=Filters(high_pass_hz=high_hz, low_pass_hz=low_hz),
        source_format="sapphire",
        warnings=doubts.warnings,
    )
