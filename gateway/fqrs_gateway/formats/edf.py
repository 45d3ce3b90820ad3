"""European Data Format: EDF, EDF+ and their 24-bit sibling BDF."""

import re
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import Assembly, Values
from fqrs_gateway.formats.common.dates import read_moment
from fqrs_gateway.formats.common.doubts import Doubts
from fqrs_gateway.formats.common.limits import MAX_CHANNELS, MAX_NODES, MAX_SAMPLES
from fqrs_gateway.formats.common.padding import is_leap, padded_end
from fqrs_gateway.formats.common.units import Hints, rate_from_interval
from fqrs_shared.errors import check_count
from fqrs_shared.metadata import Device, Filters, Metadata, Patient
from fqrs_shared.recording import Recording
from fqrs_shared.text import decode_text

Bytes = NDArray[np.uint8]

_BLOCK_BYTES: Final = 256
_HEADER: Final = re.compile(rb"(?s)(?:0 {7}|\xffBIOSEMI).{176}(?= *\d)[\d \0]{8}.{44}[-\d \0]{8}")
_PLUS_DATE: Final = re.compile(r"\d\d-[A-Za-z]{3}-\d{4}")
_SIGNAL_FIELD_BYTES: Final = (16, 80, 8, 8, 8, 8, 8, 80, 8)
# EDF's two-digit years run from 1985 to 2084.
_FIRST_YEAR: Final = 1985


class _Signal(NamedTuple):
    label: str
    transducer: str
    unit: str
    physical_min: str
    physical_max: str
    digital_min: str
    digital_max: str
    filters: str
    samples_per_record: str


def is_edf(payload: bytes) -> bool:
    return bool(_HEADER.match(payload))


