import gzip
import tracemalloc

import pytest
from pydicom import uid

from fqrs_gateway.formats import MAX_INPUT_BYTES, Hints, decode, read_file
from fqrs_gateway.formats.common.limits import MAX_XML_DEPTH
from fqrs_shared.errors import RejectionError
from tests.formats.binary_writers import dicom, scp, scp_leads, zipped
from tests.formats.writers import aecg, message, muse, refusal


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.xml").open("wb") as file:
        file.truncate(2**40)
    with pytest.raises(RejectionError, match="32 MB"):
        read_file(path)


def test_the_limit_is_exact(short_ecg):
    payload = message(short_ecg).ljust(MAX_INPUT_BYTES)
    assert decode(payload).sample_count == short_ecg.sample_count
    assert refusal(payload + b" ").code == "input_too_large"


def test_a_gzip_bomb_is_refused_in_bounded_memory():
    bomb = gzip.compress(bytes(MAX_INPUT_BYTES // 2), 1) * 200
    tracemalloc.start()
    code = refusal(bomb).code
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert code == "input_too_large"
    assert peak_bytes < 3 * MAX_INPUT_BYTES


def test_other_compression_is_bounded_too(short_ecg):
    half = gzip.compress(bytes(MAX_INPUT_BYTES // 2 + 1), 1)
    deflated = dicom(short_ecg, syntax=uid.DeflatedExplicitVRLittleEndian, ICCProfile=bytes(MAX_INPUT_BYTES))
    assert refusal(zipped({"a.gz": half, "b.gz": half})).code == "input_too_large"
    assert refusal(deflated).code == "input_too_large"
    assert (
        refusal(zipped({"inner.zip": zipped({"a.json": message(short_ecg)})})).code == "unsupported_variant"
    )


@pytest.mark.parametrize("depth", [MAX_XML_DEPTH, 50_000])
def test_deep_xml(short_ecg, depth):
    def nested(levels):
        return aecg(short_ecg).replace(
            b"</AnnotatedECG>", b"<a>" * levels + b"</a>" * levels + b"</AnnotatedECG>"
        )

    assert decode(nested(MAX_XML_DEPTH - 1)).meta.patient.id == "MRN1"
    assert refusal(nested(depth)).code == "xml_too_deep"


def test_small_inputs_cannot_claim_much_memory(short_ecg):
    for payload in (
        scp(short_ecg, {3: scp_leads({"I": (1, 2**32 - 1)})}),
        dicom(short_ecg) + bytes(2_000_000),
        muse(short_ecg, {"V1": 10**12}),
        b"<RestingECG>" + b"<a/>" * 500_000 + b"</RestingECG>",
        b'{"leads":[' + b"[]," * 500_000 + b"[]]}",
        b"I,II\n" + b"\n" * 3_000_000,
        zipped({f"{index}.txt": b"" for index in range(300)}),
    ):
        assert refusal(payload, Hints(500, "uV")).code == "input_too_large"


def test_deep_json():
    assert refusal(b'{"leads":' + b"[" * 100_000).code == "malformed_input"


@pytest.mark.parametrize(
    ("payload", "code"),
    [(b"", "empty_input"), (b"\xef\xbb\xbf \r\n", "empty_input"), (b"%PDF-1.7\n\0\1", "unsupported_format")],
)
def test_what_is_no_ecg(payload, code):
    assert refusal(payload).code == code
