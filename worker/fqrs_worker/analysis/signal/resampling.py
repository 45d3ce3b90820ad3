"""Polyphase resampling to the analysis rate.

It gives what SciPy's `resample_poly` does, whose import takes as long as scoring 150 ECGs.
"""

from fractions import Fraction
from functools import lru_cache
from typing import Final

import numpy as np

from fqrs_worker.analysis.kernel import RATE_HZ, Signals, kernel

# The filter reaches this far to either side, in samples of the lower rate.
_REACH: Final = 12
_KAISER_BETA: Final = 7.0


def resample(signals: Signals, rate_hz: float) -> Signals:
    if rate_hz == RATE_HZ or (ratio := Fraction(RATE_HZ / rate_hz).limit_denominator(2000)) == 1:
        return signals
    up, down = ratio.numerator, ratio.denominator
    phases = _phases(up, down)
    margin = phases.shape[1]
    # Without its offset: the filter's ripple would turn a large one into a tone.
    centred = signals - signals.mean(axis=1, keepdims=True)
    padded = np.ascontiguousarray(np.pad(centred, ((0, 0), (margin, margin)), "edge"), dtype=np.float32)
    resampled = np.empty((len(signals), -(-signals.shape[1] * up // down)), dtype=np.float32)
    _filter(padded, phases, down, margin * up - _REACH * max(up, down), resampled)
    return resampled


@lru_cache(maxsize=8)
def _phases(up: int, down: int) -> Signals:
    """A windowed sinc at the common multiple of both rates. Row `n` has every `up`th tap from `n` on."""
    factor = max(up, down)
    steps = np.arange(-_REACH * factor, _REACH * factor + 1)
    taps = np.sinc(steps / factor) * np.kaiser(len(steps), _KAISER_BETA)
    taps = np.pad(taps * up / taps.sum(), (0, -len(taps) % up))
    return np.ascontiguousarray(taps.reshape(-1, up).T, dtype=np.float32)


@kernel
def _filter(padded: Signals, phases: Signals, down: int, start: int, resampled: Signals) -> None:
    """`start` is where the first output's filter begins, at the common multiple of both rates."""
    up, length = phases.shape
    for step in range(resampled.shape[1]):
        begins = start + step * down
        first = (begins + up - 1) // up
        taps = phases[first * up - begins]
        for row in range(len(padded)):
            near, total = padded[row, first:], 0.0
            for tap in range(length):
                total += taps[tap] * near[tap]
            resampled[row, step] = total
