"""Parses an ECG message without making a Python object of each sample, which is most of its cost."""

import re
from contextlib import suppress
from itertools import islice
from typing import Any, Final

import numpy as np
import simdjson
from numpy.typing import NDArray

from fqrs_gateway.formats.common.json_document import RepeatedKeyError, check_counts, parse_json
from fqrs_gateway.formats.common.limits import MAX_CHANNELS
from fqrs_shared.errors import RejectionError

_LEADS: Final = re.compile(r'"leads"\s*+:\s*+(?=\{)')
_MEMBER: Final = re.compile(r'\s*+[{,]\s*+"[^"\\]*+(?:\\.[^"\\]*+)*+"\s*+:\s*+\[')
# Other objects of that name, such as a median beat's, may come before the message's own.
_CANDIDATES: Final = 4
_CHUNK_CHARS: Final = 2**18
# The parser gives an array for numbers only, so this stands in for null.
_GAP: Final = 1e308


def parse_with_samples(text: str) -> Any:
    """As `parse_json`, but the lists of numbers and nulls in `leads` are arrays, as a rule."""
    check_counts(text)
    for leads in islice(_LEADS.finditer(text), _CANDIDATES):
        try:
            if (document := _parse_around(text, leads.end())) is not None:
                return document
        except RepeatedKeyError:
            raise
        except RejectionError:
            break  # Only the whole text gives the fault's line and column.
    return parse_json(text)


def _parse_around(text: str, position: int) -> dict[str, Any] | None:
    """Swaps each list in the object at `position` for a marker, and expects all markers in `leads`."""
    parser, parts = simdjson.Parser(), [text[:position]]
    arrays: dict[str, NDArray[np.float64]] = {}
    while len(arrays) < MAX_CHANNELS and (member := _MEMBER.match(text, position)):
        stop = text.find("]", member.end())
        if stop < 0 or (samples := _numbers(parser, text, member.end(), stop)) is None:
            break
        parts += [member[0][:-1], f'"\\u0000{len(arrays)}"']
        arrays[f"\0{len(arrays)}"] = samples
        position = stop + 1
    if not arrays:
        return None
    rest = "".join([*parts, text[position:]])
    del parts
    # A marker that the sender wrote could stand in for one of ours.
    if rest.count("\\u0000") != len(arrays):
        return None
    document: dict[str, Any] = parse_json(rest)
    leads = document.get("leads")
    if not isinstance(leads, dict) or list(leads.values())[: len(arrays)] != list(arrays):
        return None
    leads.update(zip(list(leads), arrays.values(), strict=False))
    return document


def _numbers(parser: simdjson.Parser, text: str, start: int, stop: int) -> NDArray[np.float64] | None:
    """Read in pieces, since the parser takes ten times the memory of what it is given."""
    pieces = []
    with suppress(RuntimeError, TypeError, ValueError):
        while start <= stop:
            end = comma if (comma := text.find(",", start + _CHUNK_CHARS, stop)) >= 0 else stop
            pieces.append(_piece(parser, text[start:end].encode("ascii")))
            start = end + 1
        if len(pieces) == 1:
            return pieces[0]
        if all(map(len, pieces)):
            return np.concatenate(pieces)
    return None


def _piece(parser: simdjson.Parser, listed: bytes) -> NDArray[np.float64]:
    gaps = listed.count(b"null") if b"n" in listed else 0
    numbers: Any = parser.parse(b"[%b]" % (listed.replace(b"null", b" %g " % _GAP) if gaps else listed))
    values = np.frombuffer(numbers.as_buffer(of_type="d"), np.float64)
    if not gaps:
        return values
    if np.count_nonzero(is_gap := values == _GAP) != gaps:
        raise ValueError("A sample has the value that stands in for null.")
    return np.where(is_gap, np.nan, values)
