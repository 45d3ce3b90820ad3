"""A gateway process: every configured way in and out, around one intake."""

import gc
import os
import threading
import time
from contextlib import ExitStack, suppress
from typing import Any, Final

from pydantic import Field, field_validator

from fqrs_gateway.archive import ArchiveSettings, Records
from fqrs_gateway.archive.archiver import Archiver, without_archive
from fqrs_gateway.archive.errors import ArchiveUnavailableError
from fqrs_gateway.archive.labels import Labels
from fqrs_gateway.archive.memory import ArchiveMemory
from fqrs_gateway.console import Console
from fqrs_gateway.delivery.dispatcher import Dispatcher
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_gateway.intake import Intake
from fqrs_gateway.transports.http import HttpServer, HttpSettings
from fqrs_gateway.transports.mqtt.inbound import REACHES_BROKER
from fqrs_gateway.transports.registry import DESTINATIONS, LISTENERS
from fqrs_shared import metrics
from fqrs_shared.codec import CodecError
from fqrs_shared.lifecycle import Presence, start_all, wait_for_store
from fqrs_shared.logs import get_logger
from fqrs_shared.probes import ProbeServer, ProbeSettings, is_ready
from fqrs_shared.prompt import Prompt
from fqrs_shared.settings import Settings
from fqrs_shared.store import Status, Store, StoreUnavailableError
from fqrs_shared.store.archiving import ARCHIVE
from fqrs_shared.vitals.watch import Vitals

log = get_logger(__name__)

_TIDY_EVERY_S: Final = 5.0
_DRAIN_POLL_S: Final = 0.1
# Readers of the status find these whatever is switched off.
_WITHOUT_LISTENERS: Final[dict[str, Any]] = {"mllp_port": None, REACHES_BROKER: False, "mqtt_sessions": []}


class GatewaySettings(Settings):
    report_url: str | None = Field(
        None, description="The link that results carry, as `https://host:8080/reports/{ecg_id}`."
    )
    ready_min_workers: int = Field(0, ge=0, description="Workers without which a gateway is not ready.")
    drain_s: float = Field(
        5, ge=0, description="How long the last gateway, when asked to stop, goes on delivering results."
    )

    @field_validator("report_url")
    @classmethod
    def _names_the_ecg(cls, url: str | None) -> str | None:
        if url and not ("{ecg_id}" in url and url.startswith(("http://", "https://"))):
            raise ValueError("give an http or https address that holds {ecg_id}")
        return url


class Gateway:
    """Reads every setting and opens every port at once, so a mistake shows before any ECG is taken."""

    def __init__(self, stop: threading.Event) -> None:
        self._stop = stop
        self._settings = GatewaySettings.load()
        self._store = Store()
        self._presence = Presence(self._store, "gateway", self._details)
        self._retention, hl7 = ArchiveSettings.load(), Hl7Settings.load()
        archive = self._retention.archive()
        self._records = Records(self._store, archive, hl7.site)
        self._labels = Labels(self._store, 0, self._records)
        memory = ArchiveMemory(self._records, archive) if archive else None
        self._intake = intake = Intake(self._store, memory, hl7)
        self._destinations = list(filter(None, (make() for make in DESTINATIONS)))
        self._listeners = list(filter(None, (make(intake, self._presence) for make in LISTENERS)))
        self._console = Console(intake, records=self._records)
        self._http = HttpServer(
            HttpSettings.load(), intake, self.readiness, [self._console.router], self._records
        )
        self._probes = self._probe_server(ProbeSettings.load())
        self._members = Prompt(self._store.members.alive)
        self._vitals = Vitals(
            lambda: {"redis_writes": self._presence.reaches_redis, **self._listener_checks()}
        )
        self._started = False

    def readiness(self) -> dict[str, bool]:
        checks = {"running": self._started and not self._stop.is_set(), "redis": False}
        if (members := self._members()) is not None:
            workers = sum(member.role == "worker" for member in members)
            checks |= {"redis": True, "workers": workers >= self._settings.ready_min_workers}
        return checks | self._vitals.checks()

    def run(self) -> None:
        """Until `stop` is set. Then the ways in close first, and what was accepted gets time to go out."""
        metrics.REGISTRY.register(metrics.StatusCollector(self._store, self.readiness))
        with ExitStack() as running:
            running.callback(self._console.close)
            self._open_archive(running)
            start_all(running, self._vitals, self._probes, self._http)
            if wait_for_store(self._store, self._stop, then=self._prepare_store):
                self._start(running)
                while not self._stop.wait(_TIDY_EVERY_S):
                    self._intake.resume()
                    with suppress(StoreUnavailableError, CodecError):
                        self._register_destinations()
                        self._store.tidy()
                        self._labels.note_retractions()
        log.info("gateway_stopped", name=self._presence.name)

    def _open_archive(self, running: ExitStack) -> None:
        if archive := self._records.archive:
            running.callback(archive.database.close)
            try:
                archive.database.prepare()
            except ArchiveUnavailableError as error:
                log.warning("archive_unavailable", advice=f"{error} Results wait for it in Redis.")

    def _start(self, running: ExitStack) -> None:
        name, link = self._presence.name, self._settings.report_url
        dispatchers = [Dispatcher(self._store, name, each, link) for each in self._destinations]
        archive = self._records.archive
        archiver = Archiver(self._store, archive, name, self._retention) if archive else None
        start_all(running, self._presence, archiver, *dispatchers)
        running.callback(self._drain)
        start_all(running, *self._listeners)
        # What is loaded by now lives for ever; scanning it again would only add pauses.
        gc.freeze()
        self._started = True
        log.info("gateway_started", name=name, **self._details())

    def _prepare_store(self) -> None:
        self._register_destinations()
        if not self._records.has_archive:
            without_archive(self._store, self._retention, self._presence.name)

    def _register_destinations(self) -> None:
        self._store.deliveries.register(destination.name for destination in self._destinations)
        if self._records.archive:
            self._store.archiving.register()

    def _destination_names(self) -> list[str]:
        return [each.name for each in self._destinations] + [ARCHIVE] * self._records.has_archive

    def _drain(self) -> None:
        deadline = time.monotonic() + self._settings.drain_s
        with suppress(StoreUnavailableError):
            while time.monotonic() < deadline and self._is_needed(self._store.status()):
                time.sleep(_DRAIN_POLL_S)

    def _is_needed(self, status: Status) -> bool:
        """Whether results are on their way that only this gateway would deliver."""
        ours = self._destination_names()
        live = status.queues["live"]
        scoring = bool(status.workers and live.waiting + live.in_progress)
        flowing = [each for each in status.destinations if each.name in ours and not each.error]
        return len(status.gateways) <= 1 and any(scoring or each.backlog for each in flowing)

    def _listener_checks(self) -> dict[str, bool]:
        return {name: passed for each in self._listeners for name, passed in each.checks().items()}

    def _details(self) -> dict[str, Any]:
        return {
            "pid": os.getpid(),
            "http_port": self._http.port,
            **_WITHOUT_LISTENERS,
            **{name: value for each in self._listeners for name, value in each.details().items()},
            "destinations": self._destination_names(),
            "ready": self._started and is_ready(self._listener_checks(), ignore=["mqtt_writes"]),
            "problems": self._vitals.problems(),
        }

    def _probe_server(self, settings: ProbeSettings) -> ProbeServer | None:
        if settings.metrics_port is None:
            return None
        return ProbeServer(settings.metrics_host, settings.metrics_port, self.readiness)
