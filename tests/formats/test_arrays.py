"""NumPy, MATLAB and HDF5 files, as numpy, scipy and h5py write them."""

import gzip
import io
import json
import sys
from dataclasses import asdict, replace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import fqrs
from fqrs_gateway.formats import MAX_INPUT_BYTES, Hints, decode, read_file
from fqrs_gateway.formats.arrays import hdf5 as hdf5_reader
from fqrs_gateway.formats.arrays import isolated, variables
from fqrs_gateway.formats.files import open_cohort
from fqrs_shared.errors import RejectionError
from tests.formats.writers import refusal

OPTIONS = Hints(500, "uV", "I,II,V1")
COHORT = np.random.default_rng(0).integers(1, 999, (5, 300, 3)).astype("<i2")
ONE = COHORT[0]


def written(save):
    def write(**arrays):
        save(buffer := io.BytesIO(), arrays)
        return buffer.getvalue()

    return write


def save_hdf5(file, arrays, **options):
    with h5py.File(file, "w") as root:
        for name, values in arrays.items():
            values = np.asarray(values)
            values = values.astype("S") if values.dtype.kind == "U" else values
            root.create_dataset(name, data=values, **(options if values.ndim else {}))


def save_matlab_73(file, arrays):
    with h5py.File(file, "w", userblock_size=512) as root:
        for name, values in arrays.items():
            values = np.asarray(values)
            is_text = values.dtype.kind == "U"
            values = (
                np.atleast_1d(values).view("u4").reshape(values.size, -1).astype("u2") if is_text else values
            )
            root[name] = np.atleast_2d(values).T
            root[name].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
    file.seek(0)
    file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


NAMED = {
    "npz": written(lambda file, arrays: np.savez(file, **arrays)),
    "npz deflated": written(lambda file, arrays: np.savez_compressed(file, **arrays)),
    "mat 5": written(savemat),
    "mat 7": written(lambda file, arrays: savemat(file, arrays, do_compression=True)),
    "mat struct": written(lambda file, arrays: savemat(file, {"ECG": arrays})),
    "mat 7.3": written(save_matlab_73),
    "hdf5": written(save_hdf5),
    "hdf5 chunked": written(lambda file, arrays: save_hdf5(file, arrays, compression="gzip")),
}
WRITERS = NAMED | {
    "npy": written(lambda file, arrays: np.save(file, np.ascontiguousarray(arrays["x"], ">f8"))),
    "npy fortran": written(lambda file, arrays: np.save(file, np.asfortranarray(arrays["x"]))),
}
matlab_4 = written(lambda file, arrays: savemat(file, arrays, format="4"))


@pytest.fixture(autouse=True)
def in_this_process(request, monkeypatch):
    """A process for each HDF5 input would take most of a minute in all."""
    if "child" not in request.node.name:
        monkeypatch.setattr(isolated, "_read_in_child", isolated._read_here)


def test_a_child_reads_hdf5_and_is_stopped_if_the_library_hangs(monkeypatch):
    payload = NAMED["hdf5"](x=ONE, patient_id="P1")
    assert decode(payload, OPTIONS).ecg_id == isolated._read_here(payload, OPTIONS).ecg_id
    assert refusal(NAMED["hdf5"](x=0 * ONE, patient_id="P1"), OPTIONS).meta.patient.id == "P1"
    with h5py.File(buffer := io.BytesIO(), "w") as root:
        root["x"], root.attrs["unit"] = ONE, "uV"
    looping = bytearray(buffer.getvalue())
    heap = looping.index(b"GCOL")
    looping[heap + 16 : heap + 32] = bytes(16)  # An object of no size, which HDF5 steps over for ever.
    monkeypatch.setattr(isolated, "_PROCESSOR_TIME_S", 2)
    assert refusal(bytes(looping), OPTIONS).code == "malformed_input"


def columns(recording):
    return np.column_stack(list(recording.leads.values()))


@pytest.mark.parametrize("write", [*WRITERS.values(), matlab_4], ids=[*WRITERS, "mat 4"])
def test_one_ecg_either_way_round(write):
    for payload in (write(x=ONE), gzip.compress(write(x=ONE.T))):
        np.testing.assert_array_equal(columns(decode(payload, OPTIONS)), ONE)
    for option in ("leads", "unit", "sampling_rate_hz"):
        code = refusal(write(x=ONE), replace(OPTIONS, **{option: None})).code
        assert code == f"missing_{option.removesuffix('_hz')}"
    assert refusal(write(x=ONE), Hints(500, "uV", "I,II")).code == "invalid_leads"
    assert refusal(write(x=ONE)[:-400], OPTIONS).code == "malformed_input"


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1), (2, 1, 0), (1, 2, 0)])
@pytest.mark.parametrize("name", WRITERS)
def test_a_cohort_is_read_a_block_at_a_time(tmp_path, monkeypatch, name, axes):
    for module in (variables, hdf5_reader):
        monkeypatch.setattr(module, "BLOCK_BYTES", 2 * ONE.nbytes)
    (path := tmp_path / "cohort").write_bytes(WRITERS[name](x=COHORT.transpose(axes)))
    with open_cohort(path, OPTIONS) as cohort:
        np.testing.assert_array_equal([columns(cohort.record(n)) for n in range(len(cohort))], COHORT)
    np.testing.assert_array_equal(columns(read_file(f"{path}#3", OPTIONS)), COHORT[3])
    assert refusal(path.read_bytes(), OPTIONS).code == "multiple_recordings"


