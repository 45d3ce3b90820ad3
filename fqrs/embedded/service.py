"""Starts Redis, the broker, a gateway and workers in order, keeps them running, and stops them in order."""

import os
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Final
from urllib.parse import quote

from pydantic import Field, SecretStr

from fqrs.embedded.broker_access import BrokerAccess
from fqrs.embedded.caretaker import Caretaker
from fqrs.embedded.data_folder import DataFolder, Endpoints
from fqrs.embedded.servers import broker_command, redis_command
from fqrs.embedded.supervisor import Child, Supervisor
from fqrs_shared.network import LOOPBACK, PortTakenError, listen
from fqrs_shared.settings import Port, Settings, SettingsError, variable
from fqrs_shared.store import Store, StoreSettings, StoreUnavailableError

_POLL_S: Final = 0.05
_SUPERVISE_EVERY_S: Final = 0.2
_DEFAULT_WORKERS: Final = 2
# Of a Unix socket's path, on the stricter of Linux and macOS.
_MAX_SOCKET_PATH_BYTES: Final = 103
_MAX_LOG_BYTES: Final = 10 * 2**20
# They describe servers other than the embedded ones.
_NOT_INHERITED: Final = ("redis_", "mqtt_url", "mqtt_tls_")


class ServeSettings(Settings):
    workers: int = Field(_DEFAULT_WORKERS, ge=0, le=256, description="Workers that `fqrs serve` runs.")
    mqtt_port: Port = Field(1883, description="Port of the embedded broker.")
    embedded_redis_max_mb: int = Field(2_000, ge=16, description="Memory limit of the embedded Redis.")


