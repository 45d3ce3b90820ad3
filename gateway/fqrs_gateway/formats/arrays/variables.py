"""An array in a file, of which any slice can be read without the rest."""

import math
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import IO, Any, Final

import numpy as np
from numpy.typing import NDArray

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.limits import MAX_CHANNELS, MAX_INPUT_BYTES, check_size
from fqrs_shared.errors import check_count

Array = NDArray[Any]
ReadAt = Callable[[int, int], bytes]
"""Takes an offset and a size, and gives fewer bytes at the end of the file."""

# How much of a cohort is read at once, where its records are interleaved.
BLOCK_BYTES: Final = 16 * 2**20
_PIECE_BYTES: Final = 2**16


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[int, int, int], Array]
    """Takes an axis, and a start and a stop along it."""
    together: Callable[[int], int] = lambda axis: 1
    """How many steps along an axis are best read at once."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "iuf"

    def whole(self) -> Array:
        return self.read(0, 0, self.shape[0])


@dataclass
class Contents:
    """The variables of a file by path, and what must be closed when they have been read."""

    file: IO[bytes]
    is_limited: bool
    """Whether the limit on an input's size holds, as it does for all but files on disk."""
    variables: dict[str, Variable] = field(default_factory=dict)
    resources: ExitStack = field(default_factory=ExitStack)
    _inflated_bytes: int = 0

    def add(self, name: str, variable: Variable) -> None:
        check_count(len(self.variables) + 1, MAX_CHANNELS, "variables")
        self.variables[name] = variable

    def read_at(self, offset: int, size: int) -> bytes:
        return _read_at(self.file, offset, size)

    def inflated(self, read: Callable[[int], bytes]) -> ReadAt:
        """Makes a stream seekable, by keeping as much as was asked for in a nameless temporary file."""
        # Within the limit, nothing reaches the disk.
        in_memory_bytes = 2 * MAX_INPUT_BYTES if self.is_limited else BLOCK_BYTES
        spool = self.resources.enter_context(tempfile.SpooledTemporaryFile(in_memory_bytes))  # noqa: SIM115

        def read_at(offset: int, size: int) -> bytes:
            while spool.seek(0, 2) < offset + size and (piece := read(_PIECE_BYTES)):
                self._inflated_bytes += spool.write(piece)
                if self.is_limited:
                    check_size(self._inflated_bytes)
            return _read_at(spool, offset, size)

        return read_at


def literal(values: Array) -> Variable:
    array = np.atleast_1d(values)
    return Variable(array.shape, array.dtype, lambda axis, start, stop: array.take(range(start, stop), axis))


def transposed(variable: Variable) -> Variable:
    last = len(variable.shape) - 1
    return Variable(
        variable.shape[::-1],
        variable.dtype,
        lambda axis, start, stop: variable.read(last - axis, start, stop).T,
        lambda axis: variable.together(last - axis),
    )


def stored(read_at: ReadAt, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Variable:
    """An array whose last axis runs fastest. Not mapped into memory, where all that was read would stay."""

    def read(axis: int, start: int, stop: int) -> Array:
        runs, step_bytes = math.prod(shape[:axis]), math.prod(shape[axis + 1 :]) * dtype.itemsize
        run_bytes = (stop - start) * step_bytes
        if stop - start == shape[axis]:
            runs, run_bytes = 1, runs * run_bytes
        data = b"".join(
            exactly(read_at, offset + (run * shape[axis] + start) * step_bytes, run_bytes)
            for run in range(runs)
        )
        return np.frombuffer(data, dtype).reshape(*shape[:axis], stop - start, *shape[axis + 1 :])

    def together(axis: int) -> int:
        return max(1, BLOCK_BYTES * shape[axis] // (math.prod(shape) * dtype.itemsize)) if axis else 1

    return Variable(shape, dtype, read, together)


def exactly(read_at: ReadAt, offset: int, size: int) -> bytes:
    if len(data := read_at(offset, size)) < size:
        raise fields.malformed("The file is truncated: it ends inside an array.")
    return data


def _read_at(file: IO[bytes], offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(size)
