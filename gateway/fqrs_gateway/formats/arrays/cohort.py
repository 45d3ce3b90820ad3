"""Opens a file of arrays, and reads its records one at a time."""

import errno
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Final, Self

import numpy as np

from fqrs_gateway.formats.arrays.hdf5 import list_hdf5
from fqrs_gateway.formats.arrays.layout import beside, find_layout, is_list, texts
from fqrs_gateway.formats.arrays.matlab import is_matlab_4, list_matlab_4, list_matlab_5
from fqrs_gateway.formats.arrays.numpy_files import NPY_MAGIC, is_npz, list_npy, list_npz
from fqrs_gateway.formats.arrays.variables import Array, Contents, Variable
from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import Assembly
from fqrs_gateway.formats.common.limits import MAX_CHANNELS
from fqrs_gateway.formats.common.notes import Notes, note_key
from fqrs_gateway.formats.common.padding import STILL_END_S, padded_end
from fqrs_gateway.formats.common.units import Hints
from fqrs_shared.errors import RejectionError
from fqrs_shared.recording import Recording

OPENING_BYTES: Final = 520
_HDF5_MAGIC: Final = b"\x89HDF\r\n\x1a\n"
# MATLAB puts its own header before HDF5's.
_HDF5_OFFSETS: Final = (0, 512)
_MACHINE_FAULTS: Final = (errno.ENOSPC, errno.EIO, errno.EDQUOT)
_DAMAGE: Final = (
    ValueError, LookupError, ArithmeticError, TypeError, RuntimeError, StopIteration, EOFError, OSError,
    struct.error, zlib.error, zipfile.BadZipFile,
)  # fmt: skip


def _format(opening: bytes) -> tuple[str, Callable[[Contents], None]] | None:
    if opening.startswith(NPY_MAGIC):
        return "npy", list_npy
    if is_npz(opening):
        return "npy", list_npz
    if is_hdf5(opening):
        return "mat" if opening.startswith(b"MATLAB") else "hdf5", list_hdf5
    if opening[124:128] in (b"\0\1IM", b"\1\0MI"):
        return "mat", list_matlab_5
    return ("mat", list_matlab_4) if is_matlab_4(opening) else None


def is_array_file(payload: bytes) -> bool:
    return _format(payload[:OPENING_BYTES]) is not None


def is_hdf5(payload: bytes) -> bool:
    return any(payload.startswith(_HDF5_MAGIC, offset) for offset in _HDF5_OFFSETS)


class Cohort:
    """The records of a file, of which it holds only a few in memory. It closes the file."""

    def __init__(self, file: IO[bytes], hints: Hints, *, is_limited: bool = False) -> None:
        self._contents, self._hints = Contents(file, is_limited), hints
        self._contents.resources.enter_context(file)
        self._block: tuple[int, Array] | None = None
        try:
            with _damage_named():
                self._open()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __len__(self) -> int:
        return self._layout.record_count

    def close(self) -> None:
        self._contents.resources.close()

    def only_record(self) -> Recording:
        if len(self) > 1:
            raise RejectionError(
                "multiple_recordings",
                f"The file holds {len(self):,} ECGs. Score them all with fqrs score, or name one on "
                "disk by its number from 0, as in FILE#0.",
            )
        return self.record(0)

    def record(self, index: int) -> Recording:
        if not 0 <= index < len(self):
            raise RejectionError("no_waveform", f"The file has records 0 to {len(self) - 1}, and no {index}.")
        with _damage_named():
            notes = self._notes(index)
            values = self._values(index)
        with Assembly(notes.meta(self._source_format)) as assembly, np.errstate(all="ignore"):
            for name in self._misfits:
                assembly.warn(
                    "unknown_fields", f"{name[:40]!r} was left out: it has no value for each record."
                )
            leads = assembly.leads(self._layout.labels)
            if any(leads):
                rate_hz = self._hints.rate_hz(notes.rate_hz)
                values = values[[bool(lead) for lead in leads]].astype(np.float64)
                values *= notes.microvolts_per_value([values], None, self._hints)
                for lead, microvolts in zip(filter(None, leads), _unpadded(values, rate_hz), strict=True):
                    assembly.add(lead, microvolts, rate_hz)
            return assembly.finish()

    def _open(self) -> None:
        contents = self._contents
        if not (found := _format(contents.read_at(0, OPENING_BYTES))):
            raise fields.unsupported("Only a NumPy, MATLAB or HDF5 file holds numbered records.")
        self._source_format, list_variables = found
        list_variables(contents)
        self._layout = find_layout(contents.variables, self._hints)
        self._common: list[tuple[str, str]] = []
        self._by_record: list[tuple[str, Variable]] = []
        self._misfits: list[str] = []
        others = beside(contents.variables, self._layout.path)
        for name, variable in (each for each in others if note_key(each[0])):
            is_of_leads = note_key(name) in ("unit", "gain") and variable.size == len(self._layout.labels)
            if is_list(variable) and (variable.size == 1 or is_of_leads) and variable.size <= MAX_CHANNELS:
                self._common += [(name, text) for text in texts(variable.whole())]
            elif is_list(variable) and variable.size == len(self):
                self._by_record.append((name, variable))
            else:
                self._misfits.append(name)
        # An option that is missing is a fault of the file, and not of each record.
        stated = {note_key(name) for name, _ in [*self._common, *self._by_record]}
        if "sampling_rate_hz" not in stated:
            self._hints.rate_hz(None)
        if stated.isdisjoint(("unit", "gain")):
            self._hints.microvolts_per(None)

    def _notes(self, index: int) -> Notes:
        notes = Notes()
        for name, text in self._common:
            notes.add(name, text)
        for name, variable in self._by_record:
            notes.add(name, texts(variable.read(variable.shape.index(len(self)), index, index + 1))[0])
        return notes

    def _values(self, index: int) -> Array:
        """A row for each lead."""
        _, samples, _, lead_axis, axis = self._layout
        if axis is None:
            return np.moveaxis(samples.whole(), lead_axis, 0)
        count = samples.together(axis)
        start = index - index % count
        if not self._block or self._block[0] != start:
            self._block = None
            self._block = start, samples.read(axis, start, min(start + count, len(self)))
        values: Array = np.moveaxis(self._block[1], (axis, lead_axis), (0, 1))[index - start]
        return values


def _unpadded(microvolts: Array, rate_hz: float) -> Array:
    """Records of one length are filled with zeros, at one end or at both."""
    if not np.nan_to_num(microvolts).any():
        raise RejectionError("no_waveform", "The record is empty: it holds only zeros or gaps.")
    filled = np.flatnonzero(np.nan_to_num(microvolts).any(axis=0))
    start, stop = filled[0], filled[-1] + 1
    # A filtered record may fade into its padding, and a simulated one may rest on zero without any.
    is_padded = (
        start + microvolts.shape[1] - stop >= STILL_END_S * rate_hz
        or (start > 0 and padded_end(microvolts[:, ::-1], rate_hz))
        or (stop < microvolts.shape[1] and padded_end(microvolts, rate_hz))
    )
    return microvolts[:, start:stop] if is_padded else microvolts


@contextmanager
def _damage_named() -> Iterator[None]:
    try:
        yield
    except RejectionError:
        raise
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno in _MACHINE_FAULTS:
            raise
        raise fields.malformed("The file of arrays is truncated or damaged.") from error
