"""SCP-ECG (EN 1064, ISO 11073-91064), with reference-beat subtraction and bimodal compression."""

import binascii
import struct
from dataclasses import dataclass
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import Assembly
from fqrs_gateway.formats.common.limits import MAX_SAMPLES
from fqrs_gateway.formats.common.units import Hints, rate_from_interval
from fqrs_gateway.formats.scp.coding import Table, decode_lead, huffman_tables
from fqrs_gateway.formats.scp.identity import read_identity
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.leads import LEAD_BY_NUMBER
from fqrs_shared.recording import Recording

Array = NDArray[np.float64]

_POINTERS, _IDENTITY, _HUFFMAN, _LEADS, _BEAT_LOCATIONS, _REFERENCE_BEAT, _RHYTHM = range(7)
_RECORD_HEADER_BYTES: Final = 6
_SECTION_HEADER_BYTES: Final = 16
_MAX_BEATS: Final = 3000
_POINTER: Final = struct.Struct("<HII")
_LEAD: Final = struct.Struct("<IIB")
_BEAT: Final = struct.Struct("<HIII")
_ZONE: Final = struct.Struct("<II")
# A cart's ordinary resolution. In steps of 20 µV, OpenECG's record PFE105 shows notches that it lacks.
_COARSEST_LOSSY_STEP_UV: Final = 5.0


class _Lead(NamedTuple):
    """SCP-ECG counts samples from 1, and includes the last."""

    first: int
    last: int
    number: int


@dataclass(frozen=True)
class _Signals:
    """Section 5 or 6."""

    step_uv: float
    interval_us: int
    differences: int
    bimodal: bool
    streams: list[bytes]
    tables: list[Table]

    def microvolts(self, index: int, count: int) -> Array:
        counts = decode_lead(self.streams[index], count, self.tables, self.differences)
        return counts.astype(np.float64) * self.step_uv


@dataclass(frozen=True)
class _Beats:
    """Section 4. Sample numbers here count from 0, and ends are exclusive."""

    reference_ms: int
    reference_fiducial: int
    subtracted: list[tuple[int, int, int]]
    """Start, fiducial point and end of each beat from which the reference beat was subtracted."""
    protected: list[tuple[int, int]]
    """The QRS complexes, which bimodal compression keeps at the full rate."""


def is_scp(payload: bytes) -> bool:
    """Section 0 follows the record's header, and its first pointer gives its own length again."""
    if len(payload) < 32 or payload[8:10] != b"\0\0" or payload[22:24] != b"\0\0":
        return False
    return payload[16:22] == b"SCPECG" or payload[10:14] == payload[24:28] != bytes(4)


def read_scp(payload: bytes, hints: Hints) -> Recording:
    sections, intact = _sections(payload)
    bodies = {number: section[_SECTION_HEADER_BYTES:] for number, section in sections.items()}
    with Assembly(read_identity(bodies.get(_IDENTITY, b""))) as assembly:
        if not intact:
            _check_sections(sections)
            assembly.warn(
                "checksum_mismatch", "The file was changed after it was written, though not in its waveform."
            )
        if not bodies.get(_LEADS) or not bodies.get(_RHYTHM):
            raise RejectionError("no_waveform", "The SCP-ECG file holds no rhythm data (sections 3 and 6).")
        try:
            _add_leads(assembly, bodies, hints)
        except (struct.error, IndexError):
            raise fields.malformed("An SCP-ECG section is shorter than its contents require.") from None
        return assembly.finish(ragged=True)


