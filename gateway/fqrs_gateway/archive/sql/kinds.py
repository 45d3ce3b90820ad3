"""A result's categories and marks as one stored number.

Any combination of filters is then a few runs of one index, each in order of time, however rare its results.
"""

from itertools import product
from typing import Final

from fqrs_gateway.archive.query import Facts, Query

NEEDS_REVIEW: Final = 1
_UNIDENTIFIED: Final = 2
_FRAGMENTATION: Final = {"": 0, "none": 4, "common_variant": 8, "abnormal": 12, "undetermined": 16}
_MICRO: Final = {"": 0, "normal": 32, "borderline": 64, "high": 96, "undetermined": 128}


def kind_of(facts: Facts, needs_review: bool) -> int:
    marks = NEEDS_REVIEW * needs_review + _UNIDENTIFIED * facts.unidentified
    return marks + _FRAGMENTATION[facts.fragmentation] + _MICRO[facts.micro]


def kinds_for(query: Query) -> list[int] | None:
    """None if any will do."""
    if not (query.fragmentation or query.micro or query.needs_review or query.unidentified):
        return None
    choices = (
        [number for name, number in _FRAGMENTATION.items() if name == (query.fragmentation or name)],
        [number for name, number in _MICRO.items() if name == (query.micro or name)],
        [NEEDS_REVIEW] if query.needs_review else [0, NEEDS_REVIEW],
        [_UNIDENTIFIED] if query.unidentified else [0, _UNIDENTIFIED],
    )
    return list(map(sum, product(*choices)))
