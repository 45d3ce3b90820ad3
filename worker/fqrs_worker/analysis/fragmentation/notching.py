"""How much notching each lead holds: what the normal reference tabulates.

Whether a bend reverses the trace or only slurs it hangs on the cart's bandwidth and the stroke's slope. So
depths are taken after a filter that stresses the band near 35 Hz, which every cart passes.
"""

from functools import cache
from typing import Final, NamedTuple

import numpy as np

from fqrs_shared.scores import Conduction
from fqrs_worker.analysis.beats.averaging import Average
from fqrs_worker.analysis.beats.delineation import Bounds
from fqrs_worker.analysis.fragmentation.conduction import set_aside_own_notches
from fqrs_worker.analysis.fragmentation.notches import MIN_NOTCH_UV, TAIL, Bend, Bends, describe_notches
from fqrs_worker.analysis.kernel import ROW, Signals, kernel, median, samples

# A normal reference names this. Raise it when notching or micro-fragmentation changes its meaning.
NOTCHING_VERSION: Final = 1
# Noise left in a median beat seldom makes a peak of more than this many times its size.
MIN_DEPTH_PER_NOISE: Final = 4.0
# The median QRS of normal ECGs, peak to peak. A larger ECG is scaled down to it, as its notches grow with it.
# A smaller one is not scaled up: among normal ECGs, theirs are no shallower.
TYPICAL_QRS_UV: Final = 1000.0

# The filter is a Gaussian less this many times the second derivative of a wider one; scales are in samples.
_SMOOTHING_SCALE: Final = 2.0
_BEND_SCALE: Final = 2.5
_BEND_WEIGHT: Final = 12.0
_REACH: Final = samples(20)


class Notching(NamedTuple):
    # The summed depth of the notches and slurs that count.
    amount_uv: float
    # When they come, after the global onset.
    times_ms: tuple[float, ...]


def measure_notching(
    notches: Bends, average: Average, bounds: Bounds, conduction: Conduction
) -> dict[str, Notching]:
    """For each lead of `notches`, without J waves and a block's own notch."""
    beats = average.beat[[ROW[lead] for lead in notches]]
    scale = TYPICAL_QRS_UV / max(TYPICAL_QRS_UV, float(median(np.ptp(beats[:, bounds.span], axis=1))))
    stressed = _filtered(beats, bounds.onset, bounds.offset + 1 + TAIL, _taps())
    # The filter also swings up after a deep S, which must not pass for an r'.
    found = set_aside_own_notches(describe_notches(list(notches), stressed, r_prime_leads=()), conduction)
    floors_uv = (MIN_DEPTH_PER_NOISE * average.noise_uv).tolist()
    notching = dict.fromkeys(found, Notching(0.0, ()))
    for lead, bends in found.items():
        if not (bends or notches[lead]):
            continue
        counted = [each for each in bends if each.counts and each.depth_uv >= floors_uv[ROW[lead]]]
        # Slurs are part of any block, so there a lead counts only if it has a true notch.
        if conduction != "narrow" and not any(each.counts for each in notches[lead]):
            counted = []
        # The filter shrinks a very brief notch, but one that shows on paper counts in full.
        counted = max(counted, [each for each in notches[lead] if each.kind == "fragment"], key=_depth_uv)
        notching[lead] = Notching(scale * _depth_uv(counted), tuple(each.time_ms for each in counted))
    return notching


def _depth_uv(notches: list[Bend]) -> float:
    return sum(notch.depth_uv for notch in notches)


@cache
def _taps() -> Signals:
    lag = np.arange(-_REACH, _REACH + 1)
    smooth, wide = (np.exp(-0.5 * (lag / scale) ** 2) for scale in (_SMOOTHING_SCALE, _BEND_SCALE))
    wide /= wide.sum()
    bend = (lag**2 - lag**2 @ wide) / _BEND_SCALE**4 * wide
    return np.asarray(smooth / smooth.sum() - _BEND_WEIGHT * bend, dtype=np.float32)


@kernel
def _filtered(beats: Signals, start: int, stop: int, taps: Signals) -> Signals:
    filtered = np.zeros((len(beats), stop - start), dtype=np.float32)
    for row in range(len(beats)):
        for tap in range(len(taps)):
            for step in range(stop - start):
                filtered[row, step] += taps[tap] * beats[row, start + step + tap - _REACH]
        _remove_false_r(beats[row, start:stop], filtered[row])
    return filtered


@kernel
def _remove_false_r(trace: Signals, filtered: Signals) -> None:
    """The filter swings up before a complex that starts downward."""
    step = 0
    while step < len(trace) and abs(trace[step]) < MIN_NOTCH_UV:
        step += 1
    if step == len(trace) or trace[step] > 0:
        return
    while step < len(trace) and filtered[step] > trace[step]:
        step += 1
    for earlier in range(step):
        filtered[earlier] = min(filtered[earlier], trace[earlier])
