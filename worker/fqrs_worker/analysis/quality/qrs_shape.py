"""A repeating wave that is no QRS, and a QRS that is wide."""

from typing import Final

import numpy as np

from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Notice
from fqrs_worker.analysis.beats.cutting import CENTRE
from fqrs_worker.analysis.beats.delineation import WIDE_QRS_MS, Bounds
from fqrs_worker.analysis.kernel import MS_PER_SAMPLE, Signals, median, samples
from fqrs_worker.analysis.quality.findings import Found

# At its steepest, a QRS would cross the whole range of its beat within this time; a slow wave would not.
MAX_SWING_MS: Final = 62.0
POSSIBLE_QRS_MS: Final = (40.0, 320.0)
_REACH: Final = samples(70)


def check_shape(beat: Signals, bounds: Bounds, paced: bool) -> None:
    """A paced QRS can be as slow as a wave that is none, but its spikes vouch for it."""
    steepest = np.abs(np.diff(beat[:, bounds.span])).max(axis=1) + 1e-9
    swing_ms = (
        median(np.ptp(beat[:, CENTRE - 2 * _REACH : CENTRE + 4 * _REACH], axis=1) / steepest) * MS_PER_SAMPLE
    )
    if (swing_ms > MAX_SWING_MS and not paced) or not POSSIBLE_QRS_MS[
        0
    ] <= bounds.duration_ms <= POSSIBLE_QRS_MS[1]:
        raise RejectionError("no_heartbeats", "The signal repeats, but holds nothing shaped like a QRS.")


def check_width(bounds: Bounds) -> Found:
    if bounds.duration_ms >= WIDE_QRS_MS:
        yield Notice(
            code="wide_qrs",
            message=f"The QRS lasts {bounds.duration_ms:.0f} ms. Lead scores count any notch, that of a "
            "bundle branch block too; a region needs more than two notches in each of two "
            "contiguous leads.",
        )
