"""Reads one input in a process of its own, which holds up no thread here and takes its memory with it."""

import pickle
import signal
import subprocess
import sys
from pathlib import Path
from typing import Final

from fqrs_gateway.formats import Hints
from fqrs_gateway.intake.suspects import KILLS_GATEWAY
from fqrs_shared.errors import RejectionError
from fqrs_shared.logs import get_logger
from fqrs_shared.recording import Recording
from fqrs_shared.store import StoreFullError

log = get_logger(__name__)

# The slowest input within the limits takes seconds.
_TIMEOUT_S: Final = 300.0
# A signal may have had another reason than the input.
_TRIES: Final = 2
# By its path, so that the child loads the readers and not this package.
_COMMAND: Final = (sys.executable, "-P", str(Path(__file__).with_name("isolated_reader.py")))


def decode_apart(payload: bytes, hints: Hints) -> Recording:
    """As `decode`. An input that ends the reader, or holds it for minutes, is rejected."""
    for _ in range(_TRIES):
        try:
            child = subprocess.run(
                [*_COMMAND, pickle.dumps(hints).hex()],
                input=payload,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,  # A traceback may quote the input.
                timeout=_TIMEOUT_S,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise RejectionError(KILLS_GATEWAY, f"Reading this input took over {_TIMEOUT_S:g} s.") from None
        except OSError as error:
            raise StoreFullError(f"Cannot start a reader: {error.strerror}.") from None
        if child.returncode == 0:
            return _returned(child.stdout)
        log.warning("reader_died", status=child.returncode)
        if child.returncode in (-signal.SIGTERM, -signal.SIGINT):
            raise StoreFullError("The reader was asked to stop.")
    raise RejectionError(KILLS_GATEWAY, "The process that read this input died, probably for lack of memory.")


def _returned(output: bytes) -> Recording:
    kind, arguments, fields = pickle.loads(output)
    # Not through its constructor, whose arguments differ from one kind of error to the next.
    outcome = kind.__new__(kind, *arguments)
    vars(outcome).update(fields)
    if isinstance(outcome, Exception):
        raise outcome
    assert isinstance(outcome, Recording)
    return outcome
