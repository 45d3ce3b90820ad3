"""Parses JSON within limits, and refuses the repeated keys that parsers otherwise drop in silence."""

import json
import re
from collections import Counter
from typing import Any, Final

import orjson

from fqrs_gateway.formats.common.fields import malformed
from fqrs_gateway.formats.common.limits import MAX_NODES, MAX_SAMPLES
from fqrs_shared.errors import check_count

# Shorter text cannot hold enough nodes to matter, and counting them costs as much as parsing.
_UNCOUNTED_CHARS: Final = 2**20
_STRING: Final = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"\s*+(:?)')


def parse_json(text: str) -> Any:
    if len(text) > _UNCOUNTED_CHARS:
        check_count(sum(map(text.count, '{["')), MAX_NODES, "JSON strings, arrays and objects")
        check_count(text.count(","), MAX_SAMPLES, "samples")
    try:
        document = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        found = text[error.pos : error.pos + 9]
        advice = " Write a missing sample as null." if found.startswith(("NaN", "Inf", "-Inf")) else ""
        raise malformed(
            f"The JSON is invalid at line {error.lineno}, column {error.colno}: {error.msg}.{advice}"
        ) from None
    if _STRING.findall(text).count(":") != _key_count(document):
        json.loads(text, object_pairs_hook=_refuse_repeats)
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
            raise malformed(f"The JSON key {key[:40]!r} appears twice in one object.")
