"""Has Linux switch less often between the processes of `fqrs serve`, which outnumber the cores."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Final

# The broker's runtime naps for microseconds at a time while it waits for the disk.
_TIMER_SLACK_NS: Final = 1_000_000


def switch_less_often() -> None:
    """For this process and those that it starts. Their share of the CPU stays the same."""
    with suppress(AttributeError, OSError):
        # Any other policy is the operator's choice.
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            # One that wakes then waits for a free core or the end of a slice, and interrupts no analysis.
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
            Path("/proc/self/timerslack_ns").write_text(str(_TIMER_SLACK_NS))
