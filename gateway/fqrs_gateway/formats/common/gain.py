"""A gain in a note. It may say how to scale the values, or only describe the converter that made them."""

import math
import re
from typing import Final, NamedTuple

import numpy as np

from fqrs_gateway.formats.common.assembly import Values
from fqrs_gateway.formats.common.units import Hints, is_count, is_voltage, microvolts_per, voltage_step_uv
from fqrs_shared.errors import RejectionError

_NUMBER: Final = r"(\d*[.,]?\d+(?:[eE][-+]?\d\d?)?)"
_PER_VOLTAGE: Final = re.compile(rf"{_NUMBER}\s*([a-z ]*?)\s*(?:/|per)\s*(\S+)", re.IGNORECASE)
_PAPER_OR_BITS: Final = re.compile(r"mm|cm|^\d+[\s-]*bits?$|\d\s*(?:[mu]?s|hz|dpi)$", re.IGNORECASE)
_CONVERTER_BITS: Final = ("8", "10", "12", "14", "16", "18", "24", "32")
# Whole numbers show that they are rounded multiples of a step only if it is at least this.
_SMALLEST_VISIBLE_STEP: Final = 2.0
# A note such as "Scale: 1 mV" speaks of the printout.
_COARSEST_STEP_UV: Final = 100.0
_ROUNDING: Final = 0.501


class Gain(NamedTuple):
    text: str
    step_uv: float | None
    """None if the note does not say what its number means."""
    factor: float = 0.0


def read_gain(name: str, value: str) -> Gain | None:
    """None for a note that leaves the values as they are, such as 10 mm/mV or 16 bit."""
    text = f"{name.strip()[:40]}: {value[:40]}"
    if step_uv := voltage_step_uv(value):
        return Gain(text, step_uv) if step_uv < _COARSEST_STEP_UV else None
    if _PAPER_OR_BITS.search(value) or ("resolution" in name.lower() and value in _CONVERTER_BITS):
        return None
    if (
        not (number := re.match(_NUMBER, value))
        or not 0 < (factor := float(number[1].replace(",", "."))) < math.inf
    ):
        return None
    ratio = _PER_VOLTAGE.fullmatch(value)
    if ratio and is_voltage(ratio[3]) and (not ratio[2] or is_count(ratio[2])) and ",000" not in ratio[1]:
        return Gain(text, microvolts_per(ratio[3]) / factor)
    return None if factor == 1 and number[0] == value else Gain(text, None, factor)


def microvolts_per_value(values: list[Values], unit: str | None, gain: Gain | None, hints: Hints) -> float:
    """Counts are whole numbers, and voltages that were scaled already are multiples of the step."""
    if gain is None:
        return hints.microvolts_per(unit)
    stated_uv = microvolts_per(unit) if unit and not is_count(unit) else None
    if unit and stated_uv is None and gain.step_uv:
        return gain.step_uv
    if not _are_multiples(values, 1, 0):
        return hints.microvolts_per(unit)
    if hints.states_step and (not gain.step_uv or math.isclose(gain.step_uv, hints.microvolts_per(None))):
        return hints.microvolts_per(None)
    unit_uv = stated_uv or (hints.microvolts_per(None) if hints.unit else 1.0)
    step = gain.step_uv / unit_uv if gain.step_uv else gain.factor
    if step >= _SMALLEST_VISIBLE_STEP and _are_multiples(values, step, _ROUNDING):
        return hints.microvolts_per(unit)
    # Nobody stores an ECG in whole millivolts.
    if gain.step_uv and (stated_uv is None or stated_uv >= microvolts_per("mV") or step == 1):
        return gain.step_uv
    raise RejectionError(
        "invalid_unit",
        f"The note {gain.text!r} leaves it open whether the whole numbers are counts or voltages. If they "
        f"are counts, give their size as an option (such as --unit {gain.step_uv or 4.88:g}uV). "
        "If not, remove the note.",
    )


def _are_multiples(values: list[Values], step: float, tolerance: float) -> bool:
    return not any((np.abs(each - np.rint(each / step) * step) > tolerance).any() for each in values)
