"""Which of a patient's ids is the record number, and when two ids are the same."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Final

from fqrs_shared.identifiers import Identifier, Patient

# The types are those of HL7 table 0203.
NOT_OF_A_PERSON: Final = frozenset(
    {"VN", "AN", "ANC", "AND", "ANON", "ANT", "ACSN", "PLAC", "FILL", "SID", "SNO", "EN", "CSN", "FIN"}
)
# A person's, but no hospital files under them unless it says so: social security, licence, passport, cards.
_CIVIL: Final = frozenset(
    {
        "SS",
        "SB",
        "DL",
        "PPN",
        "TAX",
        "BA",
        "BC",
        "BCT",
        "BR",
        "AM",
        "DI",
        "DS",
        "MS",
        "VS",
        "EI",
        "PEN",
        "PRC",
    }
    | {"MA", "MC", "MCD", "MCN", "MCR", "MB", "SN", "RRI", "WC", "DN", "MD", "NPI", "PRN", "RN"}
)
_NATIONAL: Final = re.compile(r"NH|NI|NN[A-Z]{3}|JHN|HC|PN")
_OID: Final = re.compile(r"[0-2](\.[0-9]+)+")
_URI: Final = re.compile(r"(?:urn:[a-z0-9-]+:|https?://)\S+", re.IGNORECASE)


def as_uri(name: str | None) -> str | None:
    """An authority's name as FHIR writes it, if it is an OID or a URI."""
    if name and _OID.fullmatch(name):
        return f"urn:oid:{name}"
    return name if name and _URI.fullmatch(name) else None


def authority_key(name: str) -> str:
    """Equal for every spelling of one name: `urn:oid:2.999.1` is `2.999.1`."""
    return name.strip().casefold().removeprefix("urn:oid:").removeprefix("urn:uuid:")


def _names(identifier: Identifier) -> set[str]:
    names = identifier.authority, identifier.system, identifier.assigner
    return {authority_key(name) for name in names if name}


def is_same(first: Identifier, second: Identifier) -> bool:
    """Values compare exactly. An id that names no authority may be any authority's."""
    if first.value != second.value:
        return False
    if first.system and second.system:
        return authority_key(first.system) == authority_key(second.system)
    ours, theirs = _names(first), _names(second)
    return not ours or not theirs or not ours.isdisjoint(theirs)


@dataclass(frozen=True)
class Site:
    """What a site's record numbers look like. The default takes any authority's."""

    # Every name of the one authority.
    authorities: tuple[str, ...] = ()
    types: tuple[str, ...] = ()
    strict: bool = False

    def choose(self, identifiers: Iterable[Identifier]) -> Identifier | None:
        return min(filter(self.accepts, identifiers), key=self._rank, default=None)

    def identify(self, patient: Patient) -> Patient:
        """The patient under the best of their ids, or under none."""
        chosen = self.choose(patient.identifiers)
        return patient if chosen == patient.identifier else patient.filed_under(chosen)

    def accepts(self, identifier: Identifier) -> bool:
        kind = (identifier.type or "").upper()
        if identifier.retired or kind in NOT_OF_A_PERSON:
            return False
        if self.authorities and not self.assigned(identifier) and (self.strict or _names(identifier)):
            return False
        if self.types:
            return kind in self.types if kind else not self.strict
        return kind not in _CIVIL

    def assigned(self, identifier: Identifier) -> bool:
        return not _names(identifier).isdisjoint(map(authority_key, self.authorities))

    def is_same(self, first: Identifier, second: Identifier) -> bool:
        """As `is_same`, but knowing that the site's authority has several names."""
        ours = first.value == second.value and self.assigned(first) and self.assigned(second)
        return ours or is_same(first, second)

    def completed(self, identifier: Identifier) -> Identifier:
        """A record number with what its source left unsaid, as the site states it."""
        update: dict[str, str | None] = {"type": identifier.type or next(iter(self.types), "MR")}
        if self.authorities and (self.assigned(identifier) or not _names(identifier)):
            local = next((name for name in self.authorities if not as_uri(name)), None)
            universal = next(filter(None, map(as_uri, self.authorities)), None)
            update["system"] = identifier.system or as_uri(identifier.authority) or universal
            update["assigner"] = local_name(identifier) or local
        return identifier.model_copy(update=update)

    def _rank(self, identifier: Identifier) -> tuple[bool, int]:
        kind = (identifier.type or "").upper()
        wanted = self.types or ("MR",)
        place = wanted.index(kind) if kind in wanted else len(wanted) + bool(_NATIONAL.fullmatch(kind))
        return not self.assigned(identifier), place


ANY_SITE: Final = Site()


def local_name(identifier: Identifier) -> str | None:
    """The authority's short name, as opposed to its OID or URI."""
    authority = identifier.authority
    is_universal = authority and (
        as_uri(authority) or authority_key(authority) == authority_key(identifier.system or "")
    )
    return identifier.assigner or (None if is_universal else authority)


def system_of(universal: str | None, kind: str | None) -> tuple[str | None, str | None]:
    """`system` and `system_type` for a universal id and its kind (HL7 table 0301)."""
    if not universal:
        return None, None
    if (kind or "").upper() in ("UUID", "GUID"):
        return f"urn:uuid:{authority_key(universal)}", None
    return (uri, None) if (uri := as_uri(universal)) else (universal, kind or "L")


def universal_id(identifier: Identifier) -> tuple[str | None, str | None]:
    """The reverse of `system_of`."""
    system = identifier.system or as_uri(identifier.authority)
    if not system or identifier.system_type:
        return system, identifier.system_type
    for prefix, kind in (("urn:oid:", "ISO"), ("urn:uuid:", "UUID")):
        if system.lower().startswith(prefix):
            return system[len(prefix) :], kind
    return (system, "ISO") if _OID.fullmatch(system) else (system, "URI" if as_uri(system) else "L")
