"""MFER's waveforms. A frame holds sequences, and a sequence one block of samples for each channel."""

from collections import ChainMap, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import Assembly, Values
from fqrs_gateway.formats.common.limits import MAX_CHANNELS, MAX_SAMPLES
from fqrs_gateway.formats.common.units import Hints, rate_from_interval
from fqrs_gateway.formats.mfer.identity import read_identity
from fqrs_gateway.formats.mfer.syntax import Definition, Tag, definitions
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.leads import LEAD_BY_NUMBER
from fqrs_shared.recording import Recording

Settings = Mapping[int, Definition]

_DATA_TYPES: Final = dict(enumerate(("i2", "u2", "i4", "u1", "u2", "i1", "u4", "f4", "f8")))
_STATUS_TYPE: Final = 4
_DOMINANT_BEAT: Final = 9
_HERTZ, _SECONDS, _VOLTS = 0, 1, 0


class _Frame(NamedTuple):
    data: Definition
    common: Settings
    channels: list[Settings]


def read_mfer(payload: bytes, hints: Hints) -> Recording:
    defined = list(definitions(payload))
    with Assembly(read_identity(defined)) as assembly:
        start_ms, strip = 0.0, -1
        for strip, frame in enumerate(_rhythm_frames(defined)):
            if pointer := frame.common.get(Tag.POINTER):
                clock = frame.common if Tag.INTERVAL in frame.common else frame.channels[0]
                start_ms = 1000 * pointer.integer(signed=True) / hints.rate_hz(_rate_hz(clock))
            start_ms += _add_frame(assembly, frame, start_ms, strip, hints)
        if strip < 0:
            raise RejectionError("no_waveform", "The MFER file holds no rhythm waveform.")
        return assembly.finish(ragged=True)


def _rhythm_frames(defined: Sequence[Definition]) -> Iterator[_Frame]:
    """A definition holds until another replaces it, or an empty one withdraws it."""
    settings: dict[int | None, dict[int, Definition]] = defaultdict(dict)
    common = settings[None]
    for each in defined:
        if each.tag == Tag.COMPRESSION and each.integer(0, 2):
            raise fields.unsupported("Compressed MFER is not read.")
        if each.tag == Tag.CHANNEL_COUNT and each.channel is None:
            settings = defaultdict(dict, {None: common})
        if each.tag == Tag.WAVEFORM:
            if _number(common, Tag.WAVEFORM_KIND, 0, size=2) != _DOMINANT_BEAT:
                check_count(count := _number(common, Tag.CHANNEL_COUNT, 1), MAX_CHANNELS, "channels")
                # A lead that is named for all is that of the first channel alone.
                others = {tag: value for tag, value in common.items() if tag != Tag.LEAD}
                channels: list[Settings] = [
                    ChainMap(settings[n], others if n else common) for n in range(count)
                ]
                yield _Frame(each, common, channels)
            common.pop(Tag.POINTER, None)
        elif len(each.value):
            settings[each.channel][each.tag] = each
        else:
            settings[each.channel].pop(each.tag, None)


def _add_frame(assembly: Assembly, frame: _Frame, start_ms: float, strip: int, hints: Hints) -> float:
    """Returns the frame's duration in ms."""
    columns, duration_ms = _split(frame), 0.0
    names = [_names(channel) for channel in frame.channels]
    if not any(names):
        names = [[name] for name in hints.labels([""] * len(names))]
    for channel, labels, counts in zip(frame.channels, names, columns, strict=True):
        lead = assembly.lead(*labels)
        is_beat = _number(channel, Tag.WAVEFORM_KIND, 0, size=2) == _DOMINANT_BEAT
        if lead and not is_beat and _number(channel, Tag.DATA_TYPE, 0) != _STATUS_TYPE:
            rate_hz = hints.rate_hz(_rate_hz(channel))
            assembly.add(lead, _microvolts(counts, channel, hints), rate_hz, start_ms, strip)
            duration_ms = 1000 * counts.size / rate_hz
    return duration_ms


