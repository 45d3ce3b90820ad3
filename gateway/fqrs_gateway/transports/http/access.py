"""Tells from a request's token or cookie who makes it."""

from starlette.requests import Request

from fqrs_gateway.transports.http.callers import ANYONE, SENDER, TOKEN_HOLDER, Caller
from fqrs_gateway.transports.http.oidc import IdentityProvider
from fqrs_gateway.transports.http.sessions import COOKIE, UNNAMED, Sessions, is_same_token
from fqrs_gateway.transports.http.settings import HttpSettings


class Access:
    def __init__(self, settings: HttpSettings) -> None:
        self.is_guarded = settings.is_guarded
        self.provider = IdentityProvider(settings) if settings.oidc_issuer else None
        self._bearers = [
            (token.get_secret_value(), holder)
            for token, holder in ((settings.http_token, TOKEN_HOLDER), (settings.http_send_token, SENDER))
            if token
        ]
        # Sign-in under a typed name. Where anyone may do anything, its cookie needs no secret.
        self.sessions = None if self.is_guarded else Sessions("")
        if settings.http_token:
            self.sessions = Sessions(settings.http_token.get_secret_value())

    def identify(self, request: Request) -> Caller | None:
        scheme, _, offered = request.headers.get("authorization", "").partition(" ")
        if self.is_guarded and scheme.lower() == "bearer":
            return next((holder for token, holder in self._bearers if is_same_token(offered, token)), None)
        cookie = request.cookies.get(COOKIE, "")
        if self.provider and (verified := self.provider.caller_in(cookie)):
            return verified
        if self.sessions and (name := self.sessions.name_in(cookie)):
            return Caller(name, is_named=name != UNNAMED)
        return None if self.is_guarded else ANYONE
