"""Gives a browser its session cookie, for the identity provider's word or for the token."""

import re
from contextlib import suppress
from importlib.resources import files
from typing import Final
from urllib.parse import parse_qsl

from fastapi import APIRouter, Request
from jinja2 import Template
from starlette.concurrency import run_in_threadpool
from starlette.responses import HTMLResponse, RedirectResponse, Response

from fqrs_gateway.transports.http.access import Access
from fqrs_gateway.transports.http.callers import MAX_NAME_LENGTH, Caller, peer
from fqrs_gateway.transports.http.oidc import IdentityProvider, SignInError
from fqrs_gateway.transports.http.sessions import COOKIE, SESSION_S
from fqrs_shared.store import Store, StoreUnavailableError

SIGN_IN: Final = "/login"
_BEGIN: Final = "/login/oidc"
_CALLBACK: Final = "/login/callback"
_SIGN_OUT: Final = "/logout"
SIGN_IN_PATHS: Final = frozenset({SIGN_IN, _BEGIN, _CALLBACK, _SIGN_OUT})

# One for each attempt, so that several tabs can sign in at once.
_ATTEMPT_COOKIE: Final = "fqrs_attempt_"
# The provider still knows whoever signed out, and would let the browser's next user in as them.
_SIGNED_OUT_COOKIE: Final = "fqrs_signed_out"
_SIGNED_OUT_S: Final = 30 * 86_400
_PAGE: Final = Template(
    files(__package__).joinpath("sign_in.html").read_text(encoding="utf-8"), autoescape=True
)
_ERROR_CODE: Final = re.compile(r"[a-z_]{1,40}")
# Browsers read //host and /\host as another site, and drop tabs and line ends first.
_OWN_PATH: Final = re.compile(r"/(?![/\\])[^\x00-\x1f]{0,1000}")


def sign_in_router(access: Access, store: Store) -> APIRouter:
    router = APIRouter(include_in_schema=False)

    @router.get(SIGN_IN)
    async def show_form(request: Request) -> Response:
        return _form(access, _own_path(request.query_params.get("next", "")))

    @router.post(SIGN_IN)
    async def sign_in(request: Request) -> Response:
        form = dict(parse_qsl((await request.body()).decode(errors="replace")))
        target, name = _own_path(form.get("next", "")), form.get("name", "")
        if not access.sessions or (access.is_guarded and not access.sessions.is_token(form.get("token", ""))):
            return _form(access, target, SignInError(403, "That is not the access token. Try again."), name)
        response = RedirectResponse(target, 303)
        _set_cookie(request, response, COOKIE, access.sessions.issue(name), SESSION_S)
        return response

    @router.post(_SIGN_OUT)
    async def sign_out(request: Request) -> Response:
        response = RedirectResponse(SIGN_IN if access.is_guarded else "/", 303)
        response.delete_cookie(COOKIE)
        if access.provider:
            _set_cookie(request, response, _SIGNED_OUT_COOKIE, "1", _SIGNED_OUT_S)
        return response

    if access.provider:
        router.include_router(_provider_router(access, access.provider, store))
    return router


def _provider_router(access: Access, provider: IdentityProvider, store: Store) -> APIRouter:
    router = APIRouter()

    @router.get(_BEGIN)
    async def begin(request: Request) -> Response:
        target = _own_path(request.query_params.get("next", ""))
        callback_url = f"{'https' if _is_secure(request) else 'http'}://{request.url.netloc}{_CALLBACK}"
        try:
            url, attempt = await provider.begin(callback_url, afresh=_SIGNED_OUT_COOKIE in request.cookies)
        except SignInError as error:
            return _form(access, target, error)
        response, sealed = RedirectResponse(url, 303), provider.attempts.close(**attempt, target=target)
        name = _ATTEMPT_COOKIE + attempt["state"]
        _set_cookie(request, response, name, sealed, provider.attempts.lifetime_s, _CALLBACK)
        return response

    @router.get(_CALLBACK)
    async def finish(request: Request, state: str = "", code: str = "", error: str = "") -> Response:
        attempt = provider.attempts.open(request.cookies.get(_ATTEMPT_COOKIE + state, ""))
        if error:
            # Anyone can write this parameter, so it is shown only if it looks like a code.
            refusal = f"The identity provider refused ({error if _ERROR_CODE.fullmatch(error) else 'error'})."
            return _form(access, attempt["target"] if attempt else "/", SignInError(403, refusal))
        if attempt is None or attempt["state"] != state:
            stale = "This sign-in took too long, or began in another browser or at another address."
            return _form(access, "/", SignInError(400, f"{stale} Try again."))
        try:
            person = await provider.finish(code, attempt)
        except SignInError as failure:
            response = _form(access, attempt["target"], failure)
        else:
            response = await admit(request, person, attempt["target"])
        response.delete_cookie(_ATTEMPT_COOKIE + state, _CALLBACK)
        return response

    async def admit(request: Request, person: Caller, target: str) -> Response:
        action, roles = "sign_in" if person.roles else "refuse_sign_in", sorted(person.roles - {"send"})
        # An operator must get in to see that Redis is in trouble. No result shows without its own record.
        with suppress(StoreUnavailableError):
            actor = f"{person.audit_name}@{peer(request)}"
            await run_in_threadpool(store.audit.record, actor, action, ",".join(roles) or "no_role")
        if not person.roles:
            refusal = f"{person.name} is in no group that has a role in fqrs. Ask for one."
            response = _form(access, target, SignInError(403, refusal))
            _set_cookie(request, response, _SIGNED_OUT_COOKIE, "1", _SIGNED_OUT_S)
            response.delete_cookie(COOKIE)
            return response
        response = RedirectResponse(target, 303)
        _set_cookie(request, response, COOKIE, provider.issue(person), provider.sessions.lifetime_s)
        response.delete_cookie(_SIGNED_OUT_COOKIE)
        return response

    return router


def _is_secure(request: Request) -> bool:
    return "https" in (request.scope["scheme"], request.headers.get("x-forwarded-proto"))


def _set_cookie(
    request: Request, response: Response, name: str, value: str, lifetime_s: int, path: str = "/"
) -> None:
    # Lax, so that a report's link in the EHR opens without signing in again.
    secure = _is_secure(request)
    response.set_cookie(name, value, lifetime_s, path=path, httponly=True, samesite="lax", secure=secure)


def _own_path(target: str) -> str:
    return target if _OWN_PATH.fullmatch(target) else "/"


def _form(access: Access, target: str, error: SignInError | None = None, name: str = "") -> Response:
    page = _PAGE.render(access=access, next=target, name=name, error=error, max_name=MAX_NAME_LENGTH)
    return HTMLResponse(page, error.status if error else 200)
