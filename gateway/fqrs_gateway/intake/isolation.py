"""Reads one input in a process of its own, which holds up no thread here and takes its memory with it."""

import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Final

import psutil

from fqrs_gateway.formats import Hints
from fqrs_gateway.intake.suspects import KILLS_GATEWAY
from fqrs_shared.errors import RejectionError
from fqrs_shared.logs import get_logger
from fqrs_shared.recording import Recording
from fqrs_shared.store import StoreFullError

log = get_logger(__name__)

# The slowest input within the limits takes seconds.
_TIMEOUT_S: Final = 300.0
# What is left of 1 GiB beside a gateway whose transports are full. An ECG at the sample limit needs less.
MAX_READER_MIB: Final = 512
_POLL_S: Final = 0.01
# A signal may have had another reason than the input.
_TRIES: Final = 2
# By its path, so that the child loads the readers and not this package.
_COMMAND: Final = (sys.executable, "-P", str(Path(__file__).with_name("isolated_reader.py")))


def decode_apart(payload: bytes, hints: Hints) -> Recording:
    """As `decode`. An input that ends the reader, or takes too much time or memory, is rejected."""
    for _ in range(_TRIES):
        status, output = _run_reader(payload, hints)
        if status == 0:
            return _returned(output)
        log.warning("reader_died", status=status)
        if status in (-signal.SIGTERM, -signal.SIGINT):
            raise StoreFullError("The reader was asked to stop.")
    raise RejectionError(KILLS_GATEWAY, "The process that read this input died, probably for lack of memory.")


def _run_reader(payload: bytes, hints: Hints) -> tuple[int, bytes]:
    try:
        child = subprocess.Popen(
            [*_COMMAND, pickle.dumps(hints).hex()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # A traceback may quote the input.
        )
    except OSError as error:
        raise StoreFullError(f"Cannot start a reader: {error.strerror}.") from None
    reader, deadline = psutil.Process(child.pid), time.monotonic() + _TIMEOUT_S
    with child, ThreadPoolExecutor(1) as pool:
        exchange = pool.submit(child.communicate, payload)
        try:
            while wait([exchange], _POLL_S).not_done:
                _check_limits(reader, deadline)
        finally:
            for each in _family(reader):
                with suppress(psutil.Error):
                    each.kill()
    return child.returncode, exchange.result()[0]


def _check_limits(reader: psutil.Process, deadline: float) -> None:
    """Watched from here, since the system's limits also count what parsers reserve and never touch."""
    with suppress(psutil.Error):
        if sum(each.memory_info().rss for each in _family(reader)) > MAX_READER_MIB * 2**20:
            raise RejectionError(
                "input_too_large",
                f"The input is too large: the limit is {MAX_READER_MIB} MiB of memory to read it. "
                "Send it without long notes or other data beside the ECG.",
            )
    if time.monotonic() > deadline:
        raise RejectionError(KILLS_GATEWAY, f"Reading this input took over {_TIMEOUT_S:g} s.")


def _family(reader: psutil.Process) -> list[psutil.Process]:
    """With the process that reads HDF5, which shows its parent's memory until it starts its own program."""
    with suppress(psutil.Error):
        return [reader, *(each for each in reader.children() if each.cmdline() != reader.cmdline())]
    return [reader]


def _returned(output: bytes) -> Recording:
    kind, arguments, fields = pickle.loads(output)
    # Not through its constructor, whose arguments differ from one kind of error to the next.
    outcome = kind.__new__(kind, *arguments)
    vars(outcome).update(fields)
    if isinstance(outcome, Exception):
        raise outcome
    assert isinstance(outcome, Recording)
    return outcome
