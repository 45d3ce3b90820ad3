"""Finds new names under a folder, without touching the files that it has seen before."""

import os
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

from fqrs_gateway.transports.folder import health
from fqrs_gateway.transports.folder.rota import Rota

_BUDGET_S: Final = 0.05
# A folder's own time says when to list it again. The coarsest, FAT's, has steps of 2 s.
_TIME_STEP_S: Final = 2.5
# Some shares never move that time, so a folder is also listed after this many times what a listing costs.
_RELIST_FACTOR: Final = 50
_LONGEST_TRUST_S: Final = 60.0
_ROOT: Final = ""


@dataclass
class _Listing:
    files: set[str] = field(default_factory=set)
    folders: set[str] = field(default_factory=set)
    times_ns: tuple[int, int] | None = None
    changed_at: float = 0
    trusted_until: float = 0
    failing: bool = False


class Tree:
    """Paths are relative to the root. Links are never followed: they could lead to any file on this host."""

    def __init__(self, root: Path, ignored: re.Pattern[str], excluded: Path | None) -> None:
        self._root = root
        self._ignored = ignored
        self._excluded = excluded and os.path.relpath(excluded.resolve(), root.resolve())
        self._listings = {_ROOT: _Listing()}
        self._rota = Rota(_BUDGET_S)

    @property
    def is_reachable(self) -> bool:
        return not self._listings[_ROOT].failing

    @property
    def is_complete(self) -> bool:
        return not any(listing.failing for listing in self._listings.values())

    def paths(self) -> Iterator[str]:
        for folder, listing in self._listings.items():
            yield from (folder + name for name in listing.files)

    def new_paths(self) -> list[str]:
        """The files that have appeared since the last call."""
        found = self._look(_ROOT)
        if self.is_reachable:
            for folder in self._rota.turn():
                found += self._look(folder)
        return found

    def forget(self, path: str) -> None:
        """If the file is there at the next look, it is new."""
        name = path.rpartition("/")[2]
        if listing := self._listings.get(path.removesuffix(name)):
            listing.files.discard(name)
            listing.trusted_until = 0

    def _look(self, top: str) -> list[str]:
        found: list[str] = []
        folders = [top]
        while folders:
            folder = folders.pop()
            listing = self._listings.setdefault(folder, _Listing())
            try:
                files, below = self._list(folder, listing)
            except OSError as error:
                if folder == _ROOT or not isinstance(error, FileNotFoundError):
                    health.note_failure("list", error, is_repeat=listing.failing)
                listing.failing, files, below = True, [], []
            if folder != _ROOT:
                self._rota.add(folder, active=bool(files or below))
            found += files
            folders += below
        return found

    def _list(self, folder: str, listing: _Listing) -> tuple[list[str], list[str]]:
        """The new files and the new folders in one folder."""
        started, place = time.monotonic(), self._root / folder
        status = place.stat()
        times_ns = status.st_mtime_ns, status.st_ctime_ns
        if times_ns != listing.times_ns:
            listing.changed_at = started
        elif started < listing.trusted_until and not listing.failing:
            return [], []
        files, folders = _entries(place)
        new_files, new_folders = files - listing.files, folders - listing.folders
        for name in listing.folders - folders:
            self._drop(f"{folder}{name}/")
        listing.files, listing.folders, listing.times_ns, listing.failing = files, folders, times_ns, False
        listing.trusted_until = started + min(_LONGEST_TRUST_S, _RELIST_FACTOR * (time.monotonic() - started))
        if started < (next_step := listing.changed_at + _TIME_STEP_S):
            listing.trusted_until = min(listing.trusted_until, next_step)
        below = [folder + name for name in new_folders if not self._ignored.match(name)]
        return (
            [folder + name for name in new_files if not self._ignored.match(name)],
            [f"{path}/" for path in below if path != self._excluded],
        )

    def _drop(self, top: str) -> None:
        folders = [top]
        while folders:
            self._rota.discard(folder := folders.pop())
            if listing := self._listings.pop(folder, None):
                folders += [f"{folder}{name}/" for name in listing.folders]


def _entries(place: Path) -> tuple[set[str], set[str]]:
    files, folders = set(), set()
    with os.scandir(place) as entries:
        for entry in entries:
            if entry.is_file(follow_symlinks=False):
                files.add(entry.name)
            elif entry.is_dir(follow_symlinks=False):
                folders.add(entry.name)
    return files, folders
