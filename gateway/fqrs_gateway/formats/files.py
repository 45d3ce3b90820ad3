"""ECGs on disk, where a WFDB record spans several files, and a file of arrays may hold many records."""

import os
import re
from pathlib import Path
from typing import Final

from fqrs_gateway.formats.arrays.cohort import OPENING_BYTES, Cohort, is_array_file
from fqrs_gateway.formats.common import containers
from fqrs_gateway.formats.common.limits import MAX_INPUT_BYTES, check_size
from fqrs_gateway.formats.common.units import NO_HINTS, Hints
from fqrs_gateway.formats.detect import decode
from fqrs_gateway.formats.unknown import UNKNOWN_BINARY
from fqrs_gateway.formats.wfdb.header import Header, parse_header
from fqrs_gateway.formats.wfdb.record import needed_files, read_wfdb
from fqrs_shared.errors import RejectionError
from fqrs_shared.recording import Recording
from fqrs_shared.text import decode_text

_HEADER_SUFFIXES: Final = (".hea", ".HEA", ".hea.gz")
_NUMBERED: Final = re.compile(r"(.+)#(\d{1,12})", re.DOTALL | re.ASCII)


def read_file(path: str | os.PathLike[str], hints: Hints = NO_HINTS) -> Recording:
    """Raises `RejectionError` for the content, and `OSError` if the file cannot be opened.

    A WFDB record goes by its header, its signal file or its bare name, and a cohort's record by `FILE#N`.
    """
    path = Path(path)
    if header_path := record_header(path):
        header = _parse(header_path)
        return read_wfdb(header, _signal_files(header, header_path.parent), hints)
    numbered = numbered_record(path)
    if numbered or holds_arrays(path):
        with open_cohort(numbered[0] if numbered else path, hints) as cohort:
            return cohort.record(numbered[1]) if numbered else cohort.only_record()
    try:
        return decode(_read(path), hints)
    except RejectionError as error:
        if path.suffix.lower() == ".dat" and error.message.endswith(UNKNOWN_BINARY):
            advice = "If it is a WFDB signal file, it needs its .hea header beside it."
            raise RejectionError(error.code, f"{error.message} {advice}") from None
        raise


def numbered_record(path: Path) -> tuple[Path, int] | None:
    """The file and the index that `FILE#N` stands for, unless a file has that very name."""
    match = _NUMBERED.fullmatch(str(path))
    return (
        (Path(match[1]), int(match[2])) if match and not path.exists() and Path(match[1]).is_file() else None
    )


def holds_arrays(path: Path) -> bool:
    if not path.is_file():  # A pipe can be read only once.
        return False
    with path.open("rb") as file:
        return is_array_file(file.read(OPENING_BYTES))


def open_cohort(path: Path, hints: Hints) -> Cohort:
    """Of any size. Unbuffered, since interleaved records are read in many small pieces."""
    return Cohort(path.open("rb", buffering=0), hints)


def read_payload(path: str | os.PathLike[str]) -> bytes:
    """What a cart would send for this file: its bytes, or for a WFDB record a zip of its files."""
    if (header_path := record_header(Path(path))) is None:
        return _read(Path(path))
    files = _signal_files(_parse(header_path), header_path.parent)
    return containers.pack({header_path.name.removesuffix(".gz"): _unzipped(header_path), **files})


def record_header(path: Path) -> Path | None:
    """The header of the WFDB record that `path` stands for, if it stands for one."""
    if is_header_name(path.name):
        return path
    if not path.exists():
        return _header_named(str(path))
    header_path = header_beside(path)
    return (
        header_path
        if header_path and path.name.lower().removesuffix(".gz") in signal_names(header_path)
        else None
    )


def is_header_name(name: str) -> bool:
    return name.lower().endswith((".hea", ".hea.gz"))


def header_beside(path: Path | str) -> Path | None:
    """The header that shares this file's name up to the suffix."""
    return _header_named(os.path.splitext(os.fspath(path).removesuffix(".gz"))[0])  # noqa: PTH122


def signal_names(header_path: Path) -> set[str]:
    """The files that a header names, in lower case. Tolerant, so that a faulty record still counts once."""
    try:
        lines = decode_text(_unzipped(header_path)).text.lower().splitlines()
    except (OSError, RejectionError):
        return set()
    return {words[0] for line in lines if (words := line.split(maxsplit=1))}


def _header_named(record: str) -> Path | None:
    # In strings, since a walk asks this of every file.
    return next(map(Path, filter(os.path.isfile, (record + suffix for suffix in _HEADER_SUFFIXES))), None)


def _parse(header_path: Path) -> Header:
    return parse_header(decode_text(_unzipped(header_path)).text)


def _signal_files(header: Header, folder: Path) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    # A header may name files only in its own folder.
    for name in (name for name in needed_files(header) if name == Path(name).name):
        spellings = (name, f"{name}.gz", name.lower(), name.upper())
        if found := next(filter(os.path.isfile, (folder / spelling for spelling in spellings)), None):
            files[name.lower()] = _unzipped(found)
            check_size(sum(map(len, files.values())))
    return files


def _unzipped(path: Path) -> bytes:
    return containers.gunzip(_read(path)) if path.suffix.lower() == ".gz" else _read(path)


def _read(path: Path) -> bytes:
    with path.open("rb") as file:
        size_bytes = os.fstat(file.fileno()).st_size
        check_size(size_bytes)
        content = file.read(size_bytes or MAX_INPUT_BYTES + 1)  # A pipe has no size.
    check_size(len(content))
    return content
