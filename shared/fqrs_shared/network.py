"""Opening a listening port: who may reach it, and what to say when it is taken."""

import errno
import ipaddress
import socket
from typing import Final

from pydantic import Field, field_validator

from fqrs_shared.settings import Settings, SettingsError

LOOPBACK: Final = "127.0.0.1"
_LISTENERS: Final = frozenset({"http", "mllp", "dicom", "metrics"})
_YES: Final = frozenset({"1", "true", "yes", "on", "all"})
_NO: Final = frozenset({"", "0", "false", "no", "off"})


class PortTakenError(SettingsError):
    """Another program listens there."""


class ExposureSettings(Settings):
    allow_unauthenticated: str = Field(
        "",
        description="Listeners that may be open beyond loopback without authentication: any of `http`, "
        "`mllp`, `dicom` and `metrics`, with commas, or `true` for all.",
    )

    @field_validator("allow_unauthenticated")
    @classmethod
    def _known_listeners(cls, value: str) -> str:
        if not _words(value) <= _LISTENERS | _YES | _NO:
            raise ValueError("give any of http, mllp, dicom and metrics, with commas, or true for all")
        return value


def _words(text: str) -> set[str]:
    return {word.strip().lower() for word in text.split(",")}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_exposure(listener: str, host: str, *, authenticated: bool) -> None:
    """Refuse a listener that anyone on the network could use, unless the operator has asked for that."""
    if authenticated or is_loopback(host):
        return
    if not _words(ExposureSettings.load().allow_unauthenticated) & {listener, *_YES}:
        raise SettingsError(
            f"The {listener.upper()} listener on {host} would be open to the network without authentication. "
            f"Set up authentication, or accept that with FQRS_ALLOW_UNAUTHENTICATED={listener}."
        )


def listen(listener: str, host: str, port: int) -> socket.socket:
    """A listening socket. Port 0 takes any free one."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=socket.SOMAXCONN)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise PortTakenError(
                f"The {listener.upper()} port {port} on {host} is already in use. Stop the program that "
                f"holds it, or choose another with FQRS_{listener.upper()}_PORT."
            ) from None
        raise SettingsError(
            f"Cannot open the {listener.upper()} port {port} on {host}: {error.strerror}."
        ) from None


def free_port() -> int:
    """A loopback port that was free a moment ago, for a server that cannot be handed a socket."""
    with socket.create_server((LOOPBACK, 0)) as probe:
        return int(probe.getsockname()[1])
