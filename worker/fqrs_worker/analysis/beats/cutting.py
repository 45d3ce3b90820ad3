"""Cuts out aligned beats and removes their cubic-spline baseline, as in Hnatkova's paper."""

from typing import Final

import numpy as np

from fqrs_worker.analysis.kernel import Floats, Signals, kernel, samples

# The middle of the QRS lies at sample CENTRE of LENGTH.
CENTRE: Final = samples(400)
LENGTH: Final = CENTRE + samples(700)
# The isoelectric level is the mean of this stretch before the QRS onset.
_LEVEL_FROM: Final = samples(22)
_LEVEL_TO: Final = samples(2)


@kernel
def cut_beats(signals: Signals, centres: Floats) -> Signals:
    """Lead by beat by sample, interpolated to fractional centres, holding the strip's end values."""
    leads, count = signals.shape
    cuts = np.empty((leads, len(centres), LENGTH), dtype=np.float32)
    padded = np.empty(LENGTH + 3, dtype=np.float32)
    for beat in range(len(centres)):
        whole = int(np.floor(centres[beat]))
        part = centres[beat] - whole
        # Cubic Lagrange weights.
        w0 = np.float32(-part * (part - 1) * (part - 2) / 6)
        w1 = np.float32((part + 1) * (part - 1) * (part - 2) / 2)
        w2 = np.float32(-(part + 1) * part * (part - 2) / 2)
        w3 = np.float32((part + 1) * part * (part - 1) / 6)
        for lead in range(leads):
            for step in range(LENGTH + 3):
                padded[step] = signals[lead, min(max(whole - CENTRE - 1 + step, 0), count - 1)]
            cut = cuts[lead, beat]
            for step in range(LENGTH):
                cut[step] = (
                    w0 * padded[step] + w1 * padded[step + 1] + w2 * padded[step + 2] + w3 * padded[step + 3]
                )
    return cuts


def isoelectric_level(beats: Signals, onset: int) -> Signals:
    return np.asarray(beats[..., onset - _LEVEL_FROM : onset - _LEVEL_TO].mean(axis=-1))


def remove_baseline(cuts: Signals, centres: Floats, onset: int) -> Signals:
    """Subtracts a natural cubic spline through the isoelectric level before each beat."""
    knots = centres - CENTRE + onset - (_LEVEL_FROM + _LEVEL_TO + 1) / 2
    times = (centres[:, None] - CENTRE + np.arange(LENGTH)).ravel()
    return np.asarray(
        cuts - (isoelectric_level(cuts, onset) @ spline_basis(knots, times)).reshape(cuts.shape)
    )


def spline_basis(knots: Floats, times: Floats) -> Signals:
    """Knot by time: values at the knots, times this, is the natural spline. It is level beyond its ends."""
    count, spans = len(knots), np.diff(knots)
    slopes = np.diff(np.eye(count), axis=0) / spans[:, None]
    system = np.diag(2 * (spans[:-1] + spans[1:])) + np.diag(spans[1:-1], 1) + np.diag(spans[1:-1], -1)
    bends = np.zeros((count, count))
    bends[1:-1] = np.linalg.solve(system, 6 * np.diff(slopes, axis=0))
    return _evaluate_basis(knots, bends, times)


@kernel
def _evaluate_basis(knots: Floats, bends: Floats, times: Floats) -> Signals:
    basis = np.empty((len(times), len(knots)), dtype=np.float32)
    piece = 0
    for index in range(len(times)):
        time = min(max(times[index], knots[0]), knots[-1])
        while time < knots[piece]:
            piece -= 1
        while time > knots[piece + 1]:
            piece += 1
        span = knots[piece + 1] - knots[piece]
        late = (time - knots[piece]) / span
        early = 1 - late
        early_bend, late_bend = (early**3 - early) * span**2 / 6, (late**3 - late) * span**2 / 6
        for knot in range(len(knots)):
            basis[index, knot] = early_bend * bends[piece, knot] + late_bend * bends[piece + 1, knot]
        basis[index, piece] += early
        basis[index, piece + 1] += late
    return basis.T
