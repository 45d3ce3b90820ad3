"""What a list can be narrowed by. Redis and the database both answer from the same `Facts`."""

import unicodedata
from dataclasses import dataclass, field
from functools import cached_property
from typing import Final, Self

from fqrs_shared.result import Result
from fqrs_shared.store import StoredResult
from fqrs_shared.store.results import search_indexes, search_name

MAX_NAME_LENGTH: Final = 64
# Letters that Unicode does not take apart into a base and an accent.
_PLAIN: Final = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "\u0131": "i", "æ": "ae", "œ": "oe", "þ": "th", "-": " "}
    | dict.fromkeys("'\u2019")
)


def fold(name: str | None) -> str:
    """Without case, accents, hyphens and apostrophes, which people type in any way."""
    letters = unicodedata.normalize("NFKD", (name or "")[: 4 * MAX_NAME_LENGTH]).casefold().translate(_PLAIN)
    words = ("".join(filter(_is_base, word)) for word in letters.split())
    return " ".join(filter(None, words))[:MAX_NAME_LENGTH]


def _is_base(letter: str) -> bool:
    return letter.isprintable() and not unicodedata.combining(letter)


@dataclass(frozen=True, slots=True)
class Facts:
    cart: str
    family_name: str
    given_name: str
    # Empty for a result of a release that gave no interpretation.
    fragmentation: str
    micro: str
    unidentified: bool
    # Digests of its patient's id, its order numbers and its document.
    keys: tuple[str, ...]

    @classmethod
    def of(cls, result: Result, cart: str) -> Self:
        said = result.interpretation
        return cls(
            cart=cart,
            family_name=fold(result.patient.family_name),
            given_name=fold(result.patient.given_name),
            fragmentation=said.fragmentation if said else "",
            micro=said.micro_fragmentation if said else "",
            unidentified=result.is_unidentified,
            keys=tuple(dict.fromkeys(search_indexes(result))),
        )


@dataclass(frozen=True)
class Query:
    """A result must meet all that is given."""

    # A whole patient id or order number, or the start of a name: `mül`, `müller, a` or `anna müller`.
    text: str | None = None
    fragmentation: str | None = None
    micro: str | None = None
    cart: str | None = None
    # When it was scored, in seconds since the epoch. `until` itself is left out.
    since: float | None = None
    until: float | None = None
    needs_review: bool = False
    unidentified: bool = False

    @cached_property
    def keys(self) -> list[str]:
        return [search_name(kind, self.text) for kind in ("patient", "order")] if self.text else []

    @cached_property
    def names(self) -> list[tuple[str, str]]:
        """Each way to read `text` as the starts of a family name and of a given name."""
        if "," in (text := self.text or ""):
            family, _, given = text.partition(",")
            ways = [(fold(family), fold(given))]
        else:
            whole = fold(text)
            (first, _, later), (earlier, _, last) = whole.partition(" "), whole.rpartition(" ")
            ways = [
                (whole, ""),
                ("", whole),
                (first, later),
                (later, first),
                (earlier, last),
                (last, earlier),
            ]
        return [way for way in dict.fromkeys(ways) if any(way)]

    def admits(self, facts: Facts) -> bool:
        """By all but the time and the need for review, which are no part of a result."""
        if any(
            wanted and wanted != found
            for wanted, found in (
                (self.fragmentation, facts.fragmentation),
                (self.micro, facts.micro),
                (self.cart, facts.cart),
                (self.unidentified, facts.unidentified),
            )
        ):
            return False
        if not self.text:
            return True
        return any(each in facts.keys for each in self.keys) or any(
            facts.family_name.startswith(family) and facts.given_name.startswith(given)
            for family, given in self.names
        )


@dataclass(frozen=True)
class Found:
    # Newest first.
    rows: list[StoredResult]
    # The archive could not be asked, so these are only what Redis holds.
    is_partial: bool = False
    # Of a history: each id and authority that it was gathered from.
    ids: list[tuple[str | None, str | None]] = field(default_factory=list)
