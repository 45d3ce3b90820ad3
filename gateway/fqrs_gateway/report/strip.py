"""The 12-lead strip as a cart prints it: three rows of four leads, and a rhythm lead below."""

import warnings
from collections.abc import Mapping
from typing import Final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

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
    Line,
    Text,
)
from fqrs_shared.evidence import Evidence
from fqrs_shared.leads import STANDARD_LEADS
from fqrs_shared.recording import Samples
from fqrs_shared.result import Result

MM_PER_S: Final = 25.0
MM_PER_MV: Final = 10.0
WIDTH_MM: Final = 260.0
HEIGHT_MM: Final = 115.0

_STRIP_S: Final = 10.0
_COLUMN_S: Final = 2.5
_LEFT_MM: Final = 10.0
_BASELINES_MM: Final = (20.0, 45.0, 70.0, 100.0)
_RHYTHM_LEADS: Final = ("II", "V1", "V5", *STANDARD_LEADS)
_TRACE_MM: Final = 0.21
_NAME_MM: Final = 7.0
_MAX_SHIFT_MM: Final = 15.0
# Finer than any printer resolves at this speed.
_MAX_POINTS_PER_S: Final = 500
_BLOCK_S: Final = 0.02
# Over a second of ECG the median is the baseline at any heart rate.
_BASELINE_BLOCKS: Final = 51
_LEFT_OUT_FILL: Final = "#dfe9f5"
_LEFT_OUT_HALF_S: Final = 0.12


def draw_strip(result: Result, evidence: Evidence) -> Drawing:
    drawing = Drawing(WIDTH_MM, HEIGHT_MM, f"12-lead ECG. {strip_caption(result, evidence)}")
    leads, rate_hz = evidence.strip.all_leads(), evidence.strip.sampling_rate_hz
    traces = {lead: _thinned(without_wander(samples, rate_hz), rate_hz) for lead, samples in leads.items()}
    left_out_s = _left_out_s(result)
    starts_s = _column_starts_s(evidence.strip.duration_s)

    drawing.add(Box(0, 0, WIDTH_MM, HEIGHT_MM, PAPER))
    _shade_left_out(drawing, left_out_s, starts_s)
    _grid(drawing)
    names = []
    for index, lead in enumerate(STANDARD_LEADS):
        column, row = divmod(index, 3)
        x, y = _LEFT_MM + column * _COLUMN_S * MM_PER_S, _BASELINES_MM[row]
        if column:
            drawing.line(x, [y - 3, y + 3], MUTED, 0.3)
        if lead in traces:
            _trace(drawing, traces[lead], x, y, starts_s[column], _COLUMN_S)
        names.append((lead, _remark(lead, leads, evidence), x, y))
    usable = evidence.median_beat.leads if evidence.median_beat else leads
    rhythm = next(lead for lead in _RHYTHM_LEADS if lead in usable and lead in leads)
    _trace(drawing, traces[rhythm], _LEFT_MM, _BASELINES_MM[-1], 0, _STRIP_S)
    for name in [*names, (rhythm, "", _LEFT_MM, _BASELINES_MM[-1])]:
        _name(drawing, *name)
    for time_s in left_out_s:
        # Beside the shading, since an ectopic beat often reaches the edge.
        x = _LEFT_MM + (time_s - _LEFT_OUT_HALF_S) * MM_PER_S
        drawing.add(Text(max(x, 12), HEIGHT_MM - 1.2, "left out ▸", 2.1, BLUE, bold=True, anchor="end"))
    return drawing


def strip_caption(result: Result, evidence: Evidence) -> str:
    parts = [f"{MM_PER_S:g} mm/s", f"{MM_PER_MV:g} mm/mV"]
    if window := result.window:
        parts.append(f"{window.start_ms / 1000:.1f} to {window.end_ms / 1000:.1f} s of the recording")
    if result.beats:
        parts.append(f"{sum(beat.used for beat in result.beats)} of {len(result.beats)} beats used")
    if _column_starts_s(evidence.strip.duration_s)[-1] != _STRIP_S - _COLUMN_S:
        parts.append("short recording: the columns repeat it")
    if result.filters.low_pass_hz:
        parts.append(f"cart low-pass {result.filters.low_pass_hz:g} Hz")
    return " · ".join([*parts, "baseline wander removed for display"])


def without_wander(samples: Samples, rate_hz: float) -> Array:
    """Subtracts a smoothed running median, which leaves the waves as they are. Gaps stay gaps."""
    values = samples.astype(np.float64)
    block = max(1, round(_BLOCK_S * rate_hz))
    blocks = np.pad(values, (0, -len(values) % block), mode="edge").reshape(-1, block).mean(axis=1)
    half = _BASELINE_BLOCKS // 2
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # A window inside a gap.
        windows = sliding_window_view(np.pad(blocks, half, mode="reflect"), _BASELINE_BLOCKS)
        levels = np.nanmedian(windows, axis=1) if np.isnan(blocks).any() else np.sort(windows)[:, half]
    known = np.flatnonzero(np.isfinite(levels))
    if not len(known):
        return values
    levels = np.interp(np.arange(-half, len(levels) + half), known, levels[known])
    taper = np.hanning(_BASELINE_BLOCKS)
    smooth = np.convolve(levels, taper / taper.sum(), mode="valid")
    baseline: Array = np.interp(np.arange(len(values)), (np.arange(len(smooth)) + 0.5) * block, smooth)
    return values - baseline


