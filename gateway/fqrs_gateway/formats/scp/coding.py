"""How SCP-ECG (EN 1064) codes a lead: Huffman tables, then first or second differences."""

import struct
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fqrs_gateway.formats.common import fields

_DEFAULT_TABLE_MARK: Final = 19999
_CODE: Final = struct.Struct("<BBBhI")
_MAX_CODE_BITS: Final = 32
_MAX_CODES: Final = 10_000


class Code(NamedTuple):
    value: int
    literal_bits: int = 0
    """If not 0, the value follows the prefix in this many bits."""
    switches: bool = False
    """The value is the number of the table to go on with."""


Table = dict[str, Code]

# A run of ones gives the size, a zero ends it, and a last bit gives the sign.
_DEFAULT_TABLE: Final[Table] = {
    "0": Code(0),
    **{f"{'1' * size}0{sign}": Code(-size if sign else size) for size in range(1, 9) for sign in (0, 1)},
    "1111111110": Code(0, literal_bits=8),
    "1111111111": Code(0, literal_bits=16),
}


def huffman_tables(section: bytes | None) -> list[Table]:
    """The tables of section 2. Without that section, samples are plain 16-bit integers."""
    if not section:
        return []
    (table_count,) = struct.unpack_from("<H", section)
    if table_count == _DEFAULT_TABLE_MARK:
        return [_DEFAULT_TABLE]
    tables: list[Table] = []
    offset = 2
    for _ in range(table_count):
        (code_count,) = struct.unpack_from("<H", section, offset)
        start, offset = offset + 2, offset + 2 + code_count * _CODE.size
        if offset > min(len(section), _MAX_CODES * _CODE.size):
            raise fields.malformed("An SCP-ECG Huffman table is longer than its section.")
        tables.append(dict(_code(*entry) for entry in _CODE.iter_unpack(section[start:offset])))
    return tables


def decode_lead(data: bytes, count: int, tables: list[Table], differences: int) -> NDArray[np.int64]:
    values = _huffman(data, count, tables) if tables else np.frombuffer(data, "<i2", len(data) // 2)[:count]
    # Writers disagree on whether the last sample's number is included.
    if len(values) < max(count - 1, min(count, 2)):
        raise fields.malformed(f"An SCP-ECG lead declares {count} samples but holds {len(values)}.")
    samples = np.array(values, np.int64)
    if differences == 2 and count > 1:
        samples[1] -= 2 * samples[0]  # The first two values are samples, not differences.
    for _ in range(differences):
        samples = samples.cumsum()
    # Encoders subtract in 16 bits, and let the differences wrap around.
    return np.append(samples, samples[-1:])[:count].astype(np.int16).astype(np.int64)


def _code(prefix_bits: int, total_bits: int, mode: int, value: int, base_code: int) -> tuple[str, Code]:
    if not prefix_bits <= total_bits <= _MAX_CODE_BITS or not (total_bits if mode else prefix_bits):
        raise fields.malformed("An SCP-ECG Huffman table holds an impossible code.")
    prefix = f"{base_code:032b}"[::-1][:prefix_bits]  # Stored with its first bit lowest.
    return prefix, Code(value, total_bits - prefix_bits, switches=not mode)


def _huffman(data: bytes, count: int, tables: list[Table]) -> list[int]:
    bits = bin(int.from_bytes(b"\1" + data))[3:]
    sized = [(table, sorted(set(map(len, table)))) for table in tables]
    table, sizes = sized[0]
    values: list[int] = []
    position = 0
    while len(values) < count:
        for size in sizes:
            if code := table.get(bits[position : position + size]):
                break
        else:
            break
        value, literal_bits, switches = code
        position += size
        if switches:
            if not 1 <= value <= len(tables):
                raise fields.malformed("An SCP-ECG Huffman code switches to a table that does not exist.")
            table, sizes = sized[value - 1]
            continue
        if literal_bits:
            position += literal_bits
            if position > len(bits):
                break
            value = int(bits[position - literal_bits : position], 2)
            value -= value >> literal_bits - 1 << literal_bits
        values.append(value)
    return values
