"""A drawing as plain shapes, so that screen and paper show the same one. In mm, with y growing downward."""

from dataclasses import dataclass, field
from typing import Final, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Anchor = Literal["start", "middle", "end"]

INK: Final = "#16202a"
MUTED: Final = "#55616d"
FAINT: Final = "#bcc5ce"
RULE: Final = "#cfd6dd"
WASH: Final = "#f3f5f7"
PAPER: Final = "#ffffff"
BLUE: Final = "#17558f"
RED: Final = "#a8141f"
AMBER: Final = "#7d4e00"
GRID_FINE: Final = "#fae3e1"
GRID_BOLD: Final = "#efb4b0"

POINTS_PER_MM: Final = 72 / 25.4
OUTLINE_MM: Final = 0.25
DASH_MM: Final = (0.9, 0.7)


@dataclass(frozen=True, eq=False)
class Line:
    """NaN lifts the pen."""

    x: Array
    y: Array
    colour: str
    width: float
    dashed: bool = False


@dataclass(frozen=True)
class Box:
    x: float
    y: float
    width: float
    height: float
    fill: str | None = None
    outline: str | None = None
    radius: float = 0.0


@dataclass(frozen=True)
class Text:
    """`y` is the baseline, and `size` the em."""

    x: float
    y: float
    text: str
    size: float = 2.6
    colour: str = INK
    bold: bool = False
    anchor: Anchor = "start"


@dataclass(frozen=True)
class Inset:
    x: float
    y: float
    drawing: "Drawing"


@dataclass
class Drawing:
    width: float
    height: float
    # For those who cannot see it.
    description: str = ""
    shapes: list[Line | Box | Text | Inset] = field(default_factory=list)

    def add(self, *shapes: Line | Box | Text | Inset) -> None:
        self.shapes.extend(shapes)

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, width: float, dashed: bool = False) -> None:
        xs, ys = np.broadcast_arrays(np.asarray(x, np.float64), np.asarray(y, np.float64))
        self.add(Line(xs, ys, colour, width, dashed))

    def rules(self, xs: ArrayLike, ys: ArrayLike, colour: str, width: float) -> None:
        """Lines across the whole drawing: upright ones at `xs`, and level ones at `ys`."""
        lift = (np.nan, np.nan)
        points = [point for x in np.ravel(xs) for point in ((x, 0), (x, self.height), lift)]
        points += [point for y in np.ravel(ys) for point in ((0, y), (self.width, y), lift)]
        x, y = np.array(points).T
        self.line(x, y, colour, width)

    def ring(self, x: float, y: float, radius: float, outline: str, fill: str | None = None) -> None:
        self.add(Box(x - radius, y - radius, 2 * radius, 2 * radius, fill, outline, radius))