def _split(frame: _Frame) -> list[NDArray[Any]]:
    kinds = [_kind(channel, frame.data) for channel in frame.channels]
    sizes = [
        kind.itemsize * _number(channel, Tag.BLOCK_LENGTH, 1)
        for kind, channel in zip(kinds, frame.channels, strict=True)
    ]
    if not sizes or not all(sizes):
        raise fields.malformed("The MFER frame has no channels, or blocks without samples.")
    data = np.frombuffer(frame.data.value, np.uint8)
    held = len(data) // sum(sizes)
    count, *others = {_number(channel, Tag.SEQUENCE_COUNT, 0) or held for channel in frame.channels}
    if others:
        raise fields.unsupported("MFER channels that differ in their number of sequences are not read.")
    if not count or count * sum(sizes) != len(data):
        raise fields.malformed(
            f"The MFER frame is truncated or misdeclared: it needs {max(1, count) * sum(sizes)} bytes, "
            f"and holds {len(data)}."
        )
    check_count(len(data) // min(kind.itemsize for kind in kinds), 2 * MAX_SAMPLES, "samples in a frame")
    blocks = np.split(data.reshape(count, -1), np.cumsum(sizes[:-1], dtype=int), axis=1)
    return [np.ascontiguousarray(block).ravel().view(kind) for block, kind in zip(blocks, kinds, strict=True)]


def _kind(channel: Settings, data: Definition) -> np.dtype[Any]:
    if (code := _number(channel, Tag.DATA_TYPE, 0)) not in _DATA_TYPES:
        raise fields.unsupported(f"MFER samples of the data type {code} are not read.")
    return np.dtype(("<" if data.byte_order == "little" else ">") + _DATA_TYPES[code])


def _names(channel: Settings) -> list[str]:
    """A code of one or two bytes, which numbers leads as SCP-ECG does, and then perhaps a label."""
    if not (lead := channel.get(Tag.LEAD)):
        return []
    code, label = lead.integer(0, 2), bytes(lead.value[2:66]).decode("latin-1").strip("\0 ")
    return [name for name in (code and LEAD_BY_NUMBER.get(code, f"2:{code}"), label) if name]


def _rate_hz(channel: Settings) -> float | None:
    """MFER's default of 1000 Hz is not assumed."""
    if not (interval := channel.get(Tag.INTERVAL)):
        return None
    if interval.value[0] not in (_HERTZ, _SECONDS):
        raise RejectionError("invalid_sampling_rate", "The MFER waveform is not sampled over time.")
    return _quantity(interval) if interval.value[0] == _HERTZ else rate_from_interval(_quantity(interval))


def _microvolts(counts: NDArray[Any], channel: Settings, hints: Hints) -> Values:
    sensitivity = channel.get(Tag.SENSITIVITY)
    if sensitivity and (sensitivity.value[0] != _VOLTS or not _quantity(sensitivity)):
        raise RejectionError("invalid_unit", "The sensitivity of an MFER lead is not a voltage.")
    step_uv = _quantity(sensitivity, shift=6) if sensitivity else hints.microvolts_per(None)
    offset, null = (_sample(channel.get(tag), counts.dtype) for tag in (Tag.OFFSET, Tag.NULL_VALUE))
    microvolts: Values = (counts.astype(np.float64) + (offset or 0)) * step_uv
    if null is not None:
        microvolts[counts == null] = np.nan
    return microvolts


def _sample(definition: Definition | None, kind: np.dtype[Any]) -> float | None:
    """A value that is stored as the samples are, though writers leave out bytes that are zero."""
    if definition is None:
        return None
    if len(definition.value) != kind.itemsize:
        return definition.integer(signed=kind.kind != "u")
    return float(np.frombuffer(definition.value, kind)[0])


def _quantity(definition: Definition, shift: int = 0) -> float:
    """After the unit's code come a power of ten and a mantissa."""
    return float(f"{definition.integer(2, 6, signed=True)}e{definition.integer(1, 2, signed=True) + shift}")


def _number(settings: Settings, tag: Tag, default: int, size: int = 4) -> int:
    return settings[tag].integer(0, size) if tag in settings else default
