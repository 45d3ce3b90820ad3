"""Samples in steps so coarse that they can pass for notches."""

from typing import Final

import numpy as np

from fqrs_shared.metadata import Notice
from fqrs_worker.analysis.kernel import Indices, Signals
from fqrs_worker.analysis.quality.findings import Found

MAX_STEP_UV: Final = 12.0


def check_resolution(raw: Signals, rows: Indices) -> Found:
    steps = np.abs(np.diff(raw[rows[-1]]))
    if (step_uv := steps[steps > 1e-3].min(initial=np.inf)) > MAX_STEP_UV and np.isfinite(step_uv):
        yield Notice(
            code="coarse_resolution",
            message=f"The samples come in steps of {step_uv:.0f} µV, which can pass for notches.",
        )
