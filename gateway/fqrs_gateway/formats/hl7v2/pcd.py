"""IHE PCD waveform content (WCM): an NA array for each lead, described by MDC attributes."""

import re
from collections.abc import Iterator, Sequence
from typing import Final

import numpy as np

from fqrs_gateway.formats.common.units import Hints, rate_from_interval
from fqrs_gateway.formats.hl7v2.arrays import (
    Array,
    coded_unit,
    is_dimensionless,
    lead_named,
    number,
    read_matrix,
    unit_microvolts,
)
from fqrs_gateway.formats.hl7v2.observations import Observation
from fqrs_gateway.formats.hl7v2.tracks import Track
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Filters

# Early revisions of the profile gave several attributes the code 0, so names count as well as codes.
_KINDS: Final = {
    key: kind
    for kind, keys in {
        "rate": ("68320", "MDC_ATTR_SAMPLE_RATE", "MDC_ATTR_SAMP_RATE"),
        "period": ("67981", "MDC_ATTR_TIME_PD_SAMP"),
        "resolution": ("67945", "2327", "MDC_ATTR_SA_MSMT_RES", "MDC_ATTR_NU_MSMT_RES"),
        "encoding": ("MDC_ATTR_WAV_ENCODING",),
        "filter": ("MDC_ATTR_FILTER_LABEL_STRING",),
        "gap": ("262196", "197376", "197378"),
    }.items()
    for key in keys
}
_HZ_PER_UNIT: Final = {
    **dict.fromkeys(("", "1", "HZ", "/S", "1/S", "S-1", "SAMPLES/S", "SPS"), 1.0),
    **dict.fromkeys(("264608", "MDC_DIM_PER_SEC", "264640", "MDC_DIM_HZ", "262656", "MDC_DIM_DIMLESS"), 1.0),
    # Some monitors write the second where they mean "per second".
    **dict.fromkeys(("S", "MDC_DIM_SEC"), 1.0),
    **dict.fromkeys(("KHZ", "MDC_DIM_KILO_HZ"), 1000.0),
}
_SECONDS_PER_UNIT: Final = {
    **dict.fromkeys(("S", "264320", "MDC_DIM_SEC"), 1.0),
    **dict.fromkeys(("MS", "264338", "MDC_DIM_MILLI_SEC"), 1e-3),
    **dict.fromkeys(("US", "264339", "MDC_DIM_MICRO_SEC"), 1e-6),
}
_BAND: Final = re.compile(
    r"(?<![0-9.,])([0-9]{0,2}[.,]?[0-9]{1,3}) *(?:Hz *)?[-–] *([0-9]{2,4}) *Hz", re.IGNORECASE
)
_IN_BRACES: Final = re.compile(r"\{[^{}]*\}")
_BRACED_EDGE: Final = re.compile(r"\{( ?[-–] ?[0-9]+ ?(?:Hz)?| ?Hz)\}", re.IGNORECASE)
_MAX_SHARED_ATTRIBUTES: Final = 64
_MAX_SUB_ID_DEPTH: Final = 12


class _Attributes:
    """Which attribute describes which waveform, among the observations of one order."""

    def __init__(self, section: Sequence[Observation], waves: Sequence[Observation], all_ecg: bool) -> None:
        self._own: dict[tuple[Observation, str], list[Observation]] = {}
        self._shared: dict[str, list[Observation]] = {}
        self._leading: set[Observation] = set()
        self._wave_count, self._all_ecg = len(waves), all_ecg
        self._positions = {wave: position for position, wave in enumerate(waves)}
        self._scopes = {scope for wave in waves for scope in _lineage(wave.sub_id)}
        owners = {wave.sub_id: wave for wave in reversed(waves)}
        # Where waveforms share a sub-id, an equal one ties an attribute to none of them.
        distinct, seen_a_wave = len(owners) == len(waves), False
        for item in section:
            if item in self._positions:
                owners[item.sub_id], seen_a_wave = item, True
            elif kind := _kind(item):
                ancestors = _lineage(item.sub_id)[0 if distinct else 1 :]
                if owner := next((owners[name] for name in ancestors if name and name in owners), None):
                    self._own.setdefault((owner, kind), []).append(item)
                    continue
                self._shared.setdefault(kind, []).append(item)
                if not seen_a_wave:
                    self._leading.add(item)

    def all(self, wave: Observation, kind: str) -> list[Observation]:
        shared = self._shared.get(kind, [])
        if own := self._own.get((wave, kind)):
            return own
        if len(shared) == self._wave_count and shared[-1] not in self._leading:
            return [shared[self._positions[wave]]]
        if len(shared) > _MAX_SHARED_ATTRIBUTES:
            raise _ambiguous(kind)
        # An attribute that follows a waveform of another kind may be that waveform's.
        return [
            item for item in shared if self._covers(item, wave) and (self._all_ecg or item in self._leading)
        ]

    def one(self, wave: Observation, kind: str) -> Observation | None:
        found = self.all(wave, kind)
        if len({(item.obx.raw(5), item.obx.raw(6)) for item in found}) > 1:
            raise _ambiguous(kind)
        return found[0] if found else None

    def _covers(self, attribute: Observation, wave: Observation) -> bool:
        """In the dotted hierarchy of OBX-4, a zero stands for everything at its level."""
        scope, zero, _ = f"{attribute.sub_id}.".partition(".0.")
        return not zero or scope not in self._scopes or scope in _lineage(wave.sub_id)