def read_edf(payload: bytes, hints: Hints) -> Recording:
    with Assembly(_metadata(payload)) as assembly:
        signals = _signals(payload)
        width = 3 if payload.startswith(b"\xff") else 2
        blocks = _blocks(payload, signals, width)
        record_s = fields.required_number(_text(payload[244:252]), "The EDF record duration")
        onsets_s = _onsets_s(signals, blocks) if payload[193:197] == b"DF+D" else None
        leads = assembly.leads(_labels(signals, hints))
        read = [each for each in zip(leads, signals, blocks, strict=True) if each[0]]
        check_count(sum(block.size for _, _, block in read) // width, MAX_SAMPLES, "samples")
        records = [_microvolts(block, signal, width, hints) for _, signal, block in read]
        padded = _padded_samples(records, record_s)
        for (lead, signal, _), microvolts in zip(read, records, strict=True):
            rate_hz = rate_from_interval(record_s / microvolts.shape[1])
            assembly.add(str(lead), _join_records(microvolts, onsets_s, rate_hz)[: -padded or None], rate_hz)
            if assembly.meta.filters == Filters():
                assembly.update(filters=_filters(signal.filters))
        return assembly.finish()


def _labels(signals: list[_Signal], hints: Hints) -> list[str]:
    named = iter(hints.labels([signal.label for signal in signals if not _is_annotations(signal)]))
    return ["" if _is_annotations(signal) else next(named) for signal in signals]


def _is_annotations(signal: _Signal) -> bool:
    return signal.label.endswith("DF Annotations")


def _padded_samples(records: list[Values], record_s: float) -> int:
    """Data records are of one length, so a writer fills the last with zeros or with the digital minimum."""
    if len({lead.shape for lead in records}) != 1:
        return 0
    rate_hz = rate_from_interval(record_s / records[0].shape[1])
    microvolts = np.stack([lead.ravel() for lead in records], dtype=np.float32)
    count = padded_end(microvolts, rate_hz)
    # A still stretch of whole records was recorded so, and is for the analysis to judge.
    return count if count <= records[0].shape[1] or is_leap(microvolts, count) else 0


def _text(field: bytes) -> str:
    return decode_text(field.replace(b"\0", b" ")).text.strip()


def _signals(payload: bytes) -> list[_Signal]:
    count = int(fields.required_number(_text(payload[252:256]), "The number of EDF signals"))
    check_count(count, MAX_CHANNELS, "channels")
    if count < 1 or len(payload) < _BLOCK_BYTES * (count + 1):
        raise fields.malformed("The EDF header is truncated.")
    columns, offset = [], _BLOCK_BYTES
    for size in _SIGNAL_FIELD_BYTES:
        columns.append([_text(payload[at : at + size]) for at in range(offset, offset + count * size, size)])
        offset += count * size
    return [_Signal(*values) for values in zip(*columns, strict=True)]


def _blocks(payload: bytes, signals: list[_Signal], width: int) -> list[Bytes]:
    """For each signal, its bytes with one row a data record."""
    sizes = [
        width * int(fields.required_number(s.samples_per_record, "An EDF sample count")) for s in signals
    ]
    if min(sizes) < 1:
        raise fields.malformed("An EDF signal has no samples.")
    data = np.frombuffer(payload, np.uint8, offset=_BLOCK_BYTES * (len(signals) + 1))
    held = len(data) // sum(sizes)
    declared = int(fields.required_number(_text(payload[236:244]), "The number of EDF records"))
    count = held if declared == -1 else declared  # A recorder writes -1 until it closes the file.
    if not 0 < count <= held:
        raise fields.malformed(f"The EDF file is truncated: it holds {held} of {declared} data records.")
    return np.split(data[: count * sum(sizes)].reshape(count, -1), np.cumsum(sizes[:-1]), axis=1)


def _microvolts(block: Bytes, signal: _Signal, width: int, hints: Hints) -> Values:
    low, high, digital_low, digital_high = (
        fields.required_number(value, "An EDF signal's range")
        for value in (signal.physical_min, signal.physical_max, signal.digital_min, signal.digital_max)
    )
    if digital_low == digital_high or low == high:
        raise fields.malformed(f"The EDF signal {signal.label!r} has an empty range, and so no scale.")
    octets = block.reshape(len(block), -1, width)
    counts = octets[..., -1].astype(np.int8).astype(np.float64)
    for place in reversed(range(width - 1)):
        counts = counts * 256 + octets[..., place]
    gain = (high - low) / (digital_high - digital_low)
    return ((counts - digital_low) * gain + low) * hints.microvolts_per(signal.unit)


def _onsets_s(signals: list[_Signal], blocks: list[Bytes]) -> NDArray[np.float64]:
    """In an interrupted recording, each record's first annotation says when it began."""
    for signal, block in zip(signals, blocks, strict=True):
        if _is_annotations(signal):
            check_count(len(block), MAX_NODES, "records in an interrupted recording")
            stamps = (_text(row.tobytes().partition(b"\x14")[0]) for row in block)
            return np.array([fields.required_number(stamp, "An EDF+ record's time") for stamp in stamps])
    raise fields.malformed("The EDF+ file is marked as interrupted but does not time its records.")


def _join_records(records: Values, onsets_s: NDArray[np.float64] | None, rate_hz: float) -> Values:
    if onsets_s is None:
        return records.ravel()
    starts, size = np.rint((onsets_s - onsets_s[0]) * rate_hz), records.shape[1]
    if not (np.diff(starts) >= size).all():
        raise fields.malformed("The EDF+ records overlap in time.")
    check_count(int(starts[-1]) + size, MAX_SAMPLES, "samples, counting interruptions")
    joined = np.full(int(starts[-1]) + size, np.nan, np.float32)
    joined[starts.astype(np.int64)[:, None] + np.arange(size)] = records
    return joined


def _metadata(payload: bytes) -> Metadata:
    doubts = Doubts()
    patient, described = (doubts.text(payload[at : at + 80].replace(b"\0", b" ")) or "" for at in (8, 88))
    recording = _subfields(described)
    dated = recording[:1] == ["Startdate"]
    day, order_id, _, equipment = (recording[1:] * dated + [None] * 4)[:4]
    # EDF+ anonymises a date as "Startdate X", and leaves 01.01.85 in the old field.
    short_day = None if dated and not day else _short_day(_text(payload[168:176]))
    is_plus = payload[193:196] == b"DF+"
    return Metadata(
        patient=_patient(patient, doubts),
        order_id=order_id if is_plus else None,
        acquired_at=doubts.acquired_at(
            read_moment(day or "") or short_day or day, _text(payload[176:184]).replace(".", ":")
        ),
        device=Device(model=equipment if is_plus else None),
        source_format="edf",
        warnings=doubts.warnings,
    )


def _subfields(text: str) -> list[str | None]:
    return [None if word == "X" else word for word in text.split()]


def _patient(text: str, doubts: Doubts) -> Patient:
    """EDF+ has code, sex, birth date and name. In plain EDF's free text, only a lone code is an id."""
    words = _subfields(text)
    if len(words) >= 4 and words[1] in ("M", "F", None):
        name = words[3] and words[3].replace("_", " ")
        born = doubts.birth_date(words[2])
        return Patient(id=words[0], sex=fields.sex(words[1]), birth_date=born, family_name=name)
    if len(words) == 1 and re.search(r"\d", text) and not _PLUS_DATE.fullmatch(text):
        return Patient(id=text)
    return Patient()


def _short_day(text: str) -> str | None:
    if not (match := re.fullmatch(r"(\d\d)\D(\d\d)\D(\d\d)", text, re.ASCII)):
        return text
    return f"{_FIRST_YEAR + (int(match[3]) - _FIRST_YEAR) % 100}-{match[2]}-{match[1]}"


def _filters(text: str) -> Filters:
    found = dict(re.findall(r"\b(HP|LP|N)(?:OTCH)?\s*:\s*([\d.]+)(?![\d.]|\s*[SK])", text.upper()))
    high, low, notch = (fields.frequency_hz(found.get(kind)) for kind in ("HP", "LP", "N"))
    return Filters(high_pass_hz=high, low_pass_hz=low, notch_hz=notch)
