"""Limb leads that do not add up, and swapped arm electrodes."""

from collections.abc import Collection
from typing import Final

import numpy as np

from fqrs_shared.leads import LIMB_LEADS, LIMB_WEIGHTS
from fqrs_shared.metadata import Notice
from fqrs_worker.analysis.beats.delineation import Bounds
from fqrs_worker.analysis.kernel import (
    ROW,
    Mask,
    Signals,
    kernel,
    samples,
)
from fqrs_worker.analysis.quality.findings import Found

# Rounding to a cart's 5 µV steps stays under this, in RMS.
IDENTITY_ROUNDING_UV: Final = 8.0
MAX_IDENTITY_ERROR: Final = 0.1
# Of the sum in `check_arm_electrodes`, which is near 4 in most ECGs and changes sign with the swap.
SWAPPED_ARMS_BELOW: Final = -0.6

_LIMB_MATRIX: Final = np.array([LIMB_WEIGHTS[lead] for lead in LIMB_LEADS], dtype=np.float32)


def reconcile_limb_leads(raw: Signals, pulses: Mask) -> tuple[bool, list[Notice]]:
    """Replaces III, aVR, aVL and aVF by their derivation, and says so, where they agree within rounding.

    Files with 8 and with 12 stored leads then score alike.
    """
    error_uv, size_uv = _identity_error(raw, _LIMB_MATRIX, pulses)
    if error_uv <= min(IDENTITY_ROUNDING_UV, MAX_IDENTITY_ERROR * size_uv):
        raw[2 : len(LIMB_LEADS)] = _LIMB_MATRIX[2:, :1] * raw[0] + _LIMB_MATRIX[2:, 1:] * raw[1]
        return True, []
    if error_uv > MAX_IDENTITY_ERROR * size_uv:
        message = (
            f"The limb leads do not add up (II = I + III and its like are off by {error_uv:.0f} µV RMS): "
            "check the leads' gains and names. Amplitudes, TCRT and micro-fragmentation may be wrong."
        )
        return False, [Notice(code="limb_lead_identity", message=message)]
    return False, []


@kernel
def _identity_error(raw: Signals, weights: Signals, pulses: Mask) -> tuple[float, float]:
    """As standard deviations: the worst lead's departure from its derivation, and the leads' mean size."""
    error_uv = size_uv = 0.0
    for lead in range(len(weights)):
        count = level = power = error_level = error_power = 0.0
        for step in range(raw.shape[1]):
            value: float = np.float64(raw[lead, step])
            error = value - weights[lead, 0] * raw[0, step] - weights[lead, 1] * raw[1, step]
            known = not (np.isnan(error) | pulses[step])
            value, error = (value if known else 0.0), (error if known else 0.0)
            count, level, power = count + known, level + value, power + value * value
            error_level, error_power = error_level + error, error_power + error * error
        if count == 0:
            return np.nan, np.nan
        error_uv = max(error_uv, np.sqrt(abs(error_power / count - (error_level / count) ** 2)))
        size_uv += np.sqrt(abs(power / count - (level / count) ** 2)) / len(weights)
    return error_uv, size_uv


def check_arm_electrodes(beat: Signals, bounds: Bounds, unusable: Collection[str]) -> Found:
    """The swap inverts lead I, which otherwise has an upright P and QRS and resembles V6."""
    lateral = next((lead for lead in ("V6", "V5") if lead not in unusable), None)
    if "I" in unusable or lateral is None:
        return
    pair = beat[[ROW["I"], ROW[lateral]]]
    qrs = pair[:, bounds.span]
    p_wave = pair[:, max(0, bounds.onset - samples(220)) : bounds.onset - samples(16)]
    # The beat is level at the QRS onset, so the P wave stands on a ramp down to zero.
    p_wave = (
        p_wave
        - p_wave[:, :8].mean(axis=1, keepdims=True) * np.arange(p_wave.shape[1], 0, -1) / p_wave.shape[1]
    )
    t_wave = pair[:, bounds.offset + samples(40) : bounds.offset + samples(300)]
    likeness = _cosine(qrs) + _cosine(p_wave) + _cosine(t_wave) / 2
    upright = qrs[0].sum() / np.abs(qrs[0]).sum() + np.tanh(p_wave[0].mean() / 10)
    if likeness + upright < SWAPPED_ARMS_BELOW:
        yield Notice(
            code="swapped_arm_electrodes",
            message=f"Lead I is the mirror image of {lateral}: the arm electrodes may be swapped. "
            "If so, the scores of II and III are exchanged and those of I and aVL are wrong.",
        )


def _cosine(pair: Signals) -> float:
    products = pair @ pair.T
    return float(products[0, 1] / (np.sqrt(products[0, 0]) * np.sqrt(products[1, 1]) + 1e-9))
