"""Mortara and Welch Allyn ELI XML. The median beat is the TYPICAL_CYCLE, and is never read."""

from typing import Final

import numpy as np

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import Assembly, Values
from fqrs_gateway.formats.common.doubts import Doubts
from fqrs_gateway.formats.common.units import Hints
from fqrs_gateway.formats.common.xml_document import Element, content, field, find, find_all, number
from fqrs_gateway.formats.unknown import unrecognised
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Device, Filters, Metadata, Patient
from fqrs_shared.recording import Recording

_STORAGE: Final = {"BITS": "16", "FORMAT": "SIGNED", "ENCODING": "BASE64"}
# The labels of demographic fields are translated, and their numbers are not.
_LAST_NAME, _PATIENT_ID, _SEX, _FIRST_NAME, _BIRTH_DATE = "1", "2", "4", "7", "16"


def _is_eli(root: Element) -> bool:
    """Other makers, too, call their root element ECG."""
    parts = ("CHANNEL/@NAME", "@ACQUISITION_TIME", "@ACQUISITION_TIME_XML")
    return any(content(root, path) for path in parts) or find(root, "TYPICAL_CYCLE") is not None


def read_eli(root: Element, hints: Hints) -> Recording:
    if not _is_eli(root):
        raise unrecognised("It is XML with the root element 'ECG', but not in the layout of ELI carts.")
    with Assembly(_metadata(root)) as assembly:
        if not (channels := find_all(root, "CHANNEL")):
            raise RejectionError("no_waveform", "The ELI file holds no rhythm channels.")
        # Whether OFFSET shifts time or voltage is not published. If all share it, neither matters.
        if len({number(channel, "@OFFSET") or 0 for channel in channels}) > 1:
            raise fields.unsupported("ELI channels that differ in their OFFSET are not read.")
        for channel in channels:
            if lead := assembly.lead(content(channel, "@NAME")):
                rate_hz = hints.rate_hz(number(channel, "@SAMPLE_FREQ"))
                assembly.add(lead, _microvolts(channel, lead, rate_hz, hints), rate_hz)
        return assembly.finish(ragged=True)


def _microvolts(channel: Element, lead: str, rate_hz: float, hints: Hints) -> Values:
    for name, expected in _STORAGE.items():
        if (stated := content(channel, f"@{name}")).upper() not in ("", expected):
            raise fields.unsupported(f"ELI samples with the {name} {stated[:20]!r} are not read.")
    data = fields.from_base64(content(channel, "@DATA") or content(channel), f"Lead {lead}")
    count = len(data) // 2
    # DURATION counts samples, or milliseconds.
    if len(data) % 2 or number(channel, "@DURATION") not in (None, count, round(1000 * count / rate_hz)):
        raise fields.malformed(f"Lead {lead} does not hold the number of samples that it declares.")
    per_mv = number(channel, "@UNITS_PER_MV")
    step_uv = 1000 / per_mv if per_mv else hints.microvolts_per(None)
    return np.frombuffer(data, "<i2").astype(np.float64) * step_uv


def _metadata(root: Element) -> Metadata:
    subject, source, doubts = find(root, "SUBJECT"), find(root, "SOURCE"), Doubts()
    typed = {
        content(each, "@ID"): content(each, "@VALUE")
        for each in find_all(root, "DEMOGRAPHIC_FIELDS/DEMOGRAPHIC_FIELD")
    }
    return Metadata(
        patient=Patient(
            id=field(subject, "@ID", "@LOCAL_ID") or fields.clean(typed.get(_PATIENT_ID)),
            family_name=field(subject, "@LAST_NAME") or fields.clean(typed.get(_LAST_NAME)),
            given_name=field(subject, "@FIRST_NAME") or fields.clean(typed.get(_FIRST_NAME)),
            birth_date=doubts.birth_date(field(subject, "@DOB_XML", "@DOB") or typed.get(_BIRTH_DATE)),
            sex=fields.sex(content(subject, "@GENDER") or typed.get(_SEX)),
        ),
        acquired_at=doubts.acquired_at(field(root, "@ACQUISITION_TIME_XML", "@ACQUISITION_TIME")),
        device=Device(
            manufacturer=field(source, "@MANUFACTURER"),
            model=field(source, "@MODEL"),
            serial_number=field(source, "@ACQUIRING_DEVICE_SERIAL_NUMBER"),
        ),
        filters=Filters(low_pass_hz=fields.frequency_hz(content(source, "@LOW_PASS_FILTER"))),
        source_format="eli",
        warnings=doubts.warnings,
    )
