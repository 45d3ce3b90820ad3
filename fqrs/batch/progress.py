"""Tells the person who is watching, on standard error, how far a run is and how it ended."""

import shutil
import sys
import time
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Final

from fqrs.batch.reading import Skipped
from fqrs.batch.rows import printable, source_text

_QUIET_START_S: Final = 1.0
_REDRAW_S: Final = 0.2
_LOG_LINE_S: Final = 10.0
# The files are counted a little at a time, so that the first result need not wait for the total.
_COUNTING_SHARE: Final = 0.1
_COUNTED_AT_ONCE: Final = 50
_BAR_CELLS: Final = 24
_SKIPPED_NAMES_SHOWN: Final = 5
_ERASE_LINE: Final = "\r\x1b[K"


class Progress:
    """A bar on a terminal, and a line now and then in a log. It starts no thread, since the pool forks."""

    def __init__(self, all_sources: Iterator[object]) -> None:
        self.statuses: Counter[str] = Counter()
        self.resumed = 0
        self._skipped: Counter[Skipped] = Counter()
        self._skipped_names: list[str] = []
        self._uncounted: Iterator[object] | None = all_sources
        self._total = 0
        self._on_terminal = sys.stderr.isatty()
        self._bar, self._visible = "", False
        self._started_at = time.monotonic()
        self._interval_s = _REDRAW_S if self._on_terminal else _LOG_LINE_S
        self._next_update_at = self._started_at + max(_QUIET_START_S, self._interval_s)

    def add(self, status: str) -> None:
        self.statuses[status] += 1
        self.update()

    def skip(self, path: Path, why: Skipped) -> None:
        self._skipped[why] += 1
        if why is Skipped.PAPERWORK and len(self._skipped_names) < _SKIPPED_NAMES_SHOWN:
            self._skipped_names.append(printable(source_text(path)))
        self.update()

    def clear(self) -> None:
        """Makes room for other output; the next update draws the bar again."""
        if self._visible:
            self._visible = False
            self._show(_ERASE_LINE)

    def update(self) -> None:
        now = time.monotonic()
        if now >= self._next_update_at:
            self._next_update_at = now + self._interval_s
            self._count_more(now + _COUNTING_SHARE * self._interval_s)
            if self._on_terminal:
                self._bar, self._visible = self._line(now)[: shutil.get_terminal_size().columns - 1], False
            else:
                self._show(f"{self._line(now)}\n")
        if self._bar and not self._visible:
            self._visible = True
            self._show(_ERASE_LINE + self._bar)

    def say(self, text: str) -> None:
        self.clear()
        self._show(f"{text}\n")

    def summarise(self) -> None:
        counts = ", ".join(f"{self.statuses[each]:,} {each}" for each in ("scored", "partial", "rejected"))
        earlier = f"; {self.resumed:,} done earlier" if self.resumed else ""
        self.say(f"{counts} in {time.monotonic() - self._started_at:.1f} s{earlier}.")
        if count := self._skipped[Skipped.PAPERWORK]:
            more = f" and {count - _SKIPPED_NAMES_SHOWN:,} more" if count > _SKIPPED_NAMES_SHOWN else ""
            self.say(f"Skipped as not ECGs: {', '.join(self._skipped_names)}{more}.")

    def _count_more(self, deadline: float) -> None:
        while self._uncounted is not None and time.monotonic() < deadline:
            found = sum(1 for _ in islice(self._uncounted, _COUNTED_AT_ONCE))
            self._total += found
            if found < _COUNTED_AT_ONCE:
                self._uncounted = None

    def _line(self, now: float) -> str:
        worked = self.statuses.total() + self._skipped.total()
        done, rate = worked + self.resumed, worked / (now - self._started_at)
        pace = f"{self.statuses.total() / (now - self._started_at):.0f} ECGs/s"
        if self._uncounted is not None or not rate:
            return f"{done:,} done, {pace}"
        share = min(1.0, done / max(1, self._total))
        bar = ("#" * round(share * _BAR_CELLS)).ljust(_BAR_CELLS, "-")
        left = timedelta(seconds=round(max(0, self._total - done) / rate))
        return f"[{bar}] {share:.0%} {done:,}/{self._total:,}, {pace}, {left} left"

    @staticmethod
    def _show(text: str) -> None:
        sys.stderr.write(text)
        sys.stderr.flush()
