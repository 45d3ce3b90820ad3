"""Sign-in by OpenID Connect: the authorization code flow with PKCE, through Authlib."""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Final

from fqrs_gateway.transports.http.callers import Caller, Role, printable_name
from fqrs_gateway.transports.http.sessions import Seal
from fqrs_gateway.transports.http.settings import HttpSettings, group_names, is_safe_url
from fqrs_shared.logs import get_logger
from fqrs_shared.settings import SettingsError
from fqrs_shared.tls import client_context

log = get_logger(__name__)

_TIMEOUT_S: Final = 10
# Long enough to find a phone for the second factor.
_ATTEMPT_S: Final = 900
_ENDPOINTS: Final = ("authorization_endpoint", "token_endpoint", "jwks_uri")
_ALGORITHMS: Final = "id_token_signing_alg_values_supported"
_PUBLIC_KEY_FAMILIES: Final = ("RS", "PS", "ES", "Ed")
_GRANTS: Final[dict[str, set[Role]]] = {
    "read": {"read"},
    "review": {"read", "review"},
    "operate": {"read", "send", "operate"},
}


class SignInError(Exception):
    """The message is for the person who signs in."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class IdentityProvider:
    """Asks the provider nothing before a sign-in, so a gateway starts and takes ECGs while it is away."""

    def __init__(self, settings: HttpSettings) -> None:
        self._settings = settings
        self._groups = {role: group_names(getattr(settings, f"oidc_{role}_groups")) for role in _GRANTS}
        secret, token = (
            each and each.get_secret_value() for each in (settings.oidc_client_secret, settings.http_token)
        )
        # Whoever has only the token cannot forge a name, and a change to any of these ends every session.
        key = json.dumps([secret, token, settings.oidc_issuer, settings.oidc_client_id, self._groups])
        self.sessions = Seal(key, "verified", round(settings.oidc_session_hours * 3600))
        self.attempts = Seal(key, "attempt", _ATTEMPT_S)
        self._client = _client_class()(
            None,
            client_id=settings.oidc_client_id,
            client_secret=secret,
            server_metadata_url=f"{str(settings.oidc_issuer).rstrip('/')}/.well-known/openid-configuration",
            client_kwargs={
                "scope": " ".join(dict.fromkeys(["openid", *settings.oidc_scopes.replace(",", " ").split()])),
                "code_challenge_method": "S256",
                "timeout": _TIMEOUT_S,
                "verify": client_context("oidc", settings.oidc_tls_ca, None, None),
            },
        )

    def issue(self, person: Caller) -> str:
        return self.sessions.close(name=person.name, roles=sorted(person.roles), subject=person.subject)

    def caller_in(self, cookie: str) -> Caller | None:
        fields = self.sessions.open(cookie)
        return Caller(fields["name"], frozenset(fields["roles"]), True, fields["subject"]) if fields else None

    async def begin(self, callback_url: str, *, afresh: bool) -> tuple[str, dict[str, str]]:
        """Where to send the browser, and what `finish` needs. `afresh` ignores the provider's own session."""
        callback_url = self._settings.oidc_redirect_url or callback_url
        with _explained("discovery"):
            await self._discover()
            prompt = {"prompt": "login"} if afresh else {}
            attempt = await self._client.create_authorization_url(callback_url, **prompt)
        return attempt.pop("url"), {**attempt, "redirect_uri": callback_url}

    async def finish(self, code: str, attempt: Mapping[str, str]) -> Caller:
        """The person whom the provider vouches for, who may have no role."""
        with _explained("code_exchange"):
            issuer = await self._discover()
            token = await self._client.fetch_access_token(
                attempt["redirect_uri"], code=code, code_verifier=attempt["code_verifier"]
            )
        with _explained("id_token"):
            expected = {"iss": issuer, "aud": self._settings.oidc_client_id}
            options = {name: {"essential": True, "values": [value]} for name, value in expected.items()}
            claims = dict(await self._client.parse_id_token(token, attempt["nonce"], options))
            if not (isinstance(claims["sub"], str) and claims["sub"].isprintable() and claims["sub"]):
                raise ValueError
        wanted = (self._settings.oidc_groups_claim, self._settings.oidc_name_claim)
        if not all(_claim(claims, name) for name in wanted):
            with _explained("userinfo"):
                claims = await self._user_info(token, claims["sub"]) | claims
        return self._person(claims)

    async def _discover(self) -> str:
        """The issuer, exactly as its tokens spell it."""
        metadata = await self._client.load_server_metadata()
        issuer = str(metadata.get("issuer"))
        if issuer.rstrip("/") != str(self._settings.oidc_issuer).rstrip("/"):
            fault = f"The identity provider calls itself {issuer}, which is not FQRS_OIDC_ISSUER."
        elif not all(is_safe_url(str(metadata.get(name))) for name in _ENDPOINTS):
            fault = "The identity provider names an endpoint that is not https."
        else:
            offered = metadata.get(_ALGORITHMS) or ()
            metadata[_ALGORITHMS] = [name for name in offered if name.startswith(_PUBLIC_KEY_FAMILIES)]
            methods = metadata.get("token_endpoint_auth_methods_supported") or ()
            if "client_secret_post" in methods and "client_secret_basic" not in methods:
                metadata["token_endpoint_auth_method"] = "client_secret_post"
            return issuer
        metadata.clear()  # The next sign-in asks again.
        raise SignInError(502, fault)

    async def _user_info(self, token: Any, subject: str) -> dict[str, Any]:
        """Some providers keep the name or the groups out of the ID token."""
        if not is_safe_url(str(self._client.server_metadata.get("userinfo_endpoint"))):
            return {}
        claims = dict(await self._client.userinfo(token=token))
        return claims if claims.get("sub") == subject else {}

    def _person(self, claims: Mapping[str, Any]) -> Caller:
        stated = _claim(claims, self._settings.oidc_groups_claim)
        groups = stated if isinstance(stated, list) else [stated]
        held = [role for role, names in self._groups.items() if any(name in groups for name in names)]
        sources = (self._settings.oidc_name_claim, "preferred_username", "email", "sub")
        names = (printable_name(name) for each in sources if isinstance(name := _claim(claims, each), str))
        roles = frozenset(grant for role in held for grant in _GRANTS[role])
        return Caller(next(filter(None, names), "unnamed"), roles, True, claims["sub"])


def _claim(claims: Mapping[str, Any], name: str) -> Any:
    """Dots lead into nested claims, unless a claim has that very name."""
    head, _, rest = name.partition(".")
    if name in claims or not isinstance(claims.get(head), Mapping):
        return claims.get(name)
    return _claim(claims[head], rest)


@contextmanager
def _explained(step: str) -> Iterator[None]:
    """Authlib passes on the errors of three other libraries, and any that a malformed answer causes."""
    try:
        yield
    except SignInError:
        log.warning("sign_in_failed", step=step, cause="provider_metadata")
        raise
    except Exception as error:
        cause = printable_name(str(getattr(error, "error", None) or type(error).__name__))
        log.warning("sign_in_failed", step=step, cause=cause)
        what = "cannot be reached" if step == "discovery" else "did not confirm who you are"
        raise SignInError(502, f"The identity provider {what} ({cause}). Try again.") from None


def _client_class() -> Any:
    try:
        # Authlib announces at import that it will move to another HTTP library.
        with warnings.catch_warnings(record=True):
            from authlib.integrations.starlette_client import StarletteOAuth2App
    except ImportError:
        raise SettingsError("FQRS_OIDC_ISSUER needs Authlib: pip install 'fqrs[oauth]'.") from None
    return StarletteOAuth2App
