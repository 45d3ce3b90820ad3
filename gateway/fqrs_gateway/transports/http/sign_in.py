"""Lets a browser trade the token for a session cookie."""

import re
from html import escape
from importlib.resources import files
from string import Template
from typing import Final
from urllib.parse import parse_qsl

from fastapi import APIRouter, Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from fqrs_gateway.transports.http.sessions import COOKIE, MAX_NAME_LENGTH, SESSION_S, Sessions

_PAGE: Final = Template(files(__package__).joinpath("sign_in.html").read_text(encoding="utf-8"))
_WRONG_TOKEN: Final = '<p role="alert">That is not the access token. Try again.</p>'
# Browsers read //host and /\host as another site, and drop tabs and line ends first.
_OWN_PATH: Final = re.compile(r"/(?![/\\])[^\x00-\x1f]*")


def sign_in_router(sessions: Sessions | None) -> APIRouter:
    router = APIRouter(include_in_schema=False)

    @router.get("/login")
    async def show_form(request: Request) -> Response:
        target = _own_path(request.query_params.get("next", ""))
        return _form(target) if sessions else RedirectResponse(target, 303)

    @router.post("/login")
    async def sign_in(request: Request) -> Response:
        form = dict(parse_qsl((await request.body()).decode(errors="replace")))
        target, name = _own_path(form.get("next", "")), form.get("name", "")
        if sessions and not sessions.is_token(form.get("token", "")):
            return _form(target, name, _WRONG_TOKEN)
        response = RedirectResponse(target, 303)
        if sessions:
            secure = "https" in (request.scope["scheme"], request.headers.get("x-forwarded-proto"))
            # Lax, so that a report's link in the EHR opens without signing in again.
            response.set_cookie(
                COOKIE, sessions.issue(name), SESSION_S, httponly=True, samesite="lax", secure=secure
            )
        return response

    @router.post("/logout")
    async def sign_out() -> Response:
        response = RedirectResponse("/login", 303)
        response.delete_cookie(COOKIE)
        return response

    return router


def _own_path(target: str) -> str:
    return target if _OWN_PATH.fullmatch(target) else "/"


def _form(target: str, name: str = "", error: str = "") -> Response:
    page = _PAGE.substitute(next=escape(target), name=escape(name), error=error, max_name=MAX_NAME_LENGTH)
    return HTMLResponse(page, 403 if error else 200)
