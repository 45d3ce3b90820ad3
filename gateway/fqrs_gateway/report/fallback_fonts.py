"""Text in any script, through matplotlib: its own font, and installed ones for what that lacks."""

import unicodedata
from functools import cache, lru_cache
from typing import Final

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.textpath import text_to_path

from fqrs_gateway.report.shapes import POINTS_PER_MM

_BASE_FAMILY: Final = "DejaVu Sans"


def font_for(text: str, size_mm: float, bold: bool) -> font_manager.FontProperties:
    families = dict.fromkeys([_BASE_FAMILY, *filter(None, map(_family_with, text))])
    # Few fallback fonts have a bold face.
    weight = "bold" if bold and len(families) == 1 else "normal"
    return font_manager.FontProperties(family=list(families), size=size_mm * POINTS_PER_MM, weight=weight)


def printable(text: str) -> str:
    """A character that no font has becomes its code point: as empty boxes, two names would look alike."""
    composed = unicodedata.normalize("NFC", text)
    return "".join(char if _family_with(char) else f"[U+{ord(char):04X}]" for char in composed)


def shaped_width_mm(text: str, size_mm: float, bold: bool = False) -> float:
    shown = printable(text)
    width, _, _ = text_to_path.get_text_width_height_descent(
        shown, font_for(shown, size_mm, bold), ismath=False
    )
    return float(width / POINTS_PER_MM)


@lru_cache(maxsize=4096)
def _family_with(char: str) -> str | None:
    if _face(font_manager.findfont(_BASE_FAMILY)).get_char_index(ord(char)):
        return _BASE_FAMILY
    return next((font.name for font in _fallbacks() if _face(font.fname).get_char_index(ord(char))), None)


@cache
def _fallbacks() -> list[font_manager.FontEntry]:
    """Upright, regular faces, sans-serif first. Fonts installed since matplotlib made its list count too."""
    manager = font_manager.fontManager
    installed = set(font_manager.findSystemFonts())
    for path in sorted(installed - {font.fname for font in manager.ttflist}):
        try:
            manager.addfont(path)
        except (OSError, RuntimeError, NotImplementedError):  # Damaged, or bitmaps only.
            continue
    regular = [
        font
        for font in manager.ttflist
        if font.fname in installed and (font.style, font.weight) == ("normal", 400)
    ]
    return sorted(regular, key=lambda font: ("Sans" not in font.name, font.name))


@lru_cache(maxsize=16)
def _face(path: str) -> FT2Font:
    return FT2Font(path)
