"""Zero-phase filters, on one row a lead."""

from functools import cache
from typing import Final, Literal

import numpy as np

from fqrs_worker.analysis.kernel import RATE_HZ, Floats, Signals, kernel

_LANES: Final = 12
# A section looks back this many rows, so it writes its output one more before its input.
_HISTORY: Final = 4
_SHIFT: Final = _HISTORY + 1


@cache
def butterworth(
    kind: Literal["low", "high"], order: int, cutoff_hz: float, rate_hz: float = RATE_HZ
) -> Floats:
    """Second-order sections (b0, b1, b2, a1, a2) of an even order.

    In closed form, because importing scipy.signal takes as long as scoring 150 ECGs.
    """
    warped = np.tan(np.pi * cutoff_hz / rate_hz)
    sections = []
    for pair in range(order // 2):
        damping = 2 * np.sin(np.pi * (2 * pair + 1) / (2 * order))
        scale = 1 + damping * warped + warped**2
        zeros = np.array([1, 2, 1]) * warped**2 if kind == "low" else np.array([1, -2, 1])
        sections.append([*zeros, 2 * (warped**2 - 1), 1 - damping * warped + warped**2] / scale)
    return np.array(sections)


@cache
def band_pass(order: int, low_hz: float, high_hz: float, rate_hz: float = RATE_HZ) -> Floats:
    return np.vstack(
        [butterworth("high", order, low_hz, rate_hz), butterworth("low", order, high_hz, rate_hz)]
    )


def zero_phase(signals: Signals, sections: Floats, padding: int) -> Signals:
    """Filters up to 12 leads forward and backward. Mirrored ends make no step where a QRS is cut."""
    if len(signals) > _LANES:
        raise ValueError(f"At most {_LANES} leads are filtered at once.")
    return _zero_phase(np.ascontiguousarray(signals), sections, min(padding, signals.shape[1] - 1))


@kernel
def _zero_phase(signals: Signals, sections: Floats, padding: int) -> Signals:
    leads, count = signals.shape
    total, spare = count + 2 * padding, _SHIFT * len(sections) + _HISTORY
    # Time first, so that the recursion runs on all leads side by side.
    work = np.empty((spare + total, _LANES))
    for step in range(total):
        source = abs(step - padding)
        mirrored, row = np.uint64(min(source, 2 * (count - 1) - source)), work[spare + step]
        for lane in range(_LANES):
            row[lane] = signals[lane, mirrored] if lane < leads else 0
    for backward in range(2):
        # The output starts at row _HISTORY. Turning the rows about puts its end where the input began.
        for step in range(_HISTORY, backward * (spare + total + _HISTORY) // 2):
            early, late = work[step], work[spare + total + _HISTORY - 1 - step]
            for lane in range(_LANES):
                early[lane], late[lane] = late[lane], early[lane]
        for section in range(len(sections)):
            _run_section(work[_SHIFT * (len(sections) - 1 - section) :].reshape(-1), total, sections[section])
    filtered = np.empty_like(signals)
    for step in range(count):
        row = work[total + _HISTORY - 1 - padding - step]
        for lead in range(leads):
            filtered[lead, step] = row[lead]
    return filtered


@kernel
def _run_section(rows: Floats, count: int, section: Floats) -> None:
    """Reads `count` rows from row 9 on, and writes them from row 4 on. Fixed distances let it vectorise.

    Both sides are multiplied by 1 - a1/z + a2/z², so that no output has to wait for the one just before.
    """
    b0, b1, b2, a1, a2 = section[0], section[1], section[2], section[3], section[4]
    n1, n2, n3, n4 = b1 - a1 * b0, b2 - a1 * b1 + a2 * b0, a2 * b1 - a1 * b2, a2 * b2
    d2, d4 = 2 * a2 - a1 * a1, a2 * a2
    for at in range(_HISTORY * _LANES):  # Start settled on the first value.
        rows[5 * _LANES + at] = level = rows[9 * _LANES + at % _LANES]
        rows[at] = level * (b0 + b1 + b2) / (1 + a1 + a2)
    for at in range(count * _LANES):
        fed = b0 * rows[at + 9 * _LANES] + n1 * rows[at + 8 * _LANES] + n2 * rows[at + 7 * _LANES]
        fed += n3 * rows[at + 6 * _LANES] + n4 * rows[at + 5 * _LANES]
        rows[at + 4 * _LANES] = fed - d4 * rows[at] - d2 * rows[at + 2 * _LANES]


@kernel
def moving_average(signals: Signals, reach: int) -> Signals:
    """The mean of each sample and `reach` neighbours on either side, holding the end values."""
    leads, count = signals.shape
    averaged = np.empty_like(signals)
    for lead in range(leads):
        row = signals[lead]
        total = 0.0
        for step in range(-reach - 1, reach):
            total += row[min(max(step, 0), count - 1)]
        for step in range(count):
            total += np.float64(row[min(step + reach, count - 1)]) - row[max(step - reach - 1, 0)]
            averaged[lead, step] = total / (2 * reach + 1)
    return averaged


@kernel
def sort_columns(rows: Signals) -> None:
    """In place. An odd-even sorting network sorts all columns at once."""
    for sweep in range(len(rows)):
        for pair in range(sweep % 2, len(rows) - 1, 2):
            lower, upper = rows[pair], rows[pair + 1]
            for step in range(len(lower)):
                a, b = lower[step], upper[step]
                lower[step], upper[step] = (a if a < b else b), (b if a < b else a)
