"""Unpacks gzip, zip and tar in memory, never past the size limit."""

import io
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Final

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.limits import MAX_ARCHIVE_MEMBERS, MAX_INPUT_BYTES, check_size
from fqrs_shared.errors import check_count

_GZIP_MAGIC: Final = b"\x1f\x8b\x08"
_GZIP_WINDOW: Final = 16 + zlib.MAX_WBITS
_GZIP_PIECE_BYTES: Final = 2**16
_TAR_MAGIC_AT: Final = 257
_ZIP_DIRECTORY_ENTRY: Final = b"PK\x01\x02"
_DAMAGE: Final = (OSError, EOFError, zlib.error, zipfile.BadZipFile, tarfile.TarError, RuntimeError)


def is_gzip(payload: bytes) -> bool:
    return payload.startswith(_GZIP_MAGIC)


def is_archive(payload: bytes) -> bool:
    return payload.startswith(b"PK\x03\x04") or payload.startswith((b"ustar\0", b"ustar  \0"), _TAR_MAGIC_AT)


def gunzip(payload: bytes) -> bytes:
    """Not the gzip module, which takes a minute over megabytes of padding or of empty members."""
    damaged = fields.malformed("The gzip data is truncated or damaged.")
    content, offset, members = bytearray(), 0, 0
    while not members or payload.startswith(_GZIP_MAGIC, offset):
        check_count(members := members + 1, MAX_ARCHIVE_MEMBERS, "members in a gzip file")
        inflater = zlib.decompressobj(_GZIP_WINDOW)
        while not inflater.eof:
            if not (piece := payload[offset : offset + _GZIP_PIECE_BYTES]):
                raise damaged
            try:
                content += inflater.decompress(piece, MAX_INPUT_BYTES + 1 - len(content))
            except zlib.error:
                raise damaged from None
            check_size(len(content))
            offset += len(piece) - len(inflater.unused_data)
    return bytes(content)


def unpack(payload: bytes) -> dict[PurePosixPath, bytes]:
    """An archive's files by path, without hidden ones such as the resource forks that macOS adds."""
    members: dict[PurePosixPath, bytes] = {}
    total_bytes = 0
    try:
        for name, stored in (_zip_members if payload.startswith(b"PK") else _tar_members)(payload):
            path = PurePosixPath(name.replace("\\", "/").removesuffix(".gz"))
            content = gunzip(stored) if name.endswith(".gz") else stored
            check_size(total_bytes := total_bytes + max(len(content), len(stored)))
            if not path.name.startswith(".") and members.setdefault(path, content) != content:
                raise fields.malformed("The archive holds two different files under one name.")
    except _DAMAGE:
        raise fields.malformed("The archive is truncated, damaged or encrypted.") from None
    return members


def pack(files: dict[str, bytes]) -> bytes:
    """A zip file that depends on names and contents alone, so that packing again gives the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name.encode(errors="replace").decode()), content)
    return buffer.getvalue()


def _zip_members(payload: bytes) -> Iterator[tuple[str, bytes]]:
    check_count(payload.count(_ZIP_DIRECTORY_ENTRY), MAX_ARCHIVE_MEMBERS, "files in an archive")
    with zipfile.ZipFile(io.BytesIO(payload)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            # zipfile cannot bound the output of its other methods.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise fields.unsupported("Of zip's compression methods only deflate is read.")
            if not member.filename.endswith("/"):
                yield member.filename, archive.open(member).read(member.file_size + 1)


def _tar_members(payload: bytes) -> Iterator[tuple[str, bytes]]:
    """Skips extended headers, which tarfile parses in quadratic time on older Pythons."""
    offset, count = 0, 0
    while (block := payload[offset : offset + tarfile.BLOCKSIZE]).strip(b"\0"):
        check_count(count := count + 1, 2 * MAX_ARCHIVE_MEMBERS, "entries in a tar file")
        member = tarfile.TarInfo.frombuf(block, "utf-8", "replace")
        start = offset + tarfile.BLOCKSIZE
        if not 0 <= member.size <= len(payload) - start:
            raise EOFError
        if member.type in (tarfile.REGTYPE, tarfile.AREGTYPE):
            yield member.name, payload[start : start + member.size]
        offset = start + member.size + -member.size % tarfile.BLOCKSIZE
