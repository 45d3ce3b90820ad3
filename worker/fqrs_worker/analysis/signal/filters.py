"""Zero-phase filters and resampling, on one row a lead."""

from fractions import Fraction
from functools import cache, lru_cache
from typing import Literal

import numpy as np

from fqrs_worker.analysis.kernel import RATE_HZ, Floats, Signals, kernel


@cache
def butterworth(
    kind: Literal["low", "high"], order: int, cutoff_hz: float, rate_hz: float = RATE_HZ
) -> Floats:
    """Second-order sections (b0, b1, b2, a1, a2) of an even order.

    In closed form, because importing scipy.signal takes as long as scoring 150 ECGs.
    """
    warped = np.tan(np.pi * cutoff_hz / rate_hz)
    sections = []
    for pair in range(order // 2):
        damping = 2 * np.sin(np.pi * (2 * pair + 1) / (2 * order))
        scale = 1 + damping * warped + warped**2
        zeros = np.array([1, 2, 1]) * warped**2 if kind == "low" else np.array([1, -2, 1])
        sections.append([*zeros, 2 * (warped**2 - 1), 1 - damping * warped + warped**2] / scale)
    return np.array(sections)


def zero_phase(signals: Signals, sections: Floats, padding: int) -> Signals:
    """Filters forward and backward. The ends are mirrored, which makes no step if a QRS is cut there."""
    return _zero_phase(np.ascontiguousarray(signals), sections, min(padding, signals.shape[1] - 1))


@kernel
def _zero_phase(signals: Signals, sections: Floats, padding: int) -> Signals:
    leads, count = signals.shape
    total = count + 2 * padding
    # Time first, so that the recursion runs on all leads side by side.
    work = np.empty((total, leads))
    for step in range(total):
        source = abs(step - padding)
        source = min(source, 2 * (count - 1) - source)
        for lead in range(leads):
            work[step, lead] = signals[lead, source]
    first, second = np.empty(leads), np.empty(leads)
    for backward in range(2):
        for section in range(len(sections)):
            b0, b1, b2 = sections[section, 0], sections[section, 1], sections[section, 2]
            a1, a2 = sections[section, 3], sections[section, 4]
            gain = (b0 + b1 + b2) / (1 + a1 + a2)
            for lead in range(leads):  # Start settled on the first value.
                level = work[backward * (total - 1), lead]
                first[lead] = (gain - b0) * level
                second[lead] = (b2 - a2 * gain) * level
            for step in range(total):
                row = work[total - 1 - step if backward else step]
                for lead in range(leads):
                    value = row[lead]
                    out = b0 * value + first[lead]
                    first[lead] = b1 * value - a1 * out + second[lead]
                    second[lead] = b2 * value - a2 * out
                    row[lead] = out
    filtered = np.empty_like(signals)
    for lead in range(leads):
        for step in range(count):
            filtered[lead, step] = work[padding + step, lead]
    return filtered


@kernel
def moving_average(signals: Signals, reach: int) -> Signals:
    """The mean of each sample and `reach` neighbours on either side, holding the end values."""
    leads, count = signals.shape
    averaged = np.empty_like(signals)
    for lead in range(leads):
        row = signals[lead]
        total = 0.0
        for step in range(-reach - 1, reach):
            total += row[min(max(step, 0), count - 1)]
        for step in range(count):
            total += np.float64(row[min(step + reach, count - 1)]) - row[max(step - reach - 1, 0)]
            averaged[lead, step] = total / (2 * reach + 1)
    return averaged


def resample(signals: Signals, rate_hz: float) -> Signals:
    """To the analysis rate."""
    ratio = Fraction(RATE_HZ / rate_hz).limit_denominator(2000)
    if ratio == 1:
        return signals
    from scipy.signal import resample_poly

    up, down = ratio.numerator, ratio.denominator
    # Without its offset: the filter's ripple would turn a large one into a tone.
    centred = signals - signals.mean(axis=1, keepdims=True)
    resampled = resample_poly(centred, up, down, axis=1, window=_anti_alias(max(up, down)), padtype="edge")
    return np.ascontiguousarray(resampled, dtype=np.float32)


@lru_cache(maxsize=8)
def _anti_alias(factor: int) -> Signals:
    from scipy.signal import firwin

    return np.asarray(firwin(24 * factor + 1, 1 / factor, window=("kaiser", 7.0)), dtype=np.float32)
