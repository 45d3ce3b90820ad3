"""The samples of Observations with SampledData."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Final

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import Assembly, Values
from fqrs_gateway.formats.common.dates import read_moment
from fqrs_gateway.formats.common.leads import canonical_lead
from fqrs_gateway.formats.common.units import Hints, is_voltage, rate_from_interval, seconds_per
from fqrs_gateway.formats.concern import marked
from fqrs_gateway.formats.fhir.resources import Node, labels, node, nodes, text
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Metadata
from fqrs_shared.recording import Recording

# Error, and above or below the limit of detection.
_NO_VALUE: Final = re.compile(r"(?<!\S)[EUL](?!\S)")
_INVALID_FLAGS: Final = frozenset({"invalid", "inv", "not-available", "nav"})
_ANNOTATION: Final = re.compile(r"\{[^{}]*\}")


def read_waveforms(observations: Sequence[Node], meta: Metadata, hints: Hints) -> Recording:
    parts = [(observation, part) for observation in observations for part in waveforms(observation)]
    invalid = [bool(_INVALID_FLAGS & (flags(observation) | flags(part))) for observation, part in parts]
    with Assembly(marked(meta, "invalid") if all(invalid) else meta) as assembly:
        for (observation, part), is_invalid in zip(parts, invalid, strict=True):
            if not (lead := assembly.lead(*_names(part))):
                continue
            if is_invalid and not all(invalid):
                assembly.leave_out(lead, "invalid")
                continue
            data, start_ms = node(part, "valueSampledData"), _ms_between(observations[0], observation)
            rate_hz = hints.rate_hz(_rate_hz(data))
            assembly.add(lead, _microvolts(data, lead, hints), rate_hz, start_ms)
        return assembly.finish(ragged=True)


def waveforms(observation: Node) -> Iterator[Node]:
    return (
        part for part in (observation, *nodes(observation, "component")) if node(part, "valueSampledData")
    )


def names_a_lead(observation: Node) -> bool:
    return any(canonical_lead(name) for part in waveforms(observation) for name in _names(part) if name)


def flags(part: Node) -> set[str]:
    """Its tags, security labels and interpretations, in lower case."""
    meta = node(part, "meta")
    interpretations = (coding for each in nodes(part, "interpretation") for coding in nodes(each, "coding"))
    codings = [*nodes(meta, "security"), *nodes(meta, "tag"), *interpretations]
    return {(text(coding, "code") or "").lower() for coding in codings}


def effective(resource: Node) -> str | None:
    return (
        text(resource, "effectiveDateTime")
        or text(resource, "effectiveInstant")
        or text(node(resource, "effectivePeriod"), "start")
    )


def _names(part: Node) -> list[str | None]:
    return [*labels(node(part, "bodySite")), *labels(node(part, "code"))]


def _rate_hz(data: Node) -> float | None:
    if (period_ms := fields.number(data.get("period"), "SampledData.period")) is not None:
        return rate_from_interval(period_ms / 1000)
    interval, unit = fields.number(data.get("interval"), "SampledData.interval"), text(data, "intervalUnit")
    return None if interval is None or not unit else rate_from_interval(interval * seconds_per(unit))


def _microvolts(data: Node, lead: str, hints: Hints) -> Values:
    if fields.number(data.get("dimensions"), "SampledData.dimensions") not in (None, 1):
        raise fields.unsupported("SampledData of several dimensions does not say which lead is which.")
    if not isinstance(samples := data.get("data"), str):
        raise RejectionError("invalid_samples", f"Lead {lead} has no string of samples.")
    origin = node(data, "origin")
    units = [_ANNOTATION.sub("", unit) for key in ("code", "unit") if (unit := text(origin, key))]
    unit_uv = hints.microvolts_per(next(filter(is_voltage, units), units[0] if units else None))
    factor = fields.number(data.get("factor"), "SampledData.factor")
    counts = fields.sample_list(
        _NO_VALUE.sub("nan", samples) if any(map(samples.count, "EUL")) else samples, lead
    )
    offset = fields.number(origin.get("value"), "SampledData.origin") or 0
    return (counts * (1 if factor is None else factor) + offset) * unit_uv


def _ms_between(first: Node, later: Node) -> float:
    start, end = (read_moment(effective(each) or "") for each in (first, later))
    if not start or not end:
        return 0.0
    earlier, then = datetime.fromisoformat(start), datetime.fromisoformat(end)
    if (earlier.tzinfo is None) != (then.tzinfo is None):
        raise fields.malformed("Only some of the FHIR Observations give their time with an offset.")
    return 1000 * (then - earlier).total_seconds()
