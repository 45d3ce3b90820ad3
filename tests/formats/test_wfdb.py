import gzip
import io
import tarfile

import numpy as np
import pytest
import wfdb
from scipy.io import savemat

from fqrs_gateway.formats import Hints, decode, read_file, read_payload
from fqrs_shared.errors import RejectionError
from tests.formats.binary_writers import wfdb_files, zipped
from tests.formats.writers import assert_same_samples, refusal, warning_codes


def save(folder, files):
    for name, content in files.items():
        (folder / name).write_bytes(content)


def assert_agrees_with_wfdb(record):
    theirs, ours = wfdb.rdrecord(str(record)), read_file(record)
    assert ours.sampling_rate_hz == theirs.fs
    for name, samples in ours.leads.items():
        column = [each.lower() for each in theirs.sig_name].index(name.lower())
        np.testing.assert_allclose(samples, theirs.p_signal[:, column] * 1000, rtol=1e-6)


@pytest.mark.parametrize("storage", ["8", "16", "16+24", "24", "32", "61", "80", "160", "212", "310", "311"])
def test_random_bytes_read_as_the_wfdb_package_reads_them(tmp_path, storage):
    data = np.random.default_rng(0).integers(0, 256, 40_000, np.uint8)
    if storage == "311":
        data[3::4] &= 0x3F  # Unused bits.
    lines = [
        "r 3 360 3001",
        *(f"r.dat {storage} 123.5(-7)/mV 12 3 5 0 0 {name}" for name in ("I", "II", "V1")),
    ]
    save(tmp_path, {"r.hea": "\n".join(lines).encode(), "r.dat": data.tobytes()})
    assert_agrees_with_wfdb(tmp_path / "r")


def test_skew_and_invalid_samples_become_gaps(tmp_path):
    header = "r 2 500 4\nr.dat 16 1000 16 10 0 0 0 I\nr.dat 16:1 1/uV 16 0 0 0 0 II\n"
    save(tmp_path, {"r.hea": header.encode(), "r.dat": np.array([11, 1, -32768, 2, 13, 3, 14, 4], "<i2")})
    leads = read_file(tmp_path / "r.hea").leads
    np.testing.assert_array_equal([leads["I"], leads["II"]], [[1, np.nan, 3, 4], [2, 3, 4, np.nan]])


def test_real_records(test_data):
    for folder in ("chapman", "ludb", "ptb", "ptbxl"):
        record = min((test_data / "ecg" / folder).glob("*.hea")).with_suffix("")
        assert_agrees_with_wfdb(record)
        assert not read_file(record).meta.warnings


def test_a_record_is_the_same_by_any_name_or_wrapper(tmp_path, short_ecg):
    files = wfdb_files(short_ecg, "a.b")
    save(tmp_path, files | {"a.b.atr": b"<\x00\x01", "README": b"Notes"})
    (tmp_path / "zipped").mkdir()
    save(tmp_path / "zipped", {f"{name}.gz": gzip.compress(content) for name, content in files.items()})
    tar = io.BytesIO()
    with tarfile.open(fileobj=tar, mode="w:gz") as archive:
        for name in (*files, "a.b.atr", "README"):
            archive.add(tmp_path / name, f"export/{name}")
    names = ("a.b", "a.b.hea", "a.b.dat", "zipped/a.b", "zipped/a.b.hea.gz", "zipped/a.b.dat.gz")
    recordings = [read_file(tmp_path / name) for name in names]
    recordings += [decode(read_payload(tmp_path / name)) for name in names]
    recordings += [decode(tar.getvalue()), decode(zipped(files | {"__MACOSX/._a.b.hea": b"\0\5"}))]
    assert_same_samples(recordings[0], short_ecg)
    assert len({recording.ecg_id for recording in recordings}) == 1


def test_a_header_cannot_reach_outside_its_folder(tmp_path, short_ecg):
    (tmp_path / "inner").mkdir()
    save(tmp_path / "inner", wfdb_files(short_ecg, signal_file="../other.dat"))
    with pytest.raises(RejectionError) as caught:
        read_file(tmp_path / "inner" / "rec.hea")
    assert caught.value.code == "missing_signal_file"


def test_faults_are_named(short_ecg):
    files = wfdb_files(short_ecg)
    header, data = files.values()
    assert refusal(header).code == "missing_signal_file"
    assert "truncated" in refusal(zipped(files | {"rec.dat": data[:-2]})).message
    assert refusal(zipped(files | wfdb_files(short_ecg, "other"))).code == "multiple_recordings"
    assert (
        refusal(zipped(files | {"rec.hea": header.replace(b" 16 2", b" 17 2")})).code == "unsupported_variant"
    )
    assert refusal(b"rec/2 8 500 10\nfirst 5\nsecond 5").code == "unsupported_variant"
    assert warning_codes(decode(zipped(files | {"rec.dat": b"\x7f" + data[1:]}))) == ["checksum_mismatch"]


def test_an_unstated_rate_or_gain_is_asked_for():
    payload = zipped({"r.hea": b"r 1\nr.dat 16 0 16 0 0 0 0 II", "r.dat": b"\1\0\2\0"})
    assert refusal(payload).code == "missing_sampling_rate"
    assert refusal(payload, Hints(sampling_rate_hz=500)).code == "missing_unit"
    assert decode(payload, Hints(500, "uV")).leads["II"].tolist() == [1, 2]


def matlab_record(offset, **options):
    buffer = io.BytesIO()
    savemat(buffer, {"val": np.array([[1, 2, 3], [4, 5, 6]], "<i2")}, **options)
    lines = ["r 2 500 3", *(f"r.mat 16x1+{offset} 1/uV 16 0 0 0 0 {name}" for name in ("I", "II"))]
    return zipped({"r.hea": "\n".join(lines).encode(), "r.mat": buffer.getvalue()})


def test_a_matlab_5_signal_file_is_read_at_its_offset():
    assert decode(matlab_record(184)).leads["II"].tolist() == [4, 5, 6]
    assert refusal(matlab_record(24)).code == "malformed_input"
    assert refusal(matlab_record(184, do_compression=True)).code == "unsupported_variant"


@pytest.mark.parametrize("signal_file", ["JS1.mat", "Signals.mat"])
def test_a_matlab_signal_file_is_sent_as_part_of_its_record(tmp_path, signal_file):
    savemat(tmp_path / signal_file, {"val": np.array([[1, 2, 3], [4, 5, 6]], "<i2")}, format="4")
    lines = ["JS1 2 500 3", *(f"{signal_file} 16+24 1/uV 16 0 0 0 0 {name}" for name in ("I", "II"))]
    (tmp_path / "JS1.hea").write_text("\n".join(lines))
    assert decode(read_payload(tmp_path / "JS1.hea")).leads["II"].tolist() == [4, 5, 6]
