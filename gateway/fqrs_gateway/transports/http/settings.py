"""Settings of the HTTP listener, and of who may use it."""

import re
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, TypeAdapter, ValidationError, field_validator, model_validator

from fqrs_shared.network import LOOPBACK, is_loopback
from fqrs_shared.settings import Port, Settings


class HttpSettings(Settings):
    http_host: str = Field(LOOPBACK, description="The address of the API, the console, health and metrics.")
    http_port: Port = Field(8080, description="Their port.")
    http_token: SecretStr | None = Field(
        None, description="The bearer token of the API and the console's password: 16 characters or more."
    )
    http_send_token: SecretStr | None = Field(
        None, description="A bearer token for carts, which can send ECGs and read nothing."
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

    oidc_issuer: str | None = Field(
        None, description="The OpenID Connect provider's issuer URL. Switches sign-in through it on."
    )
    oidc_client_id: str | None = Field(None, description="The client id that fqrs has there.")
    oidc_client_secret: SecretStr | None = Field(
        None, description="Its secret, which also signs sessions: 16 characters or more."
    )
    oidc_redirect_url: str | None = Field(
        None, description="As `https://host/login/callback`. By default, from the address that was opened."
    )
    oidc_scopes: str = Field("openid profile email", description="Some providers also need `groups`.")
    oidc_name_claim: str = Field("name", description="The claim that names a person.")
    oidc_groups_claim: str = Field(
        "groups", description="The claim that lists groups. Dots lead inward, as in `realm_access.roles`."
    )
    oidc_read_groups: str = Field(
        "fqrs-read", description="Groups that may read results: with commas, or as a JSON list."
    )
    oidc_review_groups: str = Field("fqrs-review", description="Groups that may read and label.")
    oidc_operate_groups: str = Field(
        "fqrs-operate",
        description="Groups that may read, send, assign and retract ECGs, replay, and export labels.",
    )
    oidc_session_hours: float = Field(
        12, ge=0.01, le=744, description="How long a sign-in, and the roles that it gave, lasts."
    )
    oidc_tls_ca: Path | None = Field(
        None, description="PEM authority of the provider's certificate; by default the system's."
    )

    @property
    def is_guarded(self) -> bool:
        """Whether a request must say who makes it."""
        return bool(self.http_token or self.http_send_token or self.oidc_issuer)

    @field_validator("http_token", "http_send_token", "oidc_client_secret")
    @classmethod
    def _hard_to_guess(cls, token: SecretStr | None) -> SecretStr | None:
        if token is not None and not re.fullmatch(r"[!-~]{16,}", token.get_secret_value()):
            raise ValueError(
                "give 16 or more ASCII characters without spaces, as from `openssl rand -hex 24`"
            )
        return token

    @field_validator("oidc_issuer", "oidc_redirect_url")
    @classmethod
    def _encrypted(cls, url: str | None) -> str | None:
        if url and not is_safe_url(url):
            raise ValueError("give an https address; http is for loopback alone")
        return url and url.removesuffix("/.well-known/openid-configuration")

    @field_validator("oidc_read_groups", "oidc_review_groups", "oidc_operate_groups")
    @classmethod
    def _a_list(cls, groups: str) -> str:
        try:
            group_names(groups)
        except ValidationError:
            raise ValueError('give names with commas, or a JSON list such as ["CN=ECG,OU=Groups"]') from None
        return groups

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.http_token and self.http_token == self.http_send_token:
            raise ValueError("FQRS_HTTP_SEND_TOKEN must differ from FQRS_HTTP_TOKEN, or carts could read.")
        client = (self.oidc_issuer, self.oidc_client_id, self.oidc_client_secret)
        if any(client) and not all(client):
            raise ValueError("Set all of FQRS_OIDC_ISSUER, FQRS_OIDC_CLIENT_ID and FQRS_OIDC_CLIENT_SECRET.")
        return self


def is_safe_url(url: str) -> bool:
    parts = urlsplit(url)
    host = parts.hostname or ""
    return bool(host) and (parts.scheme == "https" or (parts.scheme == "http" and is_loopback(host)))


def group_names(text: str) -> list[str]:
    """JSON is for names that hold commas, as a directory's do."""
    if text.lstrip().startswith("["):
        return TypeAdapter(list[str]).validate_json(text)
    return [name.strip() for name in text.split(",") if name.strip()]
