"""Subtracts mains hum, fitted between the beats: a notch filter would ring at each QRS and forge notches."""

from functools import cache
from typing import Final

import numpy as np
from numpy.typing import NDArray

from fqrs_worker.analysis.kernel import RATE_HZ, Mask, Signals, kernel, samples

Phasors = NDArray[np.complex64]

MAINS_HZ: Final = (50.0, 60.0)
MAX_DEVIATION_HZ: Final = 0.6
# Whole cycles of either mains frequency.
_BLOCK: Final = samples(100)
# The hum's amplitude and phase are followed over this many blocks on either side.
_REACH_BLOCKS: Final = 20
MIN_HUM_UV: Final = 2.0
_DEVIATIONS_HZ: Final = np.linspace(-MAX_DEVIATION_HZ, MAX_DEVIATION_HZ, 61)
_LAG: Final = 2
_MAX_FITS: Final = 4


def remove_hum(signals: Signals, quiet: Mask) -> None:
    """In place. `quiet` is where the heart has no energy at mains frequencies."""
    weights = np.add.reduceat(quiet.astype(np.float32), np.arange(0, len(quiet), _BLOCK))
    candidates_hz = set(MAINS_HZ)
    # Strongest first, and more than once: the gaps at the beats make each hum leak into the other fits.
    for _ in range(_MAX_FITS):
        bends = _quiet_bends(signals, quiet)
        fits = [(hum, hz) for hz in sorted(candidates_hz) if (hum := _fit(bends, weights, hz)) is not None]
        if not fits:
            return
        hum, frequency_hz = max(fits, key=lambda fit: np.vdot(fit[0], fit[0]))
        signals -= hum[:, : len(quiet)]
        if frequency_hz in MAINS_HZ:
            candidates_hz.add(2 * frequency_hz)


@kernel
def _quiet_bends(signals: Signals, quiet: Mask) -> Signals:
    """Lead by block by sample. Second differences remove the P and T waves, which would leak into the fit."""
    leads, count = signals.shape
    blocks = (count + _BLOCK - 1) // _BLOCK
    bends = np.zeros((leads, blocks * _BLOCK), dtype=np.float32)
    for lead in range(leads):
        row = signals[lead]
        for step in range(count - 2 * _LAG):
            bend = row[step + _LAG] - row[step] + row[step + _LAG] - row[step + 2 * _LAG]
            bends[lead, step + _LAG] = bend * np.float32(quiet[step + _LAG])
    return bends.reshape(leads, blocks, _BLOCK)


def _fit(bends: Signals, weights: Signals, nominal_hz: float) -> Signals | None:
    leads, blocks, _ = bends.shape
    sums = (bends @ _carrier(nominal_hz)).view(np.complex64)[..., 0]
    rotations = _rotations(blocks)
    spectrum = np.abs(sums @ rotations) ** 2
    background = spectrum.mean(axis=1, keepdims=True) + 1e-9
    best = int(np.argmax((spectrum / background).sum(axis=0)))
    frequency_hz = nominal_hz + _DEVIATIONS_HZ[best]
    scale = 1 / (1 - np.cos(2 * np.pi * frequency_hz * _LAG / RATE_HZ))
    amplitude_uv = np.sqrt(spectrum[:, best]) * scale / max(weights.sum(), 1)
    humming = (amplitude_uv > MIN_HUM_UV) & (spectrum[:, best] > 4.5 * background[:, 0])
    if not humming.any():
        return None
    smoothing = _smoothing(blocks)
    phasors = (sums * rotations[:, best]) @ smoothing / (weights @ smoothing + 1) * rotations[:, best].conj()
    phasors *= scale * humming[:, None]
    parts = np.ascontiguousarray(phasors, dtype=np.complex64)[..., None].view(np.float32)
    return np.asarray(parts @ _carrier(nominal_hz, _DEVIATIONS_HZ[best]).T).reshape(leads, -1)


@cache
def _carrier(nominal_hz: float, deviation_hz: float = 0.0) -> Signals:
    """One block; the deviation turns its phase about the middle."""
    steps = np.arange(_BLOCK)
    phase = 2 * np.pi * (nominal_hz * steps + deviation_hz * (steps - steps.mean())) / RATE_HZ
    return np.stack([np.cos(phase), -np.sin(phase)], axis=1).astype(np.float32)


@cache
def _rotations(blocks: int) -> Phasors:
    time_s = np.arange(blocks) * _BLOCK / RATE_HZ
    return np.asarray(np.exp(-2j * np.pi * np.outer(time_s, _DEVIATIONS_HZ)), dtype=np.complex64)


@cache
def _smoothing(blocks: int) -> Signals:
    distance = np.abs(np.subtract.outer(np.arange(blocks), np.arange(blocks)))
    return np.maximum(0, 1 - distance / _REACH_BLOCKS).astype(np.float32)
