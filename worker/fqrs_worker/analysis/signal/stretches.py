"""Runs of samples, and straight lines across them."""

import numpy as np

from fqrs_worker.analysis.kernel import Indices, Mask, Signals, kernel


@kernel
def runs(mask: Mask) -> Indices:
    """Start and stop of each run of True, one row a run."""
    edges, count, inside = np.empty(len(mask) + 1, dtype=np.int64), 0, False
    for step in range(len(mask)):
        if mask[step] != inside:
            edges[count], count, inside = step, count + 1, mask[step]
    edges[count] = len(mask)
    return edges[: count + inside].reshape(-1, 2)


def bridge(signals: Signals, start: int, stop: int) -> None:
    """Draws a straight line across the samples, in place; a level one at an end of the strip."""
    before = signals[..., start - 1 if start else stop, None]
    after = signals[..., stop, None] if stop < signals.shape[-1] else before
    signals[..., start:stop] = before + (after - before) * np.arange(1, stop - start + 1) / (stop - start + 1)
