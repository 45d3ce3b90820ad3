"""Units and sampling rates: what the input states, else what the sender's options say, never a guess."""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Final

from fqrs_shared.errors import RejectionError

_MICROVOLTS: Final = {
    spelling: microvolts
    for microvolts, spellings in (
        (1e-3, ("nv", "nanovolt", "266420")),
        (1.0, ("uv", "μv", "âμv", "mcv", "microvolt", "mikrovolt", "266419")),
        (1e3, ("mv", "millivolt", "266418")),
        (1e6, ("v", "volt", "266400")),
    )
    for spelling in spellings
}
_SECONDS: Final = {
    spelling: seconds
    for seconds, spellings in (
        (1e-6, ("us", "μs", "usec", "microsecond", "microseconds")),
        (1e-3, ("ms", "msec", "millisecond", "milliseconds")),
        (1.0, ("s", "sec", "secs", "second", "seconds")),
    )
    for spelling in spellings
}
# Formats that store the interval round it: 4167 µs stands for 240 Hz.
_RATE_ROUNDING: Final = 3e-4


@dataclass(frozen=True)
class Hints:
    """The sender's word on what an input leaves out. What the input states always wins."""

    sampling_rate_hz: float | None = None
    unit: str | None = None

    def rate_hz(self, stated: float | None) -> float:
        rate_hz = self.sampling_rate_hz if stated is None else stated
        if rate_hz is None:
            raise RejectionError(
                "missing_sampling_rate",
                "The input states no sampling rate. Add sampling_rate_hz, or give it as an option "
                "(--sampling-rate on the command line).",
            )
        if not 0 < rate_hz < math.inf:
            raise RejectionError("invalid_sampling_rate", f"The sampling rate is {rate_hz:g} Hz.")
        return rate_hz

    def microvolts_per(self, stated: str | None) -> float:
        if not (unit := stated or self.unit):
            raise RejectionError(
                "missing_unit",
                "The input states no voltage unit. Add the unit, or give it as an option "
                "(--unit uV or --unit mV on the command line).",
            )
        return microvolts_per(unit)


NO_HINTS: Final = Hints()


def is_voltage(unit: str) -> bool:
    return _voltage_key(unit) in _MICROVOLTS


def microvolts_per(unit: str) -> float:
    """How many µV one `unit` is, for any spelling of nV, µV, mV and V and for their MDC codes."""
    if not is_voltage(unit):
        raise RejectionError("invalid_unit", f"{unit[:40]!r} is not a voltage unit: use uV, mV, V or nV.")
    return _MICROVOLTS[_voltage_key(unit)]


def is_time(unit: str) -> bool:
    return _key(unit) in _SECONDS


def seconds_per(unit: str) -> float:
    if not is_time(unit):
        raise RejectionError("invalid_sampling_rate", f"{unit[:40]!r} is not a time unit: use s, ms or us.")
    return _SECONDS[_key(unit)]


def rate_from_interval(interval_s: float) -> float:
    if not 1e-9 < interval_s < math.inf:
        raise RejectionError("invalid_sampling_rate", f"The sampling interval is {interval_s:g} s.")
    rate_hz = 1 / interval_s
    return float(round(rate_hz)) if math.isclose(rate_hz, round(rate_hz), rel_tol=_RATE_ROUNDING) else rate_hz


def _key(unit: str) -> str:
    return re.sub(r"[\s_'\"\0()\[\]-]", "", unicodedata.normalize("NFKC", unit[:40]).lower())


def _voltage_key(unit: str) -> str:
    return re.sub(r"^mdcdim|(?<=volt)s$|(?:per|/)(?:lsb|bit)$", "", _key(unit))
