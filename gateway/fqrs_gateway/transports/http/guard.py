"""What every request passes: who may ask, from where, and with how large a body."""

import ipaddress
import time
from typing import Final
from urllib.parse import urlencode

from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from fqrs_gateway.formats.common.limits import check_size
from fqrs_gateway.transports.budget import BUSY, Budget
from fqrs_gateway.transports.http.access import Access
from fqrs_gateway.transports.http.callers import peer
from fqrs_gateway.transports.http.problems import RETRY_AFTER, problem
from fqrs_gateway.transports.http.sign_in import SIGN_IN, SIGN_IN_PATHS
from fqrs_shared.errors import RejectionError
from fqrs_shared.logs import get_logger

log = get_logger(__name__)

# They hold no patient data, and probes and scrapers reach them under any name.
_PROBES: Final = frozenset({"/healthz", "/readyz", "/metrics"})
_SENDING: Final = ("POST", "/v1/ecgs")
_SAFE_METHODS: Final = frozenset({"GET", "HEAD"})
_MAX_STRANGER_BODY_BYTES: Final = 16_384
_RESPONSE_HEADERS: Final = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'self'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    def __init__(self, app: ASGIApp, access: Access, allowed_hosts: str) -> None:
        self._app = app
        self._access = access
        self._allowed_hosts = {"localhost", *allowed_hosts.lower().replace(",", " ").split()}
        self._budget = Budget()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request, started, holder = Request(scope, receive), time.monotonic(), object()

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _RESPONSE_HEADERS.items():
                    headers.setdefault(name, value)
                _log(request, message["status"], started)
            await send(message)

        try:
            body = self._refusal(request) or await self._read_body(request, holder)
            if isinstance(body, Response):
                await body(scope, receive, send_guarded)
            else:
                await self._app(scope, _replaying(body, receive), send_guarded)
        except ClientDisconnect:
            log.debug("http_client_left", peer=peer(request))
        finally:
            self._budget.release(holder)

    def _refusal(self, request: Request) -> Response | None:
        path = request.scope["path"]
        caller = request.state.caller = self._access.identify(request)
        request.state.user = caller and caller.name
        if path in _PROBES:
            return None
        if not (self._access.is_guarded or self._is_our_name(request.headers.get("host", ""))):
            # A page on a name that is rebound to this address would count as our own origin.
            return problem(
                403, "unknown_host", "Add this host name to FQRS_HTTP_ALLOWED_HOSTS, or set a token."
            )
        if request.method not in _SAFE_METHODS and _is_cross_site(request):
            return problem(403, "cross_site_request", "Requests from another site's pages are refused.")
        if path in SIGN_IN_PATHS:
            return None
        if caller:
            if "read" in caller.roles or (request.method, path) == _SENDING:
                return None
            return problem(403, "forbidden", "This token can only send ECGs, with POST /v1/ecgs.")
        if request.method == "GET" and "text/html" in request.headers.get("accept", ""):
            query = request.scope["query_string"].decode("latin-1")
            return RedirectResponse(f"{SIGN_IN}?{urlencode({'next': f'{path}?{query}'.rstrip('?')})}", 303)
        challenge = {"WWW-Authenticate": "Bearer"}
        return problem(401, "unauthorized", "Send the token as `Authorization: Bearer TOKEN`.", challenge)

    def _is_our_name(self, host: str) -> bool:
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name.lower() in self._allowed_hosts
        return True

    async def _read_body(self, request: Request, holder: object) -> bytes | Response:
        body = bytearray()
        try:
            _check_body(request, int(request.headers.get("content-length", 0)))
            async for chunk in request.stream():
                body += chunk
                _check_body(request, len(body))
                if not self._budget.grow(holder, len(body)):
                    return problem(503, BUSY.code, BUSY.message, RETRY_AFTER)
        except RejectionError as error:
            return problem(413, error.code, error.message)
        return bytes(body)


def _check_body(request: Request, size_bytes: int) -> None:
    check_size(size_bytes)
    if not request.state.user and size_bytes > _MAX_STRANGER_BODY_BYTES:
        raise RejectionError("input_too_large", "The request is too large for one without the token.")


def _is_cross_site(request: Request) -> bool:
    """Browsers set these headers and pages cannot. Other clients send neither."""
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("host")


def _replaying(body: bytes, receive: Receive) -> Receive:
    unread = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay


def _log(request: Request, status: int, started: float) -> None:
    # The route's pattern, since a path or a query can hold a patient's id.
    route = getattr(request.scope.get("route"), "path", None)
    write = log.warning if status in (401, 403, 413) else log.debug
    duration_ms = round(1000 * (time.monotonic() - started), 1)
    write("http_request", route=route, status=status, peer=peer(request), duration_ms=duration_ms)