class EmbeddedService:
    """A context manager. Ports that are 0 become free ones; `environment` is the children's."""

    def __init__(
        self,
        folder: DataFolder,
        settings: ServeSettings,
        *,
        http: tuple[str, int],
        mllp: tuple[str, int] | None,
        broker_login: tuple[str, str] | None = None,
        broker_access: BrokerAccess | None = None,
        environment: Mapping[str, str] = os.environ,
    ) -> None:
        self._folder = folder
        self._settings = settings
        self._http, self._mllp = http, mllp
        self._broker_login, self._access = broker_login, broker_access
        prefixes = tuple(map(variable, _NOT_INHERITED))
        self._environment = {
            name: value for name, value in environment.items() if not name.startswith(prefixes)
        }
        self._running = ExitStack()

    def __enter__(self) -> "EmbeddedService":
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    def start(self, stop: threading.Event) -> Endpoints | None:
        """Return once an ECG would be scored, or None if asked to stop first. Raises `SettingsError`."""
        lock = self._folder.claim()
        self._running.callback(os.close, lock)
        socket_path = self._socket_path()
        mqtt_port, endpoints = self._choose_ports(socket_path)
        self._supervisor = Supervisor()
        self._running.callback(self._supervisor.close)
        store = Store(StoreSettings.model_construct(redis_url=SecretStr(endpoints.redis_url)))
        self._running.callback(store.close)

        keep_copies_s = StoreSettings.load().policy()["dead_letter_s"]
        self._caretaker = Caretaker(self._folder.path, store, keep_copies_s)
        if not self._wait(self._caretaker.has_room, stop):
            return None
        self._environment |= self._folder.choose_archive(self._environment)
        self._start_servers(lock, socket_path, mqtt_port)
        broker_host = self._access.local_host if self._access else LOOPBACK
        if not self._wait(lambda: _answers(store) and _accepts(broker_host, mqtt_port), stop):
            return None
        workers = self._start_parts("worker", self._settings.workers, endpoints)
        parts = workers + self._start_parts("gateway", 1, endpoints)
        self._folder.publish(endpoints)
        self._running.callback(self._folder.publish, None)
        return endpoints if self._wait(lambda: _all_ready(store, parts), stop) else None

    def supervise(self, stop: threading.Event) -> None:
        while not stop.wait(_SUPERVISE_EVERY_S):
            self._caretaker.tend(self._broker)
            self._supervisor.restart_the_dead()

    def kill(self) -> None:
        """Spares the seconds of an orderly stop, where the data is thrown away."""
        self._supervisor.close()

    def _socket_path(self) -> Path:
        path = self._folder.path / "redis.sock"
        if len(bytes(path)) > _MAX_SOCKET_PATH_BYTES:
            return Path(self._running.enter_context(tempfile.TemporaryDirectory(prefix="fqrs-"))) / path.name
        return path

    def _choose_ports(self, socket_path: Path) -> tuple[int, Endpoints]:
        """All are opened here first, so that a taken one is reported before anything has started."""
        with ExitStack() as held:

            def reserve(listener: str, host: str, port: int) -> int:
                try:
                    return int(held.enter_context(listen(listener, host, port)).getsockname()[1])
                except PortTakenError as error:
                    raise PortTakenError(f"{str(error).removesuffix('.')} or --{listener}-port.") from None

            mqtt_port = reserve(
                "mqtt", self._access.host if self._access else LOOPBACK, self._settings.mqtt_port
            )
            return mqtt_port, Endpoints(
                redis_url=f"unix://{quote(str(socket_path))}",
                mqtt_url=self._access.url(mqtt_port) if self._access else f"mqtt://{LOOPBACK}:{mqtt_port}",
                http_port=reserve("http", *self._http),
                mllp_port=reserve("mllp", *self._mllp) if self._mllp else None,
            )

    def _start_servers(self, lock: int, socket_path: Path, mqtt_port: int) -> None:
        path = self._folder.path
        commands = {
            "redis": redis_command(path / "redis", socket_path, self._settings.embedded_redis_max_mb),
            "broker": broker_command(path / "broker", mqtt_port, self._broker_login, self._access),
        }
        # With more threads the broker spends a fifth more CPU, and it waits for the disk anyway.
        # Past the soft limit it collects sooner, which large inputs need.
        environment = {"GOMAXPROCS": "1", "GOGC": "200", "GOMEMLIMIT": "1GiB", **self._environment}
        prepare = {"redis": self._caretaker.prepare_redis, "broker": self._caretaker.prepare_broker}
        for name, command in commands.items():
            log_file = path / "logs" / f"{name}.log"
            if log_file.exists() and log_file.stat().st_size > _MAX_LOG_BYTES:
                log_file.replace(log_file.with_suffix(".log.1"))
            # They hold the lock too, so no second service starts on files that they still write.
            child = self._supervisor.start(
                Child(name, command, environment, log_file, (lock,), prepare[name])
            )
            self._running.callback(self._supervisor.stop, [child])
        self._broker = child

    def _start_parts(self, role: str, count: int, endpoints: Endpoints) -> list[Child]:
        settings = {
            **endpoints.model_dump(),
            "mllp_port": endpoints.mllp_port or "off",
            # The embedded broker has a message on disk before it acknowledges it.
            "mqtt_settle_s": 0,
            # No wildcard matches a topic that begins with $.
            "mqtt_probe_topic": "$fqrs/probe",
            "ready_min_workers": min(1, self._settings.workers),
        }
        environment = self._environment | {variable(name): str(value) for name, value in settings.items()}
        if role == "gateway":
            environment.pop(variable("metrics_port"), None)
            watched = (str(self._folder.path), environment.get(variable("disk_paths")))
            environment[variable("disk_paths")] = ",".join(filter(None, watched))
            if _links_by_default(self._http[0], environment):
                link = f"http://{LOOPBACK}:{endpoints.http_port}/reports/{{ecg_id}}"
                environment[variable("report_url")] = link
        # -P keeps a folder named fqrs in the working directory from shadowing the package.
        command = [sys.executable, "-P", "-m", "fqrs", role]
        children = [self._supervisor.start(Child(role, command, environment)) for _ in range(count)]
        self._running.callback(self._supervisor.stop, children)
        return children

    def _wait(self, condition: Callable[[], bool], stop: threading.Event) -> bool:
        while not condition():
            if stop.is_set():
                return False
            for child in self._supervisor.restart_the_dead():
                # One that a signal ended may well start; one that gave up would give up again.
                is_final = child.name != "redis" or self._caretaker.is_redis_beyond_help
                if (child.exit_status or 0) > 0 and is_final and self._caretaker.has_room():
                    if self._caretaker.damage:
                        raise self._caretaker.damage
                    where = f"in {child.log_file}" if child.log_file else "above"
                    raise SettingsError(f"The {child.name} could not start. Its reason is {where}.")
            time.sleep(_POLL_S)
        return True


def _links_by_default(http_host: str, environment: Mapping[str, str]) -> bool:
    """Only while everything is on plain loopback is it known how a reader reaches the reports."""
    chosen = tuple(map(variable, ("report_url", "http_tls_cert", "ehr_mllp_url")))
    return http_host == LOOPBACK and not any(name.startswith(chosen) for name in environment)


def _answers(store: Store) -> bool:
    with suppress(StoreUnavailableError):
        store.prepare()
        return True
    return False


def _accepts(host: str, port: int) -> bool:
    with suppress(OSError), socket.create_connection((host, port), timeout=1):
        return True
    return False


def _all_ready(store: Store, parts: list[Child]) -> bool:
    with suppress(StoreUnavailableError):
        ready = {each.details.get("pid") for each in store.members.alive() if each.details.get("ready", True)}
        return all(part.process and part.process.pid in ready for part in parts)
    return False
