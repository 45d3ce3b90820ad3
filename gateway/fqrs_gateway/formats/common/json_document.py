"""Parses JSON within limits, and refuses the repeated keys that parsers otherwise drop in silence."""

import json
import re
from collections import Counter
from typing import Any, Final

import orjson

from fqrs_gateway.formats.common.fields import MALFORMED, malformed
from fqrs_gateway.formats.common.limits import MAX_NODES, MAX_SAMPLES
from fqrs_shared.errors import RejectionError, check_count

# Shorter text cannot hold enough nodes to matter, and counting them costs as much as parsing.
_UNCOUNTED_CHARS: Final = 2**20
_STRING: Final = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"\s*+(:?)')


class RepeatedKeyError(RejectionError):
    """Unlike the other faults of a document, it is named without its place."""


def check_counts(text: str) -> None:
    if len(text) > _UNCOUNTED_CHARS:
        check_count(sum(map(text.count, '{["')), MAX_NODES, "JSON strings, arrays and objects")
        check_count(text.count(","), MAX_SAMPLES, "samples")


def parse_json(text: str) -> Any:
    check_counts(text)
    try:
        document = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        found = text[error.pos : error.pos + 9]
        advice = " Write a missing sample as null." if found.startswith(("NaN", "Inf", "-Inf")) else ""
        raise malformed(
            f"The JSON is invalid at line {error.lineno}, column {error.colno}: {error.msg}.{advice}"
        ) from None
    if _STRING.findall(text).count(":") != _key_count(document):
        # Only the keys matter here, so all numbers share one object.
        json.loads(text, object_pairs_hook=_refuse_repeats, parse_float=bool, parse_int=bool)
    return document


def _key_count(document: Any) -> int:
    count, pending = 0, [document]
    while pending:
        node = pending.pop()
        if isinstance(node, dict):
            count += len(node)
            pending.extend(node.values())
        elif isinstance(node, list) and node and isinstance(node[0], dict | list):
            pending.extend(node)
    return count


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> None:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise RepeatedKeyError(MALFORMED, f"The JSON key {key[:40]!r} appears twice in one object.")
