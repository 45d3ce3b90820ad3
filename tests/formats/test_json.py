"""The JSON message and FHIR."""

import json
from unittest.mock import patch

import numpy as np
import pytest
from fhir.resources.R4B.observation import Observation
from hypothesis import given, settings
from hypothesis import strategies as st

from fqrs_gateway.formats import Hints, decode, to_message
from fqrs_gateway.formats.common.json_document import parse_json
from fqrs_gateway.formats.message.samples import parse_with_samples
from fqrs_shared.errors import RejectionError
from fqrs_shared.leads import STANDARD_LEADS
from fqrs_shared.recording import Recording
from tests.formats.writers import assert_same_samples, fhir_observation, message, refusal, warning_codes


@given(st.lists(st.floats(width=32, allow_infinity=False), min_size=1, max_size=20), st.floats(1, 32_000))
def test_any_recording_survives_the_message(samples, rate_hz):
    recording = Recording({"II": samples}, rate_hz)
    assert decode(to_message(recording)).ecg_id == recording.ecg_id


LISTS = ["[1, -2.5e1]", "[0]", "[]", "[ ]", "[1,null]", "[null, 1e308]", "[1e308]", f"[1{'0' * 20}]"]
FAULTS = [
    "[1,true]",
    "[1,[2]]",
    "[01]",
    "[1,]",
    "[1,,2]",
    "[,1]",
    "[1e999]",
    "[0.null]",
    "[-null]",
    '[1,"]"]',
]
LOOKALIKES = [
    '"\\u0000\\u0030"',
    '"[3]"',
    '"\\u00000"',
    '{"leads": {"I": [9]}}',
    '"\\"leads\\": {\\"I\\": [9]}"',
]
FRAGMENTS = st.sampled_from(LISTS) | st.sampled_from(FAULTS + LOOKALIKES)


@settings(max_examples=1000)
@given(
    st.lists(st.tuples(st.sampled_from(["I", "II", "V1", "]"]), FRAGMENTS), max_size=3),
    st.none() | FRAGMENTS,
    st.sampled_from([0, 2, 1000]),
)
def test_the_quick_parser_agrees_with_the_general_one(leads, order, chunk_chars):
    members = ", ".join(f'"{name}": {samples}' for name, samples in leads)
    text = f'{{"order_id": {order or 7}, "leads": {{{members}}}}}'

    def outcome(parse):
        try:
            return json.loads(json.dumps(parse(text), default=np.ndarray.tolist).replace("NaN", "null"))
        except RejectionError as error:
            return error.code, error.message

    with patch("fqrs_gateway.formats.message.samples._CHUNK_CHARS", chunk_chars):
        assert outcome(parse_with_samples) == outcome(parse_json)


@pytest.mark.parametrize("before", ["", '"marks": [[1, 2]], ', '"median": {"leads": {"I": [9]}}, '])
def test_samples_and_gaps_take_the_quick_parser_whatever_stands_beside_them(before):
    samples = parse_with_samples(f'{{{before}"leads": {{"I": [ -1, null, 2.5]}}}}')["leads"]["I"]
    assert samples.tolist()[::2] == [-1, 2.5]
    assert np.isnan(samples[1])


def test_conversion_derives_the_limb_leads(short_ecg):
    leads = json.loads(to_message(short_ecg, derive_leads=True))["leads"]
    assert tuple(leads) == STANDARD_LEADS
    np.testing.assert_array_equal(leads["III"], short_ecg.leads["II"] - short_ecg.leads["I"])


