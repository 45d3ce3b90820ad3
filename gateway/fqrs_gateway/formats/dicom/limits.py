"""Applies the limits to a DICOM file before pydicom, which has none, builds an object for each element."""

import io
import struct
import zlib
from typing import Final

from pydicom.filereader import read_dataset
from pydicom.uid import DeflatedExplicitVRLittleEndian, ExplicitVRBigEndian
from pydicom.valuerep import EXPLICIT_VR_LENGTH_32

from fqrs_gateway.formats.common.limits import MAX_INPUT_BYTES, MAX_NODES, check_size
from fqrs_shared.errors import check_count

_PREAMBLE_BYTES: Final = 128
_FILE_META_GROUP: Final = 2
_ITEM_GROUP: Final = 0xFFFE
_PIXEL_DATA_GROUP: Final = 0x7FE0
_UNDEFINED_LENGTH: Final = 0xFFFFFFFF
_LONG_VRS: Final = frozenset(vr.value.encode() for vr in EXPLICIT_VR_LENGTH_32)


def check_dicom_limits(payload: bytes) -> None:
    stream = io.BytesIO(payload)
    stream.seek(_PREAMBLE_BYTES + 4 if payload.startswith(b"DICM", _PREAMBLE_BYTES) else 0)
    _check_elements(payload, stream.tell(), "<", last_group=_FILE_META_GROUP)
    file_meta = read_dataset(
        stream, False, True, stop_when=lambda tag, vr, size: tag >> 16 != _FILE_META_GROUP
    )
    syntax, data = file_meta.get("TransferSyntaxUID"), stream.read()
    if syntax == DeflatedExplicitVRLittleEndian:
        data = zlib.decompressobj(-zlib.MAX_WBITS).decompress(data, MAX_INPUT_BYTES + 1)
        check_size(len(data))
    _check_elements(data, 0, ">" if syntax == ExplicitVRBigEndian else "<", last_group=_ITEM_GROUP)


def _check_elements(data: bytes, offset: int, byte_order: str, last_group: int) -> None:
    """Steps over values and into sequences."""
    item_tag = struct.pack(f"{byte_order}HH", _ITEM_GROUP, 0xE000)
    count = 0
    while offset + 12 <= len(data):
        group, vr, short_size, long_size = struct.unpack_from(f"{byte_order}H2x2sHI", data, offset)
        if group > last_group or group == _PIXEL_DATA_GROUP:
            return
        check_count(count := count + 1, MAX_NODES, "DICOM elements")
        if group == _ITEM_GROUP:
            header_size, size = 8, 0
        elif vr in _LONG_VRS:
            header_size, size = 12, long_size
        elif vr.isalpha() and vr.isupper():
            header_size, size = 8, short_size
        else:
            header_size, (size,) = 8, struct.unpack_from(f"{byte_order}I", data, offset + 4)
        offset += header_size
        if size != _UNDEFINED_LENGTH and not data.startswith(item_tag, offset):
            offset += size
