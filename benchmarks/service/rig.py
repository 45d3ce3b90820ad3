"""A service with durable writes and two workers, and carts that send it an archive's ECGs."""

import argparse
import itertools
import subprocess
import sys
import tempfile
from collections import deque
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import psutil

from fqrs.batch.cohorts import Reader
from fqrs.batch.reading import read_source
from fqrs.batch.sources import find_sources
from fqrs.cart import Carts
from fqrs_gateway.formats import NO_HINTS, to_message
from fqrs_gateway.transports.mqtt.settings import MqttSettings
from fqrs_shared.metadata import Patient
from fqrs_shared.recording import Recording
from fqrs_shared.store import Store, StoreSettings
from tests.support import servers
from tests.support.waiting import eventually

WORKERS = 2
FQRS = (sys.executable, "-m", "fqrs")
_CART = "benchmark"
_PLACEHOLDER = "PATIENT-NUMBER"
_IN_FLIGHT = 32
_PATIENCE_S = 120


def parser(description):
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("folder", type=Path, help="real ECGs, in any supported format")
    arguments.add_argument(
        "--servers",
        choices=("embedded", "system"),
        default="embedded",
        help="those of fqrs serve, or the system's redis-server and mosquitto",
    )
    arguments.add_argument("--sqlite", action="store_true", help="keep an archive")
    return arguments


def messages(folder):
    """The folder's ECGs as JSON messages, over and over, each for a new patient so that none is a resend."""
    read = (read_source(source, Reader(NO_HINTS)) for source in find_sources([folder]))
    templates = [
        to_message(each.with_meta(patient=Patient(id=_PLACEHOLDER)))
        for each in read
        if isinstance(each, Recording)
    ]
    if not templates:
        sys.exit(f"{folder} holds no ECG.")
    numbered = enumerate(itertools.cycle(templates))
    return (template.replace(_PLACEHOLDER.encode(), b"%d" % number, 1) for number, template in numbered)


@contextmanager
def streaming(*arguments, **environment):
    """A running command, whose output is to be read. A run in which it fails has no figures."""
    command, environment = [*FQRS, *map(str, arguments)], servers.clean_environment() | environment
    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=errors) as process,
    ):
        yield process
        if process.wait():
            errors.seek(0)
            sys.exit(errors.read().decode())


@dataclass
class Service:
    redis_url: str
    store: Store
    carts: Carts
    # By role: broker, redis, gateway and worker.
    processes: dict[str, list[psutil.Process]]

    def cpu_s(self):
        return {
            role: sum(sum(process.cpu_times()[:2]) for process in processes)
            for role, processes in self.processes.items()
        }

    def send(self, payload):
        return self.carts.send(_CART, payload)

    def saturate(self, payloads, count):
        """Keep the workers busy until `count` results have reached the EHR topic."""
        under_way = deque()
        for payload in itertools.islice(payloads, count):
            under_way.append(self.send(payload))
            if len(under_way) >= _IN_FLIGHT:
                latency_s(under_way.popleft())
        for exchange in under_way:
            latency_s(exchange)


def latency_s(exchange):
    """From sending to the EHR topic. A run in which a result goes missing has no figures."""
    exchange.done.wait(_PATIENCE_S)
    if exchange.latency_s is None:
        sys.exit(f"An ECG got no result. Its receipt: {exchange.receipt}")
    return exchange.latency_s


@contextmanager
def running(options, python=sys.executable):
    """`python` is that of the install to run."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        settings = {"database_url": f"sqlite:///{folder}/archive.db" if options.sqlite else "off"}
        start = _embedded if options.servers == "embedded" else _system
        redis_url, mqtt_url, processes = start(partial(_enter, stack, python), stack, settings)
        store = Store(StoreSettings(redis_url=redis_url))
        stack.callback(store.close)
        carts = stack.enter_context(Carts(MqttSettings(mqtt_url=mqtt_url), [_CART]))
        yield Service(redis_url, store, carts, processes)


def _enter(stack, python, part):
    part.command[0] = python
    # Or it would import the package in the working folder.
    part.environment["PYTHONSAFEPATH"] = "1"
    return stack.enter_context(part)


def _embedded(enter, stack, settings):
    serve = enter(servers.ServeProcess(WORKERS, **settings))
    stack.callback(serve.stop)
    eventually(lambda: "fqrs is ready" in serve.log, _PATIENCE_S)
    roles = {"nats-server": "broker", "valkey-server": "redis", "gateway": "gateway", "worker": "worker"}
    processes = {role: [] for role in roles.values()}
    for child in psutil.Process(serve.process.pid).children():
        if role := roles.get(child.name()) or roles.get(child.cmdline()[-1]):
            processes[role].append(child)
    return serve.redis_url, serve.mqtt_url, processes


def _system(enter, stack, settings):
    broker, redis = stack.enter_context(servers.Mosquitto()), stack.enter_context(servers.SystemRedis())
    settings = {"redis_url": redis.url, **settings}
    parts = {
        "broker": [broker],
        "redis": [redis],
        "gateway": [enter(servers.GatewayProcess(mqtt_url=broker.url, **settings))],
        "worker": [enter(servers.WorkerProcess(**settings)) for _ in range(WORKERS)],
    }
    processes = {role: [psutil.Process(part.process.pid) for part in each] for role, each in parts.items()}
    return redis.url, broker.url, processes
