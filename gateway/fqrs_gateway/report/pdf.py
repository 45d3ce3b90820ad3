"""Sheets as PDF. A millimetre of a drawing is a millimetre of paper."""

import io
import threading
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Final

import numpy as np
from reportlab import rl_config
from reportlab.pdfgen.canvas import Canvas

from fqrs_gateway.report.fonts import base_font, is_plain, width_mm
from fqrs_gateway.report.shapes import (
    DASH_MM,
    OUTLINE_MM,
    POINTS_PER_MM,
    Anchor,
    Box,
    Drawing,
    Inset,
    Line,
    Text,
)

# Paths are written in whole hundredths of a millimetre, which are quick to format and compress well.
_PATH_UNITS_PER_MM: Final = 100
_LEFT_SHARES: Final[dict[Anchor, float]] = {"start": 0, "middle": 0.5, "end": 1}
_ROUND_JOIN: Final = 1
# The fonts and ReportLab's settings are global.
_writing = threading.Lock()
# ASCII85 is coded in Python, and only makes the file larger.
rl_config.useA85 = 0


def to_pdf(sheets: Sequence[Drawing]) -> bytes:
    if not all(is_plain(each.text, each.bold) for sheet in sheets for each in _texts(sheet)):
        from fqrs_gateway.report.printing import to_shaped_pdf

        return to_shaped_pdf(sheets)
    buffer = io.BytesIO()
    with _writing:
        # Without a first font it would name Helvetica, unembedded. The stubs have this type wrong.
        canvas = Canvas(buffer, pageCompression=1, initialFontName=base_font(False).fontName)  # type: ignore[arg-type]
        canvas.setTitle("QRS fragmentation report")
        canvas.setCreator("fqrs")
        for blank in (canvas.setAuthor, canvas.setSubject):
            blank("")
        for sheet in sheets:
            canvas.setPageSize((sheet.width * POINTS_PER_MM, sheet.height * POINTS_PER_MM))
            canvas.scale(POINTS_PER_MM, POINTS_PER_MM)
            canvas.setLineJoin(_ROUND_JOIN)
            _draw(canvas, sheet, 0, sheet.height)
            canvas.showPage()
        canvas.save()
    return buffer.getvalue()


def _texts(drawing: Drawing) -> Iterator[Text]:
    for shape in drawing.shapes:
        if isinstance(shape, Inset):
            yield from _texts(shape.drawing)
        elif isinstance(shape, Text):
            yield shape


def _draw(canvas: Canvas, drawing: Drawing, left: float, top: float) -> None:
    """A PDF's y grows upward."""
    for shape in drawing.shapes:
        match shape:
            case Inset():
                _draw(canvas, shape.drawing, left + shape.x, top - shape.y)
            case Line():
                canvas.addLiteral(_stroke(shape, left, top))
            case Box():
                fill = f"{_rgb(shape.fill)} rg" if shape.fill else ""
                pen = f"{_rgb(shape.outline)} RG {OUTLINE_MM} w" if shape.outline else ""
                canvas.addLiteral(f"{fill} {pen}")
                place = (left + shape.x, top - shape.y - shape.height, shape.width, shape.height)
                if shape.radius:
                    canvas.roundRect(*place, shape.radius, stroke=bool(pen), fill=bool(fill))
                else:
                    canvas.rect(*place, stroke=bool(pen), fill=bool(fill))
            case Text():
                share = _LEFT_SHARES[shape.anchor]
                shift = share and share * width_mm(shape.text, shape.size, shape.bold)
                canvas.addLiteral(f"{_rgb(shape.colour)} rg")
                canvas.setFont(base_font(shape.bold).fontName, shape.size)
                canvas.drawString(left + shape.x - shift, top - shape.y, shape.text)


def _stroke(line: Line, left: float, top: float) -> str:
    """All points in one step: a call for each would take most of the time."""
    drawn = np.isfinite(line.x + line.y)
    if not drawn.any():
        return ""
    starts = (drawn & ~np.concatenate([[False], drawn[:-1]]))[drawn]
    points = np.rint(np.column_stack([left + line.x[drawn], top - line.y[drawn]]) * _PATH_UNITS_PER_MM)
    lengths = np.diff(np.flatnonzero(starts), append=len(starts)).tolist()
    template = "".join("%d %d m " + "%d %d l " * (length - 1) for length in lengths)
    dashes = " ".join(f"{length * _PATH_UNITS_PER_MM:g}" for length in DASH_MM) if line.dashed else ""
    scale = 1 / _PATH_UNITS_PER_MM
    pen = f"{_rgb(line.colour)} RG {line.width * _PATH_UNITS_PER_MM:g} w [{dashes}] 0 d"
    return (
        f"q {scale} 0 0 {scale} 0 0 cm {pen} {template % tuple(points.astype(np.int64).ravel().tolist())}S Q"
    )


@cache
def _rgb(colour: str) -> str:
    return " ".join(f"{part / 255:.3f}" for part in bytes.fromhex(colour[1:]))
