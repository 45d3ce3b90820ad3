"""MFER's syntax: a run of definitions, each a tag, a length and a value."""

from collections.abc import Iterator
from enum import IntEnum
from itertools import islice
from typing import Final, Literal, NamedTuple

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.limits import MAX_NODES
from fqrs_shared.errors import RejectionError, check_count


class Tag(IntEnum):
    BLANK = 0x00
    BYTE_ORDER = 0x01
    CHARACTER_SET = 0x03
    BLOCK_LENGTH = 0x04
    CHANNEL_COUNT = 0x05
    SEQUENCE_COUNT = 0x06
    POINTER = 0x07
    WAVEFORM_KIND = 0x08
    LEAD = 0x09
    DATA_TYPE = 0x0A
    INTERVAL = 0x0B
    SENSITIVITY = 0x0C
    OFFSET = 0x0D
    COMPRESSION = 0x0E
    FILTER = 0x11
    NULL_VALUE = 0x12
    DEVICE = 0x17
    WAVEFORM = 0x1E
    CHANNEL = 0x3F
    PREAMBLE = 0x40
    GROUP = 0x67
    END = 0x80
    PATIENT_NAME = 0x81
    PATIENT_ID = 0x82
    AGE = 0x83
    SEX = 0x84
    TIME = 0x85
    UID = 0x87


_OPENING_TAGS: Final = frozenset((*range(0x01, 0x18), *range(0x41, 0x47), *range(0x81, 0x89)))
_LAYOUT_BYTES: Final[dict[int, range]] = {
    **dict.fromkeys((Tag.BLOCK_LENGTH, Tag.CHANNEL_COUNT, Tag.SEQUENCE_COUNT), range(1, 5)),
    **dict.fromkeys((Tag.INTERVAL, Tag.SENSITIVITY), range(3, 7)),
}
_INDEFINITE: Final = 0x80
_SNIFFED_DEFINITIONS: Final = 256


class Definition(NamedTuple):
    tag: int
    channel: int | None
    """None if it holds for all channels."""
    value: memoryview
    byte_order: Literal["big", "little"]

    def integer(self, start: int = 0, stop: int = 4, *, signed: bool = False) -> int:
        return int.from_bytes(self.value[start:stop], self.byte_order, signed=signed)


def is_mfer(payload: bytes) -> bool:
    """The preamble is optional. Without it, the file must open with definitions that make sense."""
    if payload.startswith(b"@ MFR"):
        return True
    if not payload or payload[0] not in _OPENING_TAGS:
        return False
    layout = set()
    try:
        for each in islice(definitions(payload), _SNIFFED_DEFINITIONS):
            if each.tag == Tag.WAVEFORM or each.tag not in _OPENING_TAGS:
                break
            if len(each.value) in _LAYOUT_BYTES.get(each.tag, ()):
                layout.add(each.tag)
    except RejectionError:
        pass  # A truncated file is still MFER, and its reader says what is wrong.
    return len(layout) >= 3


def definitions(payload: bytes) -> Iterator[Definition]:
    """In the file's order, with those inside a channel's or a group's definition brought to the top."""
    data, offset, count = memoryview(payload), 0, 0
    byte_order: Literal["big", "little"] = "big"
    # For each open container: its channel, and its end unless two zero bytes mark that.
    containers: list[tuple[int | None, int | None]] = [(None, len(data))]
    while offset < len(data) and data[offset] != Tag.END:
        check_count(count := count + 1, MAX_NODES, "MFER definitions")
        channel, end = containers[-1]
        if (offset >= end) if end is not None else (payload.startswith(b"\0\0", offset)):
            offset += 2 * (containers.pop()[1] is None)
            continue
        tag, offset = data[offset], offset + 1
        if tag == Tag.BLANK:
            continue
        if tag == Tag.CHANNEL:
            channel, offset = _channel_number(data, offset)
        length, offset = _length(data, offset)
        if tag in (Tag.CHANNEL, Tag.GROUP):
            containers.append((channel, None if length is None else offset + length))
            continue
        if length is None or offset + length > len(data):
            raise fields.malformed(f"The MFER file is truncated, or damaged at byte {offset}.")
        value, offset = data[offset : offset + length], offset + length
        if tag == Tag.BYTE_ORDER:
            byte_order = "little" if any(value[:1]) else "big"
        yield Definition(tag, channel, value, byte_order)


def _channel_number(data: memoryview, offset: int) -> tuple[int, int]:
    """Seven bits a byte, with the eighth set on all but the last."""
    number = 0
    for size, byte in enumerate(data[offset : offset + 4], 1):
        number = number << 7 | byte & 0x7F
        if byte < 0x80:
            return number, offset + size
    raise fields.malformed(f"The MFER file is truncated, or damaged at byte {offset}.")


def _length(data: memoryview, offset: int) -> tuple[int | None, int]:
    if offset >= len(data):
        raise fields.malformed("The MFER file is truncated.")
    first, offset = data[offset], offset + 1
    if first <= _INDEFINITE:
        return (None if first == _INDEFINITE else first), offset
    size = first - _INDEFINITE
    return int.from_bytes(data[offset : offset + size]), offset + size
