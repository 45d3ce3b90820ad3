"""Tells the formats apart by content, and hands each to its reader."""

import re
import struct
from collections.abc import Iterator
from itertools import islice
from pathlib import PurePosixPath
from typing import Final

import numpy as np

from fqrs_gateway.formats.arrays.numpy_files import is_npz
from fqrs_gateway.formats.common import containers, fields
from fqrs_gateway.formats.common.doubts import ENCODING_ASSUMED
from fqrs_gateway.formats.common.fields import UNRECOGNISED
from fqrs_gateway.formats.common.limits import MAX_GZIP_LAYERS, check_size
from fqrs_gateway.formats.common.units import NO_HINTS, Hints
from fqrs_gateway.formats.common.xml_document import local_name, parse_xml
from fqrs_gateway.formats.csv.table import find_table, only_counts, read_csv
from fqrs_gateway.formats.csv.unnamed import find_numbers, read_unnamed
from fqrs_gateway.formats.fhir import read_fhir
from fqrs_gateway.formats.hl7v2.reader import read_hl7
from fqrs_gateway.formats.message.model import EcgMessage, read_message
from fqrs_gateway.formats.message.samples import parse_with_samples
from fqrs_gateway.formats.registry import BINARY_FORMATS, XML_FORMATS
from fqrs_gateway.formats.unknown import UNKNOWN_BINARY, refuse_other_kinds, unrecognised
from fqrs_gateway.formats.wfdb.header import is_header, parse_header
from fqrs_gateway.formats.wfdb.record import needed_files, read_wfdb
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.recording import Recording
from fqrs_shared.spreadsheet import TableError
from fqrs_shared.text import decode_text

_HL7: Final = re.compile(r"[\s\0\ufeff]*+(?:MSH|FHS|BHS)[^\w\s]{3}")
_XML_ENCODING: Final = re.compile(rb"\s*+<\?xml[^>]*?encoding\s*=\s*[\"']([^\"']*)")
_BINARY: Final = re.compile(r"[\0-\x08\x0e-\x19]")
_FIRST_CHARACTER: Final = re.compile(r"\s*+(.?)")
_SNIFFED: Final = 1024
_STRAY_CONTROLS: Final = 16
# What arithmetic on impossible sizes and offsets raises, past the checks that name a cause.
_DAMAGE: Final = (ValueError, LookupError, ArithmeticError, RecursionError, struct.error)


def decode(payload: bytes, hints: Hints = NO_HINTS) -> Recording:
    """Reads one ECG in any supported format, or raises `RejectionError`."""
    check_size(len(payload))
    try:
        with np.errstate(all="ignore"):
            return _decode_wrapped(bytes(payload), hints)
    except RejectionError:
        raise
    except _DAMAGE as error:
        raise fields.malformed("The input is damaged: its sizes or offsets are impossible.") from error


def _decode_wrapped(payload: bytes, hints: Hints) -> Recording:
    layers = 0
    while containers.is_gzip(payload):
        check_count(layers := layers + 1, MAX_GZIP_LAYERS, "layers of gzip")
        payload = containers.gunzip(payload)
    if _is_archive(payload):
        return _decode_archive(containers.unpack(payload), hints)
    return _decode_file(payload, hints)


def _is_archive(payload: bytes) -> bool:
    return containers.is_archive(payload) and not is_npz(payload)


def _decode_file(payload: bytes, hints: Hints) -> Recording:
    if containers.is_gzip(payload) or _is_archive(payload):
        raise fields.unsupported("An archive inside an archive is not read.")
    for recognises, read in BINARY_FORMATS:
        if recognises(payload):
            return read(payload, hints)
    refuse_other_kinds(payload)
    declared = _XML_ENCODING.match(payload, 0, _SNIFFED)
    text, guessed = decode_text(payload, declared[1].decode("latin-1") if declared else None)
    if _HL7.match(text):
        return read_hl7(payload, hints, decode)
    recording = _decode_text(text, hints)
    return _with_encoding_warning(recording) if guessed else recording


