"""What an MFER file says of the patient, the device, the time and the filters."""

import re
from collections.abc import Sequence
from typing import Final

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.doubts import Doubts
from fqrs_gateway.formats.mfer.syntax import Definition, Tag
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Device, Filters, Metadata, Patient

_TEXTS: Final = (Tag.PATIENT_ID, Tag.PATIENT_NAME, Tag.UID, Tag.DEVICE)
_CODECS: Final = {
    "JISX0201": "shift_jis",
    "JISX0208": "euc_jp",
    "JISX0212": "euc_jp",
    "ISOIR100": "iso8859-1",
}
_ESCAPE: Final = b"\x1b"
_FILTER: Final = re.compile(rb"\s*(HPF|LPF|BEF)\s*=\s*([\d.]+)", re.IGNORECASE)
_LONGEST_TEXT_BYTES: Final = 1024


def read_identity(definitions: Sequence[Definition]) -> Metadata:
    doubts = Doubts()
    texts = _texts(definitions, doubts)
    last = {each.tag: each for each in definitions}
    # A name is family^its reading^given^its reading, and a device maker^model^version^serial number.
    family, second, *rest = [*texts.get(Tag.PATIENT_NAME, "").split("^"), ""]
    maker, model, _, serial, *_ = [*texts.get(Tag.DEVICE, "").split("^"), "", "", ""]
    age, sex, time = (last.get(tag) for tag in (Tag.AGE, Tag.SEX, Tag.TIME))
    clock = ":".join(map(str, time.value[4:7])) if time and len(time.value) >= 7 else None
    filters = {
        match[1].upper(): fields.frequency_hz(match[2].decode())
        for each in definitions
        if each.tag == Tag.FILTER and (match := _FILTER.match(each.value[:40]))
    }
    return Metadata(
        message_id=texts.get(Tag.UID) or None,
        patient=Patient(
            id=fields.clean(texts.get(Tag.PATIENT_ID, "").partition("^")[0]),
            family_name=fields.clean(family),
            given_name=fields.clean(rest[0] if len(rest) > 1 else second),
            birth_date=doubts.birth_date(_day(age, 3)),
            sex={1: "male", 2: "female"}.get(sex.integer(0, 1)) if sex else None,
        ),
        acquired_at=doubts.acquired_at(_day(time, 0), clock),
        device=Device(
            manufacturer=fields.clean(maker), model=fields.clean(model), serial_number=fields.clean(serial)
        ),
        filters=Filters(
            high_pass_hz=filters.get(b"HPF"), low_pass_hz=filters.get(b"LPF"), notch_hz=filters.get(b"BEF")
        ),
        source_format="mfer",
        warnings=doubts.warnings,
    )


def _texts(definitions: Sequence[Definition], doubts: Doubts) -> dict[int, str]:
    texts: dict[int, str] = {}
    declared = ""
    for each in definitions:
        value = bytes(each.value[:_LONGEST_TEXT_BYTES])
        if each.tag == Tag.CHARACTER_SET:
            declared = re.sub(r"[^A-Z0-9]", "", value.decode("latin-1").upper())
        text = _text(value, declared, each, doubts) if each.tag in _TEXTS else None
        if text and texts.setdefault(each.tag, text) != text and each.tag == Tag.PATIENT_ID:
            raise RejectionError("patient_mismatch", "The MFER file names more than one patient.")
    return texts


def _text(value: bytes, declared: str, definition: Definition, doubts: Doubts) -> str | None:
    if declared.startswith(("UTF16", "UNICODE")) and (declared != "UNICODE" or b"\0" in value.rstrip(b"\0")):
        order = declared[-2:] if declared.endswith(("LE", "BE")) else f"{definition.byte_order[0]}e"
        codec = "utf-16" if value[:2] in (b"\xff\xfe", b"\xfe\xff") else f"utf-16-{order}"
        return fields.clean(value.decode(codec, "replace").partition("\0")[0])
    return doubts.text(value, "iso2022_jp_1" if _ESCAPE in value else _CODECS.get(declared[:8], declared))


def _day(definition: Definition | None, at: int) -> str | None:
    """A year of two bytes, a month and a day. All bits are set in a value that is unknown."""
    if not definition or len(definition.value) < at + 4 or definition.integer(at, at + 2) == 0xFFFF:
        return None
    return f"{definition.integer(at, at + 2):04}-{definition.value[at + 2]:02}-{definition.value[at + 3]:02}"
