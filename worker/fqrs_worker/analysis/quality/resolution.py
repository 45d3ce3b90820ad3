"""The steps in which a cart stored its samples. Other checks allow for them; coarse ones pass for notches."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from fqrs_shared.metadata import Notice
from fqrs_worker.analysis.kernel import Floats, Indices, Signals, kernel, median
from fqrs_worker.analysis.quality.findings import Found

MAX_STEP_UV: Final = 12.0
_BIN_UV: Final = 0.25
_BINS: Final = 512
# A cart that stores coarse steps may mix in a few fine ones, which are rarer than this beside the commonest.
_STRAY_SHARE: Final = 0.3


@dataclass(frozen=True)
class Grain:
    step_uv: float
    # For each lead, its usual change between two samples that differ: the step, or more where there is noise.
    change_uv: Floats


def measure_grain(raw: Signals, rows: Indices) -> Grain:
    counts = _count_changes(raw)
    so_far = counts.cumsum(axis=1)
    usual = (2 * so_far >= so_far[:, -1:]).argmax(axis=1)
    # The last bin holds all larger changes.
    sizes = counts[rows, :-1]
    first_common = (sizes >= _STRAY_SHARE * sizes.max(axis=1, keepdims=True)).argmax(axis=1)
    return Grain(float(median(first_common)) * _BIN_UV, usual * _BIN_UV)


def check_resolution(grain: Grain) -> Found:
    if grain.step_uv > MAX_STEP_UV:
        message = f"The samples come in steps of {grain.step_uv:.0f} µV, which can pass for notches."
        yield Notice(code="coarse_resolution", message=message)


@kernel
def _count_changes(raw: Signals) -> Indices:
    """Lead by size, of every third change."""
    counts = np.zeros((len(raw), _BINS), dtype=np.int64)
    for lead in range(len(raw)):
        for step in range(1, raw.shape[1], 3):
            change = abs(raw[lead, step] - raw[lead, step - 1])
            if change > 1e-3:  # False in a gap.
                counts[lead, int(min(change / _BIN_UV + 0.5, _BINS - 1))] += 1
    return counts