def read_tracks(section: Sequence[Observation], hints: Hints) -> Iterator[Track]:
    waves = [item for item in section if item.value_type == "NA"]
    leads = [lead_named(wave.obx.text(3, 1), wave.obx.text(3, 2)) for wave in waves]
    attributes = _Attributes(section, waves, all(leads))
    for wave, lead in zip(waves, leads, strict=True):
        if lead:
            samples_uv = _counts(wave, attributes) * _microvolts_per_count(wave, attributes, hints)
            rate_hz = hints.rate_hz(_rate_hz(wave, attributes))
            filters = _filters(attributes.one(wave, "filter"))
            yield Track(
                lead,
                samples_uv,
                rate_hz,
                wave.order,
                wave.observed_at,
                filters=filters,
                is_invalid=wave.is_invalid,
            )


def _kind(item: Observation) -> str | None:
    code, name = item.obx.text(3, 1).upper(), item.obx.text(3, 2).upper()
    if name.startswith("MDC_EVT_") and item.value_type == "NM":
        return "gap"
    return _KINDS.get(name) or _KINDS.get(code)


def _lineage(sub_id: str) -> list[str]:
    """1.2.3, then 1.2, then 1."""
    parts = sub_id.split(".", _MAX_SUB_ID_DEPTH)
    return [".".join(parts[:depth]) for depth in range(len(parts), 0, -1)]


def _counts(wave: Observation, attributes: _Attributes) -> Array:
    encoding = attributes.one(wave, "encoding")
    if encoding and encoding.obx.text(5) not in ("", "0"):
        raise RejectionError("invalid_waveform", "Only waveform encoding 0, signed decimals, is read.")
    matrix = read_matrix(wave.obx)
    if min(matrix.shape) > 1:
        raise RejectionError("invalid_waveform", "The array of a single lead has several rows and columns.")
    counts = matrix.ravel()
    markers = [number(text, "A marker") for item in attributes.all(wave, "gap") if (text := item.obx.text(5))]
    # 0 and 1 are a flag that the event is on or off; no device reserves them.
    counts[np.isin(counts, [marker for marker in markers if marker not in (0, 1)])] = np.nan
    return counts


def _microvolts_per_count(wave: Observation, attributes: _Attributes, hints: Hints) -> float:
    resolution = attributes.one(wave, "resolution")
    if resolution is None:
        return unit_microvolts(_unit(wave), hints)
    obx = resolution.obx
    unit = (obx.text(5, 2), obx.text(5, 3)) if resolution.value_type == "CSU" else _unit(resolution)
    step = number(obx.text(5), "The resolution")
    if step <= 0:
        raise RejectionError("invalid_waveform", f"The resolution is {step:g}, not above 0.")
    return step * unit_microvolts(_unit(wave) if is_dimensionless(unit) else unit, hints)


def _rate_hz(wave: Observation, attributes: _Attributes) -> float | None:
    if rate := attributes.one(wave, "rate"):
        return _quantity(rate, _HZ_PER_UNIT, "The sampling rate")
    if period := attributes.one(wave, "period"):
        return rate_from_interval(_quantity(period, _SECONDS_PER_UNIT, "The sampling period"))
    return None


def _quantity(item: Observation, factors: dict[str, float], what: str) -> float:
    names = [name.upper() for name in _unit(item) if name] or [""]
    factor = next((factors[name] for name in names if name in factors), None)
    if factor is None:
        raise RejectionError("invalid_sampling_rate", f"{what} has the unknown unit {names[0][:30]!r}.")
    return factor * number(item.obx.text(5), what, "invalid_sampling_rate")


def _filters(label: Observation | None) -> Filters | None:
    text = label.obx.text(5)[:200] if label else ""
    # Braces enclose annotations, whose digits are no frequencies, or else the band's own upper edge.
    band = _BAND.search(_IN_BRACES.sub("", text)) or _BAND.search(
        _IN_BRACES.sub("", _BRACED_EDGE.sub(r"\1", text))
    )
    if not band:
        return None
    high_pass_hz, low_pass_hz = (float(edge.replace(",", ".")) for edge in band.groups())
    return Filters(high_pass_hz=high_pass_hz, low_pass_hz=low_pass_hz)


def _unit(item: Observation) -> tuple[str, str]:
    return coded_unit(item.obx.text(6, 1), item.obx.text(6, 2))


def _ambiguous(kind: str) -> RejectionError:
    return RejectionError("invalid_waveform", f"OBX-4 does not tell which {kind} belongs to which waveform.")
