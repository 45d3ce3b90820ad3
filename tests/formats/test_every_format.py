"""What must hold for all formats alike."""

import gzip
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fqrs_gateway.formats import Hints, IdentifiedRejectionError, decode, to_message
from fqrs_shared.errors import RejectionError
from fqrs_shared.recording import Recording
from tests.formats import binary_writers, cart_writers, writers
from tests.formats.writers import assert_same_samples, refusal, stepped_ecg

WRITERS = {
    "json": writers.message,
    "csv": writers.csv_table,
    "fhir": writers.fhir,
    "aecg": writers.aecg,
    "muse": writers.muse,
    "cardiosoft": writers.cardiosoft,
    "schiller": writers.schiller,
    "philips": writers.philips,
    "wfdb": binary_writers.wfdb_zip,
    "dicom": binary_writers.dicom,
    "edf": binary_writers.edf,
    "scp": binary_writers.scp,
    "eli": cart_writers.eli,
    "sapphire": cart_writers.sapphire,
    "ishne": cart_writers.ishne,
    "mfer": cart_writers.mfer,
}
WITH_DEMOGRAPHICS = WRITERS.keys() - {"json", "csv", "fhir", "wfdb"}
WITH_ORDER = ("json", "fhir", "muse", "cardiosoft", "schiller", "philips", "dicom", "edf")


@pytest.fixture(scope="module")
def files(short_ecg):
    return {name: write(short_ecg) for name, write in WRITERS.items()}


@pytest.mark.parametrize("rate_hz", [250, 1000])
@pytest.mark.parametrize("name", WRITERS)
def test_samples_and_identity_survive(name, rate_hz):
    ecg = stepped_ecg(duration_s=1, sampling_rate_hz=rate_hz)
    read = decode(WRITERS[name](ecg))
    meta = read.meta
    assert_same_samples(read, ecg, atol=1e-6)
    assert (meta.source_format, meta.warnings, meta.lead_start_ms) == (name, (), {})
    assert meta.patient.id == (None if name == "wfdb" else "MRN1")
    assert meta.order_id == ("A1" if name in WITH_ORDER else None)
    assert name == "csv" or meta.acquired_at.startswith("2026-01-05T09:30:00")
    if name in WITH_DEMOGRAPHICS:
        assert (meta.patient.birth_date, meta.patient.sex) == ("1960-05-31", "female")
        assert meta.patient.family_name == ("Muller" if name == "edf" else "Müller")
        assert meta.filters.low_pass_hz == (None if name == "ishne" else 40)


@pytest.mark.parametrize("name", WRITERS)
def test_gzip_conversion_and_options_change_nothing(name, files):
    ecg_id = decode(files[name]).ecg_id
    assert decode(gzip.compress(files[name])).ecg_id == ecg_id
    assert decode(to_message(decode(files[name]))).ecg_id == ecg_id
    assert decode(files[name], Hints(sampling_rate_hz=123, unit="V", leads="V6,I")).ecg_id == ecg_id


@pytest.mark.parametrize("name", sorted(WRITERS.keys() - {"csv"}))
def test_a_truncated_file_is_refused_as_damaged(name, files):
    assert refusal(files[name][: len(files[name]) * 2 // 3]).code == "malformed_input"


def test_a_rejection_names_the_patient_and_can_cross_processes(short_ecg):
    error = pickle.loads(pickle.dumps(refusal(writers.muse(short_ecg).replace(b"MICROVOLTS", b"AMPERES"))))
    assert isinstance(error, IdentifiedRejectionError)
    assert (error.code, error.meta.patient.id, error.meta.order_id) == ("invalid_unit", "MRN1", "A1")


FRAGMENTS = [b"", b"0", b"-1", b"1e999", b"nan", b"null", b"[]", b"{}", b'"', b"<", b"\0", b"\xff" * 4, b"\n"]
EDITS = st.tuples(
    # Most structure is near the start of a file.
    st.integers(0, 400) | st.integers(0, 3000) | st.integers(0, 2**20),
    st.integers(0, 8),
    st.sampled_from(FRAGMENTS) | st.binary(max_size=4),
    st.booleans(),
)


def recording_or_named_rejection(payload):
    try:
        return isinstance(decode(payload), Recording)
    except RejectionError as error:
        return error.code.isidentifier() and bool(error.message.encode())


@pytest.mark.parametrize("name", WRITERS)
@given(edits=st.lists(EDITS, min_size=1, max_size=3))
def test_any_damage_gives_a_recording_or_a_named_rejection(name, files, edits):
    payload = bytearray(files[name])
    for position, removed, inserted, overwrite in edits:
        position %= len(payload)
        payload[position : position + (len(inserted) if overwrite else removed)] = inserted
    assert recording_or_named_rejection(bytes(payload))


@given(
    start=st.sampled_from(
        [b"", b"{", b"<", b"\x1f\x8b\x08", b"PK\3\4", b"I,II\n", b"r 1\nr.dat 16", b"\xff\xfe"]
    ),
    rest=st.binary(max_size=300),
)
def test_arbitrary_bytes_give_a_recording_or_a_named_rejection(start, rest):
    assert recording_or_named_rejection(start + rest)
