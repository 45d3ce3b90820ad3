"""Stretches that are not the heart's: gaps, dropouts and calibration pulses."""

from typing import Final

import numpy as np

from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Notice
from fqrs_worker.analysis.kernel import Indices, Mask, Signals, kernel, samples
from fqrs_worker.analysis.quality.findings import Fault, Found
from fqrs_worker.analysis.signal.stretches import bridge, runs

# A lead that misses this much more than the others is dropped, so that it does not cost them their beats.
MAX_OWN_GAP_SHARE: Final = 0.2
MIN_SIGNAL_MS: Final = 2000.0
MIN_DROPOUT_MS: Final = 40.0
_MIN_EDGE_BEND_UV: Final = 10.0
# One sample that is a step off bends by two.
_MIN_EDGE_BEND_STEPS: Final = 2.2
_USUAL_STEP_UV: Final = 5.0
# Carts pad the ends of a strip; that is not worth a warning.
MAX_PADDING_MS: Final = 300.0


def check_own_gaps(raw: Signals, rows: Indices) -> Found:
    gaps = np.isnan(raw)
    if not gaps.any():
        return
    shared = gaps[rows].mean(axis=0) > 0.9
    spoilt = rows[((gaps[rows] & ~shared).mean(axis=1) > MAX_OWN_GAP_SHARE) | gaps[rows].all(axis=1)]
    # As on a printed 3 x 4 page: always some lead, never most.
    in_turns = len(spoilt) > len(rows) / 2 and shared.mean() < MAX_OWN_GAP_SHARE
    yield Fault("leads_not_simultaneous" if in_turns else "lead_gaps", spoilt)


def bridge_interruptions(raw: Signals, rows: Indices, pulses: Mask, rate_hz: float, step_uv: float) -> Mask:
    """Draws straight lines across them, in place. Returns where the signal is missing, pulses aside."""
    missing = _bridge_gaps(raw, rows)
    dropouts = _dropouts(raw, rate_hz, step_uv)
    missing |= dropouts
    if (~(missing | pulses)).sum() < samples(MIN_SIGNAL_MS, rate_hz):
        raise RejectionError("too_many_gaps", "The recording holds little but gaps or calibration pulses.")
    for start, stop in runs(dropouts | pulses):
        bridge(raw, start, stop)
    return missing


def check_interruptions(missing: Mask, pulses: Mask, rate_hz: float) -> Found:
    if pulses.any():
        message = "A calibration pulse, or a like step in all leads, was left out."
        yield Notice(code="calibration_pulse", message=message)
    padding = samples(MAX_PADDING_MS, rate_hz)
    if (missing & ~pulses)[padding:-padding].any():
        missing_s = missing.sum() / rate_hz
        yield Notice(
            code="gaps", message=f"{missing_s:.2f} s of signal are missing; beats there were left out."
        )


def _bridge_gaps(raw: Signals, rows: Indices) -> Mask:
    gaps = np.isnan(raw)
    if not gaps.any():
        return np.zeros(raw.shape[1], dtype=np.bool_)
    for row in np.intersect1d(np.flatnonzero(gaps.any(axis=1)), rows):
        known = np.flatnonzero(~gaps[row])
        raw[row] = np.interp(np.arange(raw.shape[1]), known, raw[row, known])
    raw[np.isnan(raw)] = 0
    return np.asarray(gaps[rows].any(axis=0))


def _dropouts(raw: Signals, rate_hz: float, step_uv: float) -> Mask:
    """Where every lead stands still, unless the signal settles there smoothly, as a simulator's does."""
    dropouts = np.zeros(raw.shape[1], dtype=np.bool_)
    margin, bend_uv = samples(10, rate_hz), max(_MIN_EDGE_BEND_UV, _MIN_EDGE_BEND_STEPS * step_uv)
    # In coarse steps a quiet baseline stands still by nature, until a QRS or a spike ends it abruptly.
    coarseness = max(1.0, step_uv / _USUAL_STEP_UV)
    shortest = samples(MIN_DROPOUT_MS * coarseness, rate_hz)
    still = runs(_all_still(raw))
    for start, stop in still[still[:, 1] - still[:, 0] >= shortest].tolist():
        edges = [raw[:, max(0, start - margin) : start + 2]]
        if stop - start >= shortest * coarseness:
            edges.append(raw[:, stop - 1 : stop + margin])
        if any(np.abs(np.diff(edge, 2)).max(initial=0) > bend_uv for edge in edges):
            dropouts[start : stop + 1] = True
    return dropouts


@kernel
def _all_still(raw: Signals) -> Mask:
    still = np.ones(raw.shape[1] - 1, dtype=np.bool_)
    for lead in range(len(raw)):
        row = raw[lead]
        for step in range(len(still)):
            still[step] &= row[step + 1] == row[step]
    return still
