"""Section 1 of SCP-ECG: the patient, the device, the time and the filters."""

import struct
from typing import Final

from fqrs_gateway.formats.common import fields
from fqrs_shared.metadata import Device, Filters, Metadata, Patient
from fqrs_shared.text import decode_text
from fqrs_shared.timestamps import timestamp

_LAST_NAME, _FIRST_NAME, _PATIENT_ID, _BIRTH_DATE, _SEX, _DEVICE = 0, 1, 2, 5, 8, 14
_DATE, _TIME, _HIGH_PASS, _LOW_PASS, _FILTER_BITS, _TIME_ZONE, _END = 25, 26, 27, 28, 29, 34, 255
_SEXES: Final = {b"\0": "unknown", b"\1": "male", b"\2": "female", b"\x09": "unknown"}
_MAX_TAGS: Final = 2000
_MINUTES_A_DAY: Final = 24 * 60


def read_identity(section: bytes) -> Metadata:
    tags = _tags(section)
    high_pass, low_pass, filter_bits = (
        int.from_bytes(tags.get(tag, b"")[:2], "little") for tag in (_HIGH_PASS, _LOW_PASS, _FILTER_BITS)
    )
    clock = "".join(f"{part:02}" for part in tags.get(_TIME, b"")[:3])
    acquired_at = fields.date_and_time(_day(tags.get(_DATE, b"")), clock)
    return Metadata(
        patient=Patient(
            id=_text(tags.get(_PATIENT_ID, b"")),
            family_name=_text(tags.get(_LAST_NAME, b"")),
            given_name=_text(tags.get(_FIRST_NAME, b"")),
            birth_date=_day(tags.get(_BIRTH_DATE, b"")),
            sex=_SEXES.get(tags.get(_SEX, b"")[:1]),
        ),
        acquired_at=timestamp(f"{acquired_at}{_offset(tags.get(_TIME_ZONE, b''))}") or acquired_at,
        device=_device(tags.get(_DEVICE, b"")),
        filters=Filters(
            high_pass_hz=high_pass / 100 or None,
            low_pass_hz=low_pass or None,
            notch_hz={1: 60, 2: 50}.get(filter_bits & 3),
        ),
        source_format="scp",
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


def _text(value: bytes) -> str | None:
    return fields.clean(decode_text(value.partition(b"\0")[0]).text)


def _day(value: bytes) -> str | None:
    if len(value) < 4:
        return None
    year, month, day = struct.unpack_from("<HBB", value)
    return timestamp(f"{year:04}-{month:02}-{day:02}")


def _offset(value: bytes) -> str:
    minutes = int.from_bytes(value[:2], "little", signed=True)
    if len(value) < 2 or abs(minutes) >= _MINUTES_A_DAY:  # 0x7FFF means unknown.
        return ""
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def _device(value: bytes) -> Device:
    """After 36 fixed bytes come five strings: analysis, serial number, system, SCP software, maker."""
    _, serial, _, _, maker, *_ = [*value[36:].split(b"\0", 5), *[b""] * 5]
    return Device(manufacturer=_text(maker), model=_text(value[8:14]), serial_number=_text(serial))
