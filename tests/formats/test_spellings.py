"""Lead names, units, times, text and tables, as people write them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fqrs_gateway.formats import canonical_lead, microvolts_per
from fqrs_gateway.formats.common.fields import timestamp
from fqrs_shared.spreadsheet import plain_numbers, safe_cell, split_table
from fqrs_shared.text import decode_text

LEAD_NAMES = {
    "I": ["i", "Lead I (Einthoven)", "DI", "D1", "L1", "lead_1", "131329", "131073", "5.6.3-9-1", "Ⅰ"],
    "II": ["ECG II", "EKG_II", "ECG-II", "II\0\0", "Derivación II", "MDC_ECG_ELEC_POTL_II", "2:2", "II lead"],
    "aVR": ["AVR", "a VR", "Lead aVR", "MDC_ECG_LEAD_AVR", "131390", "5.6.3-9-62"],
    "V6": ["v6", "V 6", "V-6", "C6", "'V6'", "Ｖ６", "Ableitung V6"],
    None: [
        "-aVR",
        "Lead -aVR",
        "aVRneg",
        "V3R",
        "V7",
        "MLII",
        "V1-V2",
        "1",
        "ECG1",
        "MDC_ECG_LEAD_dI",
        "",
        "vx",
    ],
}


@pytest.mark.parametrize("lead", LEAD_NAMES)
def test_lead_names(lead):
    assert {name: canonical_lead(name) for name in LEAD_NAMES[lead]} == dict.fromkeys(LEAD_NAMES[lead], lead)


def test_units():
    assert {
        microvolts_per(unit) for unit in ("uV", "µV", "μV", "UV", "MICROVOLTS", "uVperLsb", "266419")
    } == {1}
    assert {microvolts_per(unit) for unit in ("mV", "mv", "[mV]", "MDC_DIM_MILLI_VOLT")} == {1000}
    assert (microvolts_per("nV"), microvolts_per("V")) == (0.001, 1e6)


@pytest.mark.parametrize(
    ("text", "iso"),
    [
        ("20260105093000.250+0100", "2026-01-05T09:30:00.250+01:00"),
        ("202601050930", "2026-01-05T09:30:00"),
        ("2026-01-05", "2026-01-05"),
        ("00000000", None),
        ("20260231", None),
        ("05/01/2026", None),
    ],
)
def test_timestamps(text, iso):
    assert timestamp(text) == iso


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@given(text=st.text(st.characters(exclude_categories=["Cs", "Cc"])))
def test_unicode_is_recognised(encoding, text):
    assert decode_text(f"id,{text}".encode(encoding)) == (f"id,{text}", False)


def test_code_pages():
    assert decode_text("Иванов".encode("cp1251"), "windows-1251") == ("Иванов", False)
    assert decode_text("Müller".encode("cp1252"), "zlib") == ("Müller", True)
    assert decode_text("Müller".encode() + b" Zo\xeb") == ("Müller Zoë", True)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_title_and_empty_rows_are_not_the_header(separator):
    lines = ["Cohort 2026||", "||", "id|note|years", '1|"two\nlines"|2', "||", "2| a b |3"]
    table = split_table("\n".join(lines).replace("|", separator))
    assert table.header == (3, ["id", "note", "years"])
    assert [row.cells for row in table.rows()] == [["1", "two\nlines", "2"], ["2", "a b", "3"]]


@pytest.mark.parametrize(
    ("cells", "separator", "numbers"),
    [
        ("1,234|0,5", ";", [1.234, 0.5]),
        ("1,234|0.5", ",", [1234, 0.5]),
        ("1.234,5|−2", ";", [1234.5, -2]),
        ("1'234|1.234", ",", [1234, 1.234]),
    ],
)
def test_one_cell_settles_the_decimal_mark(cells, separator, numbers):
    assert list(map(float, plain_numbers(cells.replace("|", "\n"), separator).split())) == numbers


def test_formulas_stay_text_and_numbers_stay_numbers():
    for formula in ("=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t1"):
        assert safe_cell(formula) == f"'{formula}"
    assert list(map(safe_cell, (-1.5, -2e-7, "MRN-1", None, True))) == ["-1.5", "-2e-07", "MRN-1", "", "true"]
