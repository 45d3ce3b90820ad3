"""The folder in which `fqrs serve` keeps everything: private, versioned, and for one service at a time."""

import fcntl
import os
import re
import stat
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Final
from urllib.parse import quote

from pydantic import Field, ValidationError

from fqrs_shared.metadata import Frozen
from fqrs_shared.settings import Settings, SettingsError, variable

FOLDER_VERSION: Final = 1
_PRIVATE: Final = 0o700
# The servers of a service that was killed a moment ago may still hold the lock.
_LOCK_WAIT_S: Final = 2.0
_LOCK_POLL_S: Final = 0.05


class DataFolderSettings(Settings):
    data_dir: Path | None = Field(
        None, description="Where `fqrs serve` keeps its data; by default `~/.local/share/fqrs`."
    )


class Endpoints(Frozen):
    """How to reach a running service. Other commands read this, so it holds no secret."""

    redis_url: str
    mqtt_url: str
    mllp_port: int | None
    http_port: int


class DataFolder:
    def __init__(self, path: Path | None = None) -> None:
        given = DataFolderSettings.load(data_dir=path).data_dir
        default = Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share") / "fqrs"
        self.path = (given or default).expanduser().absolute()
        self._endpoints = self.path / "endpoints.json"
        self.archive_file = self.path / "archive.sqlite"
        self._archive_choice = self.path / "archive-url"

    def claim(self) -> int:
        """Make the folder ready, and return the descriptor that locks it for as long as anyone holds it."""
        try:
            self.path.mkdir(_PRIVATE, parents=True, exist_ok=True)
            if self.path.stat().st_mode & stat.S_ISVTX:
                raise SettingsError(f"{self.path} is shared with other users. Give a folder inside it.")
            self._check_version()
            self.path.chmod(_PRIVATE)
            for name in ("redis", "broker", "logs"):
                (self.path / name).mkdir(_PRIVATE, exist_ok=True)
            return self._lock()
        except OSError as error:
            raise SettingsError(f"Cannot use {self.path} as the data folder: {error.strerror}.") from None

    def exists(self) -> bool:
        return (self.path / "fqrs-data-version").is_file()

    def holds_data(self) -> bool:
        return any(any((self.path / name).glob("*")) for name in ("redis", "broker")) or (
            self.archive_file.exists() and self.archive_file.stat().st_size > 0
        )

    def choose_archive(self, environment: Mapping[str, str]) -> dict[str, str]:
        """The variable that gives a gateway its archive. Call it after `claim`, before Redis starts.

        Unless asked, only a folder that never held an ECG gets one: an upgrade keeps nothing for longer.
        """
        name = variable("database_url")
        asked = environment.get(name, "").strip()
        if pointer := environment.get(f"{name}_FILE"):
            with suppress(OSError, UnicodeDecodeError):
                self._note_archive(Path(pointer).read_text(encoding="utf-8-sig").strip())
            return {}
        is_new = not any((self.path / "redis").iterdir())
        if asked.lower() == "on" or (not asked and (is_new or self.archive_file.exists())):
            self.archive_file.touch(0o600)
            self._archive_choice.unlink(missing_ok=True)
            return {name: self._own_archive_url()}
        self._note_archive(asked or "off")
        return {name: asked}

    def archive_url(self) -> str | None:
        """That of the last start, without its password, or else that of the folder's own file."""
        if (noted := self._noted_archive()) and noted != "off":
            return noted
        return self._own_archive_url() if self.archive_file.exists() else None

    def describe_archive(self) -> str:
        if (noted := self._noted_archive()) == "off":
            return "off. FQRS_DATABASE_URL=on keeps results and their traces past Redis's retention"
        return noted.partition("?")[0] if noted else str(self.archive_file)

    def publish(self, endpoints: Endpoints | None) -> None:
        if endpoints is None:
            self._endpoints.unlink(missing_ok=True)
        else:
            self._endpoints.write_text(endpoints.model_dump_json(indent=2), encoding="utf-8")

    def endpoints(self) -> Endpoints | None:
        """Those of the service that is running on this folder, if one is."""
        try:
            with (self.path / "lock").open() as lock:
                if _try_lock(lock.fileno()):
                    return None
            return Endpoints.model_validate_json(self._endpoints.read_bytes())
        except (OSError, ValidationError):
            return None

    def _own_archive_url(self) -> str:
        return f"sqlite:///{quote(str(self.archive_file))}"

    def _note_archive(self, url: str) -> None:
        if url.lower() == "off":
            url = "off"
        # A relative path means another file to a command that runs elsewhere.
        url = re.sub(r"^(sqlite[^:]*:///)(?=[^/])", lambda start: f"{start[1]}{quote(str(Path.cwd()))}/", url)
        url = re.sub(r"(?<=[?&])(?:ssl)?password=[^&]*&?", "", re.sub(r"^([^/]*//[^:/@]*):.*@", r"\1@", url))
        self._archive_choice.write_text(f"{url}\n", encoding="utf-8")

    def _noted_archive(self) -> str | None:
        with suppress(FileNotFoundError):
            return self._archive_choice.read_text(encoding="utf-8").strip()
        return None

    def _check_version(self) -> None:
        marker = self.path / "fqrs-data-version"
        # A power cut can leave it zeroed.
        written = marker.read_bytes().strip(b" \r\n\0") if marker.exists() else b""
        if not written:
            marker.write_text(f"{FOLDER_VERSION}\n", encoding="ascii")
        elif not written.isdigit() or int(written) > FOLDER_VERSION:
            raise SettingsError(f"{self.path} was written by a later fqrs. Upgrade this one.")

    def _lock(self) -> int:
        descriptor = os.open(self.path / "lock", os.O_RDWR | os.O_CREAT, 0o600)
        deadline = time.monotonic() + _LOCK_WAIT_S
        while not _try_lock(descriptor):
            if time.monotonic() > deadline:
                os.close(descriptor)
                raise SettingsError(
                    f"{self.path} is in use by another `fqrs serve`. Stop it, or give another --data-dir."
                )
            time.sleep(_LOCK_POLL_S)
        return descriptor


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
