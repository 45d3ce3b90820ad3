"""Keeps child processes running, and makes sure that none outlives this one."""

import subprocess
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

from fqrs_shared.logs import get_logger

log = get_logger(__name__)

_STOP_TIMEOUT_S: Final = 20.0
# A child that lasted this long is restarted at once; one that keeps failing, ever more slowly.
_HEALTHY_AFTER_S: Final = 5.0
_LONGEST_DELAY_S: Final = 10.0
# Reads a pipe that only the supervisor holds open. However the supervisor ends, even by SIGKILL, the read
# returns and the guard kills its process group, to which all the children belong.
_GUARD: Final = ("/bin/sh", "-c", "trap '' INT TERM HUP; read _; kill -KILL 0")


@dataclass
class Child:
    name: str
    command: Sequence[str]
    environment: Mapping[str, str] | None = None
    # Without one, the child writes to our own standard error.
    log_file: Path | None = None
    keep_descriptors: tuple[int, ...] = ()
    # Readies its files before each start, and says whether it may start now.
    prepare: Callable[["Child"], bool] = lambda _: True
    process: subprocess.Popen[bytes] | None = field(default=None, init=False)
    started_at: float = field(default=0.0, init=False)
    delay_s: float = field(default=0.0, init=False)
    restart_at: float | None = field(default=None, init=False)

    @property
    def exit_status(self) -> int | None:
        return self.process.poll() if self.process else None


class Supervisor:
    """The children form a process group of their own, so Ctrl-C reaches us alone and they stop in order."""

    def __init__(self) -> None:
        self.children: list[Child] = []
        self._guard = subprocess.Popen(_GUARD, stdin=subprocess.PIPE, process_group=0)
        self._group = self._guard.pid

    def start(self, child: Child) -> Child:
        child.restart_at = time.monotonic()
        self._spawn(child)
        self.children.append(child)
        return child

    def restart_the_dead(self) -> list[Child]:
        """Returns those that were found dead just now. They start again in a later call."""
        self._keep_guard()
        now, newly_dead = time.monotonic(), []
        for child in self.children:
            if child.restart_at is not None and now >= child.restart_at:
                self._spawn(child)
            elif child.restart_at is None and child.exit_status is not None:
                lasted = now - child.started_at > _HEALTHY_AFTER_S
                child.delay_s = 0.0 if lasted else min(max(0.25, 2 * child.delay_s), _LONGEST_DELAY_S)
                child.restart_at = now + child.delay_s
                log.warning("child_exited", child=child.name, status=child.exit_status, delay_s=child.delay_s)
                newly_dead.append(child)
        return newly_dead

    def stop(self, children: Iterable[Child]) -> None:
        """Ask these to stop, all at once, and wait for them."""
        processes = [child.process for child in children if child.process]
        for process in processes:
            process.terminate()
        deadline = time.monotonic() + _STOP_TIMEOUT_S
        for process in processes:
            try:
                process.wait(max(0.0, deadline - time.monotonic()))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def close(self) -> None:
        """Kill whatever is left."""
        self._guard.communicate()

    def _keep_guard(self) -> None:
        if self._guard.poll() is None:
            return
        self._guard.communicate()
        try:
            self._guard = subprocess.Popen(_GUARD, stdin=subprocess.PIPE, process_group=self._group)
        except PermissionError:  # The whole group is gone.
            self._guard = subprocess.Popen(_GUARD, stdin=subprocess.PIPE, process_group=0)
            self._group = self._guard.pid

    def _spawn(self, child: Child) -> None:
        if not child.prepare(child):
            return
        with ExitStack() as files:
            output = files.enter_context(child.log_file.open("ab")) if child.log_file else None
            child.process = subprocess.Popen(
                child.command,
                env=child.environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=child.keep_descriptors,
                process_group=self._group,
                umask=0o077,
            )
        child.started_at, child.restart_at = time.monotonic(), None
