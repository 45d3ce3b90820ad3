"""Finds the reversals in a QRS that a plain Q, R and S do not explain."""

from typing import Final, cast

import numpy as np

from fqrs_shared.result import Notch, Wave
from fqrs_worker.analysis.kernel import MS_PER_SAMPLE, Floats, Indices, Signals, kernel

# The smallest reversal that the labels count as a notch, and the smallest deflection that is a wave.
MIN_NOTCH_UV: Final = 20.0
# Smaller reversals are not followed at all.
_MIN_REVERSAL_UV: Final = 2.0


@kernel
def find_reversals(qrs: Signals) -> Floats:
    """Strokes against the run of their wave, deepest first: one row of start, stop and depth in µV each.

    `qrs` runs from onset to offset, with the isoelectric level at zero. Its shortest stroke is smoothed
    away, again and again, until a plain complex is left.
    """
    points, count = np.zeros(len(qrs), dtype=np.int64), 1
    for step in range(1, len(qrs)):
        if step == len(qrs) - 1 or (qrs[step + 1] > qrs[step]) != (qrs[step] > qrs[step - 1]):
            points[count] = step
            count += 1
    removed, removed_count = np.empty((count, 3)), 0
    while not _is_plain(qrs, points, count):
        shortest, depth_uv = 0, np.inf
        for stroke in range(count - 1):
            if abs(qrs[points[stroke + 1]] - qrs[points[stroke]]) < depth_uv:
                shortest, depth_uv = stroke, abs(qrs[points[stroke + 1]] - qrs[points[stroke]])
        row = removed[removed_count]
        row[0], row[1], row[2] = points[shortest], points[shortest + 1], depth_uv
        removed_count += 1
        # An inner stroke goes with both its turning points; an outer one leaves its inner point as the end.
        last = shortest == count - 2
        gone = 1 if shortest == 0 or last else 2
        count -= gone
        for index in range(shortest + last, count):
            points[index] = points[index + gone]

    # Smoothing only lengthens the other strokes, so the last removed is the deepest.
    found, found_count = np.empty((removed_count, 3)), 0
    for index in range(removed_count - 1, -1, -1):
        start, stop, depth_uv = int(removed[index, 0]), int(removed[index, 1]), removed[index, 2]
        if _restore_wave(qrs, points, count, start, stop):
            count += 1
        elif depth_uv >= _MIN_REVERSAL_UV:
            found[found_count, 0], found[found_count, 1], found[found_count, 2] = start, stop, depth_uv
            found_count += 1
    return found[:found_count]


@kernel
def _restore_wave(qrs: Signals, points: Indices, count: int, start: int, stop: int) -> bool:
    """A Q or S that went only for being smaller than a notch is no reversal: puts it back, if it is one."""
    leading = stop == points[0]
    if not leading and start != points[count - 1]:
        return False
    trial = np.empty(count + 1, dtype=np.int64)
    trial[0], trial[count] = start, stop
    for index in range(count):
        trial[index + leading] = points[index]
    if not _is_plain(qrs, trial, count + 1):
        return False
    for index in range(count + 1):
        points[index] = trial[index]
    return True


@kernel
def _is_plain(qrs: Signals, points: Indices, count: int) -> bool:
    """At most Q, R and S between the ends, with the peak above the baseline and both troughs below."""
    if count == 5:
        return bool(max(qrs[points[1]], qrs[points[3]]) < 0 < qrs[points[2]])
    return count <= 3 or (count == 4 and max(qrs[points[1]], qrs[points[2]]) > 0)


def describe_notches(qrs: Signals, start_ms: float) -> tuple[Notch, ...]:
    """The notches in order of time; failing any, the deepest lesser reversal.

    `qrs` begins `start_ms` after the global onset.
    """
    reversals = find_reversals(qrs).tolist()
    values, notches = qrs.tolist(), []
    for start, stop, depth_uv in sorted(
        [row for row in reversals if row[2] >= MIN_NOTCH_UV] or reversals[:1]
    ):
        step, wave = _locate(values, int(start), int(stop))
        notches.append(Notch(time_ms=start_ms + step * MS_PER_SAMPLE, depth_uv=round(depth_uv, 1), wave=wave))
    return tuple(notches)


def _locate(qrs: list[float], start: int, stop: int) -> tuple[int, Wave]:
    """The turning point that the eye takes for the notch, and the wave that it lies in."""
    low, high = sorted((start, stop), key=qrs.__getitem__)
    if qrs[high] < MIN_NOTCH_UV:
        step, wave = high, "S" if max(qrs[: high + 1]) >= MIN_NOTCH_UV else "Q"
    else:
        # Of two R waves with a dip to the baseline between, the smaller is the reversal, first or not.
        main = qrs.index(max(qrs))
        step, wave = (high, "R'") if min(qrs[min(high, main) : max(high, main) + 1]) <= 0 else (low, "R")
    return (low + high - step if step in (0, len(qrs) - 1) else step), cast(Wave, wave)
