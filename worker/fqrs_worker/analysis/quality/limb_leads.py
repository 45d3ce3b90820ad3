"""Limb leads that do not add up, and swapped arm electrodes."""

from collections.abc import Collection, Iterator
from itertools import combinations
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
# Carts that store each lead in coarse steps are off by up to 1.3 of them, in RMS.
MAX_IDENTITY_STEPS: Final = 1.6
# Of the sum in `check_arm_electrodes`, which is near 4 in most ECGs and changes sign with the swap.
SWAPPED_ARMS_BELOW: Final = -0.45
# A paced or very wide QRS can point anywhere, so P waves that agree by this cosine overrule it.
VENTRICULAR_QRS_MS: Final = 130.0
P_WAVES_AGREE_ABOVE: Final = 0.3

_LIMB_MATRIX: Final = np.array([LIMB_WEIGHTS[lead] for lead in LIMB_LEADS], dtype=np.float32)


def reconcile_limb_leads(raw: Signals, pulses: Mask) -> bool:
    """Replaces III, aVR, aVL and aVF by their derivation, and says so, where they agree within rounding.

    Files with 8 and with 12 stored leads then score alike.
    """
    error_uv, size_uv = _identity_error(raw, _LIMB_MATRIX, pulses)
    if error_uv <= min(IDENTITY_ROUNDING_UV, MAX_IDENTITY_ERROR * size_uv):
        raw[2 : len(LIMB_LEADS)] = _LIMB_MATRIX[2:, :1] * raw[0] + _LIMB_MATRIX[2:, 1:] * raw[1]
        return True
    return False


def check_limb_identity(raw: Signals, pulses: Mask, rate_hz: float, step_uv: float) -> Found:
    """For leads that were not reconciled. Most seconds must be off, so that a glitch is no fault."""
    limbs = raw[: len(LIMB_LEADS), ~(pulses | np.isnan(raw[: len(LIMB_LEADS)]).any(axis=0))]
    second = samples(1000, rate_hz)
    if not (count := limbs.shape[1] // second):
        return
    seconds = limbs[:, : count * second].reshape(len(limbs), count, second)
    limit_uv = max(
        MAX_IDENTITY_ERROR * np.median(seconds.std(axis=2).mean(axis=0)), MAX_IDENTITY_STEPS * step_uv
    )
    if (error_uv := _typical_error_uv(seconds)) <= limit_uv:
        return
    if cause := next(
        (text for text, mended in _mendings(seconds) if _typical_error_uv(mended) <= limit_uv), None
    ):
        message = f"The limb leads add up only if {cause}: check their names. Their scores may be wrong."
    else:
        message = (
            f"The limb leads do not add up (II = I + III and its like are off by {error_uv:.0f} µV RMS): "
            "check the leads' gains and names. Amplitudes, TCRT and micro-fragmentation may be wrong."
        )
    yield Notice(code="limb_lead_identity", message=message)


def _typical_error_uv(seconds: Signals) -> float:
    errors = seconds[2:] - np.tensordot(_LIMB_MATRIX[2:], seconds[:2], axes=1)
    return float(np.median(errors.std(axis=2), axis=1).max())


def _mendings(seconds: Signals) -> Iterator[tuple[str, Signals]]:
    for first, second in combinations(LIMB_LEADS, 2):
        mended = seconds.copy()
        mended[[ROW[first], ROW[second]]] = seconds[[ROW[second], ROW[first]]]
        yield f"{first} and {second} are exchanged", mended
    for lead in LIMB_LEADS:
        mended = seconds.copy()
        mended[ROW[lead]] *= -1
        yield f"{lead} is inverted", mended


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


def check_arm_electrodes(beat: Signals, bounds: Bounds, paced: bool, unusable: Collection[str]) -> Found:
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
    if (paced or bounds.duration_ms >= VENTRICULAR_QRS_MS) and _cosine(p_wave) > P_WAVES_AGREE_ABOVE:
        return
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
