"""Loads or compiles every kernel, so that the first real ECG does not wait for it."""

import numpy as np

from fqrs_shared.leads import INDEPENDENT_LEADS
from fqrs_shared.recording import Recording
from fqrs_worker.analysis.options import Options
from fqrs_worker.analysis.pipeline import examine


def warm_up(options: Options | None = None) -> None:
    """Scores a train of pulses whose rate and length take it through resampling and window choice too."""
    rate_hz = 250
    phase_s = np.arange(12 * rate_hz) / rate_hz % 1 - 0.5
    leads = {
        lead: (1000 * np.exp(-(((phase_s - 0.003 * row) / 0.015) ** 2)) + 20 * np.sin(6 * phase_s))
        for row, lead in enumerate(INDEPENDENT_LEADS)
    }
    leads["I"] /= 2
    result, _ = examine(Recording(leads, rate_hz), options)
    if result.reason:
        raise RuntimeError(f"The analysis rejected its own test signal: {result.reason.message}")
