import pytest
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.parser import parse_message, parse_segment

from fqrs_gateway.hl7.acknowledgement import acknowledge, read_acknowledgement
from fqrs_gateway.hl7.message import parse, read_header
from fqrs_shared.metadata import Notice
from tests.hl7.messages import msh

REASON = Notice(code="patient_mismatch", message="Two | patients.")


def answers(header, outcome, reason=REASON, codec="utf-8"):
    return acknowledge(read_header(header.encode(codec)), outcome, reason)


@pytest.mark.parametrize(
    ("accept", "application", "expected"),
    [
        ("", "", ["AA", "AE", "AR"]),
        ("", "USA", ["AA", "AE", "AR"]),
        ("AL", "NE", ["CA", "CR", "CE"]),
        ("AL", "", ["CA", "CR", "CE"]),
        ("NE", "AL", ["AA", "AE", "AR"]),
        ("AL", "AL", ["CA AA", "CR", "CE"]),
        ("ER", "SU", ["AA", "CR", "CE"]),
        ("SU", "ER", ["CA", "AE", "AR"]),
        ("NE", "NE", ["", "", ""]),
    ],
)
def test_each_mode_tells_accepted_never_and_retry_apart(accept, application, expected):
    for outcome, codes in zip(("accepted", "rejected", "retry"), expected, strict=True):
        read = [
            read_acknowledgement(data)
            for data in answers(msh(accept=accept, application=application), outcome)
        ]
        assert [(each.code, each.control_id, each.outcome) for each in read] == [
            (code, "M1", outcome) for code in codes.split()
        ]
        assert all((each.condition == "207") == (outcome == "retry") for each in read)


@pytest.mark.parametrize("version", ["2.3.1", "2.4", "2.5", "2.5.1", "2.6", "2.7", "2.8"])
def test_hl7apy_accepts_a_refusal_in_the_senders_version(version):
    (data,) = answers(msh(version=version), "rejected")
    ack = parse_message(data.decode(), VALIDATION_LEVEL.STRICT)
    assert ack.validate()
    assert (ack.version, ack.msh.msh_3.value, ack.msh.msh_5.value) == (version, "FQRS", "CART")
    if version < "2.5":
        assert ack.err.err_1.value == "^^^204&Unknown key identifier&HL70357&patient_mismatch&&99FQRS"
    else:
        assert (ack.err.err_3.value[:3], ack.err.err_5.value) == ("204", "patient_mismatch^^99FQRS")
        assert ack.err.err_8.to_er7() == "Two \\F\\ patients."


def test_hl7apy_accepts_each_segment_of_a_refusal_in_version_2_3():
    # It finds no message structure for the ACK^R01 that this version prescribes.
    (data,) = answers(msh(version="2.3"), "rejected")
    lines = data.decode().splitlines()
    segments = [parse_segment(line, "2.3", validation_level=VALIDATION_LEVEL.STRICT) for line in lines]
    assert [segment.name for segment in segments if segment.validate()] == ["MSH", "MSA", "ERR"]


def test_an_unsupported_type_is_ar_but_not_worth_a_retry():
    (data,) = answers(msh("ADT^A01"), "rejected", Notice(code="unsupported_message_type", message="No."))
    answer = read_acknowledgement(data)
    assert (answer.code, answer.condition, answer.outcome) == ("AR", "200", "rejected")


@pytest.mark.parametrize(("charset", "codec"), [("8859/2", "iso8859-2"), ("UNICODE UTF-8", "utf-8")])
def test_the_answer_is_in_the_senders_character_set(charset, codec):
    (data,) = answers(msh(charset=charset, control_id="Ł1"), "accepted", codec=codec)
    assert "MSA|AA|Ł1\r".encode(codec) in data
    assert parse(data).header.text(18) == charset


def test_an_answer_is_understood_whatever_its_header_claims():
    data = f"{msh('ACK', charset='EBCDIC-9')}\rMSA|AA|M7|Reçu\r".encode("latin-1")
    answer = read_acknowledgement(data)
    assert (answer.outcome, answer.control_id) == ("accepted", "M7")
