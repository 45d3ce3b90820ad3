"""The studio's child process. It ends when it has long been idle, or when the gateway closes the pipe."""

import gc
import os
import sys
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Final

# A tenth of a contended core. At the lowest priority, a backfill would starve the reports.
_NICENESS: Final = 10


def _serve(pipe: Connection, idle_s: float) -> None:
    while pipe.poll(idle_s):
        draw, args, kwargs = pipe.recv()
        try:
            reply: tuple[str | None, object] = None, draw(*args, **kwargs)
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            reply = f"{type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}", None
        pipe.send(reply)
        gc.collect()  # A figure's pixels are held in cycles, which are too few to set off the collector.


if __name__ == "__main__":
    os.nice(_NICENESS)
    # Linux may share the processor between sessions first, and then only the session's niceness counts.
    with suppress(OSError):
        Path("/proc/self/autogroup").write_text(str(_NICENESS))
    with suppress(EOFError, OSError):
        _serve(Connection(int(sys.argv[1])), float(sys.argv[2]))
