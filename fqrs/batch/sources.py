"""Finds each ECG under some paths once, without holding the whole list."""

import errno
import os
from collections.abc import Iterator, Sequence
from itertools import islice
from operator import attrgetter
from pathlib import Path
from typing import Final, NamedTuple

from fqrs.batch.companions import belongs_to_record
from fqrs_gateway.formats.files import numbered_record, record_header

# A folder is listed in sorted pieces of this many names, so that memory has a bound.
_SORTED_AT_ONCE: Final = 20_000


class Source(NamedTuple):
    path: Path
    named: bool
    """The user named this very file, so it gets a result even if it is no ECG."""


def check_paths(paths: Sequence[Path]) -> None:
    for path in paths:
        if not path.exists() and record_header(path) is None and numbered_record(path) is None:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))


def find_sources(paths: Sequence[Path], ignore: Path | None = None) -> Iterator[Source]:
    """Every file that may be an ECG. A WFDB record comes as one source, and hidden files not at all."""
    folders = {path.resolve() for path in paths if path.is_dir()}
    named = set(paths)
    seen: set[Path] = set()
    for path in paths:
        header = None if path.is_dir() else record_header(path)
        target = (header or path).resolve()
        if target in seen or _is_covered(target, folders) or (header != path and header in named):
            continue
        seen.add(target)
        if not path.is_dir():
            yield Source(path, named=True)
            continue
        for found in _walk(path, ()):
            if not (ignore and found.name == ignore.name and found.resolve() == ignore.resolve()):
                yield Source(found, named=False)


def _is_covered(target: Path, folders: set[Path]) -> bool:
    """Whether the walk of one of `folders` reaches it anyway."""
    for below, folder in zip((target, *target.parents), target.parents, strict=False):
        if below.name.startswith("."):
            return False
        if folder in folders:
            return True
    return False


def _walk(folder: Path, ancestors: tuple[Path, ...]) -> Iterator[Path]:
    if (real := folder.resolve()) in ancestors:  # A link back up the tree.
        return
    try:
        with os.scandir(folder) as entries:
            while piece := sorted(islice(entries, _SORTED_AT_ONCE), key=attrgetter("name")):
                for entry in piece:
                    if entry.name.startswith("."):
                        continue
                    if _is_folder(entry):
                        yield from _walk(folder / entry.name, (*ancestors, real))
                    elif not belongs_to_record(entry):
                        yield folder / entry.name
    except OSError:
        yield folder  # Reading it fails in the same way, and that becomes its result.


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # A link to itself.
        return False