def _decode_text(text: str, hints: Hints) -> Recording:
    first = match[1] if (match := _FIRST_CHARACTER.match(text)) else ""
    if not first:
        raise RejectionError("empty_input", "The input is empty.")
    # Raw samples may begin with any byte, and text with a stray control character is still text.
    if len(_BINARY.findall(text, 0, _SNIFFED)) > (_STRAY_CONTROLS if first in "{<" else 0):
        raise unrecognised(UNKNOWN_BINARY)
    if first == "{":
        return _decode_json(text, hints)
    if first == "<":
        return _decode_xml(text, hints)
    if first == "[" and text.rstrip().endswith("]"):
        raise unrecognised("A JSON message is one object, not an array.")
    if is_header(text):
        return read_wfdb(parse_header(text), {}, hints)
    try:
        return _decode_table(text, hints)
    except TableError as error:
        raise fields.malformed(str(error)) from None


def _decode_table(text: str, hints: Hints) -> Recording:
    table = find_table(text)
    if hints.leads and (not table or only_counts(table)) and (numbers := find_numbers(text, hints)):
        return read_unnamed(numbers, hints)
    if table:
        return read_csv(table, hints)
    raise unrecognised(
        "If it is a table, it needs a header that names the leads (I, II, V1 and so on), or an option that "
        "names its columns (--leads on the command line)."
    )


def _decode_json(text: str, hints: Hints) -> Recording:
    document = parse_with_samples(text)
    if "resourceType" in document:
        return read_fhir(document, hints)
    if document.keys().isdisjoint(EcgMessage.model_fields):
        raise unrecognised("It is JSON, but neither FHIR nor an ECG message, which has a field named leads.")
    return read_message(document, hints)


def _decode_xml(text: str, hints: Hints) -> Recording:
    root = parse_xml(text)
    name = local_name(root)
    if reader := XML_FORMATS.get(name.rpartition(".")[2].lower()):
        return reader(root, hints)
    raise unrecognised(f"It is XML with the root element {name[:60]!r}.")


def _with_encoding_warning(recording: Recording) -> Recording:
    meta = recording.meta
    if f"{meta.message_id}{meta.order_id}{meta.patient.model_dump_json()}".isascii():
        return recording
    return recording.with_meta(warnings=(*meta.warnings, ENCODING_ASSUMED))


def _decode_archive(members: dict[PurePosixPath, bytes], hints: Hints) -> Recording:
    """An archive carries one ECG, as a WFDB record or as one file in any format, and perhaps notes."""
    outcomes = list(islice(_outcomes(members, hints), 2))
    if len(outcomes) > 1:
        raise RejectionError(
            "multiple_recordings",
            "The archive holds several ECGs. Unpack it, and send or score each of them.",
        )
    if not outcomes:
        raise unrecognised("It is an archive without an ECG. Save an Excel workbook as CSV.")
    if isinstance(outcomes[0], RejectionError):
        raise outcomes[0]
    return outcomes[0]


def _outcomes(members: dict[PurePosixPath, bytes], hints: Hints) -> Iterator[Recording | RejectionError]:
    headers = [path for path in members if path.suffix.lower() == ".hea"]
    records = {(path.parent, path.stem.lower()) for path in headers}
    # A MATLAB signal file would pass for an ECG of its own. Headers go first, and name theirs.
    signal_files: set[tuple[PurePosixPath, str]] = set()
    for path in (*headers, *(path for path in members if path not in headers)):
        try:
            if path in headers:
                beside = {each.name.lower(): members[each] for each in members if each.parent == path.parent}
                header = parse_header(decode_text(members[path]).text)
                signal_files |= {(path.parent, name.lower()) for name in needed_files(header)}
                yield read_wfdb(header, beside, hints)
            elif not (
                (path.parent, path.stem.lower()) in records
                or (path.parent, path.name.lower()) in signal_files
                or path.suffix.lower().startswith(".htm")
            ):
                yield _decode_file(members[path], hints)
        except RejectionError as error:
            if error.code not in (UNRECOGNISED, "empty_input"):
                yield error
