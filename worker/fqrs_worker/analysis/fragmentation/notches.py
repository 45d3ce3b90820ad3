"""The notches of a QRS as a reader sees them: each peak beyond its one R wave (Hnatkova et al. 2022)."""

from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np

from fqrs_shared.scores import NotchKind, Wave
from fqrs_worker.analysis.kernel import MS_PER_SAMPLE, Floats, Signals, kernel, samples

# The smallest reversal that the labels count as a notch, and the smallest deflection that is a wave.
MIN_NOTCH_UV: Final = 20.0
# Smaller ones are not followed at all.
MIN_REVERSAL_UV: Final = 2.0
# A peak at the very end of the QRS falls only after it.
TAIL: Final = samples(10)

# On paper at 10 mm/mV and 25 mm/s, a notch shows if it is half a millimetre deep and wide, or 1.2 mm deep.
PLAIN_DEPTH_UV: Final = 120.0
VISIBLE_DEPTH_UV: Final = 50.0
VISIBLE_WIDTH_MS: Final = 20.0
# In normal ECGs, low peaks crowd into this last stretch of the QRS: J waves, and the ringing of filters.
END_OF_QRS_MS: Final = 24.0
# A J wave lies above the baseline on the way down from a prominent R, and not in V1 to V3 (Macfarlane et
# al. 2015). It may peak this long before the end, on an R that is this share of the complex.
J_WAVE_MS: Final = 40.0
PROMINENT_R_SHARE: Final = 0.8
PROMINENT_R_UV: Final = 300.0
RIGHT_CHEST_LEADS: Final = ("V1", "V2", "V3")

COUNTED_KINDS: Final = ("fragment", "small")
_WAVES: Final[tuple[Wave, ...]] = ("Q", "R", "S", "R'")
_Q, _R, _S, _R_PRIME = range(4)


class Bend(NamedTuple):
    """A result's `Notch`, at a fraction of its cost."""

    time_ms: float
    depth_uv: float
    wave: Wave
    kind: NotchKind

    @property
    def counts(self) -> bool:
        """Towards the burden: all but a lesser reversal, a J wave and a block's own notch."""
        return self.kind in COUNTED_KINDS and self.depth_uv >= MIN_NOTCH_UV


Bends = dict[str, tuple[Bend, ...]]


def describe_notches(
    leads: Sequence[str], beats: Signals, r_prime_leads: Sequence[str] = RIGHT_CHEST_LEADS[:2]
) -> Bends:
    """Each lead's notches in order of time; failing any, its deepest lesser reversal.

    `beats` has a row for each lead, from the global onset to TAIL samples past the offset. A last peak in
    one of `r_prime_leads` is the r' of the right ventricle, and no J wave.
    """
    found: Bends = dict.fromkeys(leads, ())
    for row, step, depth_uv, wave, width_ms, height_uv, to_end_ms, on_r in sorted(
        _extra_peaks(beats).tolist()
    ):
        lead = leads[int(row)]
        kind: NotchKind = "small"
        r_prime = lead in r_prime_leads and height_uv >= VISIBLE_DEPTH_UV
        reach_ms = J_WAVE_MS if on_r and lead not in RIGHT_CHEST_LEADS else END_OF_QRS_MS
        if to_end_ms <= reach_ms and not r_prime:
            kind = "j_wave"
        elif depth_uv >= PLAIN_DEPTH_UV or (depth_uv >= VISIBLE_DEPTH_UV and width_ms >= VISIBLE_WIDTH_MS):
            kind = "fragment"
        found[lead] += (Bend(step * MS_PER_SAMPLE, round(depth_uv, 1), _WAVES[int(wave)], kind),)
    return found


