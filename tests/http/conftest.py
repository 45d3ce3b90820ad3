from contextlib import ExitStack

import httpx
import pytest
from fastapi import APIRouter, Request

from fqrs_gateway.transports.http import HttpServer, HttpSettings, actor

pages = APIRouter()


@pages.api_route("/whoami", methods=["GET", "POST"])
async def whoami(request: Request):
    return actor(request)


@pytest.fixture
def serve(intake):
    """Starts a server and gives a client for it, whose `server` is that server."""
    with ExitStack() as stack:

        def start(through=intake, readiness=dict, **settings):
            server = HttpServer(HttpSettings(http_port=0, **settings), through, readiness, [pages])
            server.start()
            stack.callback(server.stop)
            client = httpx.Client(base_url=server.url, timeout=60, trust_env=False, verify=False)
            client.server = server
            return stack.enter_context(client)

        yield start
