"""Files carried as encapsulated data (ED), whole or split over several OBX segments."""

import base64
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Final

from fqrs_gateway.formats.hl7v2.observations import Observation
from fqrs_gateway.hl7.message import MAX_SEGMENTS, Value
from fqrs_shared.errors import RejectionError, check_count

MAX_ATTACHMENTS: Final = 16

_ENCODINGS: Final = ("BASE64", "HEX", "A")
_ED_COMPONENTS: Final = 5
_PICTURE: Final = re.compile(rb"%PDF-|\x89PNG|\xff\xd8\xff[\xdb\xe0\xe1]|GIF8[79]a|II\*\x00\x08\x00|\{\\rtf")
# XML (also in UTF-16), gzip, DICOM, SCP-ECG and EDF.
_ECG_FILE: Final = re.compile(
    rb"(?:\xef\xbb\xbf)?<\?xml |\xff\xfe<\x00|\xfe\xff\x00<|\x1f\x8b\x08"
    rb"|.{128}DICM|.{16}SCPECG|0 {7}.{160}\d\d\.\d\d\.",
    re.DOTALL,
)
_HEAD_CHARACTERS: Final = 400
_SIGNATURE_CHARACTERS: Final = 12
_DOCUMENT_SUBTYPES: Final = frozenset(
    {"PLAIN", "HTML", "RTF", "PDF", "JPEG", "PNG", "TIFF", "GIF", "BMP", "SVG"}
)


@dataclass(frozen=True, eq=False)
class Attachment:
    observation: Observation
    subtype: str
    content: bytes
    # The last part of a split attachment: were that an ECG by itself, these would be several files.
    last_part: bytes | None

    @property
    def is_picture(self) -> bool:
        return _PICTURE.match(self.content) is not None

    @property
    def is_declared_a_document(self) -> bool:
        return _is_document(self.subtype)


@dataclass(frozen=True, eq=False)
class _Part:
    observation: Observation
    subtype: str
    encoding: str
    data: str


def read_attachments(observations: Sequence[Observation]) -> list[Attachment]:
    attachments: list[Attachment] = []
    encapsulated = [item for item in observations if item.value_type == "ED"]
    check_count(sum(item.obx.repetition_count(5) for item in encapsulated), MAX_SEGMENTS, "attachment parts")
    for _, run in groupby(encapsulated, lambda item: (item.order.number, item.obx.text(3))):
        for parts in _files(_in_order(list(run))):
            check_count(len(attachments) + 1, MAX_ATTACHMENTS, "attachments")
            try:
                attachments += _apart_from_pdf(_join(parts))
            except RejectionError:
                # A damaged printout is still only a printout.
                if not _PICTURE.match(head := _head(parts[0])):
                    raise
                attachments.append(Attachment(parts[0].observation, parts[0].subtype, head, None))
    return attachments


def _in_order(run: list[Observation]) -> list[Observation]:
    numbers = [_part_number(item) for item in run]
    if None not in numbers and len(set(numbers)) == len(run):
        return sorted(run, key=lambda item: _part_number(item) or 0)
    return run


def _part_number(observation: Observation) -> int | None:
    return int(observation.sub_id) if re.fullmatch(r"[0-9]{1,6}", observation.sub_id) else None


def _files(run: Sequence[Observation]) -> Iterator[list[_Part]]:
    """Parts continue one file until the subtype changes or a part begins as a file does."""
    parts: list[_Part] = []
    for observation in run:
        for value in observation.obx.repetitions(5, MAX_SEGMENTS):
            part = _part(observation, value, parts[0] if parts else None)
            if not part.data:
                continue
            if parts and (part.subtype != parts[0].subtype or _begins_a_file(part)):
                yield parts
                parts = []
            parts.append(part)
    if parts:
        yield parts


def _part(observation: Observation, value: Value, first: _Part | None) -> _Part:
    components = value.raw.split(value.syntax.delimiters.component, _ED_COMPONENTS - 1)
    *labels, data = components
    labels = [label.strip().upper() for label in labels]
    # Senders often leave out the first component, so count back from the data.
    subtype, encoding = ["", "", *labels][-2:]
    if first:
        subtype, encoding = subtype or first.subtype, encoding or first.encoding
    if encoding != "A":
        data = data.rstrip(value.syntax.delimiters.component)
    data = value.syntax.unescape(data)
    if encoding != "A":
        # A line break written as \X000d\ brings a NUL along.
        data = data.translate(dict.fromkeys(b" \t\r\n\0"))
    part = _Part(observation, subtype, encoding, data)
    if not data or encoding in _ENCODINGS:
        return part
    # A file that begins with a known signature in one of the encodings leaves no doubt.
    for reading in (replace(part, encoding=each) for each in _ENCODINGS):
        if _begins_a_file(reading):
            return reading
    if _is_document(subtype):
        return replace(part, encoding="A")
    raise _invalid(f"has the encoding {encoding[:20]!r} (OBX-5.4), not Base64, Hex or A")


def _is_document(subtype: str) -> bool:
    return subtype.rpartition("/")[2] in _DOCUMENT_SUBTYPES


def _begins_a_file(part: _Part) -> bool:
    head = _head(part)
    return bool(_PICTURE.match(head) or _ECG_FILE.match(head))


def _head(part: _Part) -> bytes:
    for length in (_HEAD_CHARACTERS, _SIGNATURE_CHARACTERS):
        with suppress(ValueError):
            return _decode(part, part.data[:length])
    return b""


def _join(parts: list[_Part]) -> Attachment:
    first, last = parts[0], parts[-1]
    numbers = [number for part in parts if (number := _part_number(part.observation)) is not None]
    if any(after - before > 1 for before, after in pairwise(numbers)):
        raise _invalid("lacks a part: the numbers in OBX-4 skip one")
    try:
        content = _decode(first, "".join(part.data for part in parts))
    except ValueError:
        raise _invalid(f"is not valid {first.encoding.capitalize()}") from None
    try:
        last_part = _decode(last, last.data) if last is not first else None
    except ValueError:
        last_part = None
    return Attachment(first.observation, first.subtype, content, last_part)


def _apart_from_pdf(joined: Attachment) -> list[Attachment]:
    """JSON and CSV have no signature to begin with, but a PDF ahead of them has an end."""
    if joined.content.startswith(b"%PDF-"):
        pdf, end, rest = joined.content.rpartition(b"%%EOF")
        if end and rest.strip(b"\0\r\n "):
            files = pdf, rest.lstrip(b"\r\n")
            return [replace(joined, content=content, last_part=None) for content in files]
    return [joined]


def _decode(part: _Part, data: str) -> bytes:
    if part.encoding == "HEX":
        return bytes.fromhex(data)
    if part.encoding == "A":
        codec = part.observation.obx.syntax.codec
        return data.encode("utf-8" if codec == "ascii" else codec)
    # Parts that were encoded one by one leave padding in the middle.
    if data.count("=") > 2 * MAX_SEGMENTS:
        raise ValueError("More padding than its parts can have.")
    content = bytearray()
    for run in re.finditer(r"[^=]+", data):
        content += base64.b64decode(run[0] + "=" * (-len(run[0]) % 4), validate=True)
    return bytes(content)


def _invalid(problem: str) -> RejectionError:
    return RejectionError("invalid_attachment", f"An attachment {problem}.")
