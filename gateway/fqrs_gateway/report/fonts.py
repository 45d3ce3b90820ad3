"""Measures and breaks text for paper. Most is set in DejaVu Sans, which needs no layout engine."""

import unicodedata
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from reportlab.pdfbase.pdfmetrics import registerFont
from reportlab.pdfbase.ttfonts import TTFont


@cache
def base_font(bold: bool) -> TTFont:
    """From matplotlib's files, so that a PDF and a PNG look alike. Importing it would be slow."""
    package = find_spec("matplotlib")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("A report on paper needs matplotlib's fonts.")
    name = "DejaVuSans-Bold" if bold else "DejaVuSans"
    font = TTFont(f"fqrs-{name}", str(Path(package.origin).with_name("mpl-data") / f"fonts/ttf/{name}.ttf"))
    registerFont(font)
    return font


def is_plain(text: str, bold: bool) -> bool:
    """Whether the base font has each character, and they simply follow each other from left to right."""
    return text.isascii() or all(
        ord(char) <= 0xFFFF
        and ord(char) in base_font(bold).face.charToGlyph
        and unicodedata.bidirectional(char) not in ("R", "AL", "AN", "NSM")
        for char in text
    )


def width_mm(text: str, size_mm: float, bold: bool = False) -> float:
    if is_plain(text, bold):
        return float(base_font(bold).stringWidth(text, size_mm))
    from fqrs_gateway.report.fallback_fonts import shaped_width_mm

    return shaped_width_mm(text, size_mm, bold)


def wrap(text: str, limit_mm: float, size_mm: float, bold: bool = False) -> list[str]:
    """Lines that fit, broken at spaces where there are any."""
    lines = []
    while (end := _fitting(text, limit_mm, size_mm, bold)) < len(text):
        space = text.rfind(" ", 1, end + 1)
        end = space if space > 0 else end
        lines.append(text[:end])
        text = text[end:].lstrip()
    return [*lines, text]


def shorten(text: str, limit_mm: float, size_mm: float, bold: bool = False) -> str:
    if _fitting(text, limit_mm, size_mm, bold) == len(text):
        return text
    return text[: _fitting(text, limit_mm - size_mm, size_mm, bold)].rstrip() + "…"


def _fitting(text: str, limit_mm: float, size_mm: float, bold: bool) -> int:
    """How many characters fit; at least one."""
    # No letter is narrower than a fifth of an em, which bounds the work on a very long text.
    count = min(len(text), int(5 * limit_mm / size_mm))
    while count > 1 and (width := width_mm(text[:count], size_mm, bold)) > limit_mm:
        count = max(1, min(count - 1, int(count * limit_mm / width)))
    return count
