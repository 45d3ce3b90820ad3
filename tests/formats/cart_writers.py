"""Writers for ELI, Sapphire, ISHNE and MFER, with none of the readers' code."""

import base64
import binascii
import struct

import numpy as np

from fqrs_shared.leads import STANDARD_LEADS
from tests.formats.writers import MDC_CODES, STEP_UV, counts, joined


def eli(ecg):
    def channel(tag, name, samples):
        data = base64.b64encode(counts(samples).astype("<i2").tobytes()).decode()
        return (
            f'<{tag} OFFSET="0" BITS="16" FORMAT="SIGNED" UNITS_PER_MV="{1000 // STEP_UV}" NAME="{name}" '
            f'DURATION="{len(samples)}" SAMPLE_FREQ="{ecg.sampling_rate_hz:g}" DATA="{data}"/>'
        )

    return (
        '<ECG ACQUISITION_TIME="20260105093000"><SOURCE MODEL="ELI280" LOW_PASS_FILTER="40"/>'
        '<DEMOGRAPHIC_FIELDS><DEMOGRAPHIC_FIELD ID="2" LABEL="Nr:" VALUE="MRN1"/></DEMOGRAPHIC_FIELDS>'
        '<SUBJECT LAST_NAME="Müller" GENDER="Female" DOB="19600531"/>'
        f"<TYPICAL_CYCLE>{channel('TYPICAL_CYCLE_CHANNEL', 'I', np.ones(60))}</TYPICAL_CYCLE>"
        f"{''.join(channel('CHANNEL', *each) for each in ecg.leads.items())}</ECG>"
    ).encode()


def sapphire(ecg):
    def block(leads):
        channels = "".join(
            f'<ecgWaveform lead="{name}" label="{name}" asizeVT="{len(samples)}" '
            f'V="{joined(counts(np.nan_to_num(samples, nan=-32768 * STEP_UV)))}"/>'
            for name, samples in leads.items()
        )
        return (
            f'<ecgWaveformMXG U="uV" S="{STEP_UV}" INV="-32768 -32767"><filters><lowPass><frequency V="40"/>'
            f'</lowPass></filters><sampleRate V="{ecg.sampling_rate_hz:g}" U="Hz"/>'
            f"{channels}</ecgWaveformMXG>"
        )

    return (
        '<sapphire xmlns="urn:ge:sapphire:dcar_1"><dcarRecord><patientInfo><identifier><id V="other"/>'
        '</identifier><identifier><id V="MRN1"/><primary V="true"/></identifier><name><family V="Müller"/>'
        '</name><gender V="F"/><birthDateTime V="1960-05-31T00:00:00"/><visit><order><testInfo>'
        '<acquisitionDateTime V="2026-01-05T09:30:00.00"/></testInfo><ecgResting><params><ecg>'
        f"<var><medianTemplate>{block({'I': np.ones(60)})}</medianTemplate></var>"
        f"<wav>{block(ecg.leads)}</wav>"
        "</ecg></params></ecgResting></order></visit></patientInfo></dcarRecord></sapphire>"
    ).encode()


def ishne(ecg, quality=1):
    def per_lead(values):
        return struct.pack("<12h", *[*values, *[-9] * 12][:12])

    note, count = b"A comment", len(ecg.leads)
    header = (
        struct.pack("<4ih", len(note), ecg.sample_count, 522, 522 + len(note), 1)
        + struct.pack("<40s40s20s2h", b"Zoe", "Müller".encode(), b"MRN1", 2, 0)
        + struct.pack("<13h", 31, 5, 1960, 5, 1, 2026, 6, 1, 2026, 9, 30, 0, count)
        + per_lead(5 + STANDARD_LEADS.index(name) for name in ecg.leads)
        + per_lead([quality] * count)
        + per_lead([1000 * STEP_UV] * count)
        + struct.pack("<h40sh", 0, b"digital", round(ecg.sampling_rate_hz))
    ).ljust(512, b"\0") + note
    frames = counts(np.nan_to_num(list(ecg.leads.values()), nan=-32768 * STEP_UV)).T.astype("<i2")
    return b"ISHNE1.0" + struct.pack("<H", binascii.crc_hqx(header, 0xFFFF)) + header + frames.tobytes()


def tlv(tag, value):
    return (
        bytes([tag]) + (bytes([len(value)]) if len(value) < 128 else b"\x84" + len(value).to_bytes(4)) + value
    )


def mfer(ecg, order=">", block=None, frames=1, before=b"", labels=None):
    """`before` holds further definitions, which precede the first frame."""
    length = ecg.sample_count // frames
    block = block or length
    head = [
        tlv(0x01, bytes([order == "<"])),
        tlv(0x03, b"ISO 8859-1"),
        tlv(0x81, "Müller^^Zoë^".encode("latin-1")),
        tlv(0x82, b"MRN1"),
        tlv(0x83, struct.pack(f"{order}BHHBB", 65, 0, 1960, 5, 31)),
        tlv(0x84, b"\2"),
        tlv(0x85, struct.pack(f"{order}H5B", 2026, 1, 5, 9, 30, 0)),
        tlv(0x11, b"LPF=40^Butterworth"),
        tlv(0x0B, struct.pack(f"{order}BbH", 0, 0, round(ecg.sampling_rate_hz))),
        tlv(0x0C, struct.pack(f"{order}BbH", 0, -6, STEP_UV)),
        tlv(0x12, struct.pack(f"{order}h", -32768)),
        tlv(0x04, struct.pack(f"{order}I", block)),
        tlv(0x05, bytes([len(ecg.leads)])),
        tlv(0x06, struct.pack(f"{order}I", length // block)),
    ]
    for number, name in enumerate(ecg.leads):
        lead = tlv(0x09, struct.pack(f"{order}H", MDC_CODES[name]) + (labels or {}).get(name, b""))
        # Every other one has no length, and ends with two zeros.
        head.append(
            bytes([0x3F, number]) + (b"\x80" + lead + b"\0\0" if number % 2 else bytes([len(lead)]) + lead)
        )
    values = counts(np.nan_to_num(list(ecg.leads.values()), nan=-32768 * STEP_UV)).astype(f"{order}i2")
    data = values.reshape(len(values), frames, -1, block).transpose(1, 2, 0, 3)
    return b"".join([*head, before, *(tlv(0x1E, frame.tobytes()) for frame in data)])
