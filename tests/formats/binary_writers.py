"""Writes a recording in each binary format, through an independent library where there is one."""

import binascii
import datetime
import io
import struct
import zipfile

import edfio
import numpy as np
from pydicom import Dataset, FileMetaDataset, dcmwrite, uid

from tests.formats.writers import MDC_CODES, STEP_UV, counts


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def wfdb_files(ecg, name="rec", signal_file=None):
    signal_file = signal_file or f"{name}.dat"
    lines = [f"{name} {len(ecg.leads)} {ecg.sampling_rate_hz:g} {ecg.sample_count} 9:30:00 05/01/2026"]
    lines += [
        f"{signal_file} 16 {1000 / STEP_UV}(0)/mV 16 0 0 {counts(samples).sum() % 2**16} 0 {lead}"
        for lead, samples in ecg.leads.items()
    ]
    data = counts(list(ecg.leads.values())).T.astype("<i2").tobytes()
    return {f"{name}.hea": "\n".join(lines).encode(), signal_file: data}


def wfdb_zip(ecg):
    return zipped(wfdb_files(ecg))


def _item(**attributes):
    dataset = Dataset()
    dataset.update(attributes)
    return dataset


def dicom_group(leads, rate_hz, byte_order="<", **attributes):
    channels = [
        _item(
            ChannelSourceSequence=[_item(CodeValue=f"2:{MDC_CODES[name]}", CodingSchemeDesignator="MDC")],
            ChannelSensitivity=0.01,
            ChannelSensitivityUnitsSequence=[_item(CodeValue="mV", CodingSchemeDesignator="UCUM")],
            ChannelSensitivityCorrectionFactor=STEP_UV / 10,
            ChannelBaseline=-0.1,
            FilterHighFrequency=40,
        )
        for name in leads
    ]
    values = counts(np.array(list(leads.values())) + 100).T
    defaults = {
        "WaveformOriginality": "ORIGINAL",
        "NumberOfWaveformChannels": len(leads),
        "NumberOfWaveformSamples": len(values),
        "SamplingFrequency": rate_hz,
        "ChannelDefinitionSequence": channels,
        "WaveformBitsAllocated": 16,
        "WaveformSampleInterpretation": "SS",
    }
    group = _item(**defaults | attributes)
    group.add_new("WaveformData", "OW", values.astype(f"{byte_order}i2").tobytes())
    return group


def dicom(ecg, groups=None, syntax=uid.ExplicitVRLittleEndian, **attributes):
    if groups is None:
        groups = [dicom_group(ecg.leads, ecg.sampling_rate_hz, "<" if syntax.is_little_endian else ">")]
    dataset = _item(
        SpecificCharacterSet="ISO_IR 100",
        SOPClassUID=uid.HemodynamicWaveformStorage,
        SOPInstanceUID="1.2.3.4",
        PatientID="MRN1",
        PatientName="Müller^Zoë",
        PatientBirthDate="19600531",
        PatientSex="F",
        AccessionNumber="A1",
        AcquisitionDateTime="20260105093000",
        WaveformSequence=groups,
        **attributes,
    )
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    buffer = io.BytesIO()
    dcmwrite(buffer, dataset, enforce_file_format=True)
    return buffer.getvalue()


def edf(ecg, kind=edfio.Edf, signal_kind=edfio.EdfSignal):
    signals = [
        signal_kind(
            samples.astype(float) / 1000,
            ecg.sampling_rate_hz,
            label=f"ECG {name}",
            physical_dimension="mV",
            physical_range=(-50, 50),
            digital_range=(-50_000 // STEP_UV, 50_000 // STEP_UV),
            prefiltering="HP:0.05Hz LP:40Hz",
        )
        for name, samples in ecg.leads.items()
    ]
    breathing = signal_kind(
        np.zeros(round(ecg.duration_s * 10)), 10, label="Resp", physical_dimension="l/min"
    )
    buffer = io.BytesIO()
    kind(
        [breathing, *signals],
        patient=edfio.Patient(code="MRN1", sex="F", birthdate=datetime.date(1960, 5, 31), name="Muller"),
        recording=edfio.Recording(startdate=datetime.date(2026, 1, 5), hospital_administration_code="A1"),
        starttime=datetime.time(9, 30),
        annotations=[],
    ).write(buffer)
    return buffer.getvalue()


def packed_bits(bits):
    bits += "0" * (-len(bits) % 16)
    return int(bits, 2).to_bytes(len(bits) // 8)


def default_huffman(values):
    def code(value):
        if abs(value) <= 8:
            return "1" * abs(value) + "0" + ("" if value == 0 else "1" if value < 0 else "0")
        return f"1111111110{value & 0xFF:08b}" if -128 <= value < 128 else f"1111111111{value & 0xFFFF:016b}"

    return packed_bits("".join(map(code, values)))


def plain_words(values):
    return np.array(values, "<i2").tobytes()


def scp_signals(rows, interval_us, *, differences=2, code=default_huffman, step_uv=STEP_UV, bimodal=False):
    streams = [code([*row[:differences].tolist(), *np.diff(row, differences).tolist()]) for row in rows]
    sizes = struct.pack(f"<{len(streams)}H", *map(len, streams))
    return struct.pack("<HHBB", step_uv * 1000, interval_us, differences, bimodal) + sizes + b"".join(streams)


def scp_leads(spans, subtracted=False):
    definitions = [struct.pack("<IIB", *span, MDC_CODES[name]) for name, span in spans.items()]
    return bytes([len(spans), subtracted]) + b"".join(definitions)


def _with_crc(block):
    return struct.pack("<H", binascii.crc_hqx(block, 0xFFFF)) + block


def _scp_section(number, body):
    body += bytes(len(body) % 2)
    reserved = b"SCPECG" if number == 0 else bytes(6)
    return _with_crc(struct.pack("<HIBB", number, 16 + len(body), 20, 20) + reserved + body)


def scp(ecg, changes=None, own_tags=None):
    """`changes` replaces sections by number; None leaves one out."""
    tags = {
        0: "Müller\0".encode("latin-1"),
        1: "Zoë\0".encode("latin-1"),
        2: b"MRN1\0",
        5: struct.pack("<HBB", 1960, 5, 31),
        8: b"\2",
        14: bytes(16) + b"\1" + bytes(19),  # Latin-1.
        25: struct.pack("<HBB", 2026, 1, 5),
        26: bytes([9, 30, 0]),
        28: struct.pack("<H", 40),
        **(own_tags or {}),
        255: b"",
    }
    bodies = {
        1: b"".join(struct.pack("<BH", tag, len(value)) + value for tag, value in tags.items()),
        2: struct.pack("<H", 19999),
        3: scp_leads(dict.fromkeys(ecg.leads, (1, ecg.sample_count))),
        6: scp_signals(counts(list(ecg.leads.values())), round(1e6 / ecg.sampling_rate_hz)),
    } | (changes or {})
    sections = {number: _scp_section(number, body) for number, body in sorted(bodies.items()) if body}
    pointers, index = struct.pack("<HII", 0, 136, 7), 7 + 136
    for number in range(1, 12):
        size = len(sections.get(number, b""))
        pointers += struct.pack("<HII", number, size, index if size else 0)
        index += size
    return _with_crc(struct.pack("<I", index - 1) + _scp_section(0, pointers) + b"".join(sections.values()))
