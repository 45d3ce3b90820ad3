"""How a command finds the service: by the settings, or else by the `fqrs serve` that runs on this machine."""

import getpass
import os
import socket
from pathlib import Path

from fqrs.embedded.broker_access import local_access
from fqrs.embedded.data_folder import DataFolder, Endpoints
from fqrs_gateway.transports.mqtt.settings import MqttSettings
from fqrs_shared.settings import SettingsError
from fqrs_shared.store import Store, StoreSettings


def open_store(data_dir: Path | None = None) -> Store:
    """The store of `data_dir`'s service, else FQRS_REDIS_URL, else that of the default data folder's service.

    Raises `SettingsError` or `StoreUnavailableError`.
    """
    settings = StoreSettings.load()
    if data_dir or "redis_url" not in settings.model_fields_set:
        settings = StoreSettings.load(redis_url=_running_service(data_dir).redis_url)
    store = Store(settings)
    store.prepare()
    return store


def broker_settings(url: str | None = None, data_dir: Path | None = None) -> MqttSettings:
    """The broker at `url`, of `data_dir`'s service, at FQRS_MQTT_URL, or of the default service, in turn."""
    settings = MqttSettings.load(mqtt_url=url)
    if url or (not data_dir and "mqtt_url" in settings.model_fields_set):
        return settings
    endpoints = _running_service(data_dir) if data_dir else DataFolder().endpoints()
    if endpoints is None:
        return settings
    access = local_access(DataFolder(data_dir).path / "broker")
    unset = {name: value for name, value in access.items() if name not in settings.model_fields_set}
    return MqttSettings.load(mqtt_url=endpoints.mqtt_url, **unset)


def local_actor() -> str:
    """Who runs this command, for the audit trail."""
    try:
        user = os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # A container may run under a user id that has no name.
        user = str(os.getuid())
    return f"{user}@{socket.gethostname()}"


def _running_service(data_dir: Path | None) -> Endpoints:
    folder = DataFolder(data_dir)
    if endpoints := folder.endpoints():
        return endpoints
    raise SettingsError(
        f"No `fqrs serve` is running on {folder.path}. Start one, give its --data-dir, or set FQRS_REDIS_URL."
    )
