"""Philips XLI compression: for each lead, 10-bit LZW over the byte planes of second differences."""

import struct
from collections.abc import Iterator
from typing import Final

import numpy as np
from numpy.typing import NDArray

from fqrs_gateway.formats.common import fields

_CHUNK_HEADER: Final = struct.Struct("<I2xh")
_END_CODE: Final = 1023
_DIFFERENCE_BIAS: Final = 64
_CODE_WEIGHTS: Final = (1 << np.arange(9, -1, -1)).astype(np.uint16)


def decompress(data: bytes, max_samples: int) -> Iterator[NDArray[np.int16]]:
    """Yields the leads in order."""
    offset = 0
    while offset + _CHUNK_HEADER.size <= len(data):
        size, first_difference = _CHUNK_HEADER.unpack_from(data, offset)
        offset += _CHUNK_HEADER.size + size
        if offset > len(data):
            raise fields.malformed("The Philips waveform is truncated.")
        yield _integrate(_expand(data[offset - size : offset], 2 * max_samples), first_difference)


def _expand(chunk: bytes, max_bytes: int) -> bytes:
    # Every code but the last gives at least one byte, so later ones are not worth unpacking.
    bits = np.unpackbits(np.frombuffer(chunk[: (max_bytes + 2) * 10 // 8 + 1], np.uint8))
    codes = bits[: len(bits) // 10 * 10].reshape(-1, 10) @ _CODE_WEIGHTS
    table = [bytes([value]) for value in range(256)]
    output, previous = bytearray(), b""
    for code in codes.tolist():
        if code == _END_CODE:
            break
        if code > len(table) - (not previous) or len(output) > max_bytes:
            raise fields.malformed("The Philips waveform is damaged: its compressed data is invalid.")
        entry = table[code] if code < len(table) else previous + previous[:1]
        if previous and len(table) < _END_CODE:
            table.append(previous + entry[:1])
        output += entry
        previous = entry
    return bytes(output + bytes(len(output) % 2))


def _integrate(planes: bytes, first_difference: int) -> NDArray[np.int16]:
    high, low = np.frombuffer(planes, np.uint8).reshape(2, -1).astype(np.int64)
    words = high << 8 | low
    if len(words) < 3:
        raise fields.malformed("The Philips waveform is truncated.")
    # The first two words are samples. Each later one is the negated second difference of the next sample.
    curvature = -np.concatenate([[first_difference], words[2:-1] - _DIFFERENCE_BIAS])
    slopes = np.concatenate([[words[1] - words[0]], curvature]).cumsum()
    samples: NDArray[np.int16] = np.concatenate([words[:1], slopes]).cumsum().astype(np.int16)
    return samples
