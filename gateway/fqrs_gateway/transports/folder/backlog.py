"""Files that turned up in bulk, in the order in which they are taken."""

import heapq
import time
from collections import deque
from typing import Final

from fqrs_gateway.transports.folder.taker import Candidate

# Files from the last hour go before the history.
_RECENT_S: Final = 3600


class Backlog:
    """Otherwise the oldest goes first, so that a corrected export follows its original."""

    def __init__(self, pause_s: float) -> None:
        self._pause_s = pause_s
        self.unsurveyed: deque[str] = deque()
        self._ready: list[tuple[bool, int, str]] = []
        self._paused: deque[tuple[float, tuple[bool, int, str]]] = deque()

    def postpone(self, candidate: Candidate) -> None:
        modified_ns = max((stamp.modified_ns for stamp in candidate.stamps.values()), default=0)
        place = modified_ns / 1e9 < time.time() - _RECENT_S, modified_ns, candidate.path
        self._paused.append((time.monotonic() + self._pause_s, place))

    def next_path(self) -> str | None:
        now = time.monotonic()
        while self._paused and self._paused[0][0] <= now:
            heapq.heappush(self._ready, self._paused.popleft()[1])
        return heapq.heappop(self._ready)[2] if self._ready else None
