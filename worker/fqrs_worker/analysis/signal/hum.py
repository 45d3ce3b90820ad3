"""Subtracts mains hum, fitted between the beats: a notch filter would ring at each QRS and forge notches."""

from functools import cache
from typing import Final

import numpy as np

from fqrs_worker.analysis.kernel import RATE_HZ, Mask, Signals, kernel, samples

MAINS_HZ: Final = (50.0, 60.0)
MAX_DEVIATION_HZ: Final = 0.6
# Whole cycles of either mains frequency.
_BLOCK: Final = samples(100)
# The hum's amplitude and phase are followed over this many blocks on either side.
_REACH_BLOCKS: Final = 20
MIN_HUM_UV: Final = 2.0
# Its power over the mean at the other deviations.
MIN_HUM_CONTRAST: Final = 4.5
_DEVIATIONS_HZ: Final = np.linspace(-MAX_DEVIATION_HZ, MAX_DEVIATION_HZ, 61)
_LAG: Final = 2
_MAX_FITS: Final = 4


def remove_hum(signals: Signals, quiet: Mask) -> None:
    """In place. `quiet` is where the heart has no energy at mains frequencies."""
    weights = np.add.reduceat(quiet, np.arange(0, len(quiet), _BLOCK), dtype=np.float32)
    candidates_hz = set(MAINS_HZ)
    # Strongest first, and more than once: the gaps at the beats make each hum leak into the other fits.
    for _ in range(_MAX_FITS):
        bends = _quiet_bends(signals, quiet)
        power, frequency_hz, deviation, phasors = max(
            (_fit(bends, weights, hz) for hz in sorted(candidates_hz)), key=lambda fit: fit[0]
        )
        if not power:
            return
        _subtract(signals, phasors, _carrier(frequency_hz, _DEVIATIONS_HZ[deviation]))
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


def _fit(bends: Signals, weights: Signals, nominal_hz: float) -> tuple[float, float, int, Signals]:
    """The hum's power, `nominal_hz`, the index of its deviation, and its phasors by lead, part and block."""
    sums = bends.reshape(-1, _BLOCK) @ _carrier(nominal_hz).T
    power, deviation, phasors = _follow(sums, weights, _rotations(len(weights)), nominal_hz)
    return power, nominal_hz, deviation, phasors


@kernel
def _follow(
    sums: Signals, weights: Signals, rotations: Signals, nominal_hz: float
) -> tuple[float, int, Signals]:
    """`sums` holds each block's real and imaginary part at the nominal frequency, one lead after another."""
    blocks = len(weights)
    leads, count = len(sums) // blocks, rotations.shape[1]
    spectrum, background, evidence = np.empty((leads, count)), np.empty(leads), np.zeros(count)
    parts = np.empty((leads, 2, blocks), dtype=np.float32)
    for lead in range(leads):
        real, imaginary = parts[lead, 0], parts[lead, 1]
        for block in range(blocks):
            real[block], imaginary[block] = sums[lead * blocks + block, 0], sums[lead * blocks + block, 1]
        background[lead] = 1e-9
        for trial in range(count):
            cosine, sine = rotations[0, trial], rotations[1, trial]
            along = across = np.float32(0)
            for block in range(blocks):
                along += real[block] * cosine[block] - imaginary[block] * sine[block]
                across += real[block] * sine[block] + imaginary[block] * cosine[block]
            spectrum[lead, trial] = along * along + across * across
            background[lead] += spectrum[lead, trial] / count
        for trial in range(count):
            evidence[trial] += spectrum[lead, trial] / background[lead]
    best, quiet_count, power = 0, 0.0, 0.0
    for trial in range(count):
        best = trial if evidence[trial] > evidence[best] else best
    for block in range(blocks):
        quiet_count += weights[block]
    scale = 1 / (1 - np.cos(2 * np.pi * (nominal_hz + _DEVIATIONS_HZ[best]) * _LAG / RATE_HZ))
    phasors = np.zeros((leads, 2, blocks), dtype=np.float32)
    for lead in range(leads):
        amplitude_uv = np.sqrt(spectrum[lead, best]) * scale / max(quiet_count, 1)
        if amplitude_uv > MIN_HUM_UV and spectrum[lead, best] > MIN_HUM_CONTRAST * background[lead]:
            power += _smooth(
                parts[lead], weights, rotations[0, best], rotations[1, best], scale, phasors[lead]
            )
    return power, best, phasors


@kernel
def _smooth(
    parts: Signals, weights: Signals, cosine: Signals, sine: Signals, scale: float, out: Signals
) -> float:
    """Averages one lead's blocks with the deviation turned away, into `out`. Returns their power."""
    blocks, power = len(weights), 0.0
    along, across = np.empty(blocks, dtype=np.float32), np.empty(blocks, dtype=np.float32)
    for block in range(blocks):
        along[block] = parts[0, block] * cosine[block] - parts[1, block] * sine[block]
        across[block] = parts[0, block] * sine[block] + parts[1, block] * cosine[block]
    for block in range(blocks):
        real = imaginary = total = np.float32(0)
        for other in range(blocks):
            share = np.float32(max(0, _REACH_BLOCKS - abs(other - block)))
            real, imaginary = real + share * along[other], imaginary + share * across[other]
            total += share * weights[other]
        gain = scale / (total + _REACH_BLOCKS)
        out[0, block] = gain * (real * cosine[block] + imaginary * sine[block])
        out[1, block] = gain * (imaginary * cosine[block] - real * sine[block])
        power += out[0, block] ** 2 + out[1, block] ** 2
    return power


@kernel
def _subtract(signals: Signals, phasors: Signals, carrier: Signals) -> None:
    for lead in range(len(signals)):
        for block in range(phasors.shape[2]):
            real, imaginary = phasors[lead, 0, block], phasors[lead, 1, block]
            if real or imaginary:
                stretch = signals[lead][block * _BLOCK : (block + 1) * _BLOCK]
                for step in range(len(stretch)):
                    stretch[step] -= real * carrier[0, step] + imaginary * carrier[1, step]


@cache
def _carrier(nominal_hz: float, deviation_hz: float = 0.0) -> Signals:
    """One block; the deviation turns its phase about the middle."""
    steps = np.arange(_BLOCK)
    phase = 2 * np.pi * (nominal_hz * steps + deviation_hz * (steps - steps.mean())) / RATE_HZ
    return np.array([np.cos(phase), -np.sin(phase)], dtype=np.float32)


@cache
def _rotations(blocks: int) -> Signals:
    """Cosine and sine, by deviation by block."""
    phase = -2 * np.pi * np.outer(_DEVIATIONS_HZ, np.arange(blocks) * _BLOCK / RATE_HZ)
    return np.array([np.cos(phase), np.sin(phase)], dtype=np.float32)
