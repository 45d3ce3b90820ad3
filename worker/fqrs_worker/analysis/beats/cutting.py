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
    held = np.empty(LENGTH + 3, dtype=np.float32)
    for beat in range(len(centres)):
        whole = int(np.floor(centres[beat]))
        part = centres[beat] - whole
        # Cubic Lagrange weights.
        w0 = np.float32(-part * (part - 1) * (part - 2) / 6)
        w1 = np.float32((part + 1) * (part - 1) * (part - 2) / 2)
        w2 = np.float32(-(part + 1) * part * (part - 2) / 2)
        w3 = np.float32((part + 1) * part * (part - 1) / 6)
        for lead in range(leads):
            first = whole - CENTRE - 1
            if 0 <= first <= count - len(held):
                padded = signals[lead][first:]
            else:
                padded = held
                for step in range(len(held)):
                    held[step] = signals[lead, min(max(first + step, 0), count - 1)]
            cut = cuts[lead, beat]
            for step in range(LENGTH):
                cut[step] = (
                    w0 * padded[step] + w1 * padded[step + 1] + w2 * padded[step + 2] + w3 * padded[step + 3]
                )
    return cuts


def isoelectric_level(beats: Signals, onset: int) -> Signals:
    return np.asarray(beats[..., onset - _LEVEL_FROM : onset - _LEVEL_TO].mean(axis=-1))


@kernel
def remove_baseline(cuts: Signals, centres: Floats, onset: int) -> None:
    """Subtracts a natural cubic spline through the level before each beat, in place. Its ends stay level."""
    leads, beats, _ = cuts.shape
    levels = np.zeros((leads, beats))
    for lead in range(leads):
        for beat in range(beats):
            for step in range(onset - _LEVEL_FROM, onset - _LEVEL_TO):
                levels[lead, beat] += cuts[lead, beat, step] / (_LEVEL_FROM - _LEVEL_TO)
    bends = _spline_bends(centres, levels)
    # Each knot lies this far into its own beat's cut.
    knot = onset - (_LEVEL_FROM + _LEVEL_TO + 1) / 2
    for beat in range(beats):
        start = 0
        for piece in range(-1, beats):
            stop = LENGTH if piece == beats - 1 else int(np.ceil(knot + centres[piece + 1] - centres[beat]))
            stop = min(max(stop, start), LENGTH)
            for lead in range(leads if stop > start else 0):
                level, slope, bend, twist, origin = levels[lead, max(piece, 0)], 0.0, 0.0, 0.0, 0.0
                if 0 <= piece < beats - 1:
                    span, origin = centres[piece + 1] - centres[piece], knot + centres[piece] - centres[beat]
                    early, late = bends[lead, piece], bends[lead, piece + 1]
                    slope = (levels[lead, piece + 1] - level) / span - span * (2 * early + late) / 6
                    bend, twist = early / 2, (late - early) / (6 * span)
                stretch = cuts[lead, beat][start:stop]
                for step in range(len(stretch)):
                    time = start + step - origin
                    stretch[step] -= level + time * (slope + time * (bend + time * twist))
            start = stop


@kernel
def _spline_bends(knots: Floats, levels: Floats) -> Floats:
    """Each lead's second derivative at the knots, from the tridiagonal system of a natural spline."""
    bends, factors = np.zeros(levels.shape), np.zeros(len(knots))
    for lead in range(len(levels)):
        level, bend = levels[lead], bends[lead]
        for knot in range(1, len(knots) - 1):
            before, after = knots[knot] - knots[knot - 1], knots[knot + 1] - knots[knot]
            turn = (level[knot + 1] - level[knot]) / after - (level[knot] - level[knot - 1]) / before
            pivot = 2 * (before + after) - before * factors[knot - 1]
            factors[knot], bend[knot] = after / pivot, (6 * turn - before * bend[knot - 1]) / pivot
        for knot in range(len(knots) - 2, 0, -1):
            bend[knot] -= factors[knot] * bend[knot + 1]
    return bends
