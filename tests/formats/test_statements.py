"""A name is taken for no more than it says, and what a file states is heeded or warned of."""

import datetime
import io
import pickle
import re

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fqrs_gateway.formats import Hints, canonical_lead, decode
from fqrs_gateway.formats.common.dates import read_moment
from fqrs_gateway.formats.common.leads import agreed_lead, leads_of
from tests.formats import binary_writers, cart_writers, writers
from tests.formats.binary_writers import dicom, dicom_group, scp, wfdb_files, zipped
from tests.formats.writers import assert_same_samples, refusal, warning_codes


def edf_of(leads, record_s=1):
    whole = {"physical_range": (-32768, 32767), "physical_dimension": "uV"}
    signals = [
        edfio.EdfSignal(np.array(each, float), 500, label=name, **whole) for name, each in leads.items()
    ]
    edfio.Edf(signals, data_record_duration=record_s).write(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize("name", ["aVR-", "- aVR", "aVR (-)", "aVR inv", "neg_aVR", "I-II", "EEG C3-Ref"])
def test_names_that_resemble_a_lead(name):
    assert canonical_lead(name) is None


@pytest.mark.parametrize(
    ("names", "leads"),
    [
        ("V1 V2 V3 V4 V5 V6 V7 V8", ""),
        ("V0 V1 V2", ""),
        ("C1 C2 C3 C4 C5 C6 C7 C8", ""),
        ("L1 L2 L3 L4", ""),
        ("I II V1 V7 V8 V9", "I II V1"),
        ("D1 D2 C1 C2 C3 C7", "I II V1 V2 V3"),
        ("I II C3 C4", "I II"),
        ("II Cz C1 C2", "II"),
        ("I-Ref V1-REF C2", "I V1"),
    ],
)
def test_names_are_judged_in_company(names, leads):
    assert list(filter(None, leads_of(names.split()))) == leads.split()


@pytest.mark.parametrize("prefix", "VC")
def test_numbered_columns_are_refused_by_every_reader(short_ecg, prefix):
    class Numbered:
        leads = {f"{prefix}{n}": each for n, each in enumerate(short_ecg.leads.values(), 1)}  # noqa: RUF012
        sampling_rate_hz, sample_count = 500, short_ecg.sample_count

    text = (writers.message, writers.csv_table, writers.muse, writers.cardiosoft, writers.schiller)
    for write in (*text, binary_writers.wfdb_zip, cart_writers.eli, cart_writers.sapphire):
        assert refusal(write(Numbered)).code == "missing_leads"
    options = Hints(leads=list(short_ecg.leads))
    for payload in (writers.csv_table(Numbered), binary_writers.wfdb_zip(Numbered), edf_of(Numbered.leads)):
        assert_same_samples(decode(payload, options), short_ecg, atol=1e-3)


def test_a_code_and_its_label_must_agree(short_ecg):
    assert agreed_lead(["2:3", "Lead 3"]) == "V1"
    assert agreed_lead(["2:0", "II"]) == "II"
    assert [agreed_lead(names) for names in (["2:12", "V4"], ["2:6", "V4R"], ["2:62", "-aVR"])] == [None] * 3
    group = dicom_group(short_ecg.leads, 500)
    group.ChannelDefinitionSequence[0].ChannelLabel = "V6"
    assert refusal(dicom(short_ecg, [group])).code == "conflicting_lead"
    shown = writers.aecg(short_ecg).replace(b'_LEAD_V1"', b'_LEAD_V1" displayName="Lead V2"')
    assert refusal(shown).code == "conflicting_lead"


@pytest.mark.parametrize(
    ("status", "codes", "is_kept", "kind"),
    [
        (["OK", "UNZEROED"], [], True, "patient"),
        ("TEST DATA", ["test_data"], True, "test"),
        ("UNCALIBRATED", ["questionable_channel"], True, "patient"),
        (["QUESTIONABLE", "DISCONNECTED"], ["invalid_channel"], False, "patient"),
    ],
)
def test_dicom_channel_status(short_ecg, status, codes, is_kept, kind):
    group = dicom_group(short_ecg.leads, 500)
    group.ChannelDefinitionSequence[-1].ChannelStatus = status
    read = decode(dicom(short_ecg, [group]))
    assert (warning_codes(read), "V6" in read.leads, read.meta.data_kind) == (codes, is_kept, kind)


def test_consecutive_strips_are_joined():
    ecg = writers.stepped_ecg(duration_s=10)
    halves = [{name: each[start : start + 2500] for name, each in ecg.leads.items()} for start in (0, 2500)]
    groups = [dicom_group(half, 500, MultiplexGroupTimeOffset=5000 * n) for n, half in enumerate(halves)]
    sets = [writers.aecg_sequence_set(half, 500, f"2026010509300{5 * n}") for n, half in enumerate(halves)]
    for payload in (dicom(ecg, groups[::-1]), writers.aecg(ecg, sets)):
        assert_same_samples(decode(payload), ecg, atol=1e-6)
        assert not decode(payload).meta.warnings


@pytest.mark.parametrize(("value", "kept"), [(-32768, 2100), (0, 2100), (32767, 1200)])
def test_edf_padding_is_left_out(ecg, value, kept):
    leads = {name: np.where(np.arange(2500) < kept, each + 50, value) for name, each in ecg.leads.items()}
    assert decode(edf_of(leads)).sample_count == kept


@pytest.mark.parametrize(
    ("code", "codec", "name"),
    [
        (0x07, "utf-16-le", "李"),
        (0x03, "iso8859-2", "Łęcka"),
        (0x23, "iso8859-7", "Νίκου"),
        (0x27, "gb2312", "王"),
    ],
)
def test_scp_character_sets(short_ecg, code, codec, name):
    tags = {0: f"{name}\0".encode(codec), 1: b"", 2: "7654321\0".encode(codec), 14: bytes(16) + bytes([code])}
    read = decode(scp(short_ecg, own_tags=tags))
    assert (read.meta.patient.id, read.meta.patient.family_name, read.meta.warnings) == ("7654321", name, ())


def test_an_undeclared_character_set_is_warned_of(short_ecg):
    for payload in (
        scp(short_ecg, own_tags={14: bytes(36)}),
        dicom(short_ecg).replace(b"ISO_IR 100", b" " * 10),
        dicom(short_ecg).replace(b"ISO_IR 100", b"ISO_IR 999"),
        binary_writers.edf(short_ecg).replace(b"Muller", b"M\xfcller"),
        cart_writers.ishne(short_ecg).replace("ü".encode(), b"\xfcx"),
    ):
        assert "encoding_assumed" in warning_codes(decode(payload))


def test_undeclared_utf_8_in_dicom_is_recognised(short_ecg):
    payload = dicom(short_ecg).replace(b"ISO_IR 100", b" " * 10).replace(b"M\xfcller", "Łuka ".encode())
    meta = decode(payload.replace(b"Zo\xeb", b"Zoe")).meta
    assert (meta.patient.family_name, meta.warnings) == ("Łuka", ())


def test_a_wfdb_header_gives_its_subject_and_its_time(short_ecg):
    files = wfdb_files(short_ecg)
    header = files["rec.hea"].replace(b"9:30:00", b"9:3:0") + b"\n# <subject_id>: 42\n"
    meta = decode(zipped(files | {"rec.hea": header})).meta
    assert (meta.patient.id, meta.acquired_at) == ("42", "2026-01-05T09:03:00")


@pytest.mark.parametrize(("root", "patient_id"), [("S-17", "S-17"), ("12345", "12345"), ("2.16.840.1", None)])
def test_aecg_ids(short_ecg, root, patient_id):
    text = re.sub(
        r'<id [^>]*extension="MRN1"[^>]*>', f'<id root="{root}"/>', writers.aecg(short_ecg).decode()
    )
    meta = decode(re.sub(r"(<AnnotatedECG[^>]*>)", r'\1<id root="1.2" extension="e7"/>', text).encode()).meta
    assert (meta.patient.id, meta.message_id) == (patient_id, "1.2^e7")


def test_muse_baseline(short_ecg):
    payload = writers.muse(short_ecg).replace(
        b"<LeadID>", b"<FirstSampleBaseline>7</FirstSampleBaseline><LeadID>"
    )
    np.testing.assert_allclose(decode(payload).leads["I"], short_ecg.leads["I"] + 35)


@pytest.mark.parametrize(
    ("text", "iso"),
    [
        ("25/01/2026 9:30", "2026-01-25T09:30:00"),
        ("1/25/2026 12:05:07 AM", "2026-01-25T00:05:07"),
        ("05.05.2026", "2026-05-05"),
        ("2026/1/5 21:30:00 +01", "2026-01-05T21:30:00+01:00"),
        ("Jan 5th, 2026 at 9:30 p.m. UTC", "2026-01-05T21:30:00Z"),
        ("Mon Jan  5 09:30:00 2026", "2026-01-05T09:30:00"),
        ("5. März 2026 09.30.15", "2026-03-05T09:30:15"),
        ("2026年1月5日", "2026-01-05"),
        ("25012026", "2026-01-25"),
        *(
            (text, None)
            for text in ("05/01/2026", "25/01/26", "31/02/2026", "5 jui 2026", "2026-01-05 25:00")
        ),
    ],
)
def test_dates(text, iso):
    assert read_moment(text) == iso


@given(
    moment=st.datetimes(*map(datetime.datetime.fromisoformat, ("1900-01-01", "2099-01-01"))),
    day=st.sampled_from(["%d/%m/%Y", "%m-%d-%Y", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y", "%m%d%Y", "%Y.%m.%d"]),
    clock=st.sampled_from([" %H:%M:%S", ", %I:%M:%S %p"]),
)
def test_a_date_is_read_rightly_or_not_at_all(moment, day, clock):
    is_clear = moment.day > 12 or "%m" not in day or day.startswith("%Y")
    read = read_moment(moment.strftime(day + clock))
    assert read == moment.replace(microsecond=0).isoformat() or (read is None and not is_clear)


@pytest.mark.parametrize(
    ("write", "born"),
    [
        (writers.muse, b"05-31-1960"),
        (writers.aecg, b"19600531"),
        (writers.schiller, b"19600531"),
        (writers.philips, b"1960-05-31"),
        (cart_writers.eli, b"19600531"),
        (cart_writers.sapphire, b"1960-05-31"),
    ],
)
def test_a_date_in_doubt_is_warned_of_by_every_reader(short_ecg, write, born):
    payload = write(short_ecg)
    payload = payload.decode("utf-16").encode() if payload.startswith(b"\xff\xfe") else payload
    clear, unclear = (decode(payload.replace(born, day)) for day in (b"31/05/1960", b"06/05/1960"))
    assert (clear.meta.patient.birth_date, warning_codes(clear)) == ("1960-05-31", [])
    assert (unclear.meta.patient.birth_date, warning_codes(unclear)) == (None, ["invalid_birth_date"])


@pytest.mark.parametrize(
    ("payload", "named"),
    [
        (b"%PDF-1.7\n", "PDF"),
        (b"\x89PNG\r\n", "image"),
        (pickle.dumps({}), "pickle"),
        (b"<\0\1\2\3" * 99, "binary"),
    ],
)
def test_other_kinds_of_file_are_named(payload, named):
    error = refusal(payload)
    assert (error.code, named in error.message, ".hea" in error.message) == (
        "unsupported_format",
        True,
        False,
    )