def _sections(payload: bytes) -> tuple[dict[int, bytes], bool]:
    """The sections that matter here, and whether the whole record passes its checksum."""
    record_bytes, pointers_bytes = struct.unpack_from("<2xI4xI", payload)
    start = _RECORD_HEADER_BYTES + _SECTION_HEADER_BYTES
    intact = _passes_crc(payload[:record_bytes])
    if not intact and _POINTER.unpack_from(payload, start)[2] != _RECORD_HEADER_BYTES + 1:
        raise fields.unsupported(
            "The file is a non-conformant dialect of SCP-ECG, as handheld devices write."
        )
    if record_bytes > len(payload):
        raise fields.malformed(f"The SCP-ECG file is truncated: {len(payload)} of {record_bytes} bytes.")
    table = payload[start : _RECORD_HEADER_BYTES + min(pointers_bytes, 2**16)]
    pointers = {
        number: (index - 1, size)
        for number, size, index in _POINTER.iter_unpack(table[: len(table) // _POINTER.size * _POINTER.size])
        if _POINTERS < number <= _RHYTHM and size and index
    }
    sections = {number: payload[offset : offset + size] for number, (offset, size) in pointers.items()}
    for number, section in sections.items():
        if len(section) < pointers[number][1] or int.from_bytes(section[2:4], "little") != number:
            raise fields.malformed(f"SCP-ECG section {number} is not where its pointer says.")
    return sections, intact


def _passes_crc(block: bytes) -> bool:
    return binascii.crc_hqx(block[2:], 0xFFFF) == int.from_bytes(block[:2], "little")


def _check_sections(sections: dict[int, bytes]) -> None:
    """Anonymisers edit section 1 and leave the checksums, so only the waveform's sections must pass."""
    for number, section in sections.items():
        if number != _IDENTITY and not _passes_crc(section):
            raise RejectionError("checksum_mismatch", f"SCP-ECG section {number} fails its CRC checksum.")


def _add_leads(assembly: Assembly, bodies: dict[int, bytes], hints: Hints) -> None:
    leads, subtracted = _lead_definitions(bodies[_LEADS])
    tables = huffman_tables(bodies.get(_HUFFMAN))
    rhythm = reference = _signals(bodies[_RHYTHM], len(leads), tables)
    beats = _Beats(0, 0, [], [])
    if subtracted or rhythm.bimodal:
        if _BEAT_LOCATIONS not in bodies or _REFERENCE_BEAT not in bodies:
            raise fields.malformed("The SCP-ECG file lacks the reference beat that its compression needs.")
        beats = _beats(bodies[_BEAT_LOCATIONS])
        reference = _signals(bodies[_REFERENCE_BEAT], len(leads), tables)
    if rhythm.bimodal or (subtracted and rhythm.step_uv > reference.step_uv):
        _judge_loss(assembly, rhythm.step_uv)
    rate_hz = hints.rate_hz(
        rate_from_interval(reference.interval_us / 1e6) if reference.interval_us else None
    )
    decimation, uneven = (
        divmod(rhythm.interval_us, reference.interval_us) if reference.interval_us else (1, 0)
    )
    if uneven or not decimation or (decimation > 1 and not rhythm.bimodal):
        raise fields.unsupported("The SCP-ECG rhythm and its reference beat have rates that do not fit.")
    for index, (first, last, number) in enumerate(leads):
        if not (lead := assembly.lead(LEAD_BY_NUMBER.get(number, f"SCP-ECG lead {number}"))):
            continue
        span = _span(first, last, None if tables else len(rhythm.streams[index]) // 2)
        stretches = _stretches(span, beats.protected, decimation)
        stored = rhythm.microvolts(index, sum(length // step for length, step in stretches))
        microvolts = _at_full_rate(stored, stretches)
        if subtracted:
            template = reference.microvolts(index, int(beats.reference_ms * rate_hz / 1000))
            _add_reference_beat(microvolts, span, template, beats)
        assembly.add(lead, microvolts, rate_hz, 1000 * span.start / rate_hz)


def _judge_loss(assembly: Assembly, step_uv: float) -> None:
    if step_uv > _COARSEST_LOSSY_STEP_UV:
        raise RejectionError(
            "lossy_compression",
            f"The SCP-ECG file has lossy compression in steps of {step_uv:g} µV, which mimic notches. "
            "Export it again with lossless (redundancy reduction) compression.",
        )
    assembly.warn("lossy_compression", "The file was compressed with loss, which may alter small notches.")


def _lead_definitions(section: bytes) -> tuple[list[_Lead], bool]:
    leads = [_Lead(*_LEAD.unpack_from(section, 2 + index * _LEAD.size)) for index in range(section[0])]
    if any(lead.last < lead.first for lead in leads):
        raise fields.malformed("An SCP-ECG lead ends before it begins.")
    check_count(sum(lead.last - lead.first + 1 for lead in leads), MAX_SAMPLES, "samples")
    return leads, bool(section[1] & 1)


def _span(first: int, last: int, held: int | None) -> range:
    """Writers that count from 0 give as `last` either the number of samples or one less."""
    if first:
        return range(first - 1, last)
    return range(held if held and held in (last, last + 1) else last + last % 2)


def _signals(section: bytes, lead_count: int, tables: list[Table]) -> _Signals:
    step_nv, interval_us, differences, mode = struct.unpack_from("<HHBB", section)
    if differences > 2 or (mode > 1 and not tables):
        raise fields.unsupported("The SCP-ECG samples are coded in a way that is not read.")
    if not step_nv:
        raise fields.malformed("The SCP-ECG amplitude multiplier is 0.")
    streams, offset = [], 6 + 2 * lead_count
    for size in struct.unpack_from(f"<{lead_count}H", section, 6):
        streams.append(section[offset : offset + size])
        offset += size
    return _Signals(step_nv / 1000, interval_us, differences, mode == 1, streams, tables)


def _beats(section: bytes) -> _Beats:
    reference_ms, fiducial, count = struct.unpack_from("<HHH", section)
    check_count(count, _MAX_BEATS, "beats")
    zones_at = 6 + count * _BEAT.size
    beats = _BEAT.iter_unpack(section[6:zones_at])
    zones = section[zones_at : zones_at + count * _ZONE.size]
    subtracted = [(first - 1, at - 1, last) for kind, first, at, last in beats if kind == 0 and last]
    protected = [(first - 1, last) for first, last in _ZONE.iter_unpack(zones) if last]
    return _Beats(reference_ms, fiducial - 1, subtracted, protected)


def _stretches(span: range, protected: list[tuple[int, int]], decimation: int) -> list[tuple[int, int]]:
    """Lengths in samples, each with how many samples were averaged into one stored value."""
    if decimation == 1:
        return [(len(span), 1)]
    stretches, position = [], span.start
    for zone in [*sorted(protected), (span.stop, span.stop)]:
        start, end = (min(max(edge, position), span.stop) for edge in (zone[0], max(zone)))
        stretches += [(start - position, decimation), (end - start, 1)]
        position = end
    return stretches


def _at_full_rate(stored: Array, stretches: list[tuple[int, int]]) -> Array:
    """Never interpolates between stretches: the residual jumps there when a subtraction zone ends."""
    pieces, position = [], 0
    for length, step in stretches:
        values = stored[position : position + length // step]
        position += len(values)
        if len(values):
            pieces.append(
                np.interp(np.arange(length), np.arange(len(values)) * step + (step - 1) / 2, values)
            )
        else:
            pieces.append(np.full(length, stored[max(position - 1, 0)]))
    return np.concatenate(pieces)


def _add_reference_beat(residual: Array, span: range, template: Array, beats: _Beats) -> None:
    if sum(max(0, min(end, span.stop) - start) for start, _, end in beats.subtracted) > 2 * span.stop:
        raise fields.malformed("The SCP-ECG subtraction zones overlap.")
    for start, fiducial, end in beats.subtracted:
        start, end = max(start, span.start), min(end, span.stop)
        shift = beats.reference_fiducial - fiducial
        if start >= end:
            continue
        if start + shift < 0 or end + shift > len(template):
            raise fields.malformed("An SCP-ECG subtraction zone is longer than the reference beat.")
        residual[start - span.start : end - span.start] += template[start + shift : end + shift]
