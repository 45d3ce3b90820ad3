"""The non-dipolar residue of the QRS, by singular value decomposition (Hnatkova et al. 2022)."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from fqrs_worker.analysis.kernel import Floats, Signals

# Components 1 to 3 are the dipole, 4 to 6 the residue, 7 and 8 noise.
_DIPOLE: Final = 3
_SIGNAL: Final = 6


@dataclass(frozen=True)
class Decomposition:
    percent: float
    figure_1_percent: float
    component_percent: tuple[float, ...]
    original: Signals
    dipolar: Signals
    residue: Signals


def decompose_qrs(qrs: Signals) -> Decomposition:
    """`qrs` holds the eight independent leads from global onset to offset."""
    leads = qrs.astype(np.float64)
    level = leads.mean(axis=1, keepdims=True)
    centred = leads - level
    rebuilt = _reconstructions(centred)
    # A component's fraction is the drop that it brings in the absolute area left unexplained.
    unexplained = np.abs(centred - rebuilt).sum(axis=(1, 2)) / np.abs(centred).sum()
    fractions = -100 * np.diff(unexplained, prepend=1.0)

    literal = _reconstructions(leads)
    residue_area = np.abs(literal[_SIGNAL - 1] - literal[_DIPOLE - 1]).sum(axis=1)
    return Decomposition(
        percent=float(fractions[_DIPOLE:_SIGNAL].sum()),
        figure_1_percent=float(100 * (residue_area / np.abs(leads).sum(axis=1)).mean()),
        component_percent=tuple(fractions.tolist()),
        original=qrs,
        dipolar=(rebuilt[_DIPOLE - 1] + level).astype(np.float32),
        residue=(rebuilt[_SIGNAL - 1] - rebuilt[_DIPOLE - 1]).astype(np.float32),
    )


def _reconstructions(leads: Floats) -> Floats:
    """Rank by lead by sample: the leads rebuilt from their first 1, 2, ... 8 components."""
    # The left singular vectors, strongest first, from the 8 x 8 Gram matrix.
    axes = np.linalg.eigh(leads @ leads.T)[1].T[::-1]
    return np.asarray(np.cumsum(axes[:, :, None] * axes[:, None, :], axis=0) @ leads)
