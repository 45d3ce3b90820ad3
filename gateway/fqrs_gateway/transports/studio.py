"""Draws in one low-priority child process, so that neither the gateway's intake nor a worker waits for it."""

import asyncio
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Final, ParamSpec, TypeVar, cast

from fqrs_shared.logs import get_logger

log = get_logger(__name__)

MAX_WAITING: Final = 8
TIMEOUT_S: Final = 120.0
# After this the child ends, which frees its memory.
IDLE_S: Final = 300.0

_Arguments = ParamSpec("_Arguments")
_Drawn = TypeVar("_Drawn")


class DrawingError(Exception):
    """The message is for the reader, and holds no patient data."""


class Studio:
    def __init__(self, timeout_s: float = TIMEOUT_S, idle_s: float = IDLE_S) -> None:
        self._timeout_s, self._idle_s = timeout_s, idle_s
        self._thread = ThreadPoolExecutor(1, "studio")
        self._places = threading.Semaphore(MAX_WAITING)
        self._child: tuple[subprocess.Popen[bytes], Connection] | None = None

    async def run(
        self, draw: Callable[_Arguments, _Drawn], *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Drawn:
        """Waiting holds none of the server's threads, which the HTTP intake needs."""
        if not self._places.acquire(blocking=False):
            raise DrawingError("Many reports are being drawn just now. Try again in a moment.")
        try:
            return cast(
                _Drawn, await asyncio.wrap_future(self._thread.submit(self._ask, (draw, args, kwargs)))
            )
        finally:
            self._places.release()

    def draw(
        self, draw: Callable[_Arguments, _Drawn], *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Drawn:
        """For a thread that has nothing else to do meanwhile."""
        return cast(_Drawn, self._thread.submit(self._ask, (draw, args, kwargs)).result())

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
        if child := self._child:
            child[0].kill()
        self._thread.shutdown()
        self._dismiss()

    def _ask(self, task: object) -> Any:
        # A child that was there already may have ended meanwhile, so it earns a second try.
        for _ in range(2 if self._child else 1):
            try:
                failure, drawn = self._exchange(task)
                break
            except (EOFError, OSError) as error:
                failure = type(error).__name__
                self._dismiss()
                if isinstance(error, TimeoutError):
                    break
        if failure:
            log.error("drawing_failed", error=failure)
            raise DrawingError("The report could not be drawn. The result itself is not affected.")
        return drawn

    def _exchange(self, task: object) -> Any:
        _, pipe = self._child = self._child or self._start()
        pipe.send(task)
        if not pipe.poll(self._timeout_s):
            raise TimeoutError
        return pipe.recv()

    def _start(self) -> tuple[subprocess.Popen[bytes], Connection]:
        ours, theirs = Pipe()
        command = [sys.executable, "-P", str(Path(__file__).with_name("studio_child.py"))]
        with theirs:
            process = subprocess.Popen(
                [*command, str(theirs.fileno()), str(self._idle_s)],
                pass_fds=[theirs.fileno()],
                # For a priority of its own, and so that Ctrl-C lets the gateway finish its requests.
                start_new_session=True,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,  # A library's warning may quote a patient's name.
            )
        return process, ours

    def _dismiss(self) -> None:
        if self._child:
            (process, pipe), self._child = self._child, None
            pipe.close()
            process.kill()
            process.wait()
