"""What bounds the time and memory that one input can cost."""

from typing import Final

from fqrs_shared.errors import RejectionError, check_share

MAX_INPUT_BYTES: Final = 32 * 2**20
# Twelve leads for ten minutes at 1000 Hz are 7.2 million.
MAX_SAMPLES: Final = 8_000_000
# XML tags, JSON strings and containers, DICOM elements. The richest cart files have a few thousand.
MAX_NODES: Final = 200_000
MAX_XML_DEPTH: Final = 64
MAX_CHANNELS: Final = 1024
MAX_ARCHIVE_MEMBERS: Final = 256
MAX_GZIP_LAYERS: Final = 3
MAX_FIELD_CHARS: Final = 256


def check_size(size_bytes: int) -> None:
    if size_bytes > MAX_INPUT_BYTES:
        raise RejectionError(
            "input_too_large",
            f"The input is too large: the limit is {MAX_INPUT_BYTES >> 20} MB, also after decompression.",
        )
    check_share(size_bytes, MAX_INPUT_BYTES)
