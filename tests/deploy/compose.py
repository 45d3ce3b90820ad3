"""Runs the services of docker-compose.yml without Docker, on the system's binaries.

Each gets a folder that holds its own mounts and secrets and no others. Its command, settings and files are
the shipped ones, with paths moved into that folder and addresses moved to free ports on loopback.
"""

import os
import pwd
import re
import shutil
import signal
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import httpx
import pytest
import yaml

from fqrs_shared.network import LOOPBACK, free_port
from tests.support.certificates import Authority
from tests.support.servers import ROOT, Process, accepts, clean_environment, http_get, installed

_PORTS = re.compile(r"\b(?:6379|1883|1884|8883|8080|2575|9101|5432|11112)\b")
_HOSTS = re.compile(r"0\.0\.0\.0|(?<=[/@])(?:redis|mosquitto|postgres)(?=:\d)")
# All that the script wrote in the first release, which had no archive.
_FIRST_SECRETS = {
    "grafana_password",
    "http_token",
    "mqtt_password",
    "mqtt_users",
    "redis_password",
    "redis_scaler_password",
    "redis_users",
}


def run(*command, **options):
    finished = subprocess.run(command, capture_output=True, text=True, **options)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished


def postgres_programs():
    """A search path that has them."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if not found:
        pytest.skip("PostgreSQL is not installed")
    return f"{Path(found).resolve().parent}{os.pathsep}{os.environ['PATH']}"


def without_root(folder):
    """What runs a command as the new owner of `folder`, since PostgreSQL refuses to run as root."""
    if os.getuid() != 0:
        return []
    nobody = pwd.getpwnam("nobody")
    for path in (folder, *folder.rglob("*")):
        os.chown(path, nobody.pw_uid, nobody.pw_gid)
    return ["setpriv", f"--reuid={nobody.pw_uid}", f"--regid={nobody.pw_gid}", "--clear-groups"]


def documented(beginning):
    """The one command in docs/deployment.md that begins so."""
    lines = (ROOT / "docs/deployment.md").read_text(encoding="utf-8").splitlines()
    (line,) = (line for line in lines if line.startswith(beginning))
    return line


def read_yaml(path):
    return yaml.safe_load((ROOT / path).read_text(encoding="utf-8"))


def make_secrets(project, *arguments):
    """Runs the script in a copy of deploy/ inside `project`, which it makes the first time."""
    if not (project / "deploy").exists():
        shutil.copytree(ROOT / "deploy", project / "deploy", ignore=shutil.ignore_patterns("secrets"))
        shutil.copy(ROOT / "docker-compose.yml", project)
    return subprocess.run([project / "deploy/make-secrets.sh", *arguments], capture_output=True, text=True)


def make_first_release_secrets(project):
    """Today's files over a deployment of the first release, before anything was run."""
    make_secrets(project, "--no-archive").check_returncode()
    for path in (project / "deploy/secrets").iterdir():
        if path.name not in _FIRST_SECRETS:
            path.unlink()
    users = project / "deploy/secrets/redis_users"
    users.write_text(users.read_text().replace(" +bgrewriteaof +bgsave", ""))
    assert not (project / ".env").exists()


def logins(project):
    return dict(line.split(":") for line in (project / "deploy/secrets/mqtt_users").read_text().split())


class Project:
    def __init__(self, folder):
        self.folder = folder
        # By the port inside a container. Gateways and workers have their own metrics ports.
        self.ports = defaultdict(free_port)

    def secret(self, name):
        return (self.folder / "deploy/secrets" / name).read_text()

    def set(self, **variables):
        with (self.folder / ".env").open("a") as file:
            file.writelines(f"{name}={value}\n" for name, value in variables.items())

    def certify(self):
        authority = Authority(self.folder)
        for name, path in zip(("cert", "key", "client_ca"), (*authority.issue(), authority.ca), strict=True):
            shutil.copy(path, self.folder / f"deploy/secrets/tls_{name}")
        return authority

    def services(self, *options):
        """As Compose itself reads them, each with `mounts`: the host's path, or None, by the path inside."""
        files = ["docker-compose.yml", *(f"deploy/compose.{option}.yml" for option in options)]
        environment = os.environ | {"COMPOSE_FILE": os.pathsep.join(files)}
        finished = run(installed("docker-compose"), "config", cwd=self.folder, env=environment)
        read = yaml.safe_load(finished.stdout)
        for service in read["services"].values():
            volumes = (volume.split(":") for volume in service.get("volumes", ()))
            service["mounts"] = {to: Path(of) if "/" in of else None for of, to, _ in volumes}
            for name in (secret["source"] for secret in service.get("secrets", ())):
                service["mounts"][f"/run/secrets/{name}"] = Path(read["secrets"][name]["file"])
        enabled = re.findall(r"^COMPOSE_PROFILES=(.*)", self._variables(), re.MULTILINE)
        profiles = {None, *"".join(enabled[-1:]).split(",")}
        return {
            name: each
            for name, each in read["services"].items()
            if profiles & {*each.get("profiles", [None])}
        }

    def _variables(self):
        return path.read_text() if (path := self.folder / ".env").exists() else ""


