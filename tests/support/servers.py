"""Real servers and fqrs processes on loopback, each of which a test can stop, kill and start again."""

import getpass
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import urllib.error
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest
import redis

from fqrs.embedded.append_only_file import cut_torn_tail
from fqrs.embedded.broker_files import mend_broker_files
from fqrs.embedded.servers import broker_command, redis_command
from fqrs_shared.network import LOOPBACK, free_port
from tests.support.waiting import eventually

ROOT = Path(__file__).resolve().parents[2]


def installed(program):
    """The path of a system program; skips the test without it."""
    path = shutil.which(program, path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
    if path is None:
        pytest.skip(f"{program} is not installed")
    return path


def clean_environment(**settings):
    """This environment without its FQRS_ settings, plus the given ones (`redis_url=...`)."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("FQRS_")}
    return inherited | {f"FQRS_{name.upper()}": str(value) for name, value in settings.items()}


def accepts(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def http_get(port, path):
    """The status and text of a page, or (None, "") while nothing listens."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://{LOOPBACK}:{port}{path}", timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()
    except OSError:
        return None, ""


class Process:
    """A context manager. Its output goes to `log` in a folder of its own, which lasts until `close`."""

    command = ()
    environment = None

    def __init__(self):
        # Not pytest's folder, whose path is too long for a Unix socket.
        self.folder = Path(tempfile.mkdtemp(prefix="fqrs-test-"))
        self.process = None

    def is_ready(self):
        return True

    @property
    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    def start(self, wait=True):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                self.command,
                env=self.environment,
                cwd=ROOT,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                # So a file size limit fails a write, as a full disk does, and sends no signal.
                restore_signals=False,
            )
        return self.wait_until_ready() if wait else self

    def wait_until_ready(self):
        eventually(lambda: not self.running or self.is_ready(), 180, what=self.command)
        assert self.running, self.log
        return self

    def send_signal(self, number):
        self.process.send_signal(number)

    def stop(self, number=signal.SIGTERM):
        """Returns the exit status."""
        self.send_signal(number)
        return self.process.wait(60)

    def kill(self):
        self.stop(signal.SIGKILL)

    def close(self):
        if self.running:
            self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_):
        self.close()


class _Redis(Process):
    def is_ready(self):
        try:
            with redis.Redis.from_url(self.url, protocol=2, retry=None) as client:
                return client.ping()
        except redis.AuthenticationError:
            return True
        except redis.RedisError:
            return False


class EmbeddedRedis(_Redis):
    """As `fqrs serve` runs it. `options` are added to its command line."""

    def __init__(self, *options):
        super().__init__()
        self.url = f"unix://{self.folder}/redis.sock"
        self.command = [*redis_command(self.folder, self.folder / "redis.sock", 2000), *options]

    def start(self, wait=True):
        cut_torn_tail(self.folder, self.folder / "salvage")
        return super().start(wait)


class SystemRedis(_Redis):
    """The system's redis-server, durable, on a TCP port."""

    def __init__(self, *options):
        program = installed("redis-server")
        super().__init__()
        self.port = free_port()
        self.url = f"redis://{LOOPBACK}:{self.port}"
        durable = ["--appendonly", "yes", "--appendfsync", "always", "--save", ""]
        listen = ["--bind", LOOPBACK, "--port", str(self.port)]
        self.command = [program, "--dir", str(self.folder), *listen, *durable, *options]


class _Broker(Process):
    def __init__(self):
        super().__init__()
        self.port = free_port()
        self.url = f"mqtt://{LOOPBACK}:{self.port}"

    def is_ready(self):
        return accepts(self.port)


class EmbeddedBroker(_Broker):
    """As `fqrs serve` runs it."""

    def __init__(self, login=None):
        super().__init__()
        self.command = broker_command(self.folder, self.port, login)

    def start(self, wait=True):
        mend_broker_files(self.folder, self.folder / "salvage")
        return super().start(wait)


class Mosquitto(_Broker):
    """The system's Mosquitto. `lines` follow the listener in its configuration."""

    def __init__(self, *lines):
        program = installed("mosquitto")
        super().__init__()
        configuration = [
            f"user {getpass.getuser()}",
            "persistence true",
            f"persistence_location {self.folder}/",
            "autosave_interval 1",
            "sys_interval 1",
            "log_dest stderr",
            "log_dest topic",
            "max_queued_messages 100000",
            "set_tcp_nodelay true",
            f"listener {self.port} {LOOPBACK}",
            "allow_anonymous true",
            *lines,
        ]
        (self.folder / "mosquitto.conf").write_text("\n".join(configuration) + "\n")
        self.command = [program, "-c", str(self.folder / "mosquitto.conf")]

    @contextmanager
    def reconfigured(self, line):
        path = self.folder / "mosquitto.conf"
        before = path.read_text()
        self._restart_with(path, f"{before}{line}\n")
        yield
        self._restart_with(path, before)

    def _restart_with(self, path, configuration):
        self.stop()
        path.write_text(configuration)
        self.start()


class _Part(Process):
    def __init__(self, arguments, probe_port, settings):
        super().__init__()
        self.probe_port = probe_port
        self.command = [sys.executable, "-m", *arguments]
        self.environment = clean_environment(**settings)

    def is_ready(self):
        return http_get(self.probe_port, "/readyz")[0] == 200

    def wait_until_ready(self):
        try:
            return super().wait_until_ready()
        except AssertionError as error:
            error.add_note(f"/readyz: {http_get(self.probe_port, '/readyz')}\n{self.log[-4000:]}")
            raise

    def metrics(self):
        return http_get(self.probe_port, "/metrics")[1]


class GatewayProcess(_Part):
    """`fqrs gateway`. Settings are named as their fields: `redis_url=...`."""

    def __init__(self, **settings):
        settings = {"http_port": free_port(), "mqtt_url": "off", **settings}
        self.http_port, self.mllp_port = settings["http_port"], settings.get("mllp_port")
        super().__init__(["fqrs", "gateway"], settings.get("metrics_port", self.http_port), settings)


class WorkerProcess(_Part):
    """`fqrs worker`, or another module that runs one."""

    def __init__(self, module=("fqrs", "worker"), **settings):
        settings = {"metrics_port": free_port(), **settings}
        super().__init__(module, settings["metrics_port"], settings)


class ServeProcess(_Part):
    """`fqrs serve` on free ports, with its data in `data_dir`."""

    def __init__(self, workers=1, **settings):
        self.mqtt_port, self.mllp_port, self.http_port = free_port(), free_port(), free_port()
        self.mqtt_url = f"mqtt://{LOOPBACK}:{self.mqtt_port}"
        super().__init__(["fqrs", "serve"], self.http_port, {"metrics_port": 0, **settings})
        self.data_dir = self.folder / "data"
        self.redis_url = f"unix://{self.data_dir}/redis.sock"
        self.command += [
            f"--data-dir={self.data_dir}",
            f"--workers={workers}",
            f"--mqtt-port={self.mqtt_port}",
        ]
        self.command += [f"--mllp-port={self.mllp_port}", f"--http-port={self.http_port}"]
