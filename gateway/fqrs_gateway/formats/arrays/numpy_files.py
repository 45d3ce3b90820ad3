"""NumPy's .npy, and the .npz that zips several. An array of objects is a pickle, and is never loaded."""

import io
import tokenize
import warnings
import zipfile
from typing import Final

import numpy as np

from fqrs_gateway.formats.arrays.variables import Contents, ReadAt, Variable, stored, transposed
from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.limits import MAX_ARCHIVE_MEMBERS
from fqrs_shared.errors import check_count

NPY_MAGIC: Final = b"\x93NUMPY"
_LONGEST_HEADER_BYTES: Final = 10_000
_ZIP_NAME_AT: Final = 30


def is_npz(opening: bytes) -> bool:
    """By the name of the zip file's first member."""
    name = opening[_ZIP_NAME_AT : _ZIP_NAME_AT + int.from_bytes(opening[26:28], "little")]
    return opening.startswith(b"PK\x03\x04") and name.endswith(b".npy")


def list_npy(contents: Contents) -> None:
    if not (variable := _variable(contents.read_at)):
        raise fields.unsupported(
            "The .npy file holds pickled objects or named fields, and a pickle is never loaded. "
            "Save a plain array of numbers."
        )
    if variable.size * variable.dtype.itemsize > contents.file.seek(0, io.SEEK_END):
        raise fields.malformed("The .npy file is truncated: it is smaller than the array that it declares.")
    contents.add("array", variable)


def list_npz(contents: Contents) -> None:
    archive = contents.resources.enter_context(zipfile.ZipFile(contents.file))
    check_count(len(archive.infolist()), MAX_ARCHIVE_MEMBERS, "files in an archive")
    for member in archive.infolist():
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise fields.unsupported("Of zip's compression methods only deflate is read.")
        if not member.filename.endswith(".npy"):
            continue
        if member.compress_type == zipfile.ZIP_STORED and not contents.is_limited:
            read_at = _in_place(contents, member)
        else:
            read_at = contents.inflated(contents.resources.enter_context(archive.open(member)).read)
        if variable := _variable(read_at):
            contents.add(member.filename.removesuffix(".npy"), variable)
    if not contents.variables:
        raise fields.unsupported("The .npz file holds only pickled objects, and a pickle is never loaded.")


def _in_place(contents: Contents, member: zipfile.ZipInfo) -> ReadAt:
    name_bytes, extra_bytes = np.frombuffer(contents.read_at(member.header_offset + 26, 4), "<u2").tolist()
    start = member.header_offset + _ZIP_NAME_AT + name_bytes + extra_bytes
    return lambda offset, size: contents.read_at(start + offset, max(0, min(size, member.file_size - offset)))


def _variable(read_at: ReadAt) -> Variable | None:
    header, npy = io.BytesIO(read_at(0, _LONGEST_HEADER_BYTES)), np.lib.format
    try:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(header)[0] == 1 else npy.read_array_header_2_0
        )
        with warnings.catch_warnings(action="ignore"):  # Of files that Python 2 wrote.
            shape, is_fortran, dtype = read_header(header)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
        raise fields.malformed("The header of the .npy file is truncated or damaged.") from None
    if dtype.hasobject or dtype.kind == "V":
        return None
    if min(shape, default=0) < 0:
        raise fields.malformed("The .npy file declares a negative size.")
    if is_fortran:
        return transposed(stored(read_at, header.tell(), shape[::-1] or (1,), dtype))
    return stored(read_at, header.tell(), shape or (1,), dtype)
