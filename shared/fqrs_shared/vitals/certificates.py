"""When the certificates that this gateway uses or meets expire."""

import base64
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Final

from prometheus_client import Gauge

from fqrs_shared.metrics import REGISTRY

_EXPIRY: Final = Gauge(
    "fqrs_certificate_expiry_timestamp_seconds",
    "When a certificate expires, by the setting that names it, or `broker` for the broker's own.",
    ["certificate"],
    registry=REGISTRY,
)
_SETTING: Final = re.compile(r"FQRS_\w+_TLS_(CERT|(CLIENT_)?CA)")
_PEM: Final = re.compile(rb"-----BEGIN CERTIFICATE-----(.*?)-----END CERTIFICATE-----", re.DOTALL)
# DER tags, and the place of the validity among a certificate's fields (RFC 5280, section 4.1).
_VERSION_TAG: Final = 0xA0
_UTC_TIME_TAG: Final = 0x17
_VALIDITY_INDEX: Final = 3

_expiries: dict[str, float] = {}


def note_expiry(name: str, expires_at: float | None) -> None:
    if expires_at is not None:
        _expiries[name] = expires_at
        _EXPIRY.labels(name).set(expires_at)


def expiries() -> dict[str, float]:
    return dict(_expiries)


def note_configured(environment: Mapping[str, str] = os.environ) -> None:
    """Once, since a listener goes on showing the certificate that it started with."""
    for name, path in environment.items():
        if (setting := _SETTING.fullmatch(name.upper())) and path:
            with suppress(OSError, ValueError, IndexError):
                dates = [_not_after(base64.b64decode(each)) for each in _PEM.findall(Path(path).read_bytes())]
                # A chain needs all of its certificates, and a bundle of authorities may keep old ones.
                note_expiry(setting[0], min(dates) if setting[1] == "CERT" else max(dates))


def _not_after(der: bytes) -> float:
    # The standard library gives the dates only of a peer's certificate, or of an authority's.
    (_, certificate), *_ = _elements(der)
    (_, signed), *_ = _elements(certificate)
    fields = [content for tag, content in _elements(signed) if tag != _VERSION_TAG]
    _, (tag, text) = _elements(fields[_VALIDITY_INDEX])
    if tag == _UTC_TIME_TAG:
        text = (b"19" if text >= b"50" else b"20") + text
    return datetime.strptime(text.decode("ascii"), "%Y%m%d%H%M%SZ").replace(tzinfo=UTC).timestamp()


def _elements(der: bytes) -> Iterator[tuple[int, bytes]]:
    while der:
        tag, length, start = der[0], der[1], 2
        if length & 0x80:
            start += length & 0x7F
            length = int.from_bytes(der[2:start])
        yield tag, der[start : start + length]
        der = der[start + length :]
