"""Strips: the sets of channels that a format stores together."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from fqrs_shared.leads import INDEPENDENT_LEADS

# Multiplexed converters skew their channels by a fraction of this.
SIMULTANEOUS_WITHIN_MS: Final = 2.0
# Longer than a median beat or a column of a 3 x 4 printout.
_FULL_STRIP_S: Final = 4.0


@dataclass(frozen=True)
class Trace:
    lead: str
    microvolts: NDArray[np.floating[Any]]
    rate_hz: float
    start_ms: float

    @property
    def duration_s(self) -> float:
        return len(self.microvolts) / self.rate_hz


Strip = Mapping[str, Trace]


def join_consecutive(strips: Iterable[Strip]) -> list[list[Trace]]:
    """Strips of the same leads, of which each begins where another ends, become one."""
    chains: list[tuple[int, list[Strip]]] = []
    for place, strip in sorted(enumerate(strips), key=lambda each: _first(each[1]).start_ms):
        if chain := next((chain for _, chain in chains if _follows(strip, chain[-1])), None):
            chain.append(strip)
        else:
            chains.append((place, [strip]))
    return [[_joined(chain, lead) for lead in chain[0]] for _, chain in sorted(chains)]


def by_size(strips: list[list[Trace]]) -> list[list[Trace]]:
    return sorted(strips, key=lambda strip: -sum(trace.duration_s for trace in strip))


def is_full(strip: list[Trace]) -> bool:
    return len(strip) >= len(INDEPENDENT_LEADS) and strip[0].duration_s >= _FULL_STRIP_S


def _first(strip: Strip) -> Trace:
    return next(iter(strip.values()))


def _follows(later: Strip, earlier: Strip) -> bool:
    return later.keys() == earlier.keys() and all(
        later[lead].rate_hz == trace.rate_hz
        # To within half a sample.
        and abs((later[lead].start_ms - trace.start_ms) / 1000 - trace.duration_s) * trace.rate_hz <= 0.5
        for lead, trace in earlier.items()
    )


def _joined(chain: list[Strip], lead: str) -> Trace:
    if len(chain) == 1:
        return chain[0][lead]
    return replace(chain[0][lead], microvolts=np.concatenate([strip[lead].microvolts for strip in chain]))
