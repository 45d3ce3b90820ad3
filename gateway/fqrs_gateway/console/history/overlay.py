"""The median QRS of several ECGs on top of each other, a drawing for each lead."""

from collections.abc import Sequence
from typing import Final

import numpy as np

from fqrs_gateway.report.shapes import (
    BLUE,
    GRID_BOLD,
    GRID_FINE,
    INK,
    MUTED,
    PAPER,
    Array,
    Box,
    Drawing,
    Text,
)
from fqrs_shared.evidence import MedianBeat
from fqrs_shared.leads import CHEST_LEADS, LIMB_LEADS

# Colour, width and dashes, newest first. None is red, and each differs from the others without its colour.
PENS: Final = ((INK, 0.4, False), (BLUE, 0.3, True), ("#0b8a6b", 0.22, False), ("#a8670a", 0.18, True))

_WIDTH_MM: Final = 41.0
_HEIGHT_MM: Final = 38.0
_TOP_MM: Final = 2.0
_BOTTOM_MM: Final = 4.5
_MARGIN_MS: Final = 30
_SQUARE_MS: Final = 20
# Onsets are found to within a few ms, and a shift of that size would look like another shape.
_MAX_SHIFT_MS: Final = 10
_MIN_SPAN_UV: Final = 500.0
_MAX_SQUARES: Final = 10
_SQUARES_UV: Final = (100, 200, 500, 1000, 5000)

Traces = dict[str, Array]


def draw_overlay(beats: Sequence[MedianBeat]) -> dict[str, Drawing]:
    """`beats` are newest first, at most one for each pen. Limb leads share a gain, as do chest leads."""
    longest_ms = max(beat.offset_ms - beat.onset_ms for beat in beats)
    times_ms = np.arange(-_MARGIN_MS, longest_ms + _MARGIN_MS, dtype=np.float64)
    traces = [_cut(beat, times_ms + best_shift_ms(beat, beats[0], times_ms)) for beat in beats]
    drawings = {}
    for group in (LIMB_LEADS, CHEST_LEADS):
        values = {lead: [each[lead] for each in traces if lead in each] for lead in group}
        ranges_uv = {lead: (np.nanmin(each), np.nanmax(each)) for lead, each in values.items() if each}
        span_uv = max([_MIN_SPAN_UV, *(float(high - low) for low, high in ranges_uv.values())])
        for lead, (low, high) in ranges_uv.items():
            drawings[lead] = _draw_lead(lead, traces, times_ms, float(low + high) / 2, span_uv)
    return drawings


def best_shift_ms(beat: MedianBeat, onto: MedianBeat, times_ms: Array) -> int:
    """One shift for all leads, by which the beat differs least from the other."""
    target = _cut(onto, times_ms)

    def misfit(shift_ms: int) -> float:
        moved = _cut(beat, times_ms + shift_ms)
        return sum(float(np.nansum((moved[lead] - target[lead]) ** 2)) for lead in moved.keys() & target)

    return min(sorted(range(-_MAX_SHIFT_MS, _MAX_SHIFT_MS + 1), key=abs), key=misfit)


def _cut(beat: MedianBeat, after_onset_ms: Array) -> Traces:
    positions = (beat.onset_ms + after_onset_ms) * beat.sampling_rate_hz / 1000
    return {
        lead: np.interp(positions, np.arange(len(samples)), samples, np.nan, np.nan)
        for lead, samples in beat.leads.items()
    }


def _draw_lead(lead: str, traces: list[Traces], times_ms: Array, middle_uv: float, span_uv: float) -> Drawing:
    square_uv = next((size for size in _SQUARES_UV if span_uv <= _MAX_SQUARES * size), _SQUARES_UV[-1])
    mm_per_ms, mm_per_uv = _WIDTH_MM / np.ptp(times_ms), (_HEIGHT_MM - _TOP_MM - _BOTTOM_MM) / span_uv
    onset_x, zero_y = _MARGIN_MS * mm_per_ms, _TOP_MM + (middle_uv + span_uv / 2) * mm_per_uv
    count = sum(lead in each for each in traces)
    drawing = Drawing(_WIDTH_MM, _HEIGHT_MM, f"Median QRS of lead {lead}; ECGs overlaid: {count}.")
    drawing.add(Box(0, 0, _WIDTH_MM, _HEIGHT_MM, PAPER))
    across, down = _SQUARE_MS * mm_per_ms, square_uv * mm_per_uv
    xs, ys = np.arange(onset_x % across, _WIDTH_MM, across), np.arange(zero_y % down, _HEIGHT_MM, down)
    drawing.rules(xs, ys, GRID_FINE, 0.14)
    drawing.rules([onset_x], [zero_y], GRID_BOLD, 0.18)
    for each, pen in reversed(list(zip(traces, PENS, strict=False))):
        if lead in each:
            drawing.line(onset_x + times_ms * mm_per_ms, zero_y - each[lead] * mm_per_uv, *pen)
    scale = f"square: {_SQUARE_MS} ms × {square_uv / 1000:g} mV"
    drawing.add(Text(1, 3.6, lead, 3.2, bold=True))
    drawing.add(Text(_WIDTH_MM - 0.8, _HEIGHT_MM - 0.9, scale, 2.2, MUTED, anchor="end"))
    return drawing
