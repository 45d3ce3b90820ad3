"""ELI, Sapphire, ISHNE, MFER and FLAC, beyond what holds for every format."""

import struct
import sys

import numpy as np
import pytest
import wfdb

from fqrs_gateway.formats import decode, read_file, read_payload
from fqrs_shared.recording import Recording
from tests.formats.cart_writers import eli, ishne, mfer, sapphire, tlv
from tests.formats.writers import assert_same_samples, refusal, warning_codes


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("block", "frames"), [(1, 1), (50, 1), (None, 5), (10, 2)])
def test_mfer_blocks_and_frames(ecg, order, block, frames):
    read = decode(mfer(ecg, order, block, frames))
    assert_same_samples(read, ecg)
    assert not read.meta.warnings


def test_mfer_pointer_leaves_a_gap_and_a_dominant_beat_is_skipped(short_ecg):
    first = mfer(short_ecg)
    frame = first[-6 - 2 * 8 * 500 :]
    read = decode(first + tlv(0x07, struct.pack(">i", 600)) + frame + tlv(0x08, b"\x09") + frame)
    lead = short_ecg.leads["V2"]
    np.testing.assert_array_equal(read.leads["V2"], [*lead, *[np.nan] * 100, *lead])


def test_mfer_faults_are_named(short_ecg):
    assert refusal(mfer(short_ecg, before=tlv(0x0E, b"\0\2"))).code == "unsupported_variant"
    assert refusal(mfer(short_ecg, before=tlv(0x0B, b""))).code == "missing_sampling_rate"
    assert refusal(mfer(short_ecg, before=tlv(0x0C, b""))).code == "missing_unit"
    assert refusal(mfer(short_ecg, before=tlv(0x0C, b"\1\0\1"))).code == "invalid_unit"
    assert refusal(mfer(short_ecg, before=tlv(0x82, b"MRN2"))).code == "patient_mismatch"
    assert refusal(mfer(short_ecg, before=tlv(0x05, b"\x08"))).code == "missing_leads"
    assert refusal(mfer(short_ecg, labels={"V1": b"V2"})).code == "conflicting_lead"


@pytest.mark.parametrize(("declared", "codec"), [(b"RFC 1468", "iso2022_jp"), (b"UTF-16", "utf-16-be")])
def test_mfer_character_sets(short_ecg, declared, codec):
    payload = mfer(short_ecg, before=tlv(0x03, declared) + tlv(0x81, "山田^ヤマダ^花子^ハナコ".encode(codec)))
    patient = decode(payload.replace(tlv(0x81, "Müller^^Zoë^".encode("latin-1")), b"")).meta.patient
    assert (patient.family_name, patient.given_name) == ("山田", "花子")


@pytest.mark.parametrize("write", [sapphire, ishne, mfer])
def test_invalid_samples_are_gaps(short_ecg, write):
    lead = short_ecg.leads["V3"].copy()
    lead[10:20] = np.nan
    gappy = Recording({**short_ecg.leads, "V3": lead}, short_ecg.sampling_rate_hz)
    assert_same_samples(decode(write(gappy)), gappy)


def test_ishne_flags_and_checksum(short_ecg):
    assert warning_codes(decode(ishne(short_ecg, quality=5))) == ["cart_lead_off"]
    assert warning_codes(decode(ishne(short_ecg).replace(b"MRN1", b"MRN2"))) == ["checksum_mismatch"]
    assert warning_codes(decode(ishne(short_ecg) + bytes(16))) == ["repaired_input"]


def test_eli_dialects_are_refused_by_name(short_ecg):
    assert refusal(eli(short_ecg).replace(b"SIGNED", b"UNSIGNED")).code == "unsupported_variant"
    assert refusal(eli(short_ecg).replace(b'OFFSET="0"', b'OFFSET="9"', 2)).code == "unsupported_variant"
    assert refusal(b"<ECG><other/></ECG>").code == "unsupported_format"


@pytest.mark.parametrize(("storage", "bits"), [("508", 8), ("516", 16), ("524", 24)])
def test_flac_as_wfdb_writes_it(tmp_path, monkeypatch, storage, bits):
    stored = np.random.default_rng(0).integers(1 - 2 ** (bits - 1), 2 ** (bits - 1), (700, 2))
    scale = {"adc_gain": [1.0] * 2, "baseline": [3] * 2}
    wfdb.wrsamp(
        "r", 500, ["uV"] * 2, ["I", "II"], None, stored, fmt=[storage] * 2, write_dir=tmp_path, **scale
    )
    read = read_file(tmp_path / "r")
    np.testing.assert_array_equal(read.leads["II"], stored[:, 1] - 3)
    assert not read.meta.warnings
    signal = next(tmp_path.glob("*.dat"))
    signal.write_bytes(signal.read_bytes()[:-300])
    assert refusal(read_payload(tmp_path / "r")).code == "malformed_input"
    monkeypatch.setitem(sys.modules, "soundfile", None)
    assert "flac extra" in refusal(read_payload(tmp_path / "r")).message


@pytest.mark.parametrize(
    ("name", "length", "span_uv", "first_uv"),
    [("ECG01", 5000, 4415, -66.25), ("ECG02", 7500, 3040, -122), ("ECG03", 5000, 2435, -78.08)],
)
def test_real_mfer_files_agree_with_ecgdatakit(test_data, name, length, span_uv, first_uv):
    read = read_file(test_data / "cases" / "files" / f"mfer_{name}.mwf")
    assert (read.sampling_rate_hz, read.sample_count) == (500, length)
    assert np.ptp(read.leads["V2"]) == pytest.approx(span_uv, abs=1)
    assert read.leads["II"][0] == pytest.approx(first_uv)
