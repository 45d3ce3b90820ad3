"""The waveforms of the standard's chapter 7: channel definitions (CD), with samples as NA or MA."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Final

from fqrs_gateway.formats.common.units import Hints
from fqrs_gateway.formats.hl7v2.arrays import (
    Array,
    coded_unit,
    lead_named,
    number,
    read_matrix,
    unit_microvolts,
)
from fqrs_gateway.formats.hl7v2.observations import Observation
from fqrs_gateway.formats.hl7v2.tracks import Track
from fqrs_gateway.hl7.message import Value
from fqrs_shared.errors import RejectionError

_MAX_CHANNELS: Final = 64


@dataclass(frozen=True)
class _Channel:
    number: str = ""
    lead: str | None = None
    sensitivity: float | None = None
    unit: tuple[str, str] = ("", "")
    correction: float = 1.0
    # As calibrated, and as the converter's range implies.
    baseline: float | None = None
    nominal_baseline: float = 0.0
    skew_s: float = 0.0
    sampling_rate_hz: float | None = None


@dataclass(frozen=True, eq=False)
class _Block:
    observation: Observation
    matrix: Array
    # From the timing (TIM) segment ahead of it; without one, a block follows on from the one before.
    started_at: str | None


@dataclass(eq=False)
class _Group:
    """What shares a sub-id in OBX-4."""

    channels: list[_Channel] = field(default_factory=list)
    blocks: list[_Block] = field(default_factory=list)


def read_tracks(section: Sequence[Observation], hints: Hints) -> Iterator[Track]:
    for group in _groups(section):
        if not any(channel.lead for channel in group.channels):
            continue
        if not group.blocks:
            raise _invalid("A channel definition (CD) is followed by no samples with its sub-id (OBX-4).")
        started_at, elapsed_s = None, dict[str, float]()
        for block, rows in _rows_by_channel(group):
            if block.started_at:
                started_at, elapsed_s = block.started_at, {}
            for channel, counts in rows:
                if lead := channel.lead:
                    track = _track(lead, channel, counts, block.observation, hints)
                    delay_s = elapsed_s.get(lead, 0.0)
                    yield replace(
                        track, started_at=started_at or track.started_at, delay_s=delay_s + channel.skew_s
                    )
                    elapsed_s[lead] = delay_s + track.duration_s


def _groups(section: Sequence[Observation]) -> list[_Group]:
    groups: list[_Group] = []
    current: dict[str, _Group] = {}
    times: dict[str, str | None] = {}
    for item in section:
        if item.value_type == "CD":
            if item.sub_id not in current or current[item.sub_id].blocks:
                groups.append(_Group())
                current[item.sub_id] = groups[-1]
            _define(current[item.sub_id].channels, item)
        elif item.value_type in ("TS", "DTM") and "TIM" in item.obx.raw(3).upper():
            times[item.sub_id] = item.time(5)
        elif item.value_type in ("NA", "MA"):
            matrix = read_matrix(item.obx)
            if _spans_all(matrix, groups):
                groups = [_Group([group.channels[0] for group in groups])]
                current = {item.sub_id: groups[0]}
            sub_id = item.sub_id if len(current) != 1 else next(iter(current))
            if sub_id not in current:
                raise _invalid("No channel definition (CD) with the same sub-id (OBX-4) precedes a waveform.")
            started_at = times.pop(item.sub_id, None) or times.pop(sub_id, None)
            current[sub_id].blocks.append(_Block(item, matrix, started_at))
    return groups


def _spans_all(matrix: Array, groups: Sequence[_Group]) -> bool:
    """Whether this one array is for channels that were each defined under a sub-id of their own."""
    fits = min(matrix.shape) == len(groups) > 1
    return fits and all(len(group.channels) == 1 and not group.blocks for group in groups)


def _define(channels: list[_Channel], definition: Observation) -> None:
    for value in definition.obx.repetitions(5, _MAX_CHANNELS):
        channels.append(_channel(value, channels[-1] if channels else _Channel()))
    if len(channels) > _MAX_CHANNELS:
        raise _invalid(f"The message defines more than {_MAX_CHANNELS} channels in one group.")


def _channel(value: Value, previous: _Channel) -> _Channel:
    """What a channel leaves out is as in the channel before it."""

    def optional(component: int, subcomponent: int, what: str) -> float | None:
        text = value.text(component, subcomponent)
        return number(text, f"A channel's {what}") if text else None

    sensitivity, rate_hz = optional(3, 1, "sensitivity"), optional(5, 1, "sampling frequency")
    correction, baseline = optional(4, 1, "correction factor"), optional(4, 2, "baseline")
    lowest, highest = optional(6, 1, "minimum value"), optional(6, 2, "maximum value")
    nominal_baseline = previous.nominal_baseline
    if highest is not None:
        # An unsigned converter of n bits runs from 0 to 2^n - 1, with its zero at 2^(n-1) (data type CD).
        nominal_baseline = (highest + 1) // 2 if lowest == 0 else 0.0
    unit = coded_unit(value.text(3, 2), value.text(3, 3))
    inherited = previous if sensitivity is None else _Channel()
    # Between two chest electrodes lies no standard lead.
    bipolar = lead_named(value.text(2, 2)) is not None
    return _Channel(
        number=value.text(1, 1),
        lead=None if bipolar else lead_named(value.text(1, 1), value.text(1, 2), value.text(2, 1)),
        sensitivity=previous.sensitivity if sensitivity is None else sensitivity,
        unit=unit if any(unit) else previous.unit,
        correction=inherited.correction if correction is None else correction,
        baseline=inherited.baseline if baseline is None else baseline,
        nominal_baseline=nominal_baseline,
        skew_s=optional(4, 3, "time skew") or 0.0,
        sampling_rate_hz=previous.sampling_rate_hz if rate_hz is None else rate_hz,
    )


def _rows_by_channel(group: _Group) -> Iterator[tuple[_Block, list[tuple[_Channel, Array]]]]:
    channels, blocks = group.channels, group.blocks
    one_each = all(block.observation.value_type == "NA" and len(block.matrix) == 1 for block in blocks)
    if one_each and len(blocks) == len(channels) > 1:
        numbered = len({block.observation.sub_id for block in blocks}) == len(blocks)
        for block, next_in_order in zip(blocks, channels, strict=True):
            channel = _channel_named_by(block.observation, channels, numbered) or next_in_order
            yield block, [(channel, block.matrix[0])]
        return
    for block in blocks:
        yield block, list(zip(channels, _channel_rows(block, len(channels)), strict=True))


def _channel_named_by(array: Observation, channels: Sequence[_Channel], numbered: bool) -> _Channel | None:
    if lead := lead_named(array.obx.text(3, 1), array.obx.text(3, 2)):
        channel = next((channel for channel in channels if channel.lead == lead), None)
        if channel is None:
            raise _invalid(f"No channel definition (CD) describes lead {lead}.")
        return channel
    return next((channel for channel in channels if numbered and channel.number == array.sub_id), None)


def _channel_rows(block: _Block, count: int) -> Array:
    """NA has a repetition for each channel; MA has one for each instant, or none at all."""
    matrix, multiplexed = block.matrix, block.observation.value_type == "MA"
    rows, columns = matrix.shape
    if not multiplexed and rows == count:
        return matrix
    if columns == count and (multiplexed or rows > _MAX_CHANNELS):
        return matrix.T
    if multiplexed and rows == 1 and columns % count == 0:
        return matrix.reshape(-1, count).T
    raise _invalid(
        f"An array of {rows} by {columns} samples does not fit the {count} channels defined for it."
    )


def _track(lead: str, channel: _Channel, counts: Array, array: Observation, hints: Hints) -> Track:
    if channel.sensitivity is None and any(channel.unit):
        raise RejectionError("missing_unit", f"The definition of lead {lead} states no sensitivity (CD.3).")
    gain = (1.0 if channel.sensitivity is None else channel.sensitivity) * channel.correction
    if gain == 0:
        raise _invalid(f"The sensitivity of lead {lead} is 0.")
    unit = channel.unit if any(channel.unit) else coded_unit(array.obx.text(6, 1), array.obx.text(6, 2))
    baseline = channel.nominal_baseline if channel.baseline is None else channel.baseline
    samples_uv = (counts - baseline) * (gain * unit_microvolts(unit, hints))
    rate_hz = hints.rate_hz(channel.sampling_rate_hz)
    return Track(lead, samples_uv, rate_hz, array.order, array.observed_at, is_invalid=array.is_invalid)


def _invalid(message: str) -> RejectionError:
    return RejectionError("invalid_waveform", message)
