"""PhysioNet WFDB records: a header and its signal files, stored as signal(5) defines."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import Assembly, Values
from fqrs_gateway.formats.common.leads import leads_of
from fqrs_gateway.formats.common.limits import MAX_SAMPLES
from fqrs_gateway.formats.common.units import Hints
from fqrs_gateway.formats.wfdb.flac import FLAC_BITS, unpack_flac
from fqrs_gateway.formats.wfdb.header import Header, Signal
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.recording import Recording

Counts = NDArray[np.integer[Any]]

_DIFFERENCES: Final = 8
_WHOLE_BYTES: Final = {8: "i1", 16: "<i2", 32: "<i4", 61: ">i2", 80: "u1", 160: "<u2"}
_BITS: Final = {8: 8, 16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12, 310: 10, 311: 10} | FLAC_BITS
_MATLAB_5: Final = b"MATLAB "
_MATLAB_HEADER_BYTES: Final = 128
_MATLAB_COMPRESSED: Final = b"\x0f\0\0\0"


def needed_files(header: Header) -> list[str]:
    """The signal files that hold a standard lead. If none is named, options may yet name them."""
    leads = leads_of([signal.label for signal in header.signals])
    needed = [signal for signal, lead in zip(header.signals, leads, strict=True) if lead] or header.signals
    return list(dict.fromkeys(signal.file_name for signal in needed))


def read_wfdb(header: Header, files: Mapping[str, bytes], hints: Hints) -> Recording:
    """`files` holds the signal files by their names in lower case."""
    with Assembly(header.meta) as assembly:
        leads = assembly.leads(hints.labels([signal.label for signal in header.signals]))
        by_file: dict[str, list[Signal]] = defaultdict(list)
        for signal, lead in zip(header.signals, leads, strict=True):
            by_file[signal.file_name.lower()].append(replace(signal, label=lead or ""))
        for name, signals in by_file.items():
            if not any(signal.label for signal in signals):
                continue
            if (data := files.get(name)) is None:
                raise RejectionError(
                    "missing_signal_file",
                    f"The WFDB header needs its signal file {signals[0].file_name[:80]!r}. "
                    "Keep the two together, or send them in one zip or tar file.",
                )
            for signal, counts in _split_frames(data, signals, header.frame_count):
                if lead := signal.label:
                    if signal.checksum and (int(counts.sum()) - signal.checksum) % 2**16:
                        assembly.warn("checksum_mismatch", f"Lead {lead} fails the header's checksum.")
                    rate_hz = hints.rate_hz(header.rate_hz) * signal.samples_per_frame
                    assembly.add(lead, _microvolts(counts, signal, hints), rate_hz)
        return assembly.finish()


def _split_frames(data: bytes, signals: list[Signal], frame_count: int) -> Iterator[tuple[Signal, Counts]]:
    first = signals[0]
    if first.storage_format not in _BITS or any(s.storage_format != first.storage_format for s in signals):
        raise fields.unsupported(
            f"WFDB storage format {first.storage_format} is not read, nor are mixed formats in one file."
        )
    if data.startswith(_MATLAB_5):
        _check_matlab_offset(data, first.offset_bytes)
    if first.storage_format in FLAC_BITS:
        stream = unpack_flac(data, signals)
    else:
        check_count(len(data) * 8 // _BITS[first.storage_format], 2 * MAX_SAMPLES, "samples in a signal file")
        stream = _unpack(data[first.offset_bytes :], first.storage_format)
    width = sum(signal.samples_per_frame for signal in signals)
    frame_count = frame_count or len(stream) // width
    if len(stream) < frame_count * width:
        raise fields.malformed(
            f"The signal file is truncated: it holds {len(stream) // width} of {frame_count} samples a lead."
        )
    frames, column = stream[: frame_count * width].reshape(frame_count, width), 0
    for signal in signals:
        counts = frames[:, column : column + signal.samples_per_frame].ravel()
        column += signal.samples_per_frame
        if first.storage_format == _DIFFERENCES:
            counts = counts.cumsum(dtype=np.int64) + signal.initial_value
        yield signal, counts


def _check_matlab_offset(data: bytes, offset_bytes: int) -> None:
    """The samples are read in place, so the offset must not point into the header or into compressed data."""
    if _MATLAB_COMPRESSED in (data[_MATLAB_HEADER_BYTES:][:4], data[_MATLAB_HEADER_BYTES:][3::-1]):
        raise fields.unsupported("The signal file is a compressed MATLAB file. Save it with -v6 or -v4.")
    if offset_bytes <= _MATLAB_HEADER_BYTES:
        raise fields.malformed(
            f"The signal file is in MATLAB 5 format, whose samples cannot begin at byte {offset_bytes}."
        )


def _unpack(data: bytes, storage_format: int) -> Counts:
    bits = _BITS[storage_format]
    if storage_format in _WHOLE_BYTES:
        stream = np.frombuffer(data, _WHOLE_BYTES[storage_format], len(data) * 8 // bits)
        return stream.astype(np.int32) - 2 ** (bits - 1) if stream.dtype.kind == "u" else stream
    size = 4 if bits == 10 else 3
    groups = np.frombuffer(data + bytes(-len(data) % size), np.uint8).reshape(-1, size)
    word = sum((groups[:, place].astype(np.int32) << 8 * place for place in range(size)), np.int32(0))
    if storage_format == 212:
        parts = [word, (word >> 4 & 0xF00) | word >> 16]
    elif storage_format == 310:
        parts = [word >> 1, word >> 17, (word >> 11 & 0x1F) | (word >> 22 & 0x3E0)]
    else:
        parts = [word >> shift for shift in range(0, 8 * size - bits + 1, bits)]
    # Shifting up drops a neighbour's bits, and shifting back extends the sign.
    unpacked: Counts = np.stack(parts, axis=1).ravel() << 32 - bits >> 32 - bits
    return unpacked[: len(data) * 8 // bits]


def _microvolts(counts: Counts, signal: Signal, hints: Hints) -> Values:
    # A gain of 0 marks an uncalibrated signal, which the WFDB tools would draw at an arbitrary scale.
    scale = hints.microvolts_per(signal.unit) / signal.gain if signal.gain else hints.microvolts_per(None)
    microvolts = (counts - np.float64(signal.baseline)) * scale
    if signal.storage_format != _DIFFERENCES:
        microvolts[counts == -(2 ** (_BITS[signal.storage_format] - 1))] = np.nan
    if skew := min(signal.skew_frames * signal.samples_per_frame, len(counts)):
        return np.concatenate([microvolts[skew:], np.full(skew, np.nan)])
    return microvolts
