"""What the file system says of a file: whether it has changed, who belongs to it, and how to move it."""

import errno
import fcntl
import os
import shutil
import signal
import stat
import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Final, NamedTuple

from fqrs_gateway.formats.files import is_header_name, signal_names

# These refuse a lease whenever the server has not delegated the file, which says nothing about writers.
_NETWORK_FILE_SYSTEMS: Final = ("nfs", "cifs", "smb", "ceph", "9p", "gfs", "ocfs")
_HEADER_BYTES: Final = 2**16


class Stamp(NamedTuple):
    size_bytes: int
    modified_ns: int
    # A copy can keep the time of modification, but not this one.
    changed_ns: int


def stamp_of(file: Path | str) -> Stamp:
    status = os.lstat(file)
    if not stat.S_ISREG(status.st_mode):
        raise OSError(errno.EINVAL, "Not a plain file")
    return Stamp(status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def stamps_of(root: Path, path: str) -> dict[str, Stamp]:
    """The file's, and after a WFDB header's those of the signal files that are there."""
    stamps = {path: stamp_of(root / path)}
    if is_header_name(path):
        folder = path.removesuffix(Path(path).name)
        for name in _signal_spellings(root / path):
            if os.path.lexists(file := root / folder / name) and not file.is_dir():
                stamps.setdefault(folder + name, stamp_of(file))
    return stamps


def _signal_spellings(header: Path) -> list[str]:
    """`signal_names` gives lower case. The header has the spelling, unless a copy changed that."""
    names = {name for name in signal_names(header) if "." in name and "/" not in name and "\0" not in name}
    with header.open("rb") as file:
        as_written = {word for word in os.fsdecode(file.read(_HEADER_BYTES)).split() if word.lower() in names}
    spellings = as_written | names | {name.upper() for name in names}
    return sorted(spellings | {f"{name}.gz" for name in as_written | names})


def is_open_for_writing(file: Path) -> bool:
    """Linux grants no read lease on such a file. False wherever that cannot be told."""
    if sys.platform != "linux":
        return False
    with file.open("rb") as opened:
        if _is_remote(os.fstat(opened.fileno()).st_dev):
            return False
        try:
            # A writer that arrives in this instant raises a signal, and the default one would be fatal.
            fcntl.fcntl(opened, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(opened, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            fcntl.fcntl(opened, fcntl.F_SETLEASE, fcntl.F_UNLCK)
        except OSError as error:
            return error.errno == errno.EAGAIN
    return False


@cache
def _is_remote(device: int) -> bool:
    with suppress(OSError):
        for line in Path("/proc/self/mountinfo").read_text(errors="replace").splitlines():
            if line.split()[2] == f"{os.major(device)}:{os.minor(device)}":
                return line.partition(" - ")[2].startswith(_NETWORK_FILE_SYSTEMS)
    return False


def move(root: Path, stamps: Mapping[str, Stamp], target: Path) -> None:
    """Keeps the relative paths. Where one is in use, all go into a numbered folder instead."""
    place, number = target, 1
    while any(os.path.lexists(place / path) for path in stamps):
        number += 1
        place = target / f"again-{number}"
    for path, stamp in stamps.items():
        # On a share that ignores case, two spellings are one file.
        if os.path.lexists(root / path):
            (place / path).parent.mkdir(parents=True, exist_ok=True)
            _move_unchanged(root / path, stamp, place / path)


def _move_unchanged(source: Path, stamp: Stamp, target: Path) -> None:
    _check_unchanged(source, stamp)
    try:
        source.rename(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        try:
            _copy_durably(source, target)
            _check_unchanged(source, stamp)
            source.unlink()
        except OSError:
            if source.exists():
                target.unlink(missing_ok=True)
            raise


def _check_unchanged(file: Path, stamp: Stamp) -> None:
    if stamp_of(file) != stamp:
        raise OSError(errno.EBUSY, "Changed since it was read")


def _copy_durably(source: Path, target: Path) -> None:
    with source.open("rb") as original, target.open("xb") as copy:
        shutil.copyfileobj(original, copy)
        copy.flush()
        os.fsync(copy.fileno())
    with suppress(OSError):  # Many shares allow neither.
        shutil.copystat(source, target)
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
