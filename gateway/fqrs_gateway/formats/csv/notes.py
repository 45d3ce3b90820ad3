"""What a CSV file says besides its samples: in lines above the header, in constant columns, in headings."""

import re
from typing import Final

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.leads import canonical_lead
from fqrs_gateway.formats.common.units import is_time, is_voltage
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Metadata, Patient
from fqrs_shared.timestamps import timestamp

_KEYS: Final = {
    spelling: key
    for key, spellings in {
        "sampling_rate_hz": ("samplingrate", "samplerate", "samplingfrequency", "samplefrequency", "fs"),
        "unit": ("unit", "units", "amplitudeunit", "voltageunit"),
        "patient_id": ("patientid", "mrn"),
        "order_id": ("orderid", "accessionnumber"),
        "message_id": ("messageid", "recordid", "ecgid"),
        "acquired_at": ("acquiredat", "acquisitiontime"),
    }.items()
    for spelling in spellings
}
_HEADING: Final = re.compile(r"(.*?)(?:[\s_]*+[(\[]([^()\[\]]*+)[)\]]|[\s_/,]++(?:in )?([^\s_/,]++))")
_RATE: Final = re.compile(r"(\d+(?:[.,]\d+)?)\s*(k?)(?:hz|hertz|sps)?", re.IGNORECASE)
_LONGEST_HEADING: Final = 80


def split_unit(heading: str) -> tuple[str, str | None]:
    """`II (mV)`, `II_uV` and `time [s]` as a name and a unit."""
    heading = heading[:_LONGEST_HEADING].strip("#'\" ")
    if match := _HEADING.fullmatch(heading):
        unit = match[2] or match[3] or ""
        # A lead's bracket is its unit even if unknown, so that "II (counts)" is refused by name.
        bracketed = match[2] and canonical_lead(match[1]) and not canonical_lead(heading)
        if bracketed or is_voltage(unit) or is_time(unit):
            return match[1], unit
    return heading, None


def note_key(name: str) -> str | None:
    return _KEYS.get(re.sub(r"[^a-z]", "", name[:_LONGEST_HEADING].lower()).removesuffix("hz"))


class Notes:
    def __init__(self) -> None:
        self._values: dict[str, str] = {}

    def add(self, key: str, value: str) -> None:
        if (text := fields.clean(value)) and self._values.setdefault(key, text) != text:
            raise RejectionError("multiple_recordings", f"The table has more than one value for {key}.")

    def add_line(self, cells: list[str], separator: str) -> None:
        """`Sample rate: 500 Hz`, `# unit=mV` or two cells. Any other line is a title."""
        line = separator.join(filter(None, cells)).lstrip("# ")
        marks = "[:=]" if separator == " " else f"[:={re.escape(separator)}]"
        name, *value = re.split(marks, line, maxsplit=1)
        if value and (key := note_key(name)):
            self.add(key, value[0].strip(f"{separator} "))

    @property
    def unit(self) -> str | None:
        return self._values.get("unit")

    @property
    def rate_hz(self) -> float | None:
        if (text := self._values.get("sampling_rate_hz")) is None:
            return None
        match = _RATE.fullmatch(text)
        if not match or (not match[2] and re.fullmatch(r"\d\d?[.,]\d{3}", match[1])):
            raise RejectionError("invalid_sampling_rate", f"Write the sampling rate {text!r} as in 1000 Hz.")
        return float(match[1].replace(",", ".")) * (1000 if match[2] else 1)

    @property
    def meta(self) -> Metadata:
        values = self._values
        return Metadata(
            message_id=values.get("message_id"),
            patient=Patient(id=values.get("patient_id")),
            order_id=values.get("order_id"),
            acquired_at=timestamp(values.get("acquired_at")),
            source_format="csv",
        )
