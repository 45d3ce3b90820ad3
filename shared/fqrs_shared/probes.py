"""A small HTTP server for /metrics, /healthz and /readyz, for processes that serve nothing else."""

import json
import socket
import threading
from collections.abc import Callable, Mapping, Sequence
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Final
from urllib.parse import parse_qs

from pydantic import Field

from fqrs_shared import metrics
from fqrs_shared.logs import get_logger
from fqrs_shared.network import LOOPBACK, PortTakenError, check_exposure, listen
from fqrs_shared.settings import Port, Settings

log = get_logger(__name__)

WORKER_METRICS_PORT: Final = 9101
_PORTS_TO_TRY: Final = 256


class ProbeSettings(Settings):
    metrics_host: str = Field(LOOPBACK, description="Address of the metrics and health listener.")
    metrics_port: Port | None = Field(
        None,
        description=f"Its port, or the next free one. {WORKER_METRICS_PORT} for a worker; a gateway opens it "
        "only if this is set, as its HTTP port serves the same.",
    )


def is_ready(checks: Mapping[str, bool], ignore: Sequence[str] = ()) -> bool:
    """Ignoring `mqtt` also ignores `mqtt_session` and its like."""
    return all(
        passed or name in ignore or name.partition("_")[0] in ignore for name, passed in checks.items()
    )


class _Handler(BaseHTTPRequestHandler):
    server: "ProbeServer"
    timeout = 10

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if path == "/metrics":
            self._send(HTTPStatus.OK, metrics.render(), metrics.CONTENT_TYPE)
        elif path in ("/healthz", "/readyz"):
            checks = dict(self.server.readiness()) if path == "/readyz" else {}
            well = is_ready(checks, parse_qs(query).get("ignore", ()))
            body = json.dumps({"status": "ok" if well else "not ready", "checks": checks}).encode()
            self._send(HTTPStatus.OK if well else HTTPStatus.SERVICE_UNAVAILABLE, body)
        else:
            self._send(HTTPStatus.NOT_FOUND, b'{"status": "not found"}')

    def _send(self, status: HTTPStatus, body: bytes, content_type: str = "application/json") -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """A line for each probe would drown the log."""


class ProbeServer(ThreadingHTTPServer):
    """Ready when every check of `readiness` holds."""

    def __init__(self, host: str, port: int, readiness: Callable[[], Mapping[str, bool]]) -> None:
        check_exposure("metrics", host, authenticated=False)
        listener = _listen_from(host, port)
        super().__init__((host, port), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self.port: int = listener.getsockname()[1]
        self.readiness = readiness

    def start(self) -> None:
        threading.Thread(target=self.serve_forever, args=(0.2,), name="probes", daemon=True).start()

    def stop(self) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("probe_failed")


def _listen_from(host: str, first_port: int) -> socket.socket:
    """Several workers on one host share their settings, so each takes the next port."""
    last_port = min(first_port + _PORTS_TO_TRY, 65535)
    for port in range(first_port, last_port):
        try:
            return listen("metrics", host, port)
        except PortTakenError:
            continue
    return listen("metrics", host, last_port)
