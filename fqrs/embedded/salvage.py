"""Copies of what a repair cuts out of a server's files. They may hold patient data."""

import os
import shutil
import time
from pathlib import Path
from typing import Final

from fqrs_shared.logs import get_logger

log = get_logger(__name__)

FOLDER_NAME: Final = "salvage"


def keep(folder: Path, source: Path, offset: int, content: bytes) -> Path:
    """On disk before this returns, so the original may then go."""
    folder.mkdir(0o700, exist_ok=True)
    copy = folder / f"{time.time_ns()}-{source.name}-from-{offset}"
    try:
        with os.fdopen(os.open(copy, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except OSError:
        copy.unlink(missing_ok=True)
        raise
    sync_folder(folder)
    return copy


def move(folder: Path, source: Path) -> Path:
    """A whole folder, which is kept from now as long as any copy."""
    folder.mkdir(0o700, exist_ok=True)
    copy = source.rename(folder / f"{time.time_ns()}-{source.name}-from-0")
    copy.touch()
    return copy


def cut_tail(folder: Path, source: Path, offset: int) -> Path:
    with source.open("r+b") as file:
        file.seek(offset)
        tail = file.read()
        copy = keep(folder, source, offset, tail)
        file.truncate(offset)
        os.fsync(file.fileno())
    log.warning("torn_tail_cut", file=str(source), size_bytes=len(tail), copy=str(copy))
    return copy


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def forget_old(folder: Path, keep_s: float) -> None:
    for copy in folder.glob("*-from-*"):
        if copy.stat().st_mtime < time.time() - keep_s:
            (shutil.rmtree if copy.is_dir() else os.unlink)(copy)
