"""The stored forms of a recording, its evidence and its result. Every one is exactly lossless.

A frame is `FQ`, a letter for its kind, a version byte, and one Zstandard frame that holds the length of
a JSON header, the header, and the arrays that the header describes. Frames outlive upgrades: every version
that was ever written must stay readable.
"""

import json
import struct
import threading
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, Final, NamedTuple

import numpy as np
import zstandard
from numpy.typing import NDArray
from pydantic_core import to_json

from fqrs_shared.evidence import Driver, Evidence, MedianBeat
from fqrs_shared.metadata import Metadata
from fqrs_shared.recording import Recording, Samples
from fqrs_shared.result import Result

CODEC_VERSION: Final = 1
_RECORDING: Final = b"FQr"
_EVIDENCE: Final = b"FQe"
_RESULT: Final = b"FQs"
_LENGTH: Final = struct.Struct("<I")
_MAX_COUNT: Final = np.iinfo(np.int16).max

Header = dict[str, Any]


class _Zstandard(threading.local):
    """Kept, as setting one up costs more than a result's frame; and for each thread, as they hold state."""

    def __init__(self) -> None:
        self.compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
        self.decompressor = zstandard.ZstdDecompressor()


_zstandard: Final = _Zstandard()


class CodecError(Exception):
    """Stored bytes are damaged, or come from a later version of fqrs."""


def encode_recording(recording: Recording) -> bytes:
    writer = _Writer()
    return writer.frame(_RECORDING, _recording_header(recording, writer))


class StoredRecording(NamedTuple):
    """A recording beside its stored form, which its evidence can take over."""

    recording: Recording
    header: Header
    arrays: bytes | memoryview


def open_recording(frame: bytes) -> StoredRecording:
    reader = _Reader(_RECORDING, frame)
    return StoredRecording(_recording(reader.header, reader), reader.header, reader.arrays)


def decode_recording(frame: bytes) -> Recording:
    return open_recording(frame).recording


def encode_evidence(evidence: Evidence, source: StoredRecording | None = None) -> bytes:
    if source and source.recording is evidence.strip:
        writer, strip = _Writer(source.arrays), source.header
    else:
        writer = _Writer()
        strip = _recording_header(evidence.strip, writer)
    header = {
        "strip": strip,
        "median_beat": evidence.median_beat and _beat_header(evidence.median_beat, writer),
        "features": {lead: dict(values) for lead, values in evidence.features.items()},
        "drivers": {lead: [vars(each) for each in drivers] for lead, drivers in evidence.drivers.items()},
        "normal_percentiles": [[int(rank), value] for rank, value in evidence.normal_percentiles.items()],
    }
    return writer.frame(_EVIDENCE, header)


def decode_evidence(frame: bytes) -> Evidence:
    reader = _Reader(_EVIDENCE, frame)
    header = reader.header
    return Evidence(
        strip=_recording(header["strip"], reader),
        median_beat=header["median_beat"] and _beat(header["median_beat"], reader),
        features=header["features"],
        drivers={lead: tuple(Driver(**each) for each in found) for lead, found in header["drivers"].items()},
        normal_percentiles=dict(header["normal_percentiles"]),
    )


def encode_result(result: Result) -> bytes:
    return _seal(_RESULT, result.to_json().encode())


def decode_result(frame: bytes) -> Result:
    return Result.model_validate_json(_unseal(_RESULT, frame))


def _seal(kind: bytes, body: bytes) -> bytes:
    return kind + bytes([CODEC_VERSION]) + _zstandard.compressor.compress(body)


def _unseal(kind: bytes, frame: bytes) -> bytes:
    if not frame.startswith(kind) or len(frame) == len(kind):
        raise CodecError("The stored value is not of the expected kind.")
    if (version := frame[len(kind)]) > CODEC_VERSION:
        raise CodecError(f"The stored value has format {version}, from a later fqrs. Upgrade this one.")
    try:
        return _zstandard.decompressor.decompress(frame[len(kind) + 1 :])
    except zstandard.ZstdError:
        raise CodecError("The stored value is damaged.") from None


