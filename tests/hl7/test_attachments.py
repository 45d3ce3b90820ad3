import base64
import gzip
import textwrap

import numpy as np
import pytest

from fqrs_gateway.encodings.cart_message import encode_attachment
from fqrs_gateway.formats import decode, read_file
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Metadata, Patient
from tests.hl7.messages import (
    OBR,
    PID,
    assert_leads,
    attachment,
    ecg_file,
    ecg_message,
    message,
    msh,
    rate,
    rejection,
    waves,
)

FILE = ecg_file()
TEXT = base64.b64encode(FILE).decode()
PDF = b"%PDF-1.4\n" + bytes(range(256)) + b"%%EOF"


def pieces(data, size):
    return [data[start : start + size] for start in range(0, len(data), size)]


def numbered(parts):
    return [attachment(part, number) for number, part in enumerate(parts, 1)]


@pytest.mark.parametrize(
    "observations",
    [
        pytest.param([attachment(FILE)], id="plain"),
        pytest.param([attachment(gzip.compress(FILE))], id="gzip"),
        pytest.param([attachment(TEXT.rstrip("="))], id="unpadded"),
        pytest.param([attachment("\r\n".join(textwrap.wrap(TEXT, 76)))], id="wrapped"),
        pytest.param([attachment("\\X0D0A\\".join(textwrap.wrap(TEXT, 76)))], id="wrapped with escapes"),
        pytest.param([f"OBX|1|ED|ECG||application^json^BASE64^{TEXT}"], id="no source"),
        pytest.param([f"OBX|1|ED|ECG||^AP^^Hex^{FILE.hex()}"], id="hex"),
        pytest.param([f"OBX|1|ED|ECG||^TEXT^JSON^A^{FILE.decode()}"], id="text"),
        pytest.param(numbered(pieces(TEXT, 701)), id="split after encoding"),
        pytest.param(numbered(pieces(FILE, 700)), id="split before encoding"),
        pytest.param(numbered(pieces(TEXT, 701))[::-1], id="split, out of order"),
        pytest.param([attachment(TEXT[:99]), f"OBX|2|ED|ECG||^^^^{TEXT[99:]}"], id="split, bare"),
        pytest.param([attachment(f"{TEXT[:99]}~^^^Base64^{TEXT[99:]}")], id="split by repetition"),
        pytest.param([attachment(PDF, 1, "PDF"), attachment(FILE, 2)], id="after a PDF"),
        pytest.param(numbered([*pieces(FILE, 700), *pieces(PDF, 100)]), id="before an unlabelled PDF"),
        pytest.param(numbered([PDF, FILE]), id="after an unlabelled PDF"),
        pytest.param([attachment(FILE), attachment(gzip.compress(FILE)), rate(), *waves()], id="copies"),
        pytest.param([attachment(ecg_file(1), code="OLD")[:-1] + "W", attachment(FILE)], id="one withdrawn"),
    ],
)
def test_layouts(observations):
    meta = assert_leads(message(*observations)).meta
    assert (meta.patient.id, meta.order_id, meta.message_id, meta.warnings) == ("MRN1", "A1", "M1", ())


def test_a_document_takes_its_order_and_time_from_txa():
    txa = "TXA|1|CD|AP|20260105093000||||||||DOC1||A7|F7||AU"
    meta = assert_leads(message(attachment(FILE), header=msh("MDM^T02^MDM_T02"), obr=txa)).meta
    assert (meta.order_id, meta.acquired_at) == ("A7", "2026-01-05T09:30:00")


def test_an_unknown_file_beside_the_ecg_is_mentioned():
    meta = assert_leads(message(attachment(b"\x01\x02\x03" * 9, code="X"), attachment(FILE))).meta
    assert [warning.code for warning in meta.warnings] == ["attachment_ignored"]


