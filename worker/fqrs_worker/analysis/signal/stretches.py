"""Runs of samples, and straight lines across them."""

import numpy as np

from fqrs_worker.analysis.kernel import Indices, Mask, Signals


def runs(mask: Mask) -> Indices:
    """Start and stop of each run of True, one row a run."""
    padded = np.zeros(len(mask) + 2, dtype=np.bool_)
    padded[1:-1] = mask
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def bridge(signals: Signals, start: int, stop: int) -> None:
    """Draws a straight line across the samples, in place; a level one at an end of the strip."""
    before = signals[..., start - 1 if start else stop, None]
    after = signals[..., stop, None] if stop < signals.shape[-1] else before
    signals[..., start:stop] = before + (after - before) * np.arange(1, stop - start + 1) / (stop - start + 1)
