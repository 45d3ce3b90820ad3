"""Who may reach the embedded broker: its address, its TLS, and a login for each cart."""

import json
import os
import re
import secrets
from pathlib import Path
from typing import Any, Final, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from fqrs_gateway.transports.mqtt.settings import MqttSettings
from fqrs_shared.network import LOOPBACK, is_loopback
from fqrs_shared.settings import Settings, SettingsError
from fqrs_shared.tls import server_context

_EHR_USER: Final = "ehr"
_SERVICE_USER: Final = "fqrs"
# A name becomes part of a permission, so it must hold nothing that the broker takes for a wildcard.
_CART_NAME: Final = re.compile(r"(?=.{1,64}$)[A-Za-z0-9_][A-Za-z0-9_.-]*(/[A-Za-z0-9_.-]+)*")
_WILDCARD_HOSTS: Final = {"0.0.0.0": LOOPBACK, "::": "::1"}
_HANDSHAKE_TIMEOUT_S: Final = 10
_ACCESS_FILE: Final = "local-access.json"


class BrokerSettings(Settings):
    broker_host: str = Field(
        LOOPBACK,
        description="The address of the embedded broker. Beyond loopback it needs TLS and the carts' logins.",
    )
    broker_tls_cert: Path | None = Field(
        None, description="PEM certificate chain of the embedded broker, which then speaks only TLS."
    )
    broker_tls_key: Path | None = Field(
        None, description="Its PEM key, unless the certificate's file holds it."
    )
    broker_carts: SecretStr | None = Field(
        None,
        description="A line `name:password` for each cart; best in a file, by `FQRS_BROKER_CARTS_FILE`. "
        "A cart can send under its name and read its receipts, and nobody gets in without a login.",
    )
    broker_ehr_password: SecretStr | None = Field(
        None, description="The password of the user `ehr`, who can read the EHR topic and nothing else."
    )

    @field_validator("broker_carts")
    @classmethod
    def _readable_logins(cls, text: SecretStr | None) -> SecretStr | None:
        if text is not None and not _logins(text):
            raise ValueError("it names no cart")
        return text

    @model_validator(mode="after")
    def _protected(self) -> Self:
        if not is_loopback(self.broker_host) and not (self.broker_tls_cert and self.broker_carts):
            raise ValueError(
                f"The MQTT broker on {self.broker_host} would be open to the network unprotected. "
                "Set FQRS_BROKER_TLS_CERT and FQRS_BROKER_CARTS_FILE."
            )
        return self


def _logins(text: SecretStr | None) -> dict[str, str]:
    logins: dict[str, str] = {}
    for number, line in enumerate(text.get_secret_value().splitlines() if text else (), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        name, _, password = map(str.strip, line.partition(":"))
        if not (_CART_NAME.fullmatch(name) and password and password.isprintable()):
            raise ValueError(
                f"line {number} is not name:password, with a name of up to 64 letters, digits and _ . - /"
            )
        if name in (*logins, _EHR_USER, _SERVICE_USER):
            raise ValueError(f"the name in line {number} is taken")
        logins[name] = password
    return logins


class BrokerAccess:
    """`folder` is the broker's own, which nobody else can read."""

    def __init__(self, settings: BrokerSettings, mqtt: MqttSettings, folder: Path) -> None:
        server_context("broker", settings.broker_tls_cert, settings.broker_tls_key)
        self._settings = settings
        self._folder = folder
        self.host = settings.broker_host
        self.local_host = _WILDCARD_HOSTS.get(self.host, self.host)
        self.carts = _logins(settings.broker_carts)
        self._users = [
            _user(name, password, publish=mqtt.ecg_topic(name), subscribe=mqtt.receipt_topic(name))
            for name, password in self.carts.items()
        ]
        if self.carts and mqtt.receipt_topic("a") == mqtt.receipt_topic("b"):
            raise SettingsError("For a cart to see only its own, FQRS_MQTT_RECEIPT_TOPIC must hold {cart}.")
        if password := settings.broker_ehr_password:
            self._users.append(_user(_EHR_USER, password.get_secret_value(), None, mqtt.mqtt_result_topic))
        # The settings by which the gateway and this machine's commands get in.
        self.local: dict[str, str] = {}
        self.login = _given_login(mqtt)
        if self._users and not self.login:
            self.login = _SERVICE_USER, secrets.token_hex(16)
            self.local |= {"mqtt_username": self.login[0], "mqtt_password": self.login[1]}
        if self.login and any(user["user"] == self.login[0] for user in self._users):
            raise SettingsError("FQRS_MQTT_USERNAME is the gateway's login, and cannot be a cart's or `ehr`.")
        if settings.broker_tls_cert:
            self.local["mqtt_pinned_cert"] = str(folder / "cert.pem")

    def url(self, port: int, host: str | None = None) -> str:
        """By default as a program on this machine reaches it."""
        scheme = "mqtts" if self._settings.broker_tls_cert else "mqtt"
        return f"{scheme}://{_bracketed(host or self.local_host)}:{port}"

    def amend(self, configuration: dict[str, Any], port: int) -> None:
        """Adds to the broker's configuration, and writes the files that this names."""
        configuration["mqtt"]["listen"] = f"{_bracketed(self.host)}:{port}"
        configuration["authorization"]["users"] += self._users
        if cert := self._settings.broker_tls_cert:
            # Copies, so that a certificate renewed meanwhile cannot part the broker from the gateway.
            configuration["mqtt"]["tls"] = {
                "cert_file": self._write("cert.pem", cert.read_bytes()),
                "key_file": self._write("key.pem", (self._settings.broker_tls_key or cert).read_bytes()),
                "timeout": _HANDSHAKE_TIMEOUT_S,
            }
        else:
            (self._folder / "key.pem").unlink(missing_ok=True)
        self._write(_ACCESS_FILE, json.dumps(self.local).encode())

    def _write(self, name: str, content: bytes) -> str:
        path = self._folder / name
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
            file.write(content)
        return str(path)


def local_access(folder: Path) -> dict[str, str]:
    """The MQTT settings with which a command reaches the broker that runs on this folder."""
    try:
        settings: dict[str, str] = json.loads((folder / _ACCESS_FILE).read_bytes())
    except (OSError, ValueError):
        return {}
    return settings


def _given_login(settings: MqttSettings) -> tuple[str, str] | None:
    if settings.mqtt_username and settings.mqtt_password:
        return settings.mqtt_username, settings.mqtt_password.get_secret_value()
    if settings.mqtt_username or settings.mqtt_password:
        raise SettingsError("Set both FQRS_MQTT_USERNAME and FQRS_MQTT_PASSWORD, or neither.")
    return None


def _user(name: str, password: str, publish: str | None, subscribe: str) -> dict[str, Any]:
    return {
        "user": name,
        "password": password,
        "allowed_connection_types": ["MQTT"],
        "permissions": {
            "publish": {"allow": [_subject(publish)]} if publish else {"deny": [">"]},
            "subscribe": {"allow": [_subject(subscribe)]},
        },
    }


def _subject(topic: str) -> str:
    """NATS's name for an MQTT topic."""
    levels = topic.split("/")
    if not all(re.fullmatch(r"[^\s*>]+", level) for level in levels):
        raise SettingsError("With logins, an MQTT topic must hold no empty level, space, * or >.")
    return ".".join(level.replace(".", "//") for level in levels)


def _bracketed(host: str) -> str:
    return f"[{host}]" if ":" in host else host
