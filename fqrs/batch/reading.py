"""Reads one source of a cohort. Nothing that a file holds can raise from here."""

import hashlib
import os
from contextlib import suppress
from enum import Enum
from pathlib import Path
from typing import Final

from fqrs.batch import companions
from fqrs.batch.cohorts import Reader
from fqrs.batch.sources import Source
from fqrs_gateway.formats import IdentifiedRejectionError, read_payload
from fqrs_gateway.formats.common.fields import UNRECOGNISED
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Metadata
from fqrs_shared.recording import Recording
from fqrs_shared.result import Result

# What a WFDB signal file gets when it is read without its header.
_OF_SIGNAL_FILES: Final = (UNRECOGNISED, "input_too_large", "missing_leads")


class Skipped(Enum):
    PART_OF_RECORD = "part of a WFDB record"
    PAPERWORK = "not an ECG"


def read_source(source: Source, reader: Reader) -> Recording | Result | Skipped:
    """The recording, or the rejection that says why there is none, or why the file needs no result."""
    path = source.path
    try:
        if not source.named and path.exists() and not (path.is_file() or path.is_dir()):
            return Skipped.PAPERWORK  # Opening a pipe or a device would wait for ever.
        return reader.read(path)
    except OSError as error:
        return failure(path, "unreadable_file", f"The file cannot be read: {error.strerror}.")
    except RejectionError as error:
        if skipped := _skipped(source, error):
            return skipped
        meta = error.meta if isinstance(error, IdentifiedRejectionError) else Metadata()
        return Result.rejected(_rejection_id(path), meta, error.code, error.message)
    except Exception as error:
        return failure(
            path, "decoder_failed", f"A fault in fqrs ({type(error).__name__}) stopped its reader."
        )


def failure(path: Path, code: str, message: str) -> Result:
    """A rejection that is no fault of the file's content."""
    return Result.rejected(_digest(os.fsencode(path)), Metadata(), code, message)


def _skipped(source: Source, error: RejectionError) -> Skipped | None:
    if isinstance(error, IdentifiedRejectionError):
        return None
    # Even if named, as a shell's wildcard names a record's annotation files too.
    if companions.is_annotation(source.path):
        return Skipped.PART_OF_RECORD
    if source.named:
        return None
    if companions.is_paperwork(source.path):
        return Skipped.PAPERWORK
    if error.code in _OF_SIGNAL_FILES and companions.is_renamed_signal_file(source.path):
        return Skipped.PART_OF_RECORD
    return None


def _rejection_id(path: Path) -> str:
    """The id that the service gives the same input."""
    with suppress(OSError, RejectionError):
        if path.is_file():
            return _digest(read_payload(path))
    return _digest(os.fsencode(path))


def _digest(content: bytes) -> str:
    return hashlib.sha256(b"rejected:" + content).hexdigest()[:32]
