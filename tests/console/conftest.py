from contextlib import ExitStack, closing, contextmanager

import httpx
import pytest

from fqrs_gateway.console import Console, ConsoleSettings
from fqrs_gateway.intake import Intake
from fqrs_gateway.transports.http import HttpServer, HttpSettings
from fqrs_shared.store import Store, StoreSettings
from tests.console.helpers import SEND_TOKEN, TOKEN
from tests.http.provider import running_provider


@contextmanager
def running_console(redis_url, http=None, records=None, **settings):
    """A client for a real server, which shares its Redis with the `store` fixture."""
    with ExitStack() as stack:
        intake = Intake(stack.enter_context(closing(Store(StoreSettings(redis_url=redis_url)))))
        console = stack.enter_context(closing(Console(intake, ConsoleSettings(**settings), records)))
        server = HttpServer(
            HttpSettings(http_port=0, http_token=TOKEN, **(http or {})),
            intake,
            dict,
            [console.router],
            records,
        )
        server.start()
        stack.callback(server.stop)
        headers = {"Authorization": f"Bearer {TOKEN}"}
        yield stack.enter_context(
            httpx.Client(base_url=server.url, headers=headers, timeout=120, trust_env=False)
        )


@pytest.fixture(scope="package")
def provider():
    with running_provider() as running:
        yield running


@pytest.fixture(scope="package")
def shared_console(redis_server, provider):
    with running_console(redis_server.url, {"http_send_token": SEND_TOKEN, **provider.settings}) as client:
        yield client


@pytest.fixture
def client(shared_console, store):
    shared_console.cookies.clear()
    return shared_console


@pytest.fixture
def start_console(redis_server, store):
    with ExitStack() as stack:
        yield lambda url=redis_server.url, **settings: stack.enter_context(running_console(url, **settings))
