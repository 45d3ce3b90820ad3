"""The gateway's HTTP side: the API, health and metrics, and the guard in front of them and the console."""

from fqrs_gateway.transports.http.app import create_app
from fqrs_gateway.transports.http.callers import actor
from fqrs_gateway.transports.http.server import HttpServer
from fqrs_gateway.transports.http.settings import HttpSettings

__all__ = ["HttpServer", "HttpSettings", "actor", "create_app"]