@pytest.mark.parametrize("name", NAMED)
def test_what_the_file_states_wins(tmp_path, name):
    stated = {"fs": 250, "unit": "mV", "lead_names": ["V6", "aVF", "I"], "labels": np.ones((5, 300))}
    ids = {"exam_id": np.arange(5.0) + 12345670, "patient_id": list("ABCDE")}
    (tmp_path / "cohort").write_bytes(NAMED[name](x=COHORT, **stated, **ids))
    read = read_file(tmp_path / "cohort#2", OPTIONS)
    assert (read.sampling_rate_hz, read.meta.message_id, read.meta.patient.id) == (250, "12345672", "C")
    np.testing.assert_array_equal(read.leads["V6"], 1000.0 * COHORT[2, :, 0])


def test_matlab_cells_and_an_array_for_each_lead():
    names = np.array(["I", "II", "V1"], object)
    for payload in (
        NAMED["mat 5"](x=ONE, leads=names, adc_gain=1),
        NAMED["hdf5"](**dict(zip(names, ONE.T, strict=True))),
    ):
        np.testing.assert_array_equal(columns(decode(payload, Hints(500, "uV"))), ONE)


def test_of_several_arrays_none_is_guessed():
    payload = NAMED["mat struct"](raw=ONE, clean=2 * ONE)
    assert "'ECG/raw' (300 x 3), 'ECG/clean'" in refusal(payload, OPTIONS).message
    read = fqrs.read(
        payload, sampling_rate_hz=500, unit="0.5uV", leads=["I", "II", "V1"], variable="ECG.clean"
    )
    np.testing.assert_array_equal(columns(read), ONE)


def test_padding_is_left_out():
    np.testing.assert_array_equal(
        columns(decode(WRITERS["npy"](x=np.pad(ONE, ((48, 48), (0, 0)))), OPTIONS)), ONE
    )
    fading = np.concatenate([ONE, [[1, 0, 0]]])
    assert decode(WRITERS["npy"](x=np.pad(fading, ((48, 48), (0, 0)))), OPTIONS).sample_count == len(fading)
    assert refusal(WRITERS["npy"](x=0 * ONE), OPTIONS).code == "no_waveform"


def test_a_pickle_is_never_loaded(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "loaded").touch, ()

    objects = np.array([Marker()])
    for payload in (written(lambda file, _: np.save(file, objects))(), NAMED["npz"](x=objects)):
        assert "pickle" in refusal(payload, OPTIONS).message
    assert decode(NAMED["npz"](x=ONE, other=objects), OPTIONS).sample_count == len(ONE)
    assert not (tmp_path / "loaded").exists()


def test_hdf5_reaches_no_other_file(tmp_path):
    (tmp_path / "other.h5").write_bytes(NAMED["hdf5"](x=ONE))
    with h5py.File(linked := io.BytesIO(), "w") as root:
        root["x"] = h5py.ExternalLink(tmp_path / "other.h5", "x")
    with h5py.File(stored := io.BytesIO(), "w") as root:
        root.create_dataset("x", ONE.shape, "i2", external=[(tmp_path / "other.h5", 0, ONE.nbytes)])
    assert [refusal(each.getvalue(), OPTIONS).code for each in (linked, stored)] == [
        "no_waveform",
        "unsupported_variant",
    ]


@pytest.mark.parametrize("name", ["npz deflated", "mat 7"])
def test_compressed_arrays_keep_to_the_limit(name):
    payload = NAMED[name](x=np.zeros((MAX_INPUT_BYTES // 24 + 1, 3)))
    assert refusal(payload, OPTIONS).code == "input_too_large"


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    (tmp_path / "one").write_bytes(NAMED["hdf5"](x=ONE))
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(RejectionError, match="hdf5 extra"):
        read_file(tmp_path / "one", OPTIONS)


def test_options_survive_a_dead_letter():
    assert Hints(**json.loads(json.dumps(asdict(OPTIONS)))) == OPTIONS
    assert Hints(**{"sampling_rate_hz": 500, "unit": None}) == Hints(500)  # noqa: PIE804


@pytest.mark.parametrize("name", ["npy", "npz", "mat 7", "mat struct"])
@given(edits=st.lists(st.tuples(st.integers(0, 500), st.integers(0, 255)), min_size=1, max_size=3))
def test_damage_gives_a_recording_or_a_named_rejection(tmp_path_factory, name, edits):
    payload = bytearray(WRITERS[name](unit="uV", x=ONE))
    for position, byte in edits:
        payload[position] = byte
    (path := tmp_path_factory.getbasetemp() / "damaged").write_bytes(payload)
    try:
        outcome = read_file(path, OPTIONS).meta.source_format
    except RejectionError as error:
        outcome = error.code
    assert outcome.isidentifier()