def _thinned(values_uv: Array, rate_hz: float) -> tuple[Array, Array]:
    """Times and values. A fast recording keeps each bin's extremes, so that pacing spikes survive."""
    kept = np.arange(len(values_uv))
    if (size := int(2 * rate_hz / _MAX_POINTS_PER_S)) > 2:
        bins = np.pad(values_uv, (0, -len(values_uv) % size), mode="edge").reshape(-1, size)
        extremes = np.stack([bins.argmin(axis=1), bins.argmax(axis=1)], axis=1)
        kept = np.unique(extremes + size * np.arange(len(bins))[:, None])
    return kept / rate_hz, values_uv[kept]


def _column_starts_s(duration_s: float) -> list[float]:
    """A recording too short for four columns starts over, so that every lead is seen."""
    columns = max(1, int(duration_s / _COLUMN_S + 0.25))  # Three quarters of a column will do.
    return [column % columns * _COLUMN_S for column in range(4)]


def _left_out_s(result: Result) -> list[float]:
    start_ms = result.window.start_ms if result.window else 0
    return [(beat.r_ms - start_ms) / 1000 for beat in result.beats if not beat.used]


def _shade_left_out(drawing: Drawing, times_s: list[float], column_starts_s: list[float]) -> None:
    split = (_BASELINES_MM[-2] + _BASELINES_MM[-1]) / 2
    # Where each part is drawn, in s from the left; what it shows; and its top and bottom.
    parts = [(index * _COLUMN_S, start, _COLUMN_S, 0.0, split) for index, start in enumerate(column_starts_s)]
    for left_s, start_s, length_s, top, bottom in [*parts, (0.0, 0.0, _STRIP_S, split, HEIGHT_MM)]:
        for time_s in times_s:
            first = max(0.0, time_s - start_s - _LEFT_OUT_HALF_S)
            last = min(length_s, time_s - start_s + _LEFT_OUT_HALF_S)
            if first < last:
                x = _LEFT_MM + (left_s + first) * MM_PER_S
                drawing.add(Box(x, top, (last - first) * MM_PER_S, bottom - top, _LEFT_OUT_FILL))


def _grid(drawing: Drawing) -> None:
    for step, colour, width in ((1, GRID_FINE, 0.1), (5, GRID_BOLD, 0.16)):
        drawing.rules(np.arange(0, WIDTH_MM + 1, step), np.arange(0, HEIGHT_MM + 1, step), colour, width)
    pulse_x = np.array([0.5, 2.5, 2.5, 7.5, 7.5, 9.5])  # 1 mV for 200 ms.
    for y in _BASELINES_MM:
        drawing.line(pulse_x, y - MM_PER_MV * np.array([0, 0, 1, 1, 0, 0]), INK, _TRACE_MM)


def _trace(
    drawing: Drawing, trace: tuple[Array, Array], x: float, y: float, start_s: float, length_s: float
) -> None:
    times_s, values_uv = trace
    shown = (times_s >= start_s) & (times_s < start_s + length_s)
    heights = y - values_uv[shown] * MM_PER_MV / 1000
    # Cut off at the edge, a tall wave would look clipped by the cart, so first the lead moves inward.
    above, below = -np.nanmin(heights, initial=0), np.nanmax(heights, initial=HEIGHT_MM) - HEIGHT_MM
    heights = np.clip(heights + np.clip(above - below, -_MAX_SHIFT_MM, _MAX_SHIFT_MM), 0, HEIGHT_MM)
    drawing.line(x + (times_s[shown] - start_s) * MM_PER_S, heights, INK, _TRACE_MM)


def _remark(lead: str, recorded: Mapping[str, Samples], evidence: Evidence) -> str:
    if lead not in recorded:
        return "not recorded"
    return "not usable" if evidence.median_beat and lead not in evidence.median_beat.leads else ""


def _name(drawing: Drawing, lead: str, remark: str, x: float, y: float) -> None:
    if remark:
        drawing.add(Box(x + 0.5, y - 12.4, 27, 4.6, PAPER, MUTED, 0.6))
        drawing.add(Text(x + 26.3, y - 9.1, remark, 2.5, anchor="end"))
    else:
        x = next((left for left in x + np.arange(14) if _is_clear(drawing, left + 1, y - 12.5, y - 8)), x)
    drawing.add(Text(x + 1.5, y - 9, lead, 3.1, bold=True))


def _is_clear(drawing: Drawing, left: float, top: float, bottom: float) -> bool:
    """Whether no trace runs through a lead's name there."""
    for line in drawing.shapes:
        if isinstance(line, Line) and line.colour == INK:
            heights = line.y[slice(*np.searchsorted(line.x, [left, left + _NAME_MM]))]
            if (heights < bottom).any() and (heights > top).any():
                return False
    return True
