"""The measures that are followed over time, and how far each moves by itself between two ECGs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

from fqrs_shared.result import Result


@dataclass(frozen=True)
class Scale:
    """On it, a measure's scatter is about the same for small values and large."""

    to: Callable[[float], float]
    back: Callable[[float], float]


@dataclass(frozen=True)
class Measure:
    name: str
    unit: str
    decimals: int
    read: Callable[[Result], float | None]
    scale: Scale
    # On that scale, from `python -m benchmarks.repeatability`. Only a larger difference is a change.
    limit: float

    def text(self, value: float) -> str:
        return f"{value:.{self.decimals}f}{self.unit}"

    def distance(self, earlier: float, later: float) -> float:
        return abs(self.scale.to(later) - self.scale.to(earlier))

    def unchanged_range(self, value: float) -> tuple[float, float]:
        middle = self.scale.to(value)
        return self.scale.back(middle - self.limit), self.scale.back(middle + self.limit)


_ROOT: Final = Scale(math.sqrt, lambda root: max(root, 0) ** 2)
# A simulated QRS can be purely dipolar, and zero has no logarithm.
_RATIO: Final = Scale(lambda value: math.log(max(value, 0.1)), math.exp)

BURDEN: Final = Measure("Burden", "", 1, lambda result: result.fqrs.burden, _ROOT, 3.35)
MICRO: Final = Measure(
    "Micro-fragmentation", "%", 1, lambda result: result.micro_fragmentation.percent, _RATIO, 0.564
)
QRS: Final = Measure(
    "QRS duration", " ms", 0, lambda result: result.measurements.qrs_duration_ms, _RATIO, 0.170
)
MEASURES: Final = (BURDEN, MICRO, QRS)
