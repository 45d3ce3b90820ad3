"""What a table or a file of arrays says besides its samples, under the names that people give it."""

import math
import re
from collections import ChainMap
from typing import Final

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import Values
from fqrs_gateway.formats.common.doubts import Doubts
from fqrs_gateway.formats.common.gain import Gain, microvolts_per_value, read_gain
from fqrs_gateway.formats.common.units import Hints
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Metadata, Patient

_KEYS: Final = {
    spelling: key
    for key, spellings in {
        "sampling_rate_hz": "samplingrate samplerate samplingfrequency samplefrequency samplingfreq "
        "samplefreq fs sfreq srate currsamplerate orgsamplerate",
        "unit": "unit units amplitudeunit amplitudeunits voltageunit",
        "gain": "gain adcgain resolution amplituderesolution sensitivity scale scalefactor scalingfactor "
        "lsb stepsize unitsperbit uvperlsb uvperbit uvlsb unitspermv countspermv",
        "patient_id": "patientid mrn subjectid",
        "order_id": "orderid accessionnumber",
        "message_id": "messageid recordid ecgid examid",
        "acquired_at": "acquiredat acquisitiontime acquisitiondatetime recordedat",
        "acquired_on": "acquisitiondate recordingdate",
    }.items()
    for spelling in spellings.split()
}
_UNITS_IN_NAMES: Final = {
    "uvperlsb": "uV",
    "uvperbit": "uV",
    "uvlsb": "uV",
    "unitspermv": "/mV",
    "countspermv": "/mV",
}
# These count only where no other name gives the value.
_SECOND_CHOICES: Final = ("orgsamplerate", "subjectid", "examid", "recordedat", "recordingdate")
_BRACKET: Final = re.compile(r"[(\[]([^()\[\]]*+)[)\]]")
_RATE: Final = re.compile(
    r"(\d+(?:[.,]\d+)?)\s*(k?)(?:hz|hertz|sps|(?:samples?|1)\s*(?:/|per )\s*s(?:ec(?:ond)?)?)?", re.IGNORECASE
)
# 4.88 µV and 205 counts a mV are one gain.
_GAIN_ROUNDING: Final = 0.01
_LONGEST_NAME: Final = 80


def plain_name(name: str) -> str:
    """`Sample rate (Hz)` as `samplerate`. Digits stay, so that the id MRN1 is no name."""
    return re.sub(r"[\W_]", "", _BRACKET.sub("", name[:_LONGEST_NAME]).lower()).removesuffix("hz")


def note_key(name: str) -> str | None:
    return _KEYS.get(plain_name(name))


class Notes:
    def __init__(self) -> None:
        self._first_choices: dict[str, str] = {}
        self._second_choices: dict[str, str] = {}
        self._values = ChainMap(self._first_choices, self._second_choices)
        self._gain: Gain | None = None

    def add(self, name: str, value: str) -> None:
        """A name that means nothing here is ignored."""
        if not (key := note_key(name)) or not (text := fields.clean(value)):
            return
        if key in ("gain", "sampling_rate_hz") and text[-1].isdigit():
            bracket = _BRACKET.search(name[:_LONGEST_NAME])
            text = f"{text} {bracket[1] if bracket else _UNITS_IN_NAMES.get(plain_name(name), '')}".strip()
        if key == "gain":
            self._add_gain(read_gain(name, text))
            return
        if key == "sampling_rate_hz":
            text = repr(_rate_hz(text))
        values = self._second_choices if plain_name(name) in _SECOND_CHOICES else self._first_choices
        if values.setdefault(key, text) != text:
            raise RejectionError("multiple_recordings", f"The input has more than one value for {key}.")

    def _add_gain(self, gain: Gain | None) -> None:
        if not (self._gain and self._gain.step_uv):
            self._gain = gain or self._gain
        elif (
            gain
            and gain.step_uv
            and not math.isclose(gain.step_uv, self._gain.step_uv, rel_tol=_GAIN_ROUNDING)
        ):
            raise RejectionError("invalid_unit", "The input states more than one gain.")

    def microvolts_per_value(self, values: list[Values], own_unit: str | None, hints: Hints) -> float:
        """For the leads that share `own_unit`, which is the one that stands beside their names."""
        return microvolts_per_value(values, own_unit or self._values.get("unit"), self._gain, hints)

    @property
    def rate_hz(self) -> float | None:
        return float(text) if (text := self._values.get("sampling_rate_hz")) else None

    def meta(self, source_format: str) -> Metadata:
        values, doubts = self._values, Doubts()
        day, moment = values.get("acquired_on"), values.get("acquired_at")
        is_whole = not day or Doubts().acquired_at(moment)
        return Metadata(
            message_id=values.get("message_id"),
            patient=Patient(id=values.get("patient_id")),
            order_id=values.get("order_id"),
            acquired_at=doubts.acquired_at(moment) if is_whole else doubts.acquired_at(day, moment),
            source_format=source_format,
            warnings=doubts.warnings,
        )


def _rate_hz(text: str) -> float:
    match = _RATE.fullmatch(text)
    if not match or (not match[2] and re.fullmatch(r"\d\d?[.,]\d{3}", match[1])):
        raise RejectionError("invalid_sampling_rate", f"Write the sampling rate {text!r} as in 1000 Hz.")
    return float(match[1].replace(",", ".")) * (1000 if match[2] else 1)
