"""Writes the pipe encoding, with the usual delimiters. Every value passes through `escape`."""

from collections.abc import Iterable, Mapping
from typing import Final, TypeAlias

import numpy as np

from fqrs_gateway.hl7.charsets import UTF_8
from fqrs_gateway.hl7.times import now_stamp

Atom: TypeAlias = str | float | None
# A tuple holds components, and a tuple inside it subcomponents.
Field: TypeAlias = Atom | tuple[Atom | tuple[Atom, ...], ...]

ORU_R01: Final = ("ORU", "R01", "ORU_R01")

_ESCAPES: Final = str.maketrans(
    {"|": "\\F\\", "^": "\\S\\", "~": "\\R\\", "\\": "\\E\\", "&": "\\T\\"}
    # Control characters end segments and MLLP frames.
    | {chr(code): f"\\X{code:02X}\\" for code in (*range(0x20), 0x7F)}
)


def segment(name: str, fields: Mapping[int, Field]) -> str:
    """`fields` are keyed by their position in the standard."""
    start, first = ("MSH|^~\\&", 3) if name == "MSH" else (name, 1)
    values = (_field(fields.get(position)) for position in range(first, max(fields) + 1))
    return "|".join((start, *values)).rstrip("|")


def header(fields: Mapping[int, Field], kind: tuple[str, str, str], version: str) -> str:
    """An MSH segment made now. `kind` is the type, event and structure; version 2.3 has no structure."""
    return segment(
        "MSH", {7: now_stamp(), 9: kind[:2] if version == "2.3" else kind, 11: "P", 12: version, **fields}
    )


def encode(segments: Iterable[str], codec: str = "utf-8") -> bytes:
    return "".join(f"{line}\r" for line in segments).encode(codec, "replace")


def charset_of(segments: Iterable[str]) -> str | None:
    """MSH-18 for these segments in UTF-8. Plain ASCII declares nothing, which every receiver takes."""
    return None if all(line.isascii() for line in segments) else UTF_8


def escape(value: Atom) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        # Two quotes alone would tell the receiver to delete its own value.
        return "\\X2222\\" if value == '""' else value.translate(_ESCAPES)
    # The NM type has no exponent.
    return str(value) if isinstance(value, int) else np.format_float_positional(value, trim="-")


def _field(value: Field) -> str:
    if not isinstance(value, tuple):
        return escape(value)
    parts = (
        "&".join(map(escape, part)).rstrip("&") if isinstance(part, tuple) else escape(part) for part in value
    )
    return "^".join(parts).rstrip("^")
