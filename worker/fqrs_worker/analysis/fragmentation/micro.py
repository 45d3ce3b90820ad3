"""The non-dipolar residue of the QRS, by singular value decomposition (Hnatkova et al. 2022)."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Final

import numpy as np

from fqrs_worker.analysis.kernel import Floats, Signals

# Components 1 to 3 are the dipole, 4 to 6 the residue, 7 and 8 noise.
_DIPOLE: Final = 3
_SIGNAL: Final = 6
# For each rank, the components that it keeps, weakest first.
_KEPT: Final = np.tri(8)[:, None, ::-1].copy()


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
    level = leads.sum(axis=1, keepdims=True) / leads.shape[1]
    both = np.array([leads - level, leads])
    rebuilt, literal = _reconstructions(both)
    # A component's fraction is the drop that it brings in the absolute area left unexplained.
    areas = [float(np.abs(both[0]).sum()), *np.abs(both[0] - rebuilt).sum(axis=(1, 2)).tolist()]
    fractions = tuple(100 * (before - after) / areas[0] for before, after in pairwise(areas))
    residue_area = np.abs(literal[_SIGNAL - 1] - literal[_DIPOLE - 1]).sum(axis=1)
    return Decomposition(
        percent=sum(fractions[_DIPOLE:_SIGNAL]),
        figure_1_percent=100 * float((residue_area / np.abs(leads).sum(axis=1)).sum()) / len(leads),
        component_percent=fractions,
        original=qrs,
        dipolar=(rebuilt[_DIPOLE - 1] + level).astype(np.float32),
        residue=(rebuilt[_SIGNAL - 1] - rebuilt[_DIPOLE - 1]).astype(np.float32),
    )


def _reconstructions(sets: Floats) -> Floats:
    """Set by rank by lead by sample: each set of leads rebuilt from its first 1, 2, ... 8 components."""
    # The left singular vectors, weakest first, from the 8 x 8 Gram matrix.
    axes = np.linalg.eigh(sets @ sets.mT)[1]
    return np.asarray((axes[:, None] * _KEPT) @ (axes.mT @ sets)[:, None])
