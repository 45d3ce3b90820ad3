"""A parser for the pipe encoding. It splits a field only when asked, and its cost is linear."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Final

from fqrs_gateway.hl7.charsets import codec_for, decode_text, wide_codec
from fqrs_shared.errors import RejectionError, check_count

MAX_SEGMENTS: Final = 50_000
# Of field separators, and of escape characters: each costs a Python object.
_MAX_MARKS: Final = 1_000_000
# The longest segment that is read, PID, has 40 fields; no data type has more than 25 components.
_MAX_PARTS: Final = 64
_HEADER_BYTES: Final = 8192
_FILLER: Final = b"\x00\x0b\x1a\x1c\r\n\t "
_BOM: Final = b"\xef\xbb\xbf"
# Only punctuation separates fields, and the encoding characters that follow are punctuation too.
_START: Final = re.compile(rb"(?:MSH|FHS|BHS)[!-/:-@\[-`{-~]{3}")
_HEADER: Final = re.compile(rb"(?:\A|[\r\n\x0b])MSH[!-/:-@\[-`{-~][^\r\n\x1c]*")
# In a frame of its own or with other delimiters. A line of wrapped base64 can begin with MSH+ too.
_LATER_HEADER: Final = re.compile(r"MSH(?<=[\r\n\x0b\ufeff]MSH)[^\w\s+/=]{3}")
_BATCH_SEGMENTS: Final = frozenset({"FHS", "BHS", "BTS", "FTS"})
# Free text and wrapped base64 break lines inside these; anywhere else a stray line is damage.
_MULTILINE_SEGMENTS: Final = frozenset({"OBX", "NTE", "ADD", "MSA", "ERR"})
_READ_SEGMENTS: Final = "PID|MRG|PV1|ORC|OBR|TXA|OBX|MSA|DSC"
_NULL: Final = '""'


@dataclass(frozen=True)
class Delimiters:
    field: str = "|"
    component: str = "^"
    repetition: str = "~"
    escape: str = "\\"
    subcomponent: str = "&"
    truncation: str = "#"

    @cached_property
    def by_escape_code(self) -> dict[str, str]:
        return {
            "F": self.field,
            "S": self.component,
            "R": self.repetition,
            "E": self.escape,
            "T": self.subcomponent,
            "P": self.truncation,
        }


@dataclass(frozen=True)
class Syntax:
    """What it takes to read a value: the delimiters, and the codec of hexadecimal escapes."""

    delimiters: Delimiters
    codec: str

    def unescape(self, text: str) -> str:
        mark = self.delimiters.escape
        if mark not in text:
            return text
        body = rf"([FSRETPHN]|X[0-9A-Fa-f]++|\.[a-z]{{2}}[-+ \d]{{0,4}})(?<!{re.escape(mark)})"
        return re.sub(re.escape(mark) + body + re.escape(mark), self._expand, text)

    def _expand(self, escape: re.Match[str]) -> str:
        code = escape[1]
        if code.startswith("X"):
            if len(code) % 2 == 0:
                return escape[0]
            data = bytes.fromhex(code[1:])
            try:
                return data.decode("utf-8" if self.codec == "ascii" else self.codec)
            except UnicodeError:
                return data.decode("latin-1")
        # What is left is highlighting and layout, of which only a line break is text.
        return self.delimiters.by_escape_code.get(code, "\n" if code == ".br" else "")


@dataclass(frozen=True)
class Value:
    """One repetition of a field. Positions count from 1, as in the standard."""

    raw: str
    syntax: Syntax

    def text(self, component: int = 1, subcomponent: int = 1) -> str:
        """Unescaped and trimmed; empty where the part is absent or is HL7's null."""
        marks = self.syntax.delimiters
        part = _nth(_nth(self.raw, marks.component, component), marks.subcomponent, subcomponent).strip()
        return "" if part == _NULL else self.syntax.unescape(part).strip()


@dataclass(frozen=True, eq=False)
class Segment:
    name: str
    fields: list[str]
    syntax: Syntax

    def raw(self, field: int) -> str:
        return self.fields[field] if field < len(self.fields) else ""

    def repetitions(self, field: int, limit: int = _MAX_PARTS) -> list[Value]:
        parts = self.raw(field).split(self.syntax.delimiters.repetition, limit)
        if len(parts) > limit:
            raise malformed(f"{self.name}-{field} repeats more than {limit} times.")
        return [Value(part, self.syntax) for part in parts if part]

    def repetition_count(self, field: int) -> int:
        return self.raw(field).count(self.syntax.delimiters.repetition) + 1

    def text(self, field: int, component: int = 1, subcomponent: int = 1) -> str:
        """A part of the field's first repetition."""
        first = _nth(self.raw(field), self.syntax.delimiters.repetition, 1)
        return Value(first, self.syntax).text(component, subcomponent)


@dataclass(frozen=True, eq=False)
class Message:
    segments: list[Segment]
    charset_assumed: bool

    @property
    def header(self) -> Segment:
        return self.segments[0]

    def all(self, name: str) -> list[Segment]:
        return [segment for segment in self.segments if segment.name == name]


def malformed(message: str) -> RejectionError:
    return RejectionError("malformed_hl7", message)


