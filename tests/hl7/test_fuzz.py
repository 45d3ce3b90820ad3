import re

from hypothesis import given, settings
from hypothesis import strategies as st

from fqrs_gateway.formats import NO_HINTS, decode
from fqrs_gateway.formats.hl7v2.reader import read_hl7
from fqrs_gateway.hl7.acknowledgement import acknowledge, read_acknowledgement
from fqrs_gateway.hl7.message import read_header
from fqrs_gateway.transports.mllp.framing import Frame, Framer, Overflow, frame
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Notice
from tests.hl7.messages import attachment, counts, message, msh, rate, resolution, waves

SMALL = b'{"sampling_rate_hz": 500, "unit": "uV", "leads": {"I": [1, 2]}}'
SEEDS = [
    message(rate(), resolution("1.1.1.2.1", 0.5), *waves(counts(samples=3), time="20260105093000")[:3]),
    message(attachment(SMALL[:20], 1), attachment(SMALL[20:], 2), header=msh("MDM^T02", charset="8859/1")),
    message(
        "OBX|1|CD|5&CHN|1|1&I^^2&uv^1&0&0.001^500~2&II",
        "OBX|2|TS|5&TIM|1|20260105093000",
        "OBX|3|MA|5&WAV|1|1^2~3^4",
        "OBX|4|NA|5&WAV|1|1^2~3^4",
        header=msh(version="2.3", accept="AL"),
    ),
]
TOKENS = [
    *(bytes([mark]) for mark in b"|^~\\&\r\n\x0b\x1c\x00\xff=.-0 "),
    *(b"", b'""', b"1e99", b"-1e99", b"1e-99", b"9" * 40, b"nan", b"\\XD800\\", b"\xc2\xb2", b"mV/0"),
    *(b"NA", b"MA", b"CD", b"ED", b"A", b"Hex", b"PID", b"OBR", b"ADD", b"MSH", b"utf-16", b"idna"),
    *(b"00010101000000+2359", b"99991231235959-2359"),
]


@st.composite
def damaged(draw):
    parts = re.split(rb"([|^~&\r])", draw(st.sampled_from(SEEDS)))
    random = draw(st.randoms(use_true_random=True))
    for _ in range(random.randint(1, 4)):
        parts[random.randrange(len(parts))] = random.choice(TOKENS)
    return b"".join(parts)


def test_the_seeds_are_valid():
    assert [read_hl7(seed, NO_HINTS, decode).sample_count for seed in SEEDS] == [3, 2, 4]


@settings(max_examples=1000)
@given(damaged() | st.binary(max_size=60).map(b"MSH|^~\\&|".__add__))
def test_any_input_gives_a_recording_or_a_rejection_and_can_be_answered(payload):
    try:
        outcome, reason = "accepted", None
        assert read_hl7(payload, NO_HINTS, decode).sample_count > 0
    except RejectionError as error:
        outcome, reason = "rejected", Notice(code=error.code, message=error.message)
    for answer in acknowledge(read_header(payload), outcome, reason):
        assert read_acknowledgement(answer).outcome == outcome
        assert not {0x0B, 0x1C} & set(answer)


def feed(stream, size, limit):
    framer = Framer(lambda size_bytes: size_bytes <= limit)
    return [
        item for start in range(0, len(stream), size) for item in framer.feed(stream[start : start + size])
    ]


@given(
    st.lists(st.tuples(st.text("\x00\r\n \x1c", max_size=3), st.text("ab\r\x0b", max_size=12))),
    st.integers(1, 40),
    st.sampled_from([b"\x1c\r", b"\x1c\n", b"\x1c"]),
)
def test_frames_survive_any_splitting_and_filler_and_overflow_alone(parts, size, end):
    payloads = [text.encode() for _, text in parts]
    stream = b"".join(
        filler.encode() + b"\x0b" + data + end for (filler, _), data in zip(parts, payloads, strict=True)
    )
    arrivals = feed(stream, size, limit=8)
    assert [item.payload if isinstance(item, Frame) else None for item in arrivals] == [
        data if len(data) <= 8 else None for data in payloads
    ]


def test_an_endless_frame_overflows_once_and_at_once():
    (overflow,) = feed(b"\x0b" + b"x" * 10_000, 100, limit=1000)
    assert isinstance(overflow, Overflow)
    assert overflow.size_bytes < 1100


def test_an_abandoned_frame_does_not_join_the_next():
    assert feed(b"\x0bMSH|one\rPID|||A" + frame(b"MSH|two"), 5, 100) == [Frame(b"MSH|two")]
