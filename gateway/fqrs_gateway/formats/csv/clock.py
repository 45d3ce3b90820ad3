"""The time column of a CSV file, which gives the rate and shows missing or reordered rows."""

import re
from typing import Final

import numpy as np
from numpy.typing import NDArray

from fqrs_gateway.formats.common.units import is_time, rate_from_interval, seconds_per
from fqrs_shared.errors import RejectionError
from fqrs_shared.recording import MAX_SAMPLING_RATE_HZ

_TIME_NAMES: Final = ("t", "time", "times", "timestamp", "elapsedtime", "elapsed", "zeit", "temps", "tiempo")
_COUNTER_NAMES: Final = ("sample", "samples", "sampleindex", "samplenumber", "index", "n")
_CLOCK_TIME: Final = re.compile(r"(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,]\d+)?)")
# Rounded times move a step by up to this share of it; a missing row doubles it.
_STEP_TOLERANCE: Final = 0.75
_SECONDS_A_DAY: Final = 86_400


def is_clock(name: str) -> bool:
    return _key(name) in _TIME_NAMES + _COUNTER_NAMES or is_time(name)


def clock_seconds(cells: str) -> NDArray[np.float64]:
    """Times of day such as 0:01.002 or 2026-01-05T09:30:00.002, one a line. NaN where there is none."""
    seconds = np.array(
        [
            3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3].replace(",", "."))
            if (match := _CLOCK_TIME.search(cell[:64]))
            else np.nan
            for cell in cells.split("\n")
        ]
    )
    return np.asarray((seconds - seconds[0]) % _SECONDS_A_DAY)


def rate_from_clock(times: NDArray[np.float64], name: str, unit: str | None) -> float | None:
    """None if the column does not settle the rate: it has no unit, counts rows, or is too coarse."""
    steps = np.diff(times)
    if not steps.size or np.isnan(steps).any() or np.mean(steps == 0) > 0.1:
        return None
    usual = np.median(steps)
    step = float(times[-1] - times[0]) / len(steps)
    if (uneven := np.flatnonzero(~(np.abs(steps - step) < _STEP_TOLERANCE * step))).size:
        row = next((row for row in uneven if steps[row] != usual), uneven[0]) + 2
        raise RejectionError(
            "irregular_sampling",
            f"Column {name!r} does not advance evenly at sample {row}: rows are missing or out of order.",
        )
    if unit or is_time(name):
        return rate_from_interval(step * seconds_per(unit or name))
    # A step this small can only be in seconds: in milliseconds, it would be past the highest rate.
    if _key(name) in _TIME_NAMES and step < 1000 / MAX_SAMPLING_RATE_HZ:
        return rate_from_interval(step)
    return None


def _key(name: str) -> str:
    return re.sub(r"[^a-z]", "", name.lower())
