"""The time column of a CSV file, which gives the rate and shows missing or reordered rows."""

import re
from typing import Final

import numpy as np
from numpy.typing import NDArray

from fqrs_gateway.formats.common.units import is_time, rate_from_interval, seconds_per
from fqrs_shared.errors import RejectionError
from fqrs_shared.recording import MAX_SAMPLING_RATE_HZ

UNNAMED_CLOCK: Final = "(first column)"

_TIME_NAMES: Final = (
    "t", "time", "times", "timestamp", "elapsedtime", "elapsed", "timeanddate", "datetime", "zeit", "temps",
    "tiempo", "firstcolumn",
)  # fmt: skip
_COUNTER_NAMES: Final = ("sample", "samples", "sampleindex", "samplenumber", "sampleinterval", "index", "n")
_INTERVAL: Final = re.compile(r"['\"]?(\d*\.?\d+(?:e-?\d+)?) ?([^\d'\"]+)['\"]?")
_CLOCK_TIME: Final = re.compile(r"(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,]\d+)?)")
# Rounded times move a step by up to this share of it; a missing row doubles it.
_STEP_TOLERANCE: Final = 0.75
_SECONDS_A_DAY: Final = 86_400


def is_clock(name: str) -> bool:
    return _key(name) in _TIME_NAMES + _COUNTER_NAMES or is_time(name)


def stated_interval_s(unit: str) -> float | None:
    """WFDB's rdsamp gives `0.002 sec` as the unit of a column that counts samples."""
    match = _INTERVAL.fullmatch(unit[:40])
    return float(match[1]) * seconds_per(match[2]) if match and is_time(match[2]) else None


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
    return np.asarray((seconds - seconds[np.isnan(seconds).argmin()]) % _SECONDS_A_DAY)


def rate_from_clock(times: NDArray[np.float64], name: str, unit: str | None) -> float | None:
    """None if the column does not settle the rate: it has no unit, counts rows, or is too coarse."""
    rows = np.flatnonzero(~np.isnan(times))  # The others' cells are empty.
    times = times[rows]
    steps = np.diff(times)
    if not steps.size or np.mean(steps == 0) > 0.1:
        return None
    step = float(times[-1] - times[0]) / float(rows[-1] - rows[0])
    steps -= (np.diff(rows) - 1) * step
    usual = np.median(steps)
    if (uneven := np.flatnonzero(~(np.abs(steps - step) < _STEP_TOLERANCE * step))).size:
        row = rows[next((at for at in uneven if steps[at] != usual), uneven[0]) + 1] + 1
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
