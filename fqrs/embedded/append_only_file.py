"""Finds and cuts out damage in the file to which Redis appends its commands."""

import mmap
import os
import re
import shlex
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Final

from fqrs.embedded import salvage
from fqrs_shared.settings import SettingsError

_COMMAND: Final = re.compile(rb"\*([1-9]\d{0,9})\r\n")
_ARGUMENT: Final = re.compile(rb"\$(\d{1,10})\r\n")
_ANNOTATION: Final = re.compile(rb"#[^\r\n\0]*\r\n")
_MULTI: Final = re.compile(rb"\*1\r\n\$5\r\nMULTI\r\n", re.IGNORECASE)
_EXEC: Final = re.compile(rb"\*1\r\n\$4\r\nEXEC\r\n", re.IGNORECASE)

Content = bytes | mmap.mmap


class DamagedQueueError(SettingsError):
    """The damage is not a torn tail: it may have hit what was acknowledged, so a person must know."""


def cut_torn_tail(redis_folder: Path, salvage_folder: Path) -> bool:
    """Whether there was one. Redis had answered nobody for it, as it syncs each write before it does."""
    for path in _incremental_files(redis_folder)[-1:]:
        with _mapped(path) as content:
            damage, size = next(damaged_stretches(content), None), len(content)
        if damage and damage.stop < size:
            raise DamagedQueueError(
                f"{path} is damaged at byte {damage.start}, with sound writes after it. Cutting that out "
                "may lose acknowledged ECGs: see `fqrs repair-queue --help`."
            )
        if damage:
            salvage.cut_tail(salvage_folder, path, damage.start)
            return True
    return False


def cut_all_damage(redis_folder: Path, salvage_folder: Path) -> list[Path]:
    """Keeps every sound write, also after the damage. Returns the copies of what it cut."""
    files, copies = _incremental_files(redis_folder), []
    if not files:
        raise SettingsError(f"{redis_folder} holds no append-only file of Redis 7 or later.")
    for path in files:
        with _mapped(path) as content:
            if stretches := list(damaged_stretches(content)):
                copies += [salvage.keep(salvage_folder, path, x.start, content[x]) for x in stretches]
                _rewrite_without(path, content, stretches)
    return copies


def damaged_stretches(content: Content) -> Iterator[slice]:
    """Each runs from the last sound write to the next whole transaction, or else to the end."""
    position = 0
    while position < len(content):
        if (end := _end_of_write(content, position)) is None:
            starts = (found.start() for found in _MULTI.finditer(content, position + 1))
            end = next((start for start in starts if _end_of_write(content, start)), len(content))
            del starts  # It holds the mapped file open.
            yield slice(position, end)
        position = end


def _end_of_write(content: Content, position: int) -> int | None:
    """A write is an annotation, a command, or a transaction."""
    if annotation := _ANNOTATION.match(content, position):
        return annotation.end()
    if not (opening := _MULTI.match(content, position)):
        return _end_of_command(content, position)
    end: int | None = opening.end()
    while end is not None and not _MULTI.match(content, end):
        if closing := _EXEC.match(content, end):
            return closing.end()
        end = _end_of_command(content, end)
    return None


def _end_of_command(content: Content, position: int) -> int | None:
    if not (command := _COMMAND.match(content, position)):
        return None
    position = command.end()
    for _ in range(int(command[1])):
        if not (argument := _ARGUMENT.match(content, position)):
            return None
        position = argument.end() + int(argument[1]) + 2
        if content[position - 2 : position] != b"\r\n":
            return None
    return position


def _incremental_files(redis_folder: Path) -> list[Path]:
    """Oldest first. A line of the manifest reads `file NAME seq 1 type i`."""
    files = []
    for manifest in sorted(redis_folder.glob("*/*.manifest")):
        if not manifest.name.startswith("temp-"):
            for words in map(shlex.split, manifest.read_text(errors="replace").splitlines()):
                entry = dict(zip(words[::2], words[1::2], strict=False))
                if entry.get("type") == "i" and "file" in entry:
                    files.append(manifest.with_name(entry["file"]))
    return files


@contextmanager
def _mapped(path: Path) -> Iterator[Content]:
    with path.open("rb") as file:
        if not path.stat().st_size:
            yield b""
            return
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            yield content


def _rewrite_without(path: Path, content: Content, stretches: list[slice]) -> None:
    mended, owner = path.with_name(f"mended-{path.name}"), path.stat()
    starts, stops = [0, *(x.stop for x in stretches)], [*(x.start for x in stretches), len(content)]
    with mended.open("wb") as file, memoryview(content) as view:
        shutil.copymode(path, mended)
        os.chown(mended, owner.st_uid, owner.st_gid)
        for start, stop in zip(starts, stops, strict=True):
            file.write(view[start:stop])
        file.flush()
        os.fsync(file.fileno())
    mended.replace(path)
    salvage.sync_folder(path.parent)
