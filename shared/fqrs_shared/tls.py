"""TLS contexts from settings, with errors that name the setting."""

import re
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Final

from fqrs_shared.settings import SettingsError, variable

# OpenSSL's X509_V_FLAG_NO_CHECK_TIME, for which the ssl module has no name.
_NO_CHECK_TIME: Final = 0x200000


def server_context(
    prefix: str, cert: Path | None, key: Path | None, client_ca: Path | None = None
) -> ssl.SSLContext | None:
    """None without a certificate. With `client_ca`, every client must show a certificate that it signed."""
    if cert is None:
        if key or client_ca:
            raise SettingsError(f"TLS needs the server's certificate: set {variable(f'{prefix}_tls_cert')}.")
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    _load_identity(context, prefix, cert, key)
    if client_ca:
        with _naming(f"{prefix}_tls_client_ca"):
            context.load_verify_locations(client_ca)
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def client_context(prefix: str, ca: Path | None, cert: Path | None, key: Path | None) -> ssl.SSLContext:
    """Verifies the server and its name, against `ca` or else the system's authorities."""
    with _naming(f"{prefix}_tls_ca"):
        context = ssl.create_default_context(cafile=ca)
    if cert:
        _load_identity(context, prefix, cert, key)
    elif key:
        raise SettingsError(f"A TLS key needs its certificate: set {variable(f'{prefix}_tls_cert')}.")
    return context


def pinned_context(field: str, cert: Path) -> ssl.SSLContext:
    """Trusts the first certificate in the file and no other, whatever its names and dates."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN | _NO_CHECK_TIME
    with _naming(field):
        first = re.search(r"(?s)-----BEGIN CERTIFICATE.*?END CERTIFICATE-----", cert.read_text("latin-1"))
        if first is None:
            raise SettingsError(f"{variable(field)}: holds no PEM certificate.")
        context.load_verify_locations(cadata=first[0])
    return context


def _load_identity(context: ssl.SSLContext, prefix: str, cert: Path, key: Path | None) -> None:
    with _naming(f"{prefix}_tls_cert", f"{prefix}_tls_key"):
        # Without a password, an encrypted key would prompt on the terminal.
        context.load_cert_chain(cert, key, password="")


@contextmanager
def _naming(*fields: str) -> Iterator[None]:
    names = " and ".join(map(variable, fields))
    try:
        yield
    except ssl.SSLError as error:
        problem = error.reason or "not unencrypted PEM"
        raise SettingsError(f"{names}: cannot be used for TLS ({problem}).") from None
    except OSError as error:
        raise SettingsError(f"{names}: cannot be read ({error.strerror}).") from None
