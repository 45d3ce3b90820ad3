"""Units and sampling rates: what the input states, else what the sender's options say, never a guess."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

from fqrs_gateway.formats.common.leads import check_lead_list, leads_of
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
# Not 1,000 uV, whose comma may separate thousands.
_STEP: Final = re.compile(r"(?![1-9]\d{0,2},000\D)(\d*[.,]?\d+(?:[eE][-+]?\d+)?)\s*\*?\s*([^\d\s-].*)")
_NO_NAME: Final = re.compile(
    r"(?:ecg|ekg)?[\s_]?(?:ch|chan|channel|sig|signal|col|lead|[vcld])?[\s_.#-]?\d*", re.IGNORECASE
)
# Formats that store the interval round it: 4167 µs stands for 240 Hz.
_RATE_ROUNDING: Final = 3e-4


@dataclass(frozen=True)
class Hints:
    """The sender's word on what an input leaves out. What the input states always wins."""

    sampling_rate_hz: float | None = None
    unit: str | None = None
    """A unit such as `mV`, or the size of one count, such as `4.88uV`."""
    leads: Sequence[str] | None = None
    """A name for each column, as a list or separated by commas. Kept as a tuple."""
    variable: str | None = None
    """Which array to read, of a MATLAB, HDF5 or .npz file that has several."""

    def __post_init__(self) -> None:
        names = re.split(r"[,;]", self.leads) if isinstance(self.leads, str) else self.leads
        names = () if names is None else tuple(str(name).strip() for name in names)
        object.__setattr__(self, "leads", names if any(names) else None)

    def column_names(self, found: str) -> tuple[str, ...]:
        """`found` describes the input, for the refusal."""
        if not self.leads:
            raise RejectionError(
                "missing_leads",
                f"{found}, and the order of leads is never guessed. Name each column in an option "
                "(--leads I,II,III,aVR,aVL,aVF,V1,V2,V3,V4,V5,V6 on the command line, say).",
            )
        check_lead_list(self.leads)
        return tuple(self.leads)

    def labels(self, stated: Sequence[str]) -> Sequence[str]:
        """The names of an input's channels: its own, unless they are blank or only count."""
        if not self.leads or any(leads_of(stated)) or not all(map(_NO_NAME.fullmatch, stated)):
            return stated
        check_lead_list(self.leads)
        if len(self.leads) != len(stated):
            raise self.lead_count_error(f"the input has {len(stated)} channels")
        return self.leads

    def lead_count_error(self, found: str) -> RejectionError:
        return RejectionError(
            "invalid_leads",
            f"The list of leads has {len(self.leads or ())} names, but {found}. "
            "Name every column, with - for one to skip.",
        )

    @property
    def states_step(self) -> bool:
        return voltage_step_uv(self.unit or "") is not None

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
        if stated and is_count(stated) and self.states_step:
            stated = None
        if not (unit := stated or self.unit):
            raise RejectionError(
                "missing_unit",
                "The input states no voltage unit. Add the unit, or give it as an option "
                "(--unit uV or --unit mV on the command line).",
            )
        return microvolts_per(unit)


NO_HINTS: Final = Hints()


def is_count(unit: str) -> bool:
    """Whether it stands for the steps of a converter, which are no voltage until their size is known."""
    return _key(unit).removesuffix("s") in ("count", "adu", "adc", "adcunit", "lsb", "digit", "unit", "raw")


def is_voltage(unit: str) -> bool:
    return _voltage_key(unit) in _MICROVOLTS


def microvolts_per(unit: str) -> float:
    """How many µV one `unit` is, for any spelling of nV, µV, mV and V and for their MDC codes.

    A number may come first, as in `4.88uV`.
    """
    if is_voltage(unit):
        return _MICROVOLTS[_voltage_key(unit)]
    if (step_uv := voltage_step_uv(unit)) is None:
        raise RejectionError(
            "invalid_unit",
            f"{unit[:40]!r} is not a voltage unit: use uV, mV, V, nV or a step such as 4.88uV.",
        )
    return step_uv


def voltage_step_uv(text: str) -> float | None:
    """`4.88uV` or `0.005 mV/LSB` in µV. None for any other text."""
    match = _STEP.fullmatch(text[:60].strip())
    if not match or not is_voltage(match[2]):
        return None
    step_uv = float(match[1].replace(",", ".")) * _MICROVOLTS[_voltage_key(match[2])]
    return step_uv if 0 < step_uv < math.inf else None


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
    return re.sub(r"^mdcdim|(?<=volt)s$|(?:per|/)(?:lsb|bit|count|digit|unit|adu)$", "", _key(unit))