def parse(payload: bytes) -> Message:
    """Reads one message, which may be in an MLLP frame or alone in a batch. Raises RejectionError."""
    data = _unwrap(payload)
    header = _first_header(data)
    text, codec, assumed = decode_text(data, "" if wide_codec(payload) else _charset(header))
    delimiters = header.syntax.delimiters
    check_count(text.count(delimiters.field), _MAX_MARKS, "fields")
    check_count(text.count(delimiters.escape), _MAX_MARKS, "escape characters")
    if _LATER_HEADER.search(text, text.find("MSH") + 1):
        raise _several_messages()
    segments = [
        segment
        for segment in _segments(text, Syntax(delimiters, codec))
        if segment.name not in _BATCH_SEGMENTS
    ]
    if not segments or segments[0].name != "MSH":
        raise malformed("The message does not begin with an MSH segment.")
    if any(segment.name == "MSH" for segment in segments[1:]):
        raise _several_messages()
    return Message(segments, assumed)


def read_header(payload: bytes) -> Segment | None:
    """The MSH segment alone, so that a message that is broken further on can still be answered."""
    try:
        return _first_header(_unwrap(payload[:_HEADER_BYTES]))
    except RejectionError:
        return None


def version_of(header: Segment) -> tuple[int, ...]:
    """MSH-12 as numbers; empty if it is no version."""
    version = re.fullmatch(r"[vV]?([0-9]\.[0-9]{1,2}(?:\.[0-9])?)", header.text(12))
    return tuple(map(int, version[1].split("."))) if version else ()


def _several_messages() -> RejectionError:
    return RejectionError("multiple_messages", "The input holds several HL7 messages. Send each on its own.")


def _unwrap(payload: bytes) -> bytes:
    if codec := wide_codec(payload):
        payload = payload.decode(codec, "ignore").encode()
    return payload.lstrip(_FILLER).removeprefix(_BOM).strip(_FILLER)


def _charset(header: Segment) -> str:
    # With code extension, the first repetition is the default set and the last is the one that matters.
    names = header.repetitions(18)
    return names[-1].text() if names else ""


def _first_header(data: bytes) -> Segment:
    found = _HEADER.search(data[:_HEADER_BYTES]) if _START.match(data) else None
    if found is None:
        raise malformed("The input does not begin with an MSH segment.")
    line = found[0].lstrip(_FILLER)
    plain = line.decode("latin-1")
    delimiters = _delimiters(plain)
    charset = _charset(_split(plain, Syntax(delimiters, "latin-1")))
    text, codec, _ = decode_text(line, charset if codec_for(charset) else "")
    return _split(text, Syntax(delimiters, codec))


def _delimiters(header: str) -> Delimiters:
    marks = header[3] + _nth(header[4:], header[3], 1)
    if not (3 <= len(marks) <= 6 and len(set(marks)) == len(marks) and re.fullmatch(r"[!-~]+", marks)):
        raise malformed("MSH-1 and MSH-2 must hold distinct delimiters, such as |^~\\&.")
    if any(mark.isalnum() for mark in marks):
        raise malformed("A letter or a digit cannot be a delimiter (MSH-2).")
    # A sender may leave out the last delimiters. Noncharacters, which no text holds, stand in for them.
    return Delimiters(*marks, *("\ufdd0", "\ufdd1", "#")[len(marks) - 3 :])


def _segments(text: str, syntax: Syntax) -> Iterator[Segment]:
    parts: list[str] = []
    for line in _lines(text, syntax.delimiters.field):
        if parts and line[:3].upper() == "ADD":
            parts.append(line[4:])
            continue
        if parts:
            yield _split("".join(parts), syntax)
        parts = [line]
    yield _split("".join(parts), syntax)


def _lines(text: str, separator: str) -> Iterator[str]:
    """Cuts where a segment name follows a line end, so a line break inside a value survives."""
    mark, position = re.escape(separator), 0
    name = rf"[ \t]*+(?=[A-Za-z][A-Za-z0-9]{{2}}(?:{mark}|[\r\n]|\Z))"
    starts = re.compile(rf"[\r\n]{name}")
    if ends_with_cr := "\r" in text[: text.find("\n") + 1 or None]:
        # LF is then data, short of hiding a segment that is read.
        starts = re.compile(rf"\r[\n \t]*+{name}|\n(?=(?:{_READ_SEGMENTS}){mark})")
    for count, start in enumerate(starts.finditer(text), 2):
        check_count(count, MAX_SEGMENTS, "segments")
        yield _line(text[position : start.start()], ends_with_cr)
        position = start.end()
    yield _line(text[position:], ends_with_cr)


def _line(text: str, ends_with_cr: bool) -> str:
    if text[:3].upper() in _MULTILINE_SEGMENTS:
        return text.rstrip("\r\n")
    line = text.rstrip()
    if "\r" in line or ("\n" in line and not ends_with_cr):
        raise malformed(f"A line that is not a segment follows {line[:3]!r}.")
    return line


def _split(line: str, syntax: Syntax) -> Segment:
    separator = syntax.delimiters.field
    fields = line.split(separator, _MAX_PARTS)
    name = fields[0].upper()
    if name == "MSH":
        fields.insert(1, separator)
    return Segment(name, fields, syntax)


def _nth(text: str, separator: str, position: int) -> str:
    parts = text.split(separator, position)
    return parts[position - 1] if position <= len(parts) else ""
