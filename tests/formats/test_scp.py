import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fqrs_gateway.formats import decode
from fqrs_gateway.formats.scp.coding import decode_lead, huffman_tables
from tests.formats.binary_writers import (
    default_huffman,
    packed_bits,
    plain_words,
    scp,
    scp_leads,
    scp_signals,
)
from tests.formats.writers import assert_same_samples, counts, refusal, warning_codes


@pytest.fixture(scope="module")
def rows(short_ecg):
    return counts(list(short_ecg.leads.values()))


@given(st.lists(st.integers(-32768, 32767) | st.integers(-10, 10), min_size=1, max_size=60))
def test_the_default_table_round_trips(values):
    tables = huffman_tables(struct.pack("<H", 19999))
    assert decode_lead(default_huffman(values), len(values), tables, 0).tolist() == values


def test_custom_tables_can_switch():
    first = [(1, 1, 1, 7, 0b0), (2, 6, 1, 0, 0b01), (2, 2, 0, 2, 0b11)]
    second = [(1, 1, 1, -3, 0b1), (1, 1, 0, 1, 0b0)]
    section = struct.pack("<H", 2) + b"".join(
        struct.pack("<H", len(table)) + b"".join(struct.pack("<BBBhI", *code) for code in table)
        for table in (first, second)
    )
    data = packed_bits("0 101110 11 1 1 0 0".replace(" ", ""))
    assert decode_lead(data, 5, huffman_tables(section), 0).tolist() == [7, -2, -3, -3, 7]


@pytest.mark.parametrize("differences", [0, 1, 2])
@pytest.mark.parametrize("huffman", [True, False])
@pytest.mark.parametrize("span", [(1, 500), (0, 499), (0, 500)])
def test_codings_and_ways_of_counting(short_ecg, rows, differences, huffman, span):
    sections = {
        3: scp_leads(dict.fromkeys(short_ecg.leads, span)),
        6: scp_signals(rows, 2000, differences=differences, code=default_huffman if huffman else plain_words),
    }
    assert_same_samples(decode(scp(short_ecg, sections | ({} if huffman else {2: None}))), short_ecg)


def test_the_reference_beat_is_added_back(short_ecg, rows):
    reference, residual = rows[:, 100:300], rows.copy()
    residual[:, 110:280] -= reference[:, 10:180]
    beats = struct.pack("<HHH", 400, 101, 2) + struct.pack("<HIII", 0, 111, 201, 280)
    sections = {
        3: scp_leads(dict.fromkeys(short_ecg.leads, (1, 500)), subtracted=True),
        4: beats + struct.pack("<HIII", 1, 0, 400, 0),
        5: scp_signals(reference, 2000),
        6: scp_signals(residual, 2000),
    }
    read = decode(scp(short_ecg, sections))
    assert_same_samples(read, short_ecg)
    assert not read.meta.warnings


def test_bimodal_compression_is_flagged_and_refused_when_coarse(short_ecg, rows):
    means = rows.reshape(8, -1, 4).mean(axis=2).round().astype(int)
    stored = np.hstack([means[:, :25], rows[:, 100:300], means[:, 75:]])
    sections = {
        4: struct.pack("<HHHHIIIII", 400, 101, 1, 1, 0, 200, 0, 101, 300),
        5: scp_signals(rows[:, :200], 2000),
    }
    read = decode(scp(short_ecg, sections | {6: scp_signals(stored, 8000, bimodal=True)}))
    assert warning_codes(read) == ["lossy_compression"]
    assert np.std(read.leads["V2"] - short_ecg.leads["V2"]) < 10  # The noise that averaging drops.
    np.testing.assert_array_equal(read.leads["V2"][100:300], short_ecg.leads["V2"][100:300])
    coarse = scp_signals(stored // 4, 8000, bimodal=True, step_uv=20)
    assert refusal(scp(short_ecg, sections | {6: coarse})).code == "lossy_compression"


def test_leads_recorded_in_turn(short_ecg, rows):
    spans = {"I": (1, 500), "V1": (501, 1000)}
    read = decode(scp(short_ecg, {3: scp_leads(spans), 6: scp_signals(rows[:2], 2000)}))
    assert read.meta.lead_start_ms == {"I": 0, "V1": 1000}
    assert np.isnan(read.leads["V1"]).tolist() == [True] * 500 + [False] * 500


def test_a_damaged_waveform_is_refused_but_an_anonymised_name_is_not(short_ecg):
    payload = scp(short_ecg)
    assert refusal(payload[:-50] + bytes([payload[-50] ^ 1]) + payload[-49:]).code == "checksum_mismatch"
    assert warning_codes(decode(payload.replace(b"MRN1", b"XXXX"))) == ["checksum_mismatch"]
