"""Micro-fragmentation as in Figure 1 of Hnatkova et al. 2022, and its place among normal ECGs."""

from collections.abc import Mapping
from typing import Final

import numpy as np

from fqrs_gateway.report.shapes import BLUE, INK, MUTED, PAPER, RULE, Box, Drawing, Text
from fqrs_shared.evidence import MedianBeat
from fqrs_shared.recording import Samples
from fqrs_shared.result import ABNORMAL_PERCENT

WIDTH_MM: Final = 62.0
HEIGHT_MM: Final = 40.0

_TITLE_MM: Final = 5.0
_PLOT_MM: Final = HEIGHT_MM - _TITLE_MM - 4.5
_RESIDUE_GAINS: Final = (10, 5, 2, 1)
_BARS_UV: Final = (1000, 500, 200, 100, 50, 20, 10, 5)
_BAR_MS: Final = 20
_RANGE_FILLS: Final = ((5, 95, "#dbe7f3"), (25, 75, "#9dbddd"))


def draw_decomposition(beat: MedianBeat) -> list[Drawing]:
    """The eight independent leads on one axis: measured, rebuilt in three dimensions, and what is left."""
    if beat.qrs_original is None or beat.qrs_dipolar is None or beat.qrs_residue is None:
        return []
    peak_uv = max(float(np.abs(beat.qrs_original).max()), float(np.abs(beat.qrs_dipolar).max()), 1.0)
    residue_uv = float(np.abs(beat.qrs_residue).max())
    gain = next((gain for gain in _RESIDUE_GAINS if gain * residue_uv <= peak_uv), 1)
    rate_hz = beat.sampling_rate_hz
    return [
        _overlay("Original, 8 leads", beat.qrs_original, rate_hz, peak_uv, INK),
        _overlay("Three-dimensional reconstruction", beat.qrs_dipolar, rate_hz, peak_uv, BLUE),
        _overlay(f"Components 4 to 6, gain × {gain}", beat.qrs_residue, rate_hz, peak_uv / gain, MUTED),
    ]


def _overlay(title: str, leads: Samples, rate_hz: float, peak_uv: float, colour: str) -> Drawing:
    drawing = Drawing(WIDTH_MM, HEIGHT_MM, f"{title}: the QRS of the eight independent leads, overlaid.")
    middle, mm_per_uv = _TITLE_MM + _PLOT_MM / 2, _PLOT_MM / 2 / peak_uv
    x = np.linspace(2, WIDTH_MM - 2, leads.shape[1])
    drawing.add(Box(0.2, 0.2, WIDTH_MM - 0.4, HEIGHT_MM - 0.4, PAPER, RULE, 0.8))
    drawing.add(Text(2, 3.9, title, 2.5, bold=True))
    drawing.line(x[[0, -1]], middle, RULE, 0.18)
    for lead in leads:
        drawing.line(x, middle - lead * mm_per_uv, colour, 0.18)
    bar_uv = next((size for size in _BARS_UV if size <= 0.7 * peak_uv), _BARS_UV[-1])
    bar_x, floor = 2 + _BAR_MS * rate_hz / 1000 * (x[1] - x[0]), HEIGHT_MM - 1.6
    drawing.line([2, 2, bar_x], [floor - bar_uv * mm_per_uv, floor, floor], MUTED, 0.3)
    drawing.add(Text(bar_x + 1, floor + 0.4, f"{_BAR_MS} ms, {bar_uv / 1000:g} mV", 2, MUTED))
    return drawing


def draw_normal_range(percent: float, percentiles: Mapping[int, float]) -> Drawing:
    """A box plot of normal ECGs on a logarithmic axis, with this ECG and the published cut point on it."""
    ranks = sorted(percentiles)
    normal = {
        rank: float(np.interp(rank, ranks, [percentiles[r] for r in ranks])) for rank in (5, 25, 50, 75, 95)
    }
    description = (
        f"This ECG has {percent:.1f}%; nine in ten normal ECGs have {normal[5]:.1f} to {normal[95]:.1f}%."
    )
    drawing = Drawing(WIDTH_MM, HEIGHT_MM, description)
    ticks = (0.5, 1, 2, 5, 10, 20)

    def place(value: float) -> float:
        return float(
            np.interp(np.log(max(value, ticks[0])), np.log([ticks[0], ticks[-1]]), [5, WIDTH_MM - 5])
        )

    drawing.add(Box(0.2, 0.2, WIDTH_MM - 0.4, HEIGHT_MM - 0.4, PAPER, RULE, 0.8))
    drawing.add(Text(2, 3.9, "Among normal ECGs", 2.5, bold=True))
    for row, (low, high, fill) in enumerate(_RANGE_FILLS):
        drawing.add(Box(place(normal[low]), 14, place(normal[high]) - place(normal[low]), 7, fill))
        drawing.add(Box(2 + 30 * row, 30.6, 3.5, 2.4, fill))
        drawing.add(Text(6.5 + 30 * row, 32.6, f"{high - low}% of normal ECGs", 2.1, MUTED))
    drawing.line(place(normal[50]), [14, 21], BLUE, 0.4)
    drawing.line(place(ABNORMAL_PERCENT), [13, 23], INK, 0.25, dashed=True)
    drawing.line([place(ticks[0]), place(ticks[-1])], 23, MUTED, 0.2)
    for tick in ticks:
        drawing.line(place(tick), [23, 24], MUTED, 0.2)
        drawing.add(Text(place(tick), 26.8, f"{tick:g}%", 2.1, MUTED, anchor="middle"))
    drawing.line([2, 5.5], 36.2, INK, 0.25, dashed=True)
    drawing.add(Text(6.5, 36.9, f"published cut point, {ABNORMAL_PERCENT:g}%", 2.1, MUTED))
    drawing.line(place(percent), [11, 17.5], INK, 0.3)
    drawing.ring(place(percent), 17.5, 1.1, PAPER, INK)
    label_x = float(np.clip(place(percent), 14, WIDTH_MM - 14))
    drawing.add(Text(label_x, 10, f"This ECG: {percent:.1f}%", 2.6, bold=True, anchor="middle"))
    return drawing
