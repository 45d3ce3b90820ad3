"""Finds the reversals in a QRS that a plain Q, R and S do not explain: the lead models' view of notches."""

import numpy as np

from fqrs_worker.analysis.fragmentation.notches import MIN_REVERSAL_UV
from fqrs_worker.analysis.kernel import Floats, Indices, Signals, kernel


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
        elif depth_uv >= MIN_REVERSAL_UV:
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
