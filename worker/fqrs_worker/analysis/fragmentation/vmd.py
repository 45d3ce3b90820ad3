"""Variational mode decomposition (Dragomiretskiy and Zosso 2014) as a compiled kernel.

With mirror extension and no dual ascent (tau = 0) every spectrum is real, so it runs on the DCT,
without complex numbers or a stored history.
"""

from functools import lru_cache
from typing import Final

import numpy as np

from fqrs_worker.analysis.kernel import Floats, Signals, kernel

MODES: Final = 5


def decompose(
    signals: Signals, alpha: float, iterations: int, tolerance: float = 0.0
) -> tuple[Signals, Floats]:
    """Modes (signal by mode by sample) and their centres in cycles a sample, lowest first.

    Stops early once no centre moves by more than `tolerance`. Made for a few hundred samples.
    """
    basis = _dct_basis(signals.shape[1])
    spectra, centres = _iterate(signals @ basis.T, alpha, iterations, tolerance)
    order = np.argsort(centres, axis=1)
    rows = np.arange(len(signals))[:, None]
    return spectra[rows, order] @ basis, centres[rows, order]


@lru_cache(maxsize=4)
def _dct_basis(length: int) -> Signals:
    basis = np.cos(np.pi * np.outer(np.arange(length), np.arange(length) + 0.5) / length) * np.sqrt(
        2 / length
    )
    basis[0] /= np.sqrt(2)
    return np.asarray(basis, dtype=np.float32)


@kernel
def _iterate(spectra: Signals, alpha: float, iterations: int, tolerance: float) -> tuple[Signals, Floats]:
    count, bins = spectra.shape
    modes = np.zeros((count, MODES, bins), dtype=np.float32)
    centres = np.empty((count, MODES))
    frequencies, residue = np.empty(bins, dtype=np.float32), np.empty(bins, dtype=np.float32)
    penalty, one = np.float32(alpha), np.float32(1)
    for signal in range(count):
        for index in range(bins):
            frequencies[index] = index / (2 * bins)
            residue[index] = spectra[signal, index]
        for number in range(MODES):
            centres[signal, number] = 0.5 * number / MODES
        for _ in range(iterations):
            moved = 0.0
            for number in range(MODES):
                mode, centre = modes[signal, number], np.float32(centres[signal, number])
                power = moment = np.float32(0)
                for index in range(bins):
                    free = residue[index] + mode[index]
                    distance = frequencies[index] - centre
                    value = free / (one + penalty * distance * distance)
                    mode[index], residue[index] = value, free - value
                    power += value * value
                    moment += frequencies[index] * value * value
                # The orthonormal DCT halves the power at zero frequency, compared with the FFT.
                power += mode[0] * mode[0]
                if power > 0:
                    centres[signal, number] = moment / power
                    moved = max(moved, abs(moment / power - centre))
            if moved < tolerance:
                break
    return modes, centres
