"""Puts a gateway's readiness together, and says in the log and in the status what is wrong."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Final

from prometheus_client import Gauge
from pydantic import Field, field_validator

from fqrs_shared.lifecycle import Background
from fqrs_shared.logs import get_logger
from fqrs_shared.metrics import REGISTRY
from fqrs_shared.settings import Settings
from fqrs_shared.vitals import certificates
from fqrs_shared.vitals.disks import Disk, disk_of

log = get_logger(__name__)

_FREE: Final = Gauge("fqrs_disk_free_bytes", "Room on a watched volume.", ["path"], registry=REGISTRY)
_SIZE: Final = Gauge("fqrs_disk_size_bytes", "Size of a watched volume.", ["path"], registry=REGISTRY)
_LOOK_EVERY_S: Final = 0.5
# A check fails for a moment at every start and every handover of a session.
_WORTH_SAYING_AFTER_S: Final = 2.0
_DAY_S: Final = 86_400
# Time for a hospital to order and install a new one.
_EXPIRY_NOTICE_S: Final = 21 * _DAY_S
_MEANINGS: Final = {
    "disk": "A disk is full.",
    "redis_writes": "Redis is away, or refuses writes.",
    "mqtt": "The MQTT broker cannot be reached, or refuses the subscription.",
    "mqtt_session": "No gateway holds an MQTT session, so ECGs wait at the broker.",
    "mqtt_writes": "The MQTT broker refuses writes, drops messages or cannot save them.",
}


class VitalsSettings(Settings):
    disk_paths: str = Field(
        "",
        description="Folders, with commas, whose volumes a gateway watches for free space. `fqrs serve` adds "
        "its data folder.",
    )

    @field_validator("disk_paths")
    @classmethod
    def _existing(cls, text: str) -> str:
        if missing := [str(path) for path in _paths(text) if not path.exists()]:
            raise ValueError(f"{missing[0]} does not exist")
        return text


def _paths(text: str) -> list[Path]:
    # A folder's own name may hold a comma.
    whole = text and Path(text).exists()
    return [Path(text)] if whole else [Path(part.strip()) for part in text.split(",") if part.strip()]


class Vitals(Background):
    """`checks` are the gateway's other ones, which must answer at once."""

    def __init__(self, checks: Callable[[], Mapping[str, bool]]) -> None:
        super().__init__("vitals")
        self._other_checks = checks
        self._paths = _paths(VitalsSettings.load().disk_paths)
        self._disks: dict[Path, Disk] = {}
        self._failing_since: dict[str, float] = {}
        # What is wrong, by the log's event and its subject.
        self._said: dict[tuple[str, str], str] = {}
        certificates.note_configured()
        self._measure()

    def checks(self) -> dict[str, bool]:
        disk = {"disk": not any(each.is_full for each in self._disks.values())} if self._paths else {}
        return {**self._other_checks(), **disk}

    def problems(self) -> list[str]:
        return list(self._said.values())

    def _run(self) -> None:
        while not self._stop.wait(_LOOK_EVERY_S):
            self._measure()
            found = self._failed_checks() | self._warnings()
            for event, subject in found.keys() - self._said.keys():
                log.warning(event, check=subject, problem=found[event, subject])
            for _, subject in self._said.keys() - found.keys():
                log.info("check_passed", check=subject)
            self._said = found

    def _measure(self) -> None:
        """On this thread, since a volume over the network can hang."""
        self._disks = {path: disk for path in self._paths if (disk := disk_of(path))}
        for path, disk in self._disks.items():
            _FREE.labels(str(path)).set(disk.free_bytes)
            _SIZE.labels(str(path)).set(disk.size_bytes)

    def _failed_checks(self) -> dict[tuple[str, str], str]:
        now = time.monotonic()
        failing = [name for name, passed in self.checks().items() if not passed]
        self._failing_since = {name: self._failing_since.get(name, now) for name in failing}
        return {
            ("check_failed", name): _MEANINGS.get(name, f"The check {name} fails.")
            for name, since in self._failing_since.items()
            if now - since >= _WORTH_SAYING_AFTER_S
        }

    def _warnings(self) -> dict[tuple[str, str], str]:
        found = {
            ("disk_low", str(path)): disk.describe(path)
            for path, disk in self._disks.items()
            if disk.is_low or disk.is_full
        }
        for name, expires_at in certificates.expiries().items():
            if (left_s := expires_at - time.time()) < _EXPIRY_NOTICE_S:
                when = f"expires in {left_s / _DAY_S:.0f} days" if left_s > 0 else "has expired"
                found["certificate_expiring", name] = f"The certificate of {name} {when}."
        return found
