"""The token for the FHIR server: one that the operator gave, or one from SMART backend services."""

import secrets
import time
from contextlib import suppress
from typing import Any, Final, Protocol

import orjson

from fqrs_gateway.delivery.destination import RetryLaterError
from fqrs_gateway.transports.fhir.settings import FhirSettings, is_address, is_token, keeps_secrets
from fqrs_gateway.transports.fhir.web import Answer, Web
from fqrs_shared.settings import SettingsError

# SMART allows five minutes at most. Less leaves room for a server whose clock is behind.
_ASSERTION_LIFE_S: Final = 240
_ASSUMED_TOKEN_LIFE_S: Final = 300.0
_USED_SHARE_OF_LIFE: Final = 0.8
_ACCEPT_JSON: Final = {"Accept": "application/json"}
# RFC 6749, 5.2. These are safe to log, unlike whatever else the endpoint says.
_OAUTH_ERRORS: Final = (
    "invalid_request",
    "invalid_client",
    "invalid_grant",
    "unauthorized_client",
    "unsupported_grant_type",
    "invalid_scope",
)


class Credentials(Protocol):
    def token(self) -> str | None:
        """Raises `RetryLaterError` if none can be had now."""

    def discard(self) -> None:
        """The server has refused the token."""


def credentials_for(settings: FhirSettings, web: Web) -> Credentials:
    return _SmartBackend(settings, web) if settings.ehr_fhir_client_id else _GivenToken(settings)


class _GivenToken:
    def __init__(self, settings: FhirSettings) -> None:
        self._token = settings.ehr_fhir_token

    def token(self) -> str | None:
        return self._token.get_secret_value() if self._token else None

    def discard(self) -> None:
        """Its file may hold a newer one."""
        with suppress(SettingsError):
            self._token = self._token and (FhirSettings.load().ehr_fhir_token or self._token)


class _SmartBackend:
    def __init__(self, settings: FhirSettings, web: Web) -> None:
        self._settings = settings
        self._web = web
        self._key, self._algorithm = _signing_key(settings)
        self._token_url = settings.ehr_fhir_token_url
        self._token: str | None = None
        self._renew_at = 0.0

    def token(self) -> str | None:
        if self._token is None or time.monotonic() >= self._renew_at:
            self._renew()
        return self._token

    def discard(self) -> None:
        self._token = None

    def _renew(self) -> None:
        url, asked_at = self._token_url or self._discover(), time.monotonic()
        form = {
            "grant_type": "client_credentials",
            "scope": self._settings.ehr_fhir_scope,
            "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            "client_assertion": self._assertion(url),
        }
        answer = self._web.ask("POST", url, _ACCEPT_JSON, data=form)
        token = answer.document.get("access_token")
        if not (answer.is_success and isinstance(token, str) and is_token(token)):
            error = answer.document.get("error")
            code = f"fhir_token_{error if error in _OAUTH_ERRORS else 'unavailable'}"
            raise RetryLaterError(code, after_s=answer.retry_after_s)
        self._token_url, self._token = url, token
        self._renew_at = asked_at + _USED_SHARE_OF_LIFE * _life_s(answer)

    def _discover(self) -> str:
        base = (self._settings.ehr_fhir_url or "").rstrip("/")
        answer = self._web.ask("GET", f"{base}/.well-known/smart-configuration", _ACCEPT_JSON)
        url = answer.document.get("token_endpoint")
        if not (answer.is_success and isinstance(url, str) and is_address(url) and keeps_secrets(url)):
            raise RetryLaterError("fhir_no_token_endpoint", after_s=answer.retry_after_s)
        return url

    def _assertion(self, audience: str) -> str:
        from joserfc import jwt

        key_id = self._settings.ehr_fhir_key_id or self._key.kid or self._key.thumbprint()
        claims = {
            "iss": self._settings.ehr_fhir_client_id,
            "sub": self._settings.ehr_fhir_client_id,
            "aud": audience,
            "exp": int(time.time()) + _ASSERTION_LIFE_S,
            "jti": secrets.token_hex(16),
        }
        header = {"alg": self._algorithm, "typ": "JWT", "kid": key_id}
        return jwt.encode(header, claims, self._key, algorithms=[self._algorithm])


def _life_s(answer: Answer) -> float:
    stated = str(answer.document.get("expires_in"))
    return float(stated) if stated.isdecimal() else _ASSUMED_TOKEN_LIFE_S


def _signing_key(settings: FhirSettings) -> tuple[Any, str]:
    """SMART's two algorithms are RS384 and ES384."""
    try:
        from joserfc.jwk import ECKey, RSAKey
    except ImportError:
        raise SettingsError("SMART credentials need the `oauth` extra: pip install 'fqrs[oauth]'.") from None
    text = settings.ehr_fhir_private_key.get_secret_value() if settings.ehr_fhir_private_key else ""
    # The library raises many types, whose texts may quote the key.
    with suppress(Exception):
        source: Any = orjson.loads(text) if text.lstrip().startswith("{") else text
        if isinstance(source, dict) and "keys" in source:
            (source,) = (key for key in source["keys"] if "d" in key)
        for kind, algorithm, mark in ((RSAKey, "RS384", ("kty", "RSA")), (ECKey, "ES384", ("crv", "P-384"))):
            with suppress(Exception):
                key: Any = kind.import_key(source)
                if key.is_private and key.get(mark[0]) == mark[1]:
                    return key, algorithm
    raise SettingsError(
        "FQRS_EHR_FHIR_PRIVATE_KEY: give one unencrypted private key, RSA or EC P-384, as PEM or JSON."
    )
