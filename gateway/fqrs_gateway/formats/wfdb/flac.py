"""WFDB's storage formats 508, 516 and 524, in which a signal file is a FLAC stream."""

import io
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.limits import MAX_SAMPLES
from fqrs_gateway.formats.wfdb.header import Signal
from fqrs_shared.errors import check_count

FLAC_BITS: Final = {508: 8, 516: 16, 524: 24}
_STREAM_BITS: Final = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}


def unpack_flac(data: bytes, signals: list[Signal]) -> NDArray[np.integer[Any]]:
    """The samples in the order that an uncompressed signal file has them."""
    try:
        import soundfile
    except (ImportError, OSError):
        raise fields.missing_extra("A WFDB record in FLAC", "flac") from None
    first = signals[0]
    if not data.startswith(b"fLaC"):
        raise fields.malformed(
            f"The header gives storage format {first.storage_format}, but the file is not FLAC."
        )
    try:
        with soundfile.SoundFile(io.BytesIO(data)) as stream:
            bits = _STREAM_BITS.get(stream.subtype, 32)
            if stream.channels != len(signals) or bits > FLAC_BITS[first.storage_format]:
                raise fields.malformed("The FLAC stream's channels or bits are not those of the WFDB header.")
            check_count(stream.frames * stream.channels, MAX_SAMPLES, "samples")
            # libsndfile fills the 32 bits from the top.
            counts: NDArray[np.integer[Any]] = stream.read(dtype="int32", always_2d=True) >> 32 - bits
    except soundfile.SoundFileError:
        raise fields.malformed("The FLAC signal file is truncated or damaged.") from None
    size = first.samples_per_frame
    if any(signal.samples_per_frame != size for signal in signals):
        raise fields.malformed("The signals of one FLAC file differ in their samples a frame.")
    counts = counts[first.offset_bytes :]  # Here the header's offset counts samples.
    return counts[: len(counts) // size * size].reshape(-1, size, len(signals)).transpose(0, 2, 1).ravel()
