"""Identifiers as the data types CX (a patient, visit or account) and EI (an order or document)."""

import unicodedata
from datetime import datetime
from typing import Final

from fqrs_gateway.hl7.message import Value
from fqrs_gateway.hl7.times import to_iso
from fqrs_gateway.hl7.writer import Atom, Field
from fqrs_shared.errors import check_count
from fqrs_shared.identifiers import Identifier
from fqrs_shared.record_numbers import local_name, system_of, universal_id

_MAX_CHARS: Final = 1000


def read_cx(value: Value) -> Identifier:
    expired_on = to_iso(value.text(8)[:8])
    return _identifier(
        value.text(),
        *(value.text(4, part) for part in (1, 2, 3)),
        kind=value.text(5).upper(),
        retired=bool(expired_on and expired_on < datetime.now().astimezone().date().isoformat()),
    )


def read_ei(value: Value) -> Identifier:
    return _identifier(*(value.text(part) for part in (1, 2, 3, 4)), kind="", retired=False)


def cx(identifier: Identifier) -> Field:
    return identifier.value, None, None, _designator(identifier), identifier.type


def ei(identifier: Identifier | None) -> tuple[Atom, ...]:
    return (identifier.value, *_designator(identifier)) if identifier else ()


def _identifier(*parts: str, kind: str, retired: bool) -> Identifier:
    check_count(max(map(len, (*parts, kind))), _MAX_CHARS, "characters in a name or an id")
    value, namespace, universal, universal_type = parts
    system, system_type = system_of(universal, universal_type)
    names = (unicodedata.normalize("NFC", name) for name in (namespace or universal,) if name.strip("-*?.^ "))
    return Identifier(
        value=value,
        type=kind or None,
        authority=next(names, None),
        system=system,
        system_type=system_type,
        retired=retired,
    )


def _designator(identifier: Identifier) -> tuple[Atom, ...]:
    """The data type HD: a local name, a universal one, and the kind of that."""
    return local_name(identifier), *universal_id(identifier)