class Container(Process):
    def __init__(self, project, definition, own_ports=()):
        super().__init__()
        # Mosquitto changes to a user of its own.
        self.folder.chmod(0o755)
        self._project, self._own_ports = project, {port: free_port() for port in own_ports}
        self._mounts = definition["mounts"] | {"/tmp": None}
        self._paths = re.compile(rf"(?<![\w/])(?={'|'.join(['/run/secrets', *self._mounts])})")
        self.mount()
        self.command = [self.moved(word) for word in definition["command"]]
        self.environment = clean_environment() | {"PATH": f"{os.environ['PATH']}{os.pathsep}/usr/sbin"}
        self.environment |= {
            name: self.moved(value) for name, value in definition.get("environment", {}).items()
        }

    def port(self, inside):
        return self._own_ports.get(inside) or self._project.ports[inside]

    def moved(self, text):
        text = _PORTS.sub(lambda found: str(self.port(int(found[0]))), _HOSTS.sub(LOOPBACK, text))
        return self._paths.sub(str(self.folder), text)

    def mount(self):
        """As a container's start does: the host's files anew, and its volumes as they were."""
        for inside, source in self._mounts.items():
            target = self.folder / inside.lstrip("/")
            (target.parent if source else target).mkdir(parents=True, exist_ok=True)
            if source is None:
                continue
            if source.is_dir():
                shutil.copytree(source, target, dirs_exist_ok=True)
            else:
                shutil.copy(source, target)
            for path in filter(
                Path.is_file, [target, *target.rglob("*")] if inside.startswith("/etc") else ()
            ):
                path.write_text(self.moved(path.read_text()))


class Redis(Container):
    def __init__(self, project, services):
        installed("redis-server")
        super().__init__(project, services["redis"])

    def is_ready(self):
        return accepts(self.port(6379))


class Mosquitto(Container):
    """With the TLS option."""

    def __init__(self, project, services):
        installed("mosquitto")
        super().__init__(project, services["mosquitto"])

    def is_ready(self):
        return accepts(self.port(8883))


class Postgres(Container):
    def __init__(self, project, services):
        programs = postgres_programs()
        super().__init__(project, services["postgres"])
        self.environment |= {"PATH": programs, "PGPORT": str(self.port(5432))}
        self._as_user = [*without_root(self.folder), "env", "-C", str(self.folder)]
        self.command = [*self._as_user, *self.command]
        self._health_check = " ".join(services["postgres"]["healthcheck"]["test"][1:])

    def exec(self, line):
        command = [*self._as_user, "sh", "-c", line]
        return subprocess.run(command, env=self.environment, capture_output=True, text=True)

    def is_ready(self):
        return accepts(self.port(5432)) and self.exec(self._health_check).returncode == 0

    def kill(self):
        """Without a checkpoint. SIGKILL would leave its children and its shared memory behind."""
        self.stop(signal.SIGQUIT)


class Fqrs(Container):
    probe = "/readyz"

    def __init__(self, project, definition, **settings):
        super().__init__(project, definition, own_ports=(8080, 2575, 9101, 11112))
        self.command = [sys.executable, "-m", "fqrs", *self.command]
        self.environment |= {f"FQRS_{name.upper()}": str(value) for name, value in settings.items()}

    def is_ready(self):
        return http_get(self.port(9101), self.probe)[0] == 200

    def exec(self, *arguments):
        command = [sys.executable, "-m", "fqrs", *arguments]
        return subprocess.run(command, env=self.environment, capture_output=True, text=True)

    def client(self, token="http_token", verify=None):
        return httpx.Client(
            base_url=f"{'https' if verify else 'http'}://{LOOPBACK}:{self.port(8080)}",
            headers={"Authorization": f"Bearer {self._project.secret(token)}"} if token else {},
            verify=verify or False,
            trust_env=False,
            timeout=60,
        )


def start(running, container):
    """Until the exit stack `running` closes. It does not wait."""
    running.callback(container.close)
    return container.start(wait=False)


class Prometheus(Container):
    """Docker's DNS is replaced by the ports of `targets`, and the intervals by one second."""

    def __init__(self, project, services, **targets):
        program = installed("prometheus")
        super().__init__(project, services["prometheus"], own_ports=(9090,))
        self.command = [program, *self.command, f"--web.listen-address={LOOPBACK}:{self.port(9090)}"]
        configuration = read_yaml("deploy/prometheus/prometheus.yml")
        configuration["global"] = dict.fromkeys(configuration["global"], "1s")
        for job in configuration["scrape_configs"]:
            (lookup,) = job.pop("dns_sd_configs")
            addresses = [f"{LOOPBACK}:{targets[name].port(lookup['port'])}" for name in lookup["names"]]
            job["static_configs"] = [{"targets": addresses}]
        (self.folder / "etc/prometheus/prometheus.yml").write_text(yaml.safe_dump(configuration))

    def is_ready(self):
        return http_get(self.port(9090), "/-/ready")[0] == 200