@kernel
def _extra_peaks(beats: Signals) -> Floats:
    """A row for each, whose columns `describe_notches` names."""
    length = beats.shape[1] - TAIL
    found, count = np.empty((len(beats) * length, 8)), 0
    for row in range(len(beats)):
        trace, first = beats[row], count
        main, largest, lowest_uv, highest_uv = -1, 0, trace[0], trace[0]
        for step in range(1, length):
            if (
                _is_peak(trace, step)
                and trace[step] >= MIN_NOTCH_UV
                and (main < 0 or trace[step] > trace[main])
            ):
                main = step
            largest = step if abs(trace[step]) > abs(trace[largest]) else largest
            lowest_uv, highest_uv = min(lowest_uv, trace[step]), max(highest_uv, trace[step])
        range_uv = highest_uv - lowest_uv
        prominent = main >= 0 and trace[main] >= max(PROMINENT_R_SHARE * range_uv, PROMINENT_R_UV)
        for step in range(1, length):
            if step == main or not _is_peak(trace, step):
                continue
            depth_uv, width = _prominence(trace, step)
            ring, wave = _locate(trace, step, main)
            peak = ring if wave == _R_PRIME else step
            # Of an r and its R', the lesser gives the depth.
            if peak != step and _prominence(trace, peak)[0] < depth_uv:
                depth_uv, width = _prominence(trace, peak)
            if depth_uv < MIN_REVERSAL_UV:
                continue
            # Only a low peak after the main deflection can end the QRS.
            trailing = peak > largest and abs(trace[peak]) < range_uv / 2
            entry = found[count]
            entry[0], entry[1], entry[2], entry[3] = row, ring, depth_uv, wave
            entry[4], entry[5] = width * MS_PER_SAMPLE, trace[peak]
            entry[6] = (length - 1 - peak) * MS_PER_SAMPLE if trailing else np.inf
            entry[7] = prominent and trace[peak] > 0
            count += 1
        count = _drop_lesser(found, first, count)
    return found[:count]


@kernel
def _drop_lesser(found: Floats, first: int, count: int) -> int:
    """Of one lead's rows, keeps the notches, or else the deepest. Returns the new count."""
    deepest_uv, kept = 0.0, first
    for entry in range(first, count):
        deepest_uv = max(deepest_uv, found[entry, 2])
    for entry in range(first, count):
        if found[entry, 2] >= MIN_NOTCH_UV or (found[entry, 2] == deepest_uv and kept == first):
            for column in range(found.shape[1]):
                found[kept, column] = found[entry, column]
            kept += 1
    return kept


@kernel
def _is_peak(trace: Signals, step: int) -> bool:
    """A level top counts once, at its start, and a level shoulder not at all."""
    after = step + 1
    while after < len(trace) - 1 and trace[after] == trace[step]:
        after += 1
    return bool(trace[step - 1] < trace[step] > trace[after])


@kernel
def _valley(trace: Signals, peak: int, direction: int) -> tuple[int, bool]:
    """The lowest point on one side before the trace climbs above the peak, and whether it does."""
    lowest, step = peak, peak + direction
    while 0 <= step < len(trace):
        # Of two equal peaks, the first counts as the higher.
        if trace[step] > trace[peak] or (direction < 0 and trace[step] == trace[peak]):
            return lowest, True
        lowest = step if trace[step] < trace[lowest] else lowest
        step += direction
    return lowest, False


@kernel
def _prominence(trace: Signals, peak: int) -> tuple[float, int]:
    """How far the peak stands above the higher of its two valleys, and its width in samples down there."""
    level = max(trace[_valley(trace, peak, -1)[0]], trace[_valley(trace, peak, 1)[0]])
    first = last = peak
    while trace[first] > level:
        first -= 1
    while trace[last] > level:
        last += 1
    return float(trace[peak] - level), last - first


@kernel
def _locate(trace: Signals, peak: int, main: int) -> tuple[int, int]:
    """The turning point that the eye takes for the notch, and the wave that it lies in."""
    if trace[peak] < MIN_NOTCH_UV:
        for step in range(peak):
            if trace[step] >= MIN_NOTCH_UV:
                return peak, _S
        return peak, _Q
    (before, higher_before), (after, higher_after) = _valley(trace, peak, -1), _valley(trace, peak, 1)
    dip = before if higher_before and (not higher_after or trace[before] >= trace[after]) else after
    if trace[dip] > 0:
        return dip, _R
    if peak > main:
        return peak, _R_PRIME
    # An R wave before the tallest is not itself an R', but makes the next R wave one.
    step = peak
    while trace[step] > 0:
        step += 1
    top = step
    while step < len(trace) - TAIL and (trace[step] > 0 or trace[top] < MIN_NOTCH_UV):
        top = step if _is_peak(trace, step) and trace[step] > trace[top] else top
        step += 1
    return top, _R_PRIME
