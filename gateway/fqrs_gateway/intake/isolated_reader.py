"""What `isolation` runs: an input on standard input, its recording or error on standard output."""

import pickle
import sys
from contextlib import suppress
from pathlib import Path

from fqrs_gateway.formats import decode
from fqrs_shared.errors import RejectionError


def main() -> None:
    # If the host or the container runs out of memory, this process should go and not the gateway.
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000", encoding="ascii")
    hints = pickle.loads(bytes.fromhex(sys.argv[1]))
    outcome: object
    try:
        outcome = decode(sys.stdin.buffer.read(), hints)
    except RejectionError as error:
        outcome = error
    except MemoryError:
        raise
    except Exception as error:
        outcome = RuntimeError(type(error).__name__)
    pickle.dump((type(outcome), getattr(outcome, "args", ()), vars(outcome)), sys.stdout.buffer, protocol=5)


if __name__ == "__main__":
    main()
