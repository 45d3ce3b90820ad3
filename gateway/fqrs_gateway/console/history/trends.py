"""One measure over a patient's ECGs. They are evenly spaced, since one admission's would else be one blot."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Final

import numpy as np

from fqrs_gateway.console.history.changes import Difference, difference
from fqrs_gateway.console.history.measures import BURDEN, MICRO, Measure
from fqrs_gateway.report.shapes import BLUE, INK, MUTED, PAPER, RED, RULE, Box, Drawing, Text
from fqrs_shared.result import Result

_WIDTH_MM: Final = 84.0
_HEIGHT_MM: Final = 44.0
_LEFT_MM: Final = 8.0
_TOP_MM: Final = 4.0
_BOTTOM_MM: Final = _HEIGHT_MM - 9.5
_INSET_MM: Final = 4.0
_MAX_GRID_STEPS: Final = 5
_HEADROOM: Final = 1.3
_MAX_NUMBERS: Final = 12
_BAND: Final = "#e8f0f8"


def draw_trend(measure: Measure, numbered: Mapping[int, Result]) -> Drawing | None:
    """The ECGs are oldest first. None if none has this measure."""
    results = list(numbered.values())
    points = [(at, value) for at, each in enumerate(results) if (value := measure.read(each)) is not None]
    if not points:
        return None
    told = ", ".join(measure.text(value) for _, value in points)
    drawing = Drawing(_WIDTH_MM, _HEIGHT_MM, f"{measure.name}, oldest first: {told}.")
    low, high = measure.unchanged_range(points[-1][1])
    # The band may reach far above every value, and would flatten them if the axis followed it.
    highest = max(value for _, value in points)
    ticks = _ticks(max(highest, min(high, _HEADROOM * highest), 1))
    high = min(high, ticks[-1])
    ends = (_LEFT_MM + _INSET_MM, _WIDTH_MM - _INSET_MM)
    xs = np.linspace(*ends, len(results)).tolist() if len(results) > 1 else [sum(ends) / 2]

    def y(value: float) -> float:
        return _BOTTOM_MM - value / ticks[-1] * (_BOTTOM_MM - _TOP_MM)

    drawing.add(Box(_LEFT_MM, y(high), _WIDTH_MM - _LEFT_MM, y(low) - y(high), _BAND))
    for tick in ticks:
        drawing.line([_LEFT_MM, _WIDTH_MM], y(tick), RULE, 0.15)
        drawing.add(Text(_LEFT_MM - 1, y(tick) + 0.9, f"{tick:g}", colour=MUTED, anchor="end"))
    for (start, before), (end, after) in pairwise(points):
        if isinstance(step := difference(measure, results[start], results[end]), Difference):
            colour, width = (INK, 0.6) if step.is_change else (MUTED, 0.2)
            drawing.line([xs[start], xs[end]], [y(before), y(after)], colour, width, not step.is_change)
    for at, value in points:
        if _is_alarming(measure, results[at]):
            drawing.add(Box(xs[at] - 1, y(value) - 1, 2, 2, RED))
        else:
            drawing.ring(xs[at], y(value), 0.9, BLUE, PAPER)
    _name_ecgs(drawing, xs, numbered)
    return drawing


def _ticks(highest: float) -> list[float]:
    power = 10 ** math.floor(math.log10(highest / _MAX_GRID_STEPS))
    step = next(size * power for size in (1, 2, 5, 10) if highest <= _MAX_GRID_STEPS * size * power)
    return [step * count for count in range(math.ceil(highest / step) + 1)]


def _is_alarming(measure: Measure, result: Result) -> bool:
    said = result.interpretation
    if said and measure is BURDEN:
        return said.fragmentation == "abnormal"
    return bool(said and measure is MICRO and said.micro_fragmentation == "high")


def _name_ecgs(drawing: Drawing, xs: list[float], numbered: Mapping[int, Result]) -> None:
    numbers = list(numbered)
    for at in range(len(xs) - 1, -1, -math.ceil(len(xs) / _MAX_NUMBERS)):
        drawing.add(Text(xs[at], _BOTTOM_MM + 4, str(numbers[at]), colour=MUTED, anchor="middle"))
    first, last = (str(numbered[each].acquired_at)[:10] for each in (numbers[0], numbers[-1]))
    drawing.add(Text(_LEFT_MM, _HEIGHT_MM - 1, first, colour=MUTED))
    drawing.add(Text(_WIDTH_MM, _HEIGHT_MM - 1, last, colour=MUTED, anchor="end"))
