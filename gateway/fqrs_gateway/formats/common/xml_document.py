"""Parses XML with no DTD, entity or network, and finds things in it whatever the namespace."""

import re
from functools import cache
from typing import Final

from lxml import etree

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.limits import MAX_NODES, MAX_XML_DEPTH
from fqrs_shared.errors import RejectionError, check_count

Element = etree._Element

_DECLARATION: Final = re.compile(r"\s*+(?:<\?xml\s[^>]*+>)?")
_QUOTED: Final = r"\"[^\"]*+\"|'[^']*+'"
_DOCTYPE: Final = re.compile(
    rf"""<!DOCTYPE(?:[^\[>"']++|{_QUOTED})*+(?:\[(?:[^\]"'<]++|<!--.*?-->|<(?!!--)|{_QUOTED})*+\])?\s*+>""".encode(),
    re.DOTALL,
)
_TOO_DEEP: Final = f"boolean({'/*' * (MAX_XML_DEPTH + 1)})"


def parse_xml(text: str) -> Element:
    """`text` is decoded already, so any declared encoding is dropped with the declaration."""
    check_count(text.count("<") + text.count("="), 2 * MAX_NODES, "XML tags and attributes")
    # As bytes: one rare character makes each copy of the text four times as large.
    data = text.encode()
    if declaration := _DECLARATION.match(text):
        data = _without(data, 0, len(declaration[0].encode()))
    if (start := data.find(b"<!DOCTYPE")) >= 0 and (doctype := _DOCTYPE.match(data, start)):
        data = _without(data, *doctype.span())
    if b"<!DOCTYPE" in data:
        raise fields.malformed("The XML has a broken or repeated DOCTYPE.")
    # huge_tree admits a lead of more than 10 MB; size and depth have limits of our own.
    parser = etree.XMLParser(
        encoding="utf-8",
        resolve_entities=False,
        load_dtd=False,
        no_network=True,
        huge_tree=True,
        remove_comments=True,
        remove_pis=True,
    )
    too_deep = RejectionError("xml_too_deep", f"The XML nests deeper than the limit of {MAX_XML_DEPTH}.")
    try:
        root = etree.fromstring(data, parser)
    except etree.XMLSyntaxError as error:
        if "Excessive depth" in error.msg:
            raise too_deep from None
        if error.msg.startswith("Entity '"):
            raise RejectionError(
                "xml_entity", f"The XML uses an entity on line {error.lineno}, and entities are never loaded."
            ) from None
        raise fields.malformed(f"The XML is truncated or not well-formed: {error.msg[:200]}.") from None
    if root.xpath(_TOO_DEEP):
        raise too_deep
    return root


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def find(element: Element | None, path: str) -> Element | None:
    return None if element is None else element.find(_any_namespace(path))


def find_all(element: Element | None, path: str) -> list[Element]:
    return [] if element is None else element.findall(_any_namespace(path))


def content(element: Element | None, path: str = ".") -> str:
    """The trimmed text at `a/b`, or the attribute at `a/b/@c`; empty if there is none."""
    path, _, attribute = path.partition("@")
    if (found := find(element, path.rstrip("/") or ".")) is None:
        return ""
    if attribute:
        return found.get(attribute, "").strip()
    return "".join([found.text or "", *(child.tail or "" for child in found)]).strip()


def field(element: Element | None, *paths: str) -> str | None:
    """The first of `paths` that holds a name or an id."""
    return next(filter(None, (fields.clean(content(element, path)) for path in paths)), None)


def number(element: Element | None, path: str) -> float | None:
    return fields.number(content(element, path), path)


def required_number(element: Element | None, path: str) -> float:
    return fields.required_number(content(element, path), path)


@cache
def _any_namespace(path: str) -> str:
    return "/".join(step if step in ("", ".") else f"{{*}}{step}" for step in path.split("/"))


def _without(data: bytes, start: int, end: int) -> bytes:
    """Keeps the line ends, so that errors name the right line."""
    return data[:start] + b"\n" * data.count(b"\n", start, end) + data[end:]
