"""Amplitudes that no heart makes, as after a wrong unit."""

from typing import Final

import numpy as np

from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Notice
from fqrs_worker.analysis.beats.averaging import Average
from fqrs_worker.analysis.beats.cutting import CENTRE
from fqrs_worker.analysis.kernel import (
    Indices,
    Signals,
    median,
    samples,
)
from fqrs_worker.analysis.quality.findings import Fault, Found

# Peak to peak of the QRS, median over leads.
POSSIBLE_QRS_UV: Final = (100.0, 8000.0)
USUAL_QRS_UV: Final = (280.0, 4000.0)
_REACH: Final = samples(70)
MAX_QUARTILE_RANGE_UV: Final = 15_000.0
MIN_LEAD_QRS_UV: Final = 30.0
MAX_LEAD_QRS_UV: Final = 15_000.0


def check_gross_unit(raw: Signals) -> None:
    """A thousandfold signal would trip every threshold in µV before its QRS could be measured."""
    if raw.max() - raw.min() <= MAX_QUARTILE_RANGE_UV:
        return
    ordered = np.sort(raw[:, ::16], axis=1)
    quarter = ordered.shape[1] // 4
    spread_uv = median(np.nan_to_num(ordered[:, 3 * quarter] - ordered[:, quarter]))
    if spread_uv > MAX_QUARTILE_RANGE_UV:
        raise RejectionError(
            "implausible_amplitude", f"Even the baseline spans {spread_uv / 1000:.4g} mV: check the unit."
        )


def check_amplitudes(average: Average, rows: Indices) -> Found:
    amplitude_uv = np.ptp(average.beat[:, CENTRE - _REACH : CENTRE + _REACH], axis=1)
    yield from _check_unit(float(median(amplitude_uv[rows])))
    yield Fault("flat_lead", np.flatnonzero(amplitude_uv < MIN_LEAD_QRS_UV))
    yield Fault("implausible_amplitude", np.flatnonzero(amplitude_uv > MAX_LEAD_QRS_UV))


def _check_unit(amplitude_uv: float) -> Found:
    message = (
        f"The typical QRS is {amplitude_uv:.4g} µV peak to peak, where about 1000 is usual: check the unit."
    )
    if not POSSIBLE_QRS_UV[0] <= amplitude_uv <= POSSIBLE_QRS_UV[1]:
        raise RejectionError("implausible_amplitude", message)
    if not USUAL_QRS_UV[0] <= amplitude_uv <= USUAL_QRS_UV[1]:
        yield Notice(code="unusual_amplitude", message=message)
