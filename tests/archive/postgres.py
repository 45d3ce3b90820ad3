"""A real PostgreSQL on loopback."""

import os
import pwd
import shutil
import signal
import subprocess
from itertools import count
from pathlib import Path

import psycopg
import pytest

from fqrs_shared.network import free_port
from tests.support.servers import Process


class Postgres(Process):
    def __init__(self, *options):
        found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
        if not found:
            pytest.skip("PostgreSQL is not installed")
        super().__init__()
        programs, data = Path(found).resolve().parent, self.folder / "data"
        self.port, self._numbers, as_user = free_port(), count(), []
        if os.getuid() == 0:  # It refuses to run as root.
            nobody = pwd.getpwnam("nobody")
            os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)
            as_user = ["setpriv", f"--reuid={nobody.pw_uid}", f"--regid={nobody.pw_gid}", "--clear-groups"]
        create = [programs / "initdb", "-D", data, "-U", "fqrs", "-A", "trust", "-E", "UTF8", "--no-sync"]
        subprocess.run([*as_user, *create], check=True, capture_output=True, cwd=self.folder)
        self.command = [*as_user, programs / "postgres", "-D", data, "-h", "127.0.0.1", "-k", ""]
        self.command += ["-p", str(self.port), *options]

    def url(self, database="postgres"):
        return f"postgresql://fqrs@127.0.0.1:{self.port}/{database}"

    def is_ready(self):
        try:
            psycopg.connect(self.url()).close()
        except psycopg.OperationalError:
            return False
        return True

    def new_database(self):
        name = f"archive{next(self._numbers)}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def signal_all(self, number):
        """The server, and its process for each connection."""
        pid = self.process.pid
        os.kill(pid, number)
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            os.kill(int(child), number)

    def crash(self):
        self.stop(signal.SIGQUIT)

    def close(self):
        if self.running:
            self.crash()
        super().close()
