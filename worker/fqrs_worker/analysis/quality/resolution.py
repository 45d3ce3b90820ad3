"""The steps in which a cart stored its samples. Other checks allow for them; coarse ones pass for notches."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from fqrs_shared.metadata import Notice
from fqrs_worker.analysis.kernel import Floats, Indices, Signals, kernel, median
from fqrs_worker.analysis.quality.findings import Found

MAX_STEP_UV: Final = 12.0
_BIN_UV: Final = 0.25
_BINS: Final = 256
_STRIDE: Final = 7
# A cart that stores coarse steps may mix in a few fine ones, which are rarer than this beside the commonest.
_STRAY_SHARE: Final = 0.3


@dataclass(frozen=True)
class Grain:
    step_uv: float
    # For each lead, its usual change between two samples that differ: the step, or more where there is noise.
    change_uv: Floats


def measure_grain(raw: Signals, rows: Indices) -> Grain:
    steps_uv, change_uv = _size_changes(raw)
    return Grain(float(median(steps_uv[rows])), change_uv)


def check_resolution(grain: Grain) -> Found:
    if grain.step_uv > MAX_STEP_UV:
        message = f"The samples come in steps of {grain.step_uv:.0f} µV, which can pass for notches."
        yield Notice(code="coarse_resolution", message=message)


@kernel
def _size_changes(raw: Signals) -> tuple[Floats, Floats]:
    """Each lead's smallest common change and its median one, from a sample of those that are not zero."""
    steps_uv, change_uv = np.zeros(len(raw)), np.zeros(len(raw))
    for lead in range(len(raw)):
        # The first bin holds no change or a gap, and the last all larger changes.
        row, counts = raw[lead], np.zeros(_BINS, dtype=np.int64)
        for step in range(0, len(row) - 1, _STRIDE):
            change = abs(row[step + 1] - row[step])
            counts[np.uint64(min(change / _BIN_UV + 0.5, _BINS - 1) if change > 0 else 0)] += 1
        total = most = so_far = 0
        for size in range(1, _BINS):
            total, most = total + counts[size], max(most, counts[size] * (size < _BINS - 1))
        for size in range(1, _BINS):
            if not steps_uv[lead] and counts[size] >= _STRAY_SHARE * most:
                steps_uv[lead] = size * _BIN_UV
            if 2 * so_far < total:
                change_uv[lead], so_far = size * _BIN_UV, so_far + counts[size]
    return steps_uv, change_uv
