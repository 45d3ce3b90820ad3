"""Runs the app on uvicorn in a thread of its own, with limits on connections and on idle time."""

import asyncio
import threading
from collections.abc import Sequence
from typing import Final

import uvicorn
from fastapi import APIRouter
from uvicorn.protocols.http.h11_impl import H11Protocol

from fqrs_gateway.archive import Records
from fqrs_gateway.intake import Intake
from fqrs_gateway.transports.http.app import Readiness, create_app
from fqrs_gateway.transports.http.settings import HttpSettings
from fqrs_shared.logs import get_logger
from fqrs_shared.network import check_exposure, is_loopback, listen
from fqrs_shared.tls import server_context

log = get_logger(__name__)

_DRAIN_TIMEOUT_S: Final = 10
_TOO_MANY: Final = (
    b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: 5\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
)


class HttpServer:
    """Binds when made, and serves from `start` until `stop`."""

    def __init__(
        self,
        settings: HttpSettings,
        intake: Intake,
        readiness: Readiness,
        routers: Sequence[APIRouter] = (),
        records: Records | None = None,
    ) -> None:
        host = settings.http_host
        tls = server_context("http", settings.http_tls_cert, settings.http_tls_key)
        check_exposure("http", host, authenticated=settings.is_guarded)
        if settings.is_guarded and not tls and not is_loopback(host):
            log.warning(
                "http_token_without_tls", advice="Set FQRS_HTTP_TLS_CERT, or put a TLS proxy in front."
            )
        self._app = create_app(settings, intake, readiness, routers, records)
        config = uvicorn.Config(
            self._app,
            http=_limited_protocol(settings.http_max_connections, settings.http_idle_timeout_s),
            loop="asyncio",
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            # Any client could forge its address in the audit trail.
            proxy_headers=False,
            timeout_keep_alive=int(settings.http_idle_timeout_s) + 1,
            timeout_graceful_shutdown=_DRAIN_TIMEOUT_S,
        )
        config.load()
        config.ssl = tls
        self._server = uvicorn.Server(config)
        self._socket = listen("http", host, settings.http_port)
        self.port: int = self._socket.getsockname()[1]
        self.url = f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{self.port}"
        self._thread = threading.Thread(
            target=self._server.run, args=([self._socket],), name="http", daemon=True
        )

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Answers the requests in hand, then closes."""
        self._app.state.stopping = self._server.should_exit = True
        if self._thread.is_alive():
            self._thread.join()
        self._socket.close()


def _limited_protocol(max_connections: int, idle_timeout_s: float) -> type[H11Protocol]:
    class LimitedProtocol(H11Protocol):
        """Uvicorn by itself keeps any number of connections, and waits for ever on a silent or slow one."""

        _timer: asyncio.TimerHandle | None = None
        _between_requests = True

        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            super().connection_made(transport)
            if len(self.connections) > max_connections:
                log.warning("http_too_many_connections")
                transport.write(_TOO_MANY)
                transport.close()
            self._restart_timer()

        def data_received(self, data: bytes) -> None:
            if self._between_requests:
                self._between_requests = False
                self._restart_timer()
            super().data_received(data)

        def on_response_complete(self) -> None:
            self._between_requests = True
            self._restart_timer()
            super().on_response_complete()

        def connection_lost(self, exc: Exception | None) -> None:
            if self._timer:
                self._timer.cancel()
            super().connection_lost(exc)

        def _restart_timer(self) -> None:
            if self._timer:
                self._timer.cancel()
            self._timer = self.loop.call_later(idle_timeout_s, self._expire)

        def _expire(self) -> None:
            if self.cycle and not self.cycle.more_body and not self.cycle.response_started:
                self._restart_timer()  # The client is the one that waits.
            else:
                self.transport.abort()

    return LimitedProtocol
