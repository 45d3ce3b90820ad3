"""One lead's median QRS, enlarged, over its single beats, with its onset, offset and notches."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from fqrs_gateway.report.headline import alarming_leads
from fqrs_gateway.report.shapes import (
    BLUE,
    FAINT,
    GRID_BOLD,
    GRID_FINE,
    INK,
    MUTED,
    PAPER,
    RED,
    Array,
    Box,
    Drawing,
    Text,
)
from fqrs_shared.evidence import Evidence, MedianBeat
from fqrs_shared.recording import Samples
from fqrs_shared.result import LeadScore, Result

WIDTH_MM: Final = 41.0
HEIGHT_MM: Final = 41.0
SQUARE_MS: Final = 20.0

_MARGIN_MS: Final = 24.0
# The same time scale for every narrow QRS, so that a wide one also looks wide.
_MIN_SPAN_MS: Final = 170.0
# Any more gain would blow the noise of a small QRS up into notches.
_MIN_SPAN_UV: Final = 400.0
_SQUARES_UV: Final = (100, 200, 500, 1000, 2000, 5000, 10_000)
_MAX_SQUARES: Final = 8
# More would only blacken the picture.
_MAX_SINGLE_BEATS: Final = 12
_TOP_MM: Final = 2.5
_BOTTOM_MM: Final = 4.0


def draw_median_qrs(result: Result, evidence: Evidence, beat: MedianBeat) -> dict[str, Drawing]:
    """A drawing for each scored lead, all at one gain."""
    duration_ms = beat.offset_ms - beat.onset_ms
    span_ms = max(_MIN_SPAN_MS, duration_ms + 2 * _MARGIN_MS)
    first_ms = (duration_ms - span_ms) / 2
    times_ms = np.arange(len(next(iter(beat.leads.values())))) * 1000 / beat.sampling_rate_hz - beat.onset_ms
    shown = slice(*np.searchsorted(times_ms, [first_ms, first_ms + span_ms]))
    medians = {
        lead: beat.leads[lead][shown].astype(np.float64) for lead in result.fqrs.leads if lead in beat.leads
    }
    span_uv = max([_MIN_SPAN_UV, *(float(np.ptp(values)) for values in medians.values())])
    scale, singles = (
        _Scale(times_ms[shown], first_ms, span_ms, duration_ms, span_uv),
        evidence.single_beats(shown),
    )
    alarming = alarming_leads(result)
    return {
        lead: _draw(
            lead, values, singles.get(lead), scale, result.fqrs.leads[lead], RED if lead in alarming else BLUE
        )
        for lead, values in medians.items()
    }


@dataclass(frozen=True)
class _Scale:
    # Times are after the QRS onset.
    times_ms: Array
    first_ms: float
    span_ms: float
    duration_ms: float
    span_uv: float


def _draw(
    lead: str, values_uv: Array, singles_uv: Samples | None, scale: _Scale, score: LeadScore, colour: str
) -> Drawing:
    span_ms, span_uv = scale.span_ms, scale.span_uv
    square_uv = next((size for size in _SQUARES_UV if span_uv <= _MAX_SQUARES * size), _SQUARES_UV[-1])
    mm_per_ms, mm_per_uv = WIDTH_MM / span_ms, (HEIGHT_MM - _TOP_MM - _BOTTOM_MM) / span_uv
    zero_y = (HEIGHT_MM + _TOP_MM - _BOTTOM_MM + (values_uv.max() + values_uv.min()) * mm_per_uv) / 2
    onset_x = -scale.first_ms * mm_per_ms

    notches = score.notches or ()
    drawing = Drawing(WIDTH_MM, HEIGHT_MM, f"Median QRS of lead {lead}; notches marked: {len(notches)}.")
    drawing.add(Box(0, 0, WIDTH_MM, HEIGHT_MM, PAPER))
    xs, ys = (
        _ticks(onset_x, SQUARE_MS * mm_per_ms, WIDTH_MM),
        _ticks(zero_y, square_uv * mm_per_uv, HEIGHT_MM),
    )
    drawing.rules(xs, ys, GRID_FINE, 0.14)
    drawing.rules([], [zero_y] if 0 < zero_y < HEIGHT_MM else [], GRID_BOLD, 0.18)
    for x in (onset_x, onset_x + scale.duration_ms * mm_per_ms):
        drawing.line(x, [0, HEIGHT_MM - 3.2], BLUE, 0.15, dashed=True)
    trace_x, trace_y = onset_x + scale.times_ms * mm_per_ms, zero_y - values_uv * mm_per_uv
    if singles_uv is not None:
        heights = zero_y - singles_uv[:_MAX_SINGLE_BEATS] * mm_per_uv
        heights[(heights < 0) | (heights > HEIGHT_MM)] = np.nan
        lifted = np.pad(heights, ((0, 0), (0, 1)), constant_values=np.nan)
        drawing.line(np.tile([*trace_x, np.nan], len(heights)), lifted.ravel(), FAINT, 0.12)
    drawing.line(trace_x, trace_y, INK, 0.26)
    for number, notch in enumerate(notches, 1):
        counted = notch.time_ms in (score.burden_times_ms or ()) if notch.kind else score.call != "absent"
        _mark(
            drawing,
            number,
            onset_x + notch.time_ms * mm_per_ms,
            trace_x,
            trace_y,
            colour if counted else MUTED,
        )
    square = f"square: {SQUARE_MS:g} ms × {square_uv / 1000:g} mV"
    drawing.add(Text(WIDTH_MM - 0.8, HEIGHT_MM - 0.9, square, 1.9, MUTED, anchor="end"))
    return drawing


def _ticks(through: float, step: float, length: float) -> Array:
    return np.arange(through % step, length, step, dtype=np.float64)


def _mark(drawing: Drawing, number: int, x: float, trace_x: Array, trace_y: Array, colour: str) -> None:
    """An open ring, so that the notch stays in view, and its number on the side that is clearest."""
    y = float(np.interp(x, trace_x, trace_y))
    spots = complex(x, y) + 3.1 * np.exp(-2j * np.pi * np.arange(1, 13) / 12)
    spots = spots.real + 1j * spots.imag.clip(1.4, HEIGHT_MM - 3.6)
    fine_x = np.linspace(x - 6, x + 6, 400)
    clearance = np.abs(spots[:, None] - (fine_x + 1j * np.interp(fine_x, trace_x, trace_y))).min(axis=1)
    spot = spots[clearance.argmax()]
    drawing.ring(x, y, 1.7, colour)
    drawing.add(Text(spot.real, spot.imag + 0.8, str(number), 2.2, colour, bold=True, anchor="middle"))
