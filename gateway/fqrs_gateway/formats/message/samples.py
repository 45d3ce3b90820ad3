"""Parses the usual ECG message without making a Python object of each sample, which is most of its cost."""

import re
from contextlib import suppress
from typing import Any, Final

import numpy as np
import simdjson

from fqrs_gateway.formats.common.json_document import parse_json
from fqrs_shared.errors import RejectionError

# Longer text takes the general path, which counts its nodes before it parses.
_MAX_CHARS: Final = 2**20
_MAX_ARRAYS: Final = 64
_NUMBERS_BEGIN: Final = re.compile(r"\[\s*+[-\d]")


def parse_with_samples(text: str) -> Any:
    """As `parse_json`, but the members of `leads` are arrays if all of them are plain lists of numbers."""
    if len(text) <= _MAX_CHARS:
        # Anything unusual is left to the general path, which also names any fault.
        with suppress(RejectionError, RuntimeError, TypeError, ValueError):
            if (document := _parse_usual_message(text)) is not None:
                return document
    return parse_json(text)


def _parse_usual_message(text: str) -> dict[str, Any] | None:
    """Swaps each list of numbers for a marker, parses the rest, and expects all markers in `leads`."""
    parser, parts, position = simdjson.Parser(), [], 0
    arrays: dict[str, Any] = {}
    while match := _NUMBERS_BEGIN.search(text, position):
        start, stop = match.start(), text.index("]", match.start()) + 1
        if len(arrays) == _MAX_ARRAYS:
            return None
        numbers: Any = parser.parse(text[start:stop].encode())
        parts += [text[position:start], f'"\\u0000{len(arrays)}"']
        arrays[f"\0{len(arrays)}"] = np.frombuffer(numbers.as_buffer(of_type="d"), np.float64)
        del numbers  # The parser cannot be used again while it is held.
        position = stop
    rest = "".join([*parts, text[position:]])
    # A marker that the sender wrote could stand in for one of ours.
    if not arrays or rest.count("\\u0000") != len(arrays):
        return None
    document: dict[str, Any] = parse_json(rest)
    leads = document.get("leads")
    if not isinstance(leads, dict) or list(leads.values()) != list(arrays):
        return None
    return document | {"leads": dict(zip(leads, arrays.values(), strict=True))}