@pytest.mark.parametrize(
    ("observations", "code"),
    [
        ([attachment(PDF)], "unsupported_format"),
        ([attachment("not*base64")], "invalid_attachment"),
        (["OBX|1|ED|ECG||^AP^^uuencode^abcd"], "invalid_attachment"),
        (
            [part for number, part in enumerate(numbered(pieces(TEXT, 700))) if number != 1],
            "invalid_attachment",
        ),
        ([attachment(gzip.compress(ecg_message()))], "invalid_attachment"),
        ([attachment(FILE), attachment(ecg_file(1, unit=None), code="B")], "missing_unit"),
        ([attachment(PDF)] * 17, "input_too_large"),
    ],
)
def test_a_bad_attachment_is_rejected_for_the_messages_patient(observations, code):
    error = rejection(message(*observations))
    assert (error.code, error.meta.patient.id) == (code, "MRN1")


@pytest.mark.parametrize(
    ("pid", "attached", "expected"),
    [
        (PID, {"id": "MRN1"}, ("MRN1", "GENERAL", "Doe")),
        (PID, {"id": "MRN1", "authority": "general", "family_name": "DOE"}, ("MRN1", "GENERAL", "Doe")),
        (PID, {"id": " "}, ("MRN1", "GENERAL", "Doe")),
        ("PID|||77^^^STATE^SS~MRN1^^^^MR", {"id": "77", "authority": "STATE"}, ("MRN1", None, None)),
        ("PID||MRN1", {}, ("MRN1", None, None)),
        ('PID|||""', {"id": "B2", "family_name": "Roe"}, ("B2", None, "Roe")),
        (None, {"id": "B2"}, ("B2", None, None)),
    ],
)
def test_whose_ecg_it_is(pid, attached, expected):
    meta = decode(message(attachment(ecg_file(patient=attached)), pid=pid)).meta
    assert (meta.patient.id, meta.patient.authority, meta.patient.family_name) == expected
    assert not meta.warnings


def test_another_name_under_the_same_id_is_a_warning():
    meta = decode(message(attachment(ecg_file(patient={"id": "MRN1", "family_name": "Roe"})))).meta
    assert (meta.patient.family_name, meta.warnings[0].code) == ("Doe", "patient_details_differ")


def of(patient_id, seed=0, code="ECG", **fields):
    return attachment(ecg_file(seed, patient={"id": patient_id}, **fields), code=code)


@pytest.mark.parametrize(
    ("payload", "code"),
    [
        (message(of("MRN2")), "patient_mismatch"),
        (message(of("0MRN1")), "patient_mismatch"),
        (message(of("MRN2", unit=None)), "patient_mismatch"),
        (message(of("MRN1"), of("MRN2", code="B")), "patient_mismatch"),
        (message(of("MRN2"), rate(), *waves()), "patient_mismatch"),
        (message(attachment(ecg_file(patient={"id": "MRN1", "authority": "OTHER"}))), "patient_mismatch"),
        (message(of("A"), of("B", code="B"), pid=None), "multiple_patients"),
        (message("OBX|1|TX|1||text", "PID|2||MRN2", OBR, attachment(FILE)), "multiple_patients"),
        (message("OBX|1|TX|1||text", "pid|2||MRN2", attachment(FILE)), "multiple_patients"),
        (message(attachment(FILE), PID, pid=None), "multiple_patients"),
        (message(of("MRN1"), of("MRN1", 1)), "multiple_recordings"),
        (message(of("MRN1"), of("MRN1", 1, "B")), "multiple_recordings"),
        (message(of("MRN1", 1), rate(), *waves()), "multiple_recordings"),
        (message(of("MRN1"), OBR.replace("A1", "A2"), of("MRN1")), "multiple_recordings"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_doubt_about_the_patient_or_the_ecg_reaches_no_chart(payload, code):
    error = rejection(payload)
    assert error.code == code
    assert not hasattr(error, "meta")


def test_real_cart_files_read_the_same_whole_and_split(test_data):
    folder, compared = test_data / "formats", 0
    for path in sorted(folder.glob("*/*")):
        try:
            direct = read_file(path)
        except RejectionError:
            continue
        patient = Patient(id=direct.meta.patient.id or "MRN1")
        whole = decode(encode_attachment(path.read_bytes(), Metadata(patient=patient)))
        split = decode(message(*numbered(pieces(path.read_bytes(), 5000)), pid=f"PID|||{patient.id}"))
        for recording in (whole, split):
            assert recording.meta.patient.id == patient.id
            np.testing.assert_array_equal([*recording.leads.values()], [*direct.leads.values()])
        compared += 1
    assert compared >= 15
