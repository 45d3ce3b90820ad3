"""Section 1 of SCP-ECG: the patient, the device, the time and the filters."""

import re
import struct
from typing import Final

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.doubts import Doubts
from fqrs_shared.metadata import Device, Filters, Metadata, Patient
from fqrs_shared.timestamps import timestamp

_LAST_NAME, _FIRST_NAME, _PATIENT_ID, _BIRTH_DATE, _SEX, _DEVICE = 0, 1, 2, 5, 8, 14
_DATE, _TIME, _HIGH_PASS, _LOW_PASS, _FILTER_BITS, _TIME_ZONE, _END = 25, 26, 27, 28, 29, 34, 255
_SEXES: Final = {b"\0": "unknown", b"\1": "male", b"\2": "female", b"\x09": "unknown"}
_WIDE: Final = "utf-16-le"
_WIDE_TEXT: Final = re.compile(rb"(?:[^\0]\0){2,}+\0*+")
# By the language support code, as ECGToolkit and ecgdatakit read it.
_CODECS: Final = {
    0x03: "iso8859-2", 0x0B: "iso8859-4", 0x13: "iso8859-5", 0x1B: "iso8859-6", 0x23: "iso8859-7",
    0x2B: "iso8859-8", 0x33: "iso8859-11", 0x3B: "iso8859-15", 0x07: _WIDE, 0x0F: "shift_jis",
    0x17: "euc_jp", 0x1F: "euc_jp", 0x27: "gb2312", 0x2F: "cp949",
}  # fmt: skip
_MAX_TAGS: Final = 2000
_MINUTES_A_DAY: Final = 24 * 60


def read_identity(section: bytes) -> Metadata:
    tags = _tags(section)
    high_pass, low_pass, filter_bits = (
        int.from_bytes(tags.get(tag, b"")[:2], "little") for tag in (_HIGH_PASS, _LOW_PASS, _FILTER_BITS)
    )
    clock = "".join(f"{part:02}" for part in tags.get(_TIME, b"")[:3])
    codec, doubts = _codec(tags.get(_DEVICE, b"")), Doubts()
    acquired_at = doubts.acquired_at(_day(tags.get(_DATE, b"")), clock)
    return Metadata(
        patient=Patient(
            id=_text(tags.get(_PATIENT_ID, b""), codec, doubts),
            family_name=_text(tags.get(_LAST_NAME, b""), codec, doubts),
            given_name=_text(tags.get(_FIRST_NAME, b""), codec, doubts),
            birth_date=doubts.birth_date(_day(tags.get(_BIRTH_DATE, b""))),
            sex=_SEXES.get(tags.get(_SEX, b"")[:1]),
        ),
        acquired_at=timestamp(f"{acquired_at}{_offset(tags.get(_TIME_ZONE, b''))}") or acquired_at,
        device=_device(tags.get(_DEVICE, b""), codec),
        filters=Filters(
            high_pass_hz=high_pass / 100 or None,
            low_pass_hz=low_pass or None,
            notch_hz={1: 60, 2: 50}.get(filter_bits & 3),
        ),
        source_format="scp",
        warnings=doubts.warnings,
    )


def _tags(section: bytes) -> dict[int, bytes]:
    tags: dict[int, bytes] = {}
    offset = 0
    for _ in range(_MAX_TAGS):
        if offset + 3 > len(section) or section[offset] == _END:
            break
        tag, size = struct.unpack_from("<BH", section, offset)
        offset += 3 + size
        tags.setdefault(tag, section[offset - size : offset])
    return tags


def _text(value: bytes, codec: str | None, doubts: Doubts) -> str | None:
    # Some writers declare two bytes a letter and write one, or the other way round.
    is_narrow = value.isascii() and b"\0" not in value[:-1]
    if _WIDE_TEXT.fullmatch(value) or (codec == _WIDE and not is_narrow):
        marked = value[:2] in (b"\xff\xfe", b"\xfe\xff")
        text = (value + bytes(len(value) % 2)).decode("utf-16" if marked else _WIDE, "replace")
        return fields.clean(text.partition("\0")[0])
    return doubts.text(value, codec)


def _codec(device: bytes) -> str | None:
    """Byte 17 of the device's description. Its lowest bit is clear for ASCII, and the next for Latin-1."""
    code = device[16] if len(device) > 16 else 0
    return "iso8859-1" if code & 3 == 1 else _CODECS.get(code)


def _day(value: bytes) -> str | None:
    if len(value) < 4:
        return None
    year, month, day = struct.unpack_from("<HBB", value)
    return f"{year:04}-{month:02}-{day:02}"


def _offset(value: bytes) -> str:
    minutes = int.from_bytes(value[:2], "little", signed=True)
    if len(value) < 2 or abs(minutes) >= _MINUTES_A_DAY:  # 0x7FFF means unknown.
        return ""
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def _device(value: bytes, codec: str | None) -> Device:
    """After 36 fixed bytes come five strings: analysis, serial number, system, SCP software, maker."""
    strings = value[36:]
    if codec == _WIDE and _WIDE_TEXT.fullmatch(strings[:4]):
        strings = strings.decode(_WIDE, "ignore").encode()
    _, serial, _, _, maker, *_ = [*strings.split(b"\0", 5), *[b""] * 5]
    unheeded = Doubts()  # A doubt about the cart's name is worth no warning.
    return Device(
        manufacturer=unheeded.text(maker, codec),
        model=_text(value[8:14], None, unheeded),
        serial_number=unheeded.text(serial, codec),
    )
