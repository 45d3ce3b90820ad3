"""`fqrs backup` and `fqrs restore`.

A backup is a tar file of Redis's snapshot, the SQLite archive if there is one, and last a manifest with their
digests. Redis is saved first: whatever leaves it meanwhile has reached the archive by the time that is saved.
"""

import fcntl
import hashlib
import io
import os
import shutil
import sqlite3
import tarfile
import tempfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO, Final

from pydantic import ValidationError

from fqrs.embedded.data_folder import DataFolder
from fqrs.records import RecordsError, redis_files
from fqrs_shared import __version__
from fqrs_shared.metadata import Frozen
from fqrs_shared.store import Store

BACKUP_VERSION: Final = 1
_MANIFEST: Final = "fqrs-backup.json"
_REDIS: Final = "redis.rdb"
_ARCHIVE: Final = "archive.sqlite"
_MAX_MANIFEST_BYTES: Final = 2**16
# Redis starts from its append-only files, whose first may be a snapshot.
_BASE: Final = "appendonly.aof.1.base.rdb"
_TAIL: Final = "appendonly.aof.1.incr.aof"


class Manifest(Frozen):
    backup_version: int
    software_version: str
    at: str
    sha256: dict[str, str]

    @property
    def has_archive(self) -> bool:
        return _ARCHIVE in self.sha256


def back_up(
    folder: DataFolder, store: Store, archive_file: Path | None, stream: BinaryIO, scratch: Path
) -> None:
    """`scratch` is a folder with room for a copy of the archive."""
    at, snapshot = datetime.now(UTC).isoformat(timespec="seconds"), folder.path / "redis" / "dump.rdb"
    with (folder.path / "backup.lock").open("w") as lock, tarfile.open(fileobj=stream, mode="w|") as tar:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RecordsError(f"Another backup of {folder.path} is running.") from None
        try:
            redis_files.snapshot(store)
            digests = {_REDIS: _add(tar, _REDIS, snapshot)}
        finally:
            snapshot.unlink(missing_ok=True)
        if archive_file:
            with tempfile.TemporaryDirectory(prefix=".fqrs-backup-", dir=scratch) as private:
                _copy_database(archive_file, Path(private) / _ARCHIVE)
                digests[_ARCHIVE] = _add(tar, _ARCHIVE, Path(private) / _ARCHIVE)
        manifest = Manifest(
            backup_version=BACKUP_VERSION, software_version=__version__, at=at, sha256=digests
        )
        text = manifest.model_dump_json(indent=2).encode()
        tar.addfile(_header(_MANIFEST, len(text)), io.BytesIO(text))


def restore(file: Path, folder: DataFolder) -> Manifest:
    """Nothing takes its place before all of it is checked."""
    with file.open("rb") as source:
        if folder.holds_data():
            raise RecordsError(f"{folder.path} is not empty. Restore into a new folder, with --data-dir.")
        lock = folder.claim()
        try:
            with tempfile.TemporaryDirectory(prefix=".restoring-", dir=folder.path) as private:
                manifest = _unpack(file, source, Path(private))
                _install(Path(private), manifest, folder)
        finally:
            os.close(lock)
    return manifest


def _copy_database(source: Path, target: Path) -> None:
    try:
        with closing(sqlite3.connect(source, timeout=60)) as live, closing(sqlite3.connect(target)) as copy:
            live.backup(copy)
    except sqlite3.Error as error:
        raise RecordsError(f"Cannot copy {source}: {error}.") from None


def _header(name: str, size_bytes: int) -> tarfile.TarInfo:
    header = tarfile.TarInfo(name)
    header.size, header.mode, header.mtime = size_bytes, 0o600, int(datetime.now(UTC).timestamp())
    return header


def _add(tar: tarfile.TarFile, name: str, path: Path) -> str:
    with path.open("rb") as content:
        tar.addfile(_header(name, path.stat().st_size), content)
    return _digest(path)


def _digest(path: Path) -> str:
    with path.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def _unpack(file: Path, source: BinaryIO, into: Path) -> Manifest:
    """Only the names that a backup has are taken, so nothing in it can choose a path."""
    manifest = None
    try:
        with tarfile.open(fileobj=source, mode="r|*") as tar:
            for member in tar:
                if not member.isfile() or (content := tar.extractfile(member)) is None:
                    continue
                if member.name == _MANIFEST:
                    manifest = Manifest.model_validate_json(content.read(_MAX_MANIFEST_BYTES))
                elif member.name in (_REDIS, _ARCHIVE):
                    (into / member.name).touch(0o600)
                    with (into / member.name).open("wb") as target:
                        shutil.copyfileobj(content, target)
                        target.flush()
                        os.fsync(target.fileno())
    except (tarfile.TarError, EOFError, ValidationError):
        manifest = None
    if manifest is None:
        raise RecordsError(
            f"{file} is no backup of fqrs, or it is damaged or cut short. Nothing was restored."
        )
    if manifest.backup_version > BACKUP_VERSION:
        raise RecordsError(
            f"{file} was written by a later fqrs ({manifest.software_version}). Upgrade this one."
        )
    if _REDIS not in manifest.sha256 or manifest.sha256 != {x.name: _digest(x) for x in into.iterdir()}:
        raise RecordsError(f"{file} is damaged: it differs from its own digests. Nothing was restored.")
    return manifest


def _install(unpacked: Path, manifest: Manifest, folder: DataFolder) -> None:
    files = unpacked / "appendonlydir"
    files.mkdir(0o700)
    (unpacked / _REDIS).rename(files / _BASE)
    (files / _TAIL).touch(0o600)
    listing = f"file {_BASE} seq 1 type b\nfile {_TAIL} seq 1 type i\n"
    (files / "appendonly.aof.manifest").write_text(listing, encoding="ascii")
    if manifest.has_archive:
        (unpacked / _ARCHIVE).rename(folder.archive_file)
    files.rename(folder.path / "redis" / files.name)
