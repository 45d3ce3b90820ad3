"""The ten features of Villa et al. 2022, Table 3."""

from typing import Final

import numpy as np

from fqrs_worker.analysis.beats.cutting import CENTRE
from fqrs_worker.analysis.beats.delineation import Bounds
from fqrs_worker.analysis.fragmentation.prsa import prsa_features
from fqrs_worker.analysis.fragmentation.vmd import decompose
from fqrs_worker.analysis.kernel import RATE_HZ, Floats, Signals
from fqrs_worker.analysis.signal.filters import butterworth, zero_phase

VILLA_LABELS: Final = {
    **{f"vmd_centre_{mode}_hz": f"Centre frequency of VMD mode {mode} (Hz)" for mode in (3, 4, 5)},
    **{f"vmd_crossings_{mode}": f"Zero crossings of VMD mode {mode}" for mode in (3, 4, 5)},
    "prsa_derivative": "Mean derivative of the PRSA curve",
    "prsa_slope": "Slope of the PRSA fit",
    "prsa_intercept": "Intercept of the PRSA fit",
    "peak_count": "Peaks in the QRS",
}
VILLA_LOW_PASS_HZ: Final = 70.0
# The papers give no alpha. Their recordings had 250 Hz, hence every second sample.
VMD_ALPHA: Final = 2000.0
VMD_ITERATIONS: Final = 500
VMD_TOLERANCE: Final = 1e-6
_STEP: Final = 2
_REACH: Final = 128


def villa_features(beat: Signals, bounds: Bounds, spread_uv: Signals) -> Floats:
    """Lead by feature, in the order of VILLA_LABELS. `spread_uv` is each lead's standard deviation."""
    start = CENTRE - _REACH
    normalised = zero_phase(beat[:, start : CENTRE + _REACH], butterworth("low", 6, VILLA_LOW_PASS_HZ), 0)
    normalised /= spread_uv[:, None]
    onset, offset = bounds.onset - start, bounds.offset - start
    # As in the papers, all but the QRS is set to zero.
    normalised[:, :onset] = normalised[:, offset + 1 :] = 0
    modes, centres = decompose(normalised[:, ::_STEP], VMD_ALPHA, VMD_ITERATIONS, VMD_TOLERANCE)
    return np.column_stack(
        [
            centres[:, 2:] * RATE_HZ / _STEP,
            _sign_changes(modes[:, 2:, onset // _STEP : offset // _STEP + 1]),
            prsa_features(normalised, onset, offset),
            _sign_changes(np.diff(normalised[:, onset : offset + 1])),
        ]
    )


def _sign_changes(values: Signals) -> Floats:
    positive = values > 0
    return np.asarray((positive[..., 1:] != positive[..., :-1]).sum(axis=-1), dtype=np.float64)
