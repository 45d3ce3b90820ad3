"""Settings of the HTTP listener."""

import re
from pathlib import Path

from pydantic import Field, SecretStr, field_validator

from fqrs_shared.network import LOOPBACK
from fqrs_shared.settings import Port, Settings


class HttpSettings(Settings):
    http_host: str = Field(LOOPBACK, description="The address of the API, the console, health and metrics.")
    http_port: Port = Field(8080, description="Their port.")
    http_token: SecretStr | None = Field(
        None, description="The bearer token of the API and the console's password: 16 characters or more."
    )
    http_tls_cert: Path | None = Field(None, description="PEM certificate chain. Switches HTTPS on.")
    http_tls_key: Path | None = Field(
        None, description="Its PEM key, unless the certificate's file holds it."
    )
    http_allowed_hosts: str = Field(
        "",
        description="Without a token: the host names, with commas, that are answered besides `localhost` "
        "and IP addresses.",
    )
    http_max_connections: int = Field(256, ge=1, description="Further connections get 503 and are closed.")
    http_idle_timeout_s: float = Field(
        60, gt=0, description="The longest wait for a request to begin, and then for it to end."
    )

    @field_validator("http_token")
    @classmethod
    def _hard_to_guess(cls, token: SecretStr | None) -> SecretStr | None:
        if token is not None and not re.fullmatch(r"[!-~]{16,}", token.get_secret_value()):
            raise ValueError(
                "give 16 or more ASCII characters without spaces, as from `openssl rand -hex 24`"
            )
        return token
