"""Features that describe a lead's notches, which Villa's discussion asks for."""

from typing import Final

import numpy as np

from fqrs_worker.analysis.beats.averaging import Average
from fqrs_worker.analysis.beats.delineation import Bounds
from fqrs_worker.analysis.fragmentation.reversals import find_reversals
from fqrs_worker.analysis.kernel import Floats, Indices, Signals, kernel

NOTCH_LABELS: Final = {
    "notch_1_log_uv": "Depth of the deepest notch (log µV)",
    "notch_2_log_uv": "Depth of the second notch (log µV)",
    "reversal_log_uv": "Deepest reversal in the global QRS (log µV)",
    "inner_reversal_log_uv": "Deepest reversal amid the complex (log µV)",
    "late_reversal_log_uv": "Deepest reversal at the end of the complex (log µV)",
    "sharpened_reversal_log_uv": "Deepest reversal or slur off the baseline (log µV)",
    "reversal_log_share": "Deepest reversal, relative to the QRS (log)",
    "reversal_position": "Position of the deepest reversal",
    "bending_log": "Bending of the strokes (log)",
    "r_height_asinh": "Height of the R wave (asinh)",
    "amplitude_log_uv": "QRS amplitude (log µV)",
    "noise_log_uv": "Noise (log µV)",
    "qrs_duration_ms": "QRS duration (ms)",
}
# Caps, so that no notch is too deep and no QRS too wide to resemble the training set.
_MAX_DEPTH_UV: Final = 300.0
_MAX_DURATION_MS: Final = 180.0
# Subtracting the second difference sharpens the trace, which turns a slur into a measurable reversal.
_SHARPENING: Final = 1.2


def notch_features(average: Average, bounds: Bounds, rows: Indices) -> Floats:
    """One row for each of `rows`, in the order of NOTCH_LABELS."""
    beat = average.beat[rows]
    wider = beat[:, bounds.onset - 2 : bounds.offset + 3]
    qrs = np.ascontiguousarray(wider[:, 2:-2])
    sharpened = (qrs - _SHARPENING * (wider[:, 4:] - 2 * qrs + wider[:, :-4]) / 4).astype(np.float32)
    amplitude_uv = np.ptp(qrs, axis=1).astype(np.float64) + 1
    own = _own_depths(beat, bounds.lead_onsets[rows], bounds.lead_offsets[rows])
    deepest, position, inner, late = _weigh_reversals(qrs, amplitude_uv)
    strokes = np.diff(qrs)
    return np.array(
        [
            *np.log(5 + np.minimum([*own, deepest, inner, late, _slurs(sharpened)], _MAX_DEPTH_UV)),
            np.log(0.005 + deepest / amplitude_uv),
            position * deepest / (deepest + 15),
            np.log((np.abs(np.diff(strokes)).sum(axis=1) + 1) / (np.abs(strokes).max(axis=1) + 1)),
            np.arcsinh(qrs.max(axis=1) / 30),
            np.log(amplitude_uv),
            np.log(1 + average.noise_uv[rows]),
            np.full(len(rows), min(bounds.duration_ms, _MAX_DURATION_MS)),
        ]
    ).T


@kernel
def _own_depths(beat: Signals, onsets: Indices, offsets: Indices) -> Floats:
    """The two deepest reversals between each lead's own onset and offset."""
    depths = np.zeros((2, len(beat)))
    for lead in range(len(beat)):
        reversals = find_reversals(beat[lead][onsets[lead] : offsets[lead] + 1])
        for rank in range(min(2, len(reversals))):
            depths[rank, lead] = reversals[rank, 2]
    return depths


@kernel
def _weigh_reversals(qrs: Signals, amplitude_uv: Floats) -> Floats:
    """Rows: the deepest reversal, its position from -0.5 to 0.5, and the deepest inner and late ones."""
    leads, length = qrs.shape
    weighed = np.zeros((4, leads))
    for lead in range(leads):
        row, reversals = qrs[lead], find_reversals(qrs[lead])
        peak = 0
        for step in range(length):
            peak = step if abs(row[step]) > abs(row[peak]) else peak
        for rank in range(len(reversals)):
            start, stop, depth_uv = int(reversals[rank, 0]), int(reversals[rank, 1]), reversals[rank, 2]
            if rank == 0:
                weighed[0, lead], weighed[1, lead] = depth_uv, start / length - 0.5
            # How far the trace still travels on its shorter side tells a notch from a ripple at the edge.
            travel_uv = min(_range(row[: start + 1]), _range(row[stop:]))
            amid = travel_uv / (travel_uv + 0.1 * amplitude_uv[lead] + 15)
            weighed[2, lead] = max(weighed[2, lead], depth_uv * min(1.0, 1.5 * amid))
            weighed[3, lead] = max(weighed[3, lead], depth_uv * (1 - amid) * (start > peak))
    return weighed


@kernel
def _range(values: Signals) -> float:
    lowest = highest = values[0]
    for value in values:
        lowest, highest = min(lowest, value), max(highest, value)
    return float(highest - lowest)


@kernel
def _slurs(sharpened: Signals) -> Floats:
    """The largest geometric mean of a reversal's depth and its distance from the baseline."""
    sizes = np.zeros(len(sharpened))
    for lead in range(len(sharpened)):
        row, reversals = sharpened[lead], find_reversals(sharpened[lead])
        for rank in range(len(reversals)):
            height_uv = max(abs(row[int(reversals[rank, 0])]), abs(row[int(reversals[rank, 1])]))
            sizes[lead] = max(sizes[lead], np.sqrt(reversals[rank, 2] * height_uv))
    return sizes
