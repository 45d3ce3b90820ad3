"""MATLAB's files of versions 4 to 7. Not scipy's reader, which loads an array whole, whatever its size."""

import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count, islice
from typing import Final, NamedTuple

import numpy as np

from fqrs_gateway.formats.arrays.variables import (
    Array,
    Contents,
    ReadAt,
    Variable,
    exactly,
    literal,
    stored,
    transposed,
)
from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.limits import MAX_CHANNELS, MAX_FIELD_CHARS, MAX_NODES
from fqrs_shared.errors import check_count

_HEADER_BYTES: Final = 128
_TYPES: Final = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_TEXT_TYPES: Final = {1: "u1", 2: "u1", 4: "u2", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX_OR_LOGICAL: Final = 0xA00
_DEEPEST_STRUCT: Final = 3
# Lead names, or an id for each record of a cohort.
_MOST_TEXT_BYTES: Final = 2**22
_PIECE_BYTES: Final = 2**16
_TYPES_4: Final = ("f8", "f4", "i4", "i2", "u2", "u1")
_HEADER_4: Final = struct.Struct("<5i")
_NAME_4: Final = re.compile(rb"[A-Za-z]\w*\0")


class _Element(NamedTuple):
    kind: int
    offset: int
    size: int


def is_matlab_4(opening: bytes) -> bool:
    """It has no signature: a type, two sizes, a flag for complex numbers, and then a name and its length."""
    if len(opening) < _HEADER_4.size:
        return False
    kind, _, _, is_complex, name_bytes = _HEADER_4.unpack_from(opening)
    is_named = 1 < name_bytes <= 64 and _NAME_4.fullmatch(opening[_HEADER_4.size :][:name_bytes])
    return bool(is_named) and 0 <= kind < 10 * len(_TYPES_4) and is_complex in (0, 1)


def list_matlab_4(contents: Contents) -> None:
    offset = 0
    for _ in range(MAX_CHANNELS):
        if not is_matlab_4(opening := contents.read_at(offset, _HEADER_BYTES)):
            break
        kind, rows, columns, is_complex, name_bytes = _HEADER_4.unpack_from(opening)
        if min(rows, columns) < 0:
            raise fields.malformed("The MATLAB file declares a negative size.")
        dtype, offset = np.dtype(f"<{_TYPES_4[kind // 10]}"), offset + _HEADER_4.size + name_bytes
        variable = transposed(stored(contents.read_at, offset, (columns, rows), dtype))
        name = opening[_HEADER_4.size :][: name_bytes - 1].decode()
        if kind % 10 == 0 and not is_complex:
            contents.add(name, variable)
        elif kind % 10 == 1 and 0 < variable.size * dtype.itemsize <= _MOST_TEXT_BYTES:
            contents.add(name, text_rows(variable.whole()))
        offset += variable.size * dtype.itemsize * (1 + is_complex)


def text_rows(codes: Array) -> Variable:
    """MATLAB keeps a list of texts as a matrix of letters, with a text in each row."""
    rows = np.ascontiguousarray(codes.reshape(len(codes), -1), "<u4") % 0xD800
    return literal(rows.view(f"<U{rows.shape[1]}").ravel())


def list_matlab_5(contents: Contents) -> None:
    order = "<" if contents.read_at(_HEADER_BYTES - 2, 2) == b"IM" else ">"
    outer = _Reader(contents.read_at, order, count())
    for number, element in enumerate(outer.elements(_HEADER_BYTES, contents.file.seek(0, 2))):
        check_count(number, MAX_CHANNELS, "variables")
        reader, matrix = outer, element
        if element.kind == _COMPRESSED:
            reader = _Reader(contents.inflated(_inflater(contents.read_at, element)), order, outer.counter)
            matrix = next(reader.elements(0, 2**33))
        for name, variable in reader.variables(matrix, None, 0):
            contents.add(name, variable)


def _inflater(read_at: ReadAt, element: _Element) -> Callable[[int], bytes]:
    inflater = zlib.decompressobj()
    offsets = iter(range(0, element.size, _PIECE_BYTES))

    def read(size: int) -> bytes:
        while not (piece := inflater.decompress(inflater.unconsumed_tail, size)):
            if inflater.eof or (at := next(offsets, None)) is None:
                break
            packed = read_at(element.offset + at, min(_PIECE_BYTES, element.size - at))
            if piece := inflater.decompress(packed, size):
                break
        return piece

    return read


@dataclass(frozen=True)
class _Reader:
    read_at: ReadAt
    order: str
    counter: Iterator[int]
    """Of the elements of the whole file."""

    def elements(self, offset: int, end: int) -> Iterator[_Element]:
        while offset + 8 <= end:
            check_count(next(self.counter), MAX_NODES, "elements in a MATLAB file")
            kind, size = struct.unpack(f"{self.order}II", exactly(self.read_at, offset, 8))
            if kind >> 16:  # Up to four bytes share the tag with their type and size.
                yield _Element(kind & 0xFFFF, offset + 4, kind >> 16)
                offset += 8
            elif offset + 8 + size > end:
                raise fields.malformed("The MATLAB file is truncated or damaged.")
            else:
                yield _Element(kind, offset + 8, size)
                offset += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def variables(self, matrix: _Element, path: str | None, depth: int) -> Iterator[tuple[str, Variable]]:
        """Numbers, texts, cells of texts, and the fields of a single struct."""
        parts = self.elements(matrix.offset, matrix.offset + matrix.size)
        if matrix.kind != _MATRIX or len(header := list(islice(parts, 3))) < 3:
            return
        flags = self._integers(header[0])[0]
        kind = flags & 0xFF
        if kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC) or flags & _COMPLEX_OR_LOGICAL:
            return
        shape, name = tuple(self._integers(header[1])), path or self._bytes(header[2]).decode("latin-1")
        if not shape or not math.prod(shape):
            return
        if kind == _STRUCT and math.prod(shape) == 1 and depth < _DEEPEST_STRUCT:
            width, names = self._integers(next(parts))[0], self._bytes(next(parts), _MOST_TEXT_BYTES)
            for start, part in zip(range(0, len(names), width or 1), parts, strict=False):
                field = names[start : start + width].partition(b"\0")[0].decode("latin-1")
                yield from self.variables(part, f"{name}/{field}", depth + 1)
        elif kind == _CELL and depth < _DEEPEST_STRUCT:
            if (texts := self._cell_texts(parts)) is not None:
                yield name, literal(np.array(texts))
        elif kind == _CHAR and (data := next(parts)).size <= _MOST_TEXT_BYTES:
            # MATLAB leaves out the letters of a blank text.
            if (letters := self._letters(data)).size == math.prod(shape):
                yield name, text_rows(letters.reshape(shape[::-1]).T)
        elif kind in _NUMERIC:
            data = next(parts)
            dtype = np.dtype(self.order + _TYPES[data.kind])
            if data.size != math.prod(shape) * dtype.itemsize:
                raise fields.malformed("An array of the MATLAB file is not of the size that it declares.")
            yield name, transposed(stored(self.read_at, data.offset, shape[::-1], dtype))

    def _cell_texts(self, cells: Iterator[_Element]) -> list[str] | None:
        texts = []
        for cell in cells:
            _, value = next(self.variables(cell, "cell", _DEEPEST_STRUCT), (None, None))
            if value and value.shape not in ((1,), (1, 1)):
                return None
            texts.append(str(value.whole().item())[: MAX_FIELD_CHARS + 1] if value else "")
        return texts

    def _letters(self, data: _Element) -> Array:
        content = self._bytes(data, _MOST_TEXT_BYTES)
        if data.kind == _UTF8:
            return np.frombuffer(content.decode(errors="replace").encode("utf-32-le"), "<u4")
        return np.frombuffer(content, self.order + _TEXT_TYPES[data.kind])

    def _bytes(self, element: _Element, most: int = MAX_FIELD_CHARS) -> bytes:
        return exactly(self.read_at, element.offset, min(element.size, most))

    def _integers(self, element: _Element) -> list[int]:
        return list(np.frombuffer(self._bytes(element), f"{self.order}u4").tolist())
