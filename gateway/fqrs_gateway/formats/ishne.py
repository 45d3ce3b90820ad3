"""The ISHNE Holter format (Badilini 1998): a header of 522 bytes, a free block, and 16-bit frames."""

import binascii
import struct
from typing import Final

import numpy as np

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import Assembly
from fqrs_gateway.formats.common.doubts import Doubts
from fqrs_gateway.formats.common.limits import MAX_SAMPLES
from fqrs_gateway.formats.common.units import Hints
from fqrs_shared.errors import check_count
from fqrs_shared.leads import STANDARD_LEADS
from fqrs_shared.metadata import Device, Metadata, Patient
from fqrs_shared.recording import Recording

_HEADER_BYTES: Final = 522
_CHECKED_FROM: Final = 10
_MOST_LEADS: Final = 12
_LEAD_NAMES: Final = dict(enumerate(("", "", "X", "Y", "Z", *STANDARD_LEADS, "ES", "AS", "AI")))
_NOISY, _DISCONNECTED = (2, 3), (4, 5)
_LEAD_FAULT: Final = -32768


def is_ishne(payload: bytes) -> bool:
    return payload.startswith(b"ISHNE1.0")


def read_ishne(payload: bytes, hints: Hints) -> Recording:
    if len(payload) < _HEADER_BYTES:
        raise fields.malformed("The ISHNE header is truncated.")
    with Assembly(_metadata(payload)) as assembly:
        checksum, free_bytes, declared = struct.unpack_from("<Hii", payload, 8)
        (count,), (rate_hz,) = (struct.unpack_from("<h", payload, at) for at in (156, 272))
        start = _HEADER_BYTES + free_bytes
        if not (0 < count <= _MOST_LEADS and _HEADER_BYTES <= start < len(payload)):
            raise fields.malformed("The ISHNE file is truncated, or its header is damaged.")
        crc = binascii.crc_hqx(payload[_CHECKED_FROM:start], 0xFFFF).to_bytes(2)
        if checksum and payload[8:_CHECKED_FROM] not in (crc, crc[::-1]):
            assembly.warn("checksum_mismatch", "The header was changed after the file was written.")
        length = _length(assembly, (len(payload) - start) // (2 * count), declared, count)
        frames = np.frombuffer(payload, "<i2", length * count, start).reshape(length, count)
        codes, qualities, steps_nv = (struct.unpack_from(f"<{count}h", payload, at) for at in (158, 182, 206))
        leads = assembly.leads(hints.labels([_LEAD_NAMES.get(code, "") for code in codes]))
        for lead, counts, quality, step_nv in zip(leads, frames.T, qualities, steps_nv, strict=True):
            if not lead:
                continue
            step_uv = step_nv / 1000 if step_nv > 0 else hints.microvolts_per(None)
            microvolts = np.where(counts == _LEAD_FAULT, np.nan, counts * step_uv)
            assembly.add(lead, microvolts, hints.rate_hz(rate_hz if rate_hz > 0 else None))
            if quality in _DISCONNECTED:
                assembly.warn_lead_off(lead)
            elif quality in _NOISY:
                assembly.warn("questionable_channel", f"The file marks lead {lead} as noisy.")
        return assembly.finish()


def _length(assembly: Assembly, held: int, declared: int, lead_count: int) -> int:
    """Writers count the samples of one lead, or of all."""
    check_count(held * lead_count, MAX_SAMPLES, "samples")
    if declared not in (held, held * lead_count):
        if declared > held:
            raise fields.malformed(
                f"The ISHNE file is truncated: it holds {held} of {declared} samples a lead."
            )
        assembly.warn("repaired_input", f"The file declares {declared} samples a lead but holds {held}.")
    return held


def _metadata(payload: bytes) -> Metadata:
    doubts = Doubts()
    clock = struct.unpack_from("<3h", payload, 150)
    recorder = Doubts().text(payload[232:272])
    return Metadata(
        patient=Patient(
            id=doubts.text(payload[108:128]),
            family_name=doubts.text(payload[68:108]),
            given_name=doubts.text(payload[28:68]),
            birth_date=doubts.birth_date(_day(payload, 132)),
            sex={1: "male", 2: "female"}.get(struct.unpack_from("<h", payload, 128)[0]),
        ),
        acquired_at=doubts.acquired_at(
            _day(payload, 138), ":".join(map(str, clock)) if min(clock) >= 0 else None
        ),
        device=Device(model=None if str(recorder).lower() in ("analog", "digital") else recorder),
        source_format="ishne",
        warnings=doubts.warnings,
    )


def _day(payload: bytes, offset: int) -> str | None:
    """Absent values are 0 or -9."""
    day, month, year = struct.unpack_from("<3h", payload, offset)
    return f"{year:04}-{month:02}-{day:02}" if year > 0 else None
