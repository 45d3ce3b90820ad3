"""The header of a PhysioNet WFDB record, as header(5) defines it."""

import re
from dataclasses import dataclass
from typing import Final

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.doubts import Doubts
from fqrs_gateway.formats.common.limits import MAX_CHANNELS
from fqrs_shared.errors import RejectionError, check_count
from fqrs_shared.metadata import Metadata, Patient

_MAX_HEADER_CHARS: Final = 2**20
_RECORD: Final = re.compile(
    r"(?P<name>[^\s/,;]+)(?P<segments>/\d+)?\s+(?P<signals>\d{1,6})"
    r"(?:\s+(?P<rate>[\d.eE+]+)(?:/\S+)?(?:\s+(?P<length>\d{1,12})(?:\s+(?P<time>\S+)(?:\s+(?P<date>\S+))?)?)?)?"
)
_STORAGE: Final = re.compile(r"(\d{1,3})(?:x(\d{1,4}))?(?::(\d{1,9}))?(?:\+(\d{1,9}))?")
_GAIN: Final = re.compile(r"([^(/]+)(?:\(([^)]+)\))?(?:/(.*))?")
_SEX: Final = re.compile(r"^#\W*sex\W+(\w+)", re.IGNORECASE)
# As MIMIC writes it: # <subject_id>: 10025463
_SUBJECT: Final = re.compile(r"\s*#\s*<?(?:subject|patient)[ _]?id>?\s*[:=]\s*([^\s,;<]+)", re.IGNORECASE)
_SIGNAL_FIELDS: Final = 9


@dataclass(frozen=True)
class Signal:
    file_name: str
    storage_format: int
    samples_per_frame: int
    skew_frames: int
    offset_bytes: int
    gain: float
    """Counts per `unit`; 0 if the signal is uncalibrated."""
    baseline: float
    unit: str
    initial_value: int
    checksum: int
    label: str


@dataclass(frozen=True)
class Header:
    meta: Metadata
    rate_hz: float | None
    frame_count: int
    """0 if the header leaves it to the size of the signal file."""
    signals: list[Signal]


def is_header(text: str) -> bool:
    lines = _content_lines(text[:20_000])
    if len(lines) < 2 or not _RECORD.fullmatch(lines[0][:200]):
        return False
    name, *rest = lines[1].split()
    return bool(rest and re.search(r"[^\d.+-]", name) and rest[0][0].isdigit())


def parse_header(text: str) -> Header:
    check_count(len(text), _MAX_HEADER_CHARS, "characters in a WFDB header")
    first, *lines = _content_lines(text) or [""]
    if not (record := _RECORD.fullmatch(first[:200])):
        raise fields.malformed("The WFDB header does not begin with a record name and a number of signals.")
    if record["segments"]:
        raise fields.unsupported("Multi-segment WFDB records are not read. Score the segments instead.")
    count = int(record["signals"])
    check_count(count, MAX_CHANNELS, "channels")
    if len(lines) < count:
        raise fields.malformed(f"The WFDB header declares {count} signals but describes {len(lines)}.")
    doubts = Doubts()
    # The PhysioNet Challenges put the day of their conversion first, where the time belongs.
    day = record["date"] if ":" not in (record["date"] or "") else None
    if record["date"] and not day:
        doubts.warn("unreadable_date", "The header gives its date before its time, so both were left out.")
    subjects = {fields.clean(match[1]) for line in text.splitlines() if (match := _SUBJECT.match(line))} - {
        None
    }
    if len(subjects) > 1:
        raise RejectionError("patient_mismatch", "The WFDB header names more than one patient.")
    stated_sex = next(filter(None, map(_SEX.match, text.splitlines())), None)
    meta = Metadata(
        message_id=fields.clean(record["name"]),
        patient=Patient(id=next(iter(subjects), None), sex=fields.sex(stated_sex and stated_sex[1])),
        acquired_at=doubts.acquired_at(day, record["time"], "day_first"),
        source_format="wfdb",
        warnings=doubts.warnings,
    )
    rate_hz = fields.number(record["rate"], "The WFDB sampling frequency")
    return Header(meta, rate_hz, int(record["length"] or 0), [_signal(line) for line in lines[:count]])


def _content_lines(text: str) -> list[str]:
    return [line for line in map(str.strip, text.splitlines()) if line and not line.startswith("#")]


def _signal(line: str) -> Signal:
    parts = line.split(maxsplit=_SIGNAL_FIELDS - 1)
    name, storage, gain, _, zero, initial, checksum, _, label = parts + [""] * (_SIGNAL_FIELDS - len(parts))
    layout, scale = _STORAGE.fullmatch(storage), _GAIN.fullmatch(gain or "0")
    if not layout or not scale:
        raise fields.malformed(f"The WFDB signal line {line[:60]!r} has no valid format and gain.")
    return Signal(
        file_name=name,
        storage_format=int(layout[1]),
        samples_per_frame=int(layout[2] or 1) or 1,
        skew_frames=int(layout[3] or 0),
        offset_bytes=int(layout[4] or 0),
        gain=fields.required_number(scale[1], "A WFDB gain"),
        baseline=fields.number(scale[2] or zero, "A WFDB baseline") or 0,
        unit=scale[3] or "mV",  # The format's own default.
        initial_value=int(fields.number(initial or zero, "A WFDB initial value") or 0),
        checksum=int(fields.number(checksum, "A WFDB checksum") or 0),
        label=label,
    )
