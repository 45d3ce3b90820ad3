"""Settings of the watched folder."""

import fnmatch
import os
import re
from datetime import datetime
from pathlib import Path
from typing import Any, Final, Self

from pydantic import Field, field_validator, model_validator

from fqrs_shared.settings import Settings

_IGNORED: Final = (
    ".*,~*,*~,*.tmp,*.temp,*.part,*.partial,*.filepart,*.crdownload,*.lock,*.log,*.md,*.pdf,*.png,*.jpg,"
    "*.jpeg,*.tif,*.tiff,readme*,dicomdir,thumbs.db,desktop.ini,$recycle.bin,lost+found"
)


class WatchSettings(Settings):
    watch_dir: Path | None = Field(
        None, description="A folder whose files are taken in, with its subfolders. Off unless given."
    )
    watch_name: str = Field(
        "folder",
        pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$",
        description="The folder's name as a cart, and of the record of what was taken: the same on all "
        "gateways that watch one folder.",
    )
    watch_move_to: Path | None = Field(
        None, description="A folder to which accepted files are moved. By default nothing is touched."
    )
    watch_since: datetime | None = Field(
        None, description="Files last modified before this date or time (ISO 8601) are left alone."
    )
    watch_ignore: str = Field(
        _IGNORED, description="Patterns of file and folder names to leave alone, with commas, in any case."
    )
    watch_poll_s: float = Field(1, gt=0, description="How often the folder is looked at.")
    watch_settle_s: float = Field(1.5, ge=0, description="How long a file must not change before it is read.")
    watch_patience_s: float = Field(
        30,
        ge=0,
        description="How long a file that looks unfinished must not change before it is taken as it is. "
        "One that is open for writing, or lacks its WFDB partner, gets 20 times as long.",
    )

    @field_validator("watch_dir", "watch_move_to")
    @classmethod
    def _a_usable_folder(cls, path: Path | None) -> Path | None:
        if path is None:
            return None
        path = path.expanduser().absolute()
        if not (os.access(path, os.R_OK | os.X_OK) and path.is_dir()):
            raise ValueError(f"{path} is not a folder that this user can read")
        return path

    @field_validator("watch_since", mode="before")
    @classmethod
    def _iso_time(cls, value: Any) -> Any:
        """Left to pydantic, 20260105 would be seconds since 1970."""
        try:
            return datetime.fromisoformat(value) if isinstance(value, str) else value
        except ValueError:
            raise ValueError("give a date or time such as 2026-01-05 or 2026-01-05T08:00+01:00") from None

    @model_validator(mode="after")
    def _can_move(self) -> Self:
        if self.watch_dir and self.watch_move_to:
            if self.watch_dir.resolve().is_relative_to(self.watch_move_to.resolve()):
                raise ValueError("FQRS_WATCH_MOVE_TO must not be FQRS_WATCH_DIR, or a folder above it.")
            if not all(os.access(path, os.W_OK) for path in (self.watch_dir, self.watch_move_to)):
                raise ValueError(
                    "To move files, FQRS_WATCH_DIR and FQRS_WATCH_MOVE_TO must both be writable."
                )
        return self

    @property
    def ignored_names(self) -> re.Pattern[str]:
        patterns = (fnmatch.translate(part.strip()) for part in self.watch_ignore.split(","))
        return re.compile("|".join(patterns), re.IGNORECASE)
