"""Finds the resources of a FHIR document, and follows the references between them."""

import re
from collections.abc import Iterator
from typing import Any, Final

from fqrs_gateway.formats.common import fields
from fqrs_shared.errors import check_count

Node = dict[str, Any]

_MAX_RESOURCES: Final = 1000
_VERSIONED: Final = re.compile(r"(.*?)(?:/_history/([^/]+))?", re.DOTALL)


def node(parent: Node, key: str) -> Node:
    """The object at `key`, or the first of a list of them; empty for anything else."""
    return next(iter(nodes(parent, key)), {})


def nodes(parent: Node, key: str) -> list[Node]:
    value = parent.get(key)
    return [item for item in (value if isinstance(value, list) else [value]) if isinstance(item, dict)]


def text(parent: Node, key: str) -> str | None:
    value = parent.get(key)
    value = value[0] if isinstance(value, list) and value else value
    return fields.clean(value) if isinstance(value, str | int) else None


def labels(concept: Node) -> list[str | None]:
    codings = nodes(concept, "coding")
    return [*(text(coding, key) for key in ("code", "display") for coding in codings), text(concept, "text")]


def address(resource: Node) -> str | None:
    """As a relative reference would name it."""
    name = text(resource, "id")
    return name and f"{text(resource, 'resourceType')}/{name}"


def without_version(reference: str) -> tuple[str, str | None]:
    match = _VERSIONED.fullmatch(reference)
    return (match[1], match[2]) if match else (reference, None)


class Resources:
    def __init__(self, document: Node) -> None:
        self.all: list[Node] = []
        self._by_reference: dict[str, list[Node]] = {}
        self._containers: dict[int, Node] = {}
        self._urls: dict[int, str] = {}
        self._add(document, None, None)

    def of_type(self, kind: str) -> list[Node]:
        return [each for each in self.all if each.get("resourceType") == kind]

    def is_contained(self, resource: Node) -> bool:
        return id(resource) in self._containers

    def resolve(self, owner: Node, pointer: Node) -> Node:
        """What a Reference in `owner` points to. Empty if the document does not hold it."""
        reference, version = without_version(text(pointer, "reference") or "")
        container = self._containers.get(id(owner), owner)
        if reference.startswith("#"):
            found = [each for each in nodes(container, "contained") if text(each, "id") == reference[1:]]
        else:
            # A relative reference is first of all to the owner's own server.
            base = self._urls.get(id(container), "").rsplit("/", 2)[0]
            found = self._by_reference.get(f"{base}/{reference}") or self._by_reference.get(reference, [])
        if version:
            found = [each for each in found if text(node(each, "meta"), "versionId") == version] or found
        if len({str(each.get("identifier")) for each in found}) > 1:
            raise fields.malformed("A FHIR reference fits several resources with different identifiers.")
        return found[-1] if found else {}

    def _add(self, resource: Node, url: str | None, container: Node | None) -> None:
        self.all.append(resource)
        check_count(len(self.all), _MAX_RESOURCES, "FHIR resources")
        if url:
            self._urls[id(resource)] = url = without_version(url)[0]
        if container:
            self._containers[id(resource)] = container
        for name in {url, address(resource)}:
            if name:
                self._by_reference.setdefault(name, []).append(resource)
        for inner, inner_url, owner in _parts(resource):
            self._add(inner, inner_url, owner)


def _parts(resource: Node) -> Iterator[tuple[Node, str | None, Node | None]]:
    for contained in nodes(resource, "contained"):
        yield contained, None, resource
    for entry in nodes(resource, "entry"):
        yield node(entry, "resource"), text(entry, "fullUrl"), None
