"""Sheets through matplotlib: as PNG, and as PDF where their text needs other fonts or shaping."""

import io
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Final, Literal

from matplotlib import style
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import BoxStyle, FancyBboxPatch
from matplotlib.text import Text as Label
from matplotlib.transforms import Affine2D, Transform

from fqrs_gateway.report.fallback_fonts import font_for, printable
from fqrs_gateway.report.shapes import (
    DASH_MM,
    OUTLINE_MM,
    POINTS_PER_MM,
    RULE,
    Anchor,
    Box,
    Drawing,
    Inset,
    Line,
    Text,
)

_MM_PER_INCH: Final = 25.4
# Eight pixels to a millimetre keep the grid even.
_PNG_DPI: Final = 8 * _MM_PER_INCH
_ALIGNMENTS: Final[dict[Anchor, Literal["left", "center", "right"]]] = {
    "start": "left",
    "middle": "center",
    "end": "right",
}
# TrueType keeps a PDF's text searchable. Simplifying and snapping would move the traces.
_STYLE: Final = {"pdf.fonttype": 42, "path.simplify": False, "path.snap": False, "text.hinting": "no_hinting"}
_drawing = threading.Lock()


def to_shaped_pdf(sheets: Sequence[Drawing]) -> bytes:
    buffer = io.BytesIO()
    with (
        _own_style(),
        PdfPages(buffer, metadata={"Title": "QRS fragmentation report", "Creator": "fqrs"}) as pdf,
    ):
        for sheet in sheets:
            pdf.savefig(_figure(sheet))
    return buffer.getvalue()


def to_png(sheets: Sequence[Drawing]) -> bytes:
    """The sheets in one picture, from the top down."""
    width, height = sheets[0].width, sheets[0].height
    stack = Drawing(width, height * len(sheets))
    stack.add(*(Inset(0, index * height, sheet) for index, sheet in enumerate(sheets)))
    for index in range(1, len(sheets)):
        stack.line([0, width], index * height, RULE, 0.3)
    buffer = io.BytesIO()
    with _own_style():
        _figure(stack).savefig(buffer, format="png", dpi=_PNG_DPI, metadata={"Software": "fqrs"})
    return buffer.getvalue()


@contextmanager
def _own_style() -> Iterator[None]:
    """Shuts out the user's matplotlibrc, which could crop the page or send text to TeX. Styles are global."""
    with _drawing, style.context(["default", _STYLE]):
        yield


def _figure(sheet: Drawing) -> Figure:
    figure = Figure(figsize=(sheet.width / _MM_PER_INCH, sheet.height / _MM_PER_INCH))
    to_page = Affine2D().scale(1 / sheet.width, -1 / sheet.height).translate(0, 1) + figure.transFigure
    _add(figure, sheet, to_page)
    return figure


def _add(figure: Figure, drawing: Drawing, transform: Transform) -> None:
    for shape in drawing.shapes:
        if isinstance(shape, Inset):
            _add(figure, shape.drawing, Affine2D().translate(shape.x, shape.y) + transform)
            continue
        artist = _artist(shape)
        artist.set_transform(transform)
        artist.set_zorder(1)  # Later shapes cover earlier ones, whatever their kind.
        figure.add_artist(artist)


def _artist(shape: Line | Box | Text) -> Line2D | FancyBboxPatch | Label:
    match shape:
        case Line():
            return Line2D(
                shape.x,
                shape.y,
                color=shape.colour,
                linewidth=shape.width * POINTS_PER_MM,
                linestyle=(0, [length / shape.width for length in DASH_MM]) if shape.dashed else "-",
                solid_capstyle="butt",
            )
        case Box():
            return FancyBboxPatch(
                (shape.x, shape.y),
                shape.width,
                shape.height,
                BoxStyle.Round(pad=0, rounding_size=shape.radius),
                facecolor=shape.fill or "none",
                edgecolor=shape.outline or "none",
                linewidth=OUTLINE_MM * POINTS_PER_MM,
            )
        case Text():
            text = printable(shape.text)
            return Label(
                shape.x,
                shape.y,
                text,
                color=shape.colour,
                fontproperties=font_for(text, shape.size, shape.bold),
                horizontalalignment=_ALIGNMENTS[shape.anchor],
                parse_math=False,
            )
