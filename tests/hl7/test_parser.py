import gzip

import hl7
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fqrs_gateway.formats import decode
from fqrs_gateway.hl7.message import MAX_SEGMENTS, parse
from fqrs_gateway.hl7.times import to_iso, to_stamp
from fqrs_gateway.hl7.writer import encode, segment
from tests.hl7.messages import PID, assert_leads, ecg_message, message, msh, rate, rejection, waves


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.replace(b"\r", b"\n"),
        lambda data: data.replace(b"\r", b"\r\n"),
        lambda data: data.replace(b"\r", b"\r\r\n\n"),
        lambda data: data.replace(b"\r", b" \n  "),
        lambda data: data.rstrip(),
        lambda data: b"\xef\xbb\xbf" + data,
        lambda data: b"\r\n\x0b" + data + b"\x1c\r",
        lambda data: data.decode().encode("utf-16"),
        lambda data: data.decode().encode("utf-16-be"),
        lambda data: data.translate(bytes.maketrans(b"|^~\\&", b"#$*!@")),
        lambda data: data.translate(bytes.maketrans(b"|^~\\&", b"^|&~\\")),
        lambda data: data.replace(b"^~\\&", b"^~\\&#"),
        lambda data: data.replace(b"^~\\&", b"^~"),
        lambda data: b"FHS|^~\\&\rBHS|^~\\&\r" + data + b"BTS|1\rFTS|1\r",
        lambda data: data.replace(b"Doe^Ja", b"Doe^Ja\rADD|").replace(b"\rOBR", b"\rPV1\rZXY|1\rOBR"),
        gzip.compress,
    ],
)
def test_the_way_a_message_is_saved_does_not_change_it(change):
    recording = decode(change(ecg_message()))
    assert recording.ecg_id == assert_leads(ecg_message()).ecg_id
    assert not recording.meta.warnings


@pytest.mark.parametrize(
    ("charset", "codec", "name"),
    [
        ("UNICODE UTF-8", "utf-8", "Müller"),
        ("UTF-8", "utf-8", "Müller"),
        ("", "utf-8", "Müller"),
        ("8859/1", "latin-1", "Müller"),
        ("8859/2", "iso8859-2", "Łukasz"),
        ("8859/5", "iso8859-5", "Иванов"),
        ("windows-1250", "cp1250", "Šťastný"),
        # The second byte of each of these names is a delimiter.
        ("GB 18030-2000", "gb18030", "億"),
        ("BIG-5", "big5", "許功"),
        ("~ISO IR87", "iso2022_jp", "山本"),
    ],
)
def test_names_are_read_in_the_declared_character_set(charset, codec, name):
    meta = decode(ecg_message(header=msh(charset=charset), pid=PID.replace("Doe", name), codec=codec)).meta
    assert (meta.patient.family_name, meta.patient.given_name, meta.warnings) == (name, "Jane", ())


def test_an_undeclared_code_page_is_assumed_openly_and_never_for_an_id():
    meta = decode(ecg_message(pid=PID.replace("Doe", "Müller"), codec="cp1252")).meta
    assert (meta.patient.family_name, meta.warnings[0].code) == ("Müller", "encoding_assumed")
    assert rejection(ecg_message(pid="PID|||Ü1", codec="cp1252")).code == "unsupported_character_set"
    unknown = ecg_message(header=msh(charset="rot13"), pid=PID.replace("Doe", "Müller"))
    assert rejection(unknown).code == "unsupported_character_set"


def test_escapes():
    text = r"a\F\b\S\c\T\d\R\e\E\F\E\ \H\f\N\\.br\\XC3BC\ C:\dir"
    note = parse(message(f"NTE|1||{text}", header=msh(charset="UNICODE UTF-8"))).all("NTE")[0]
    assert note.text(3) == "a|b^c&d~e\\F\\ f\nü C:\\dir"


@given(st.text(st.characters(codec="utf-8") | st.sampled_from('|^~\\&\r\n\x0b\x1c"')).map(str.strip))
def test_any_text_stays_one_value(text):
    data = encode([msh(charset="UNICODE UTF-8"), segment("NTE", {3: ("x", (text, "y")), 4: "end"})])
    _, note = parse(data).segments
    assert (note.text(3, 2, 1), note.text(3, 2, 2), note.text(4)) == (text, "y", "end")
    assert not {0x0B, 0x1C, 0x0A} & set(data)


def test_python_hl7_reads_our_escapes():
    text = "O'Neil & Sons|a^b~c\\d"
    assert hl7.parse(encode([msh(), segment("NTE", {3: text})]).decode())["NTE.F3"] == text


@pytest.mark.parametrize(
    ("stamp", "iso"),
    [
        ("20260105", "2026-01-05"),
        ("20260105093000", "2026-01-05T09:30:00"),
        ("20260105093000.25-0330", "2026-01-05T09:30:00.250-03:30"),
    ],
)
def test_times_keep_their_precision_and_offset(stamp, iso):
    assert (to_iso(stamp), to_stamp(iso)) == (iso, stamp)


def test_the_offset_of_the_message_is_the_default():
    assert to_iso("202601050930", "20260105093100+0100") == "2026-01-05T09:30:00+01:00"
    assert to_iso("202601050930-0500", "20260105093100+0100") == "2026-01-05T09:30:00-05:00"
    assert to_iso("20261305") is None


@pytest.mark.parametrize(
    "version", ["2.3", "2.3.1", "2.4", "2.5", "2.5.1^DEU", "2.6", "2.7.1", "2.8", "2.8.2"]
)
def test_versions(version):
    assert_leads(ecg_message(header=msh(version=version)))


@pytest.mark.parametrize(
    ("payload", "code"),
    [
        (ecg_message(header=msh("ADT^A01")), "unsupported_message_type"),
        (ecg_message(header=msh("MDM^T11")), "withdrawn"),
        (ecg_message(header=msh("MDM^T03")), "unsupported_event"),
        (ecg_message(header=msh(version="2.2")), "unsupported_hl7_version"),
        (ecg_message(header=msh(version="")), "unsupported_hl7_version"),
        (ecg_message() * 2, "multiple_messages"),
        (ecg_message() + b"  " + ecg_message(), "multiple_messages"),
        (ecg_message() + ecg_message().replace(b"|", b"#"), "multiple_messages"),
        (message("OBX|1|TX|1||wrapped\nMSH+/+AA"), "no_ecg"),
        ((b"\x0b" + ecg_message() + b"\x1c\r") * 2, "multiple_messages"),
        (ecg_message().replace(b"^~\\&", b"^^\\&"), "malformed_hl7"),
        (ecg_message(pid="PID|||MRN\n12345"), "malformed_hl7"),
        (message(rate(), *waves(), "DSC|part-2"), "malformed_hl7"),
        (message("OBX|1|TX|1||Sinus rhythm"), "no_ecg"),
        (message(*["NTE|1"] * MAX_SEGMENTS), "input_too_large"),
        (message("NTE" + "|" * 1_000_000), "input_too_large"),
        (message("NTE|" + "\\F\\" * 500_000), "input_too_large"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_their_cause_and_no_patient(payload, code):
    error = rejection(payload)
    assert error.code == code
    assert not hasattr(error, "meta")