class _Writer:
    def __init__(self, arrays: bytes | memoryview = b"") -> None:
        self._parts = [arrays]
        self._size = len(arrays)

    def frame(self, kind: bytes, header: Header) -> bytes:
        try:
            text = to_json(header, inf_nan_mode="constants", fallback=float)
        except ValueError:  # Half a surrogate pair, which only the slower writer escapes.
            text = json.dumps(header, separators=(",", ":"), default=float).encode()
        return _seal(kind, b"".join([_LENGTH.pack(len(text)), text, *self._parts]))

    def array(self, values: NDArray[Any]) -> Header:
        """Byte by byte across the values, since the high bytes alone compress well."""
        flat = np.ascontiguousarray(values).reshape(-1)
        if flat.itemsize == 2:  # The bulk of every frame, and shifts are quicker than strides.
            words = flat.view("<u2")
            self._parts += [words.astype(np.uint8).tobytes(), (words >> 8).astype(np.uint8).tobytes()]
        else:
            self._parts.append(flat.view(np.uint8).reshape(-1, flat.itemsize).T.tobytes())
        start, self._size = self._size, self._size + flat.nbytes
        return {"at": start, "type": flat.dtype.str, "shape": values.shape}

    def samples(self, values: Samples) -> Header:
        """As a converter's counts where they are such, plus the last bits that rounding changed."""
        with np.errstate(invalid="ignore"):
            counts = values.astype(np.int16)
        if (counts == values).all():
            return self._counts(counts, 1.0) | {"errors": None}
        step = _converter_step(values)
        if step is not None:
            counts = np.rint(values / np.float32(step)).astype(np.int16)
            errors = values.view(np.int32) - _scaled(counts, step).view(np.int32)
            if np.array_equal(small := errors.astype(np.int8), errors):
                return self._counts(counts, step) | {"errors": self.array(small) if small.any() else None}
        return self.array(values)

    def _counts(self, counts: NDArray[np.int16], step: float) -> Header:
        slopes = counts.copy()
        slopes[..., 1:] -= counts[..., :-1]
        # Zigzag, so that small slopes of either sign have a high byte of zero.
        return {"step": step, "slopes": self.array((slopes << 1) ^ (slopes >> 15))}


class _Reader:
    def __init__(self, kind: bytes, frame: bytes) -> None:
        body = memoryview(_unseal(kind, frame))
        end = _LENGTH.size + _LENGTH.unpack_from(body)[0]
        self.header: Header = json.loads(bytes(body[_LENGTH.size : end]))
        self.arrays = body[end:]

    def array(self, header: Header) -> NDArray[Any]:
        values = np.empty(header["shape"], header["type"])
        planes = np.frombuffer(self.arrays, np.uint8, values.nbytes, header["at"])
        if values.itemsize == 2:
            words = values.reshape(-1).view("<u2")
            words[:] = planes[values.size :]
            words <<= 8
            words |= planes[: values.size]
            return values
        for index, plane in enumerate(planes.reshape(values.itemsize, values.size)):
            values.reshape(-1).view(np.uint8)[index :: values.itemsize] = plane
        return values

    def samples(self, header: Header) -> Samples:
        if "step" not in header:
            return self.array(header)
        zigzag = self.array(header["slopes"])
        slopes = ((zigzag >> 1) & _MAX_COUNT) ^ -(zigzag & 1)
        values = _scaled(np.cumsum(slopes, axis=-1, dtype=np.int16), header["step"])
        if header["errors"]:
            values.view(np.int32)[...] += self.array(header["errors"])
        return values


def _converter_step(values: Samples) -> float | None:
    """A guess that the caller checks: the smallest magnitude, which is mostly one count."""
    sizes = np.abs(values)
    step = float(str(sizes.min(where=sizes > 0, initial=np.inf)))
    return step if float(sizes.max()) < step * _MAX_COUNT else None


def _scaled(counts: NDArray[np.int16], step: float) -> Samples:
    if step == 1:
        return counts.astype(np.float32)
    with np.errstate(over="ignore"):
        return (counts * step).astype(np.float32)


def _recording_header(recording: Recording, writer: _Writer) -> Header:
    return {
        "leads": list(recording.leads),
        "sampling_rate_hz": recording.sampling_rate_hz,
        "meta": recording.meta.model_dump(mode="json"),
        "samples": writer.samples(np.stack(list(recording.leads.values()))),
    }


def _recording(header: Header, reader: _Reader) -> Recording:
    leads = dict(zip(header["leads"], reader.samples(header["samples"]), strict=True))
    return Recording(leads, header["sampling_rate_hz"], Metadata.model_validate(header["meta"]))


def _beat_header(beat: MedianBeat, writer: _Writer) -> Header:
    values = {field.name: getattr(beat, field.name) for field in fields(beat)}
    leads: Mapping[str, Samples] = values.pop("leads")
    return {
        "leads": {lead: writer.array(samples) for lead, samples in leads.items()},
        "arrays": {name: writer.array(v) for name, v in values.items() if isinstance(v, np.ndarray)},
        "numbers": {name: v for name, v in values.items() if not isinstance(v, np.ndarray)},
    }


def _beat(header: Header, reader: _Reader) -> MedianBeat:
    leads = {lead: reader.array(array) for lead, array in header["leads"].items()}
    arrays = {name: reader.array(array) for name, array in header["arrays"].items()}
    known = {field.name for field in fields(MedianBeat)}
    values = {name: value for name, value in {**arrays, **header["numbers"]}.items() if name in known}
    values["beat_starts_ms"] = tuple(values.get("beat_starts_ms", ()))
    return MedianBeat(leads=leads, **values)
