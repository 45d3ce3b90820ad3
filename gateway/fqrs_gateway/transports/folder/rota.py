"""Spreads repeated looks at very many names over time."""

import time
from collections import OrderedDict
from collections.abc import Iterator
from typing import Final

_MAX_ACTIVE: Final = 64


class Rota:
    """The names that were last active come up at every turn, and the others in rotation as time allows."""

    def __init__(self, budget_s: float) -> None:
        self._budget_s = budget_s
        self._all: OrderedDict[str, None] = OrderedDict()
        self._active: OrderedDict[str, None] = OrderedDict()

    def add(self, name: str, *, active: bool) -> None:
        self._all[name] = None
        if active:
            self._active[name] = None
            self._active.move_to_end(name)
            if len(self._active) > _MAX_ACTIVE:
                self._active.popitem(last=False)

    def discard(self, name: str) -> None:
        self._all.pop(name, None)
        self._active.pop(name, None)

    def turn(self) -> Iterator[str]:
        """Names may be added and discarded meanwhile."""
        active = list(self._active)
        yield from (name for name in active if name in self._all)
        deadline, done = time.monotonic() + self._budget_s, set(active)
        for _ in range(len(self._all)):
            if not self._all:
                return
            name = next(iter(self._all))
            self._all.move_to_end(name)
            if name not in done:
                yield name
                if time.monotonic() > deadline:
                    return