def test_spellings_units_numeric_ids_and_gaps(short_ecg):
    leads = {"lead ii": [0.001, None, 1], "AVF": [0, 0, 0]}
    read = decode(message(short_ecg, leads=leads, unit="MV", patient={"id": 42, "sex": "F"}, order_id=" "))
    np.testing.assert_array_equal(read.leads["II"], [1, np.nan, 1000])
    assert (read.meta.patient.id, read.meta.patient.sex, read.meta.order_id) == ("42", "female", None)


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"leads": {"I": [1, "2"]}}, "invalid_samples"),
        ({"leads": {"I": [1, True]}}, "invalid_samples"),
        ({"leads": {"I": [[1, 2]]}}, "invalid_samples"),
        ({"leads": {"I": "1 2"}}, "invalid_samples"),
        ({"leads": {"I": []}}, "invalid_samples"),
        ({"leads": {"I": [1e300]}}, "invalid_samples"),
        ({"leads": {"I": [1], "II": [1, 2]}}, "unequal_lead_lengths"),
        ({"leads": {"aVR": [1], "AVR": [2]}}, "duplicate_lead"),
        ({"leads": {"MLII": [1]}}, "missing_leads"),
        ({"leads": None}, "invalid_message"),
        ({"unit": None}, "missing_unit"),
        ({"unit": "mm"}, "invalid_unit"),
        ({"sampling_rate_hz": None}, "missing_sampling_rate"),
        ({"sampling_rate_hz": 0}, "invalid_sampling_rate"),
        ({"sampling_rate_hz": 0.5}, "recording_too_long"),
        ({"acquired_at": "05/01/2026"}, "invalid_message"),
        ({"order_id": "x" * 257}, "invalid_message"),
        ({"schema_version": 2}, "invalid_message"),
    ],
)
def test_a_faulty_message_is_refused_under_its_own_name(short_ecg, changes, code):
    error = refusal(message(short_ecg, **changes))
    assert (error.code, error.meta.message_id, error.meta.patient.id) == (code, "c7-0001", "MRN1")


def test_options_fill_in_the_rate_and_unit(short_ecg):
    assert_same_samples(
        decode(message(short_ecg, unit=None, sampling_rate_hz=None), Hints(500, "µV")), short_ecg
    )


def test_nothing_is_dropped_in_silence(short_ecg):
    assert "twice" in refusal(message(short_ecg).replace(b'{"id": ', b'{"id": "other", "id": ')).message
    assert "null" in refusal(message(short_ecg, leads={"I": [np.nan]})).message
    assert warning_codes(decode(message(short_ecg, patient={"mrn": "1"}))) == ["unknown_fields"]
    assert warning_codes(decode(message(short_ecg, patient={"birth_date": "1/2/60"}))) == [
        "invalid_birth_date"
    ]
    assert warning_codes(decode(message(short_ecg).replace(b'"V6"', b'"V7"'))) == ["ignored_channels"]


def as_bytes(document):
    return json.dumps(document).encode()


def bundle_of_leads(ecg):
    whole = fhir_observation(ecg)
    common = {"resourceType": "Observation", "subject": {"reference": "urn:uuid:p"}}
    patient = {
        "resourceType": "Patient",
        "identifier": [
            {"value": "insurance"},
            {"type": {"coding": [{"code": "MR"}]}, "system": "urn:oid:1.2", "value": "MRN1"},
        ],
    }
    leads = [{"resource": common | component} for component in whole["component"]]
    return {"resourceType": "Bundle", "entry": [*leads, {"fullUrl": "urn:uuid:p", "resource": patient}]}


def test_the_fhir_that_these_tests_write_is_valid(short_ecg):
    observation = Observation.model_validate(fhir_observation(short_ecg) | {"code": {"text": "ECG"}})
    assert len(observation.component) == 8


def test_a_bundle_with_an_observation_a_lead(short_ecg):
    bundle = bundle_of_leads(short_ecg)
    read = decode(as_bytes(bundle))
    assert_same_samples(read, short_ecg, atol=1e-6)
    assert (read.meta.patient.id, read.meta.patient.authority) == ("MRN1", "urn:oid:1.2")
    bundle["entry"][3]["resource"]["subject"] = {"reference": "Patient/other"}
    assert refusal(as_bytes(bundle)).code == "patient_mismatch"


def test_r5_intervals_special_values_and_a_contained_patient(short_ecg):
    observation = fhir_observation(short_ecg)
    data = {"origin": {"value": 1, "unit": "uV"}, "interval": 0.004, "intervalUnit": "s", "data": "1 E 1E1 U"}
    observation["component"] = [{"code": {"text": "Lead V1"}, "valueSampledData": data}]
    observation["contained"] = [{"resourceType": "Patient", "id": "p", "identifier": [{"value": "7"}]}]
    observation["subject"] = {"reference": "#p"}
    read = decode(as_bytes(observation))
    np.testing.assert_array_equal(read.leads["V1"], [2, np.nan, 11, np.nan])
    assert (read.sampling_rate_hz, read.meta.patient.id) == (250, "7")
    data["dimensions"] = 2
    assert refusal(as_bytes(observation)).code == "unsupported_variant"
