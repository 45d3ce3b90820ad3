"""The markers that are validated. The list was fixed before any death was looked at."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

from fqrs_research.accuracy.categories import any_region, is_abnormal, is_high
from fqrs_shared.result import Result


@dataclass(frozen=True)
class Marker:
    column: str
    label: str
    value: Callable[[Result], float | None]
    # What a hazard ratio is per; nothing for a yes or no.
    per: str = ""
    # Of the marker's units in that.
    step: float = 1.0


HEADLINE: Final = Marker("abnormal", "`abnormal` fragmentation", is_abnormal)
QRS_DURATION: Final = Marker(
    "qrs_duration_ms", "QRS duration (ms)", lambda result: result.measurements.qrs_duration_ms, "10 ms", 10
)
MARKERS: Final = (
    HEADLINE,
    Marker("fqrs_burden", "Burden", lambda result: result.fqrs.burden, "10 points", 10),
    Marker("high", "`high` micro-fragmentation", is_high),
    Marker(
        "micro_fragmentation_percent",
        "Micro-fragmentation (%)",
        lambda result: result.micro_fragmentation.percent,
        "doubling",
    ),
    Marker("above_3_5", "Micro-fragmentation above 3.5%", lambda result: result.micro_fragmentation.abnormal),
    Marker("any_region", "A region `present`", any_region),
    Marker("macro_fragmentation", "Macro-fragmentation", lambda result: result.flags.macro_fragmentation),
    QRS_DURATION,
)
