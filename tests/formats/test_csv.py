import numpy as np
import pytest

from fqrs_gateway.formats import Hints, decode
from tests.formats.writers import assert_same_samples, csv_table, joined, refusal, warning_codes

OPTIONS = Hints(500, "uV")


@pytest.mark.parametrize(("separator", "decimal"), [(";", ","), (";", "."), ("\t", ","), ("|", ".")])
@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r"), ("cp1252", "\n\n")]
)
def test_as_spreadsheets_save_it(short_ecg, separator, decimal, encoding, line_end):
    text = "Résumé, leads I, II; 2026\n\n" + csv_table(short_ecg, separator, decimal).decode()
    read = decode(text.replace("\n", line_end).encode(encoding))
    assert read.ecg_id == decode(csv_table(short_ecg)).ecg_id


@pytest.mark.parametrize(
    "text",
    [
        "Sample rate: 250 Hz\n# unit=mV\nI,II\n1,2\n3,4\n5,6",
        "fs,250\nUnit,mV\n,I,II,\n0,1,2,\n1,3,4,\n2,5,6,",
        "sep=;\ntime_ms;DI_mV;Lead 2 [uV]\n0;1;2000\n4;3;4000\n8;5;6000",
        "'Elapsed time','i','ii'\n'hh:mm:ss.mmm','mV','mV'\n'0:59.996',1,2\n'1:00.000',3,4\n'1:00.004',5,6",
        "time,I (V),II (V)\n10.000,.001,2e-3\n10.004,.003,4e-3\n10.008,.005,6e-3",
        "I,II,unit,sampling_rate_hz\n1,2,mV,250\n3,4,mV,250\n5,6,mV,250",
        "# t/s  I/mV  II/mV\n  0.000  1  2\n  0.004  3  4\n  0.008  5  6",
        'timestamp,I (uV),II (uV)\n2026-01-05T23:59:59.996Z,"1,000.0","2,000"\n'
        "2026-01-06T00:00:00.000Z,3 000,4000\n2026-01-06T00:00:00.004Z,5000,6000",
    ],
)
def test_ways_to_state_the_rate_and_unit(text):
    read = decode(text.encode())
    assert read.sampling_rate_hz == 250
    assert [read.leads["I"].tolist(), read.leads["II"].tolist()] == [[1000, 3000, 5000], [2000, 4000, 6000]]


def test_a_row_for_each_lead(short_ecg):
    text = "\n".join(f"{name},{joined(samples, ',')}" for name, samples in short_ecg.leads.items())
    assert_same_samples(decode(text.encode(), OPTIONS), short_ecg)


def test_rounded_times_give_the_round_rate():
    text = "t (s),II (uV)\n" + "".join(f"{index / 360:.3f},0\n" for index in range(3600))
    assert decode(text.encode()).sampling_rate_hz == 360


def test_missing_cells_are_gaps():
    read = decode(b"I,II\n1,\nNaN,2\n3,n/a\n", OPTIONS)
    np.testing.assert_array_equal([read.leads["I"], read.leads["II"]], [[1, np.nan, 3], [np.nan, 2, np.nan]])


def test_a_rate_or_unit_is_asked_for_and_never_guessed():
    assert refusal(b"I,II\n1,2\n3,4", Hints(unit="uV")).code == "missing_sampling_rate"
    assert refusal(b"time,I,II\n0,1,2\n2,3,4", Hints(unit="uV")).code == "missing_sampling_rate"
    assert refusal(b"I,II\n1,2\n3,4", Hints(sampling_rate_hz=500)).code == "missing_unit"


@pytest.mark.parametrize(
    ("text", "code", "named"),
    [
        ("1,2\n3,4", "unsupported_format", "header"),
        ("Lead 1,Lead 2,Lead 3,Lead 4\n1,2,3,4", "missing_leads", "Lead 4"),
        ("I,II\n", "no_waveform", "header"),
        ("I,II\n1,2\n3", "malformed_input", "Line 3"),
        ("I,II\n0,5,0,25", "malformed_input", "Line 2"),
        ("I,II\n1,2\n3,#REF!", "invalid_samples", "#REF!"),
        ("I,II\n1,2\n3 4,", "invalid_samples", "3 4"),
        ("I,II\n1,2\nI,II\n3,4", "invalid_samples", "'I'"),
        ("I;II\n1.085;987", "malformed_input", "1.085"),
        ("I\tII\n1.085\t987", "malformed_input", "1.085"),
        ("I;II\n0,5;0.5", "malformed_input", "decimal mark"),
        ("I,i\n1,2", "duplicate_lead", "lead I"),
        ("I (counts),II\n1,2", "invalid_unit", "counts"),
        ("I,II\nadu,adu\n1,2", "invalid_unit", "adu"),
        (
            "sample,I\n" + "".join(f"{n},1\n" for n in (1, 2, 3, 4, 5, 6, 8, 9)),
            "irregular_sampling",
            "sample 7",
        ),
        ("sample,I\n" + "".join(f"{n},1\n" for n in (1, 2, 3, 1, 2, 3)), "irregular_sampling", "sample 4"),
        ("fs=500\ntime_ms,I\n0,1\n4,1", "invalid_sampling_rate", "two rates"),
        ("patient_id,I,II\nA,1,2\nB,3,4", "multiple_recordings", "patient_id"),
    ],
)
def test_faults_are_named(text, code, named):
    error = refusal(text.encode(), OPTIONS)
    assert error.code == code
    assert named in error.message


@pytest.mark.parametrize(
    "notes",
    [
        "Patient ID,P7,Name,Doe\nSample rate,250,Hz,Unit,mV",
        "Patient ID: P7, Name: Doe, Sample rate: 250 Hz, Unit: mV",
        "Patient ID: P7; Ward: 3 North; fs: 250; Unit: mV",
        "# mrn=P7 operator=AB fs=250 unit=mV",
        "Patient ID: P7 Recorded by: AB\nSample rate: 250 Hz Unit: mV",
        "Name,Patient ID,Sex,Sample rate (Hz),Unit\nDoe,P7,F,250,mV",
        "Patient ID,Ward\nP7,North\nSample rate (kHz):,0.25\nUnit,mV",
        "Subject ID: 12, Patient ID: P7\nfs: 250\nUnit: mV\nScale: 1 mV",
        "Ward,North,MRN,P7\nUnit,mV\nfs;250",
    ],
)
def test_notes_that_share_a_row(notes):
    read = decode(f"{notes}\nI,II\n1,2\n3,4".encode())
    assert (read.meta.patient.id, read.sampling_rate_hz, read.leads["I"][0]) == ("P7", 250, 1000)


@pytest.mark.parametrize(
    ("note", "moment", "codes"),
    [
        ("Acquired at: Jan 5, 2026 09:30", "2026-01-05T09:30:00", []),
        ("Acquisition date,25.01.2026,Acquisition time,9:30", "2026-01-25T09:30:00", []),
        ("Acquired at: 05/01/2026 09:30", None, ["unreadable_date"]),
    ],
)
def test_dates_in_notes(note, moment, codes):
    read = decode(f"{note}\nI,II\n1,2".encode(), OPTIONS)
    assert (read.meta.acquired_at, warning_codes(read)) == (moment, codes)


@pytest.mark.parametrize(
    ("notes", "cell", "unit", "expected"),
    [
        ("Resolution: 5 uV/LSB", "7", None, 35),
        ("Resolution (uV),5", "7", "uV", 35),
        ("Unit: counts\nGain: 200 adu/mV", "7", None, 35),
        ("Unit: mV\nGain: 200/mV", "7", None, 35),
        ("Unit: uV\nResolution: 5 uV", "35", None, 35),
        ("Unit: mV\nResolution: 5 uV", "0.035", None, 35),
        ("Unit: uV\nGain: 10 mm/mV\nResolution: 16 bit", "7", None, 7),
        ("Unit: uV\nResolution: 5 uV/LSB", "7", "5uV", 35),
        ("Unit: uV\nResolution: 5 uV/LSB", "7", "uV", "invalid_unit"),
        ("Unit: uV\nScale: 4.88", "7", None, "invalid_unit"),
        ("Unit: counts", "7", "2.5 µV", 17.5),
    ],
)
def test_a_gain_is_applied_once_or_refused(notes, cell, unit, expected):
    payload, hints = f"{notes}\nI,II\n{cell},0".encode(), Hints(500, unit)
    found = (
        refusal(payload, hints).code if isinstance(expected, str) else decode(payload, hints).leads["I"][0]
    )
    assert found == expected


@pytest.mark.parametrize(
    "text",
    [
        "'sample interval','I'\n'0.004 sec','mV'\n0,1\n1,2\n2,3",
        "'Time and date','I'\n'hh:mm:ss.mmm dd/mm/yyyy','mV'\n'[8:44:00.000 23/07/2180]',1\n"
        "'[8:44:00.004 23/07/2180]',2",
        ",I,II\n0 days 00:00:00,1,1\n0 days 00:00:00.004000,2,2",
        "time (s),I\n,1\n0.004,2\n,3\n0.012,4\n0.016,5",
    ],
)
def test_clocks_as_tools_write_them(text):
    assert decode(text.encode(), Hints(unit="mV")).sampling_rate_hz == 250


@pytest.mark.parametrize(
    ("text", "leads"),
    [
        ("5,7\n6,8", "I,II"),
        ("My export\n\n5,0;7,0;\n6,0;8,0;", "I,II"),
        ("5.0e+00 7.0e+00\n6.0e+00 8.0e+00", "di, dii"),
        ("9,7,5\n9,8,6", "-,II,I"),
        (",0,1\n0,5,7\n1,6,8", "I,II"),
        ("0,1,2\n5,7,9\n6,8,9", "I,II,-"),
        ('"V1" "V2" "V7"\n"1" 5 7 9\n"2" 6 8 9', "I,II,V7"),
        ("time_ms,ch1,ch2\n0,5,7\n2,6,8", "I,II"),
        ("ch1,ch2\n5,7\n6,8", "I,II"),
        ("II,I\n7,5\n8,6", "I,II"),
    ],
)
def test_options_name_the_columns_of_a_table_that_names_none(text, leads):
    read = decode(text.encode(), Hints(500, "2uV", leads))
    assert (read.leads["I"].tolist(), read.leads["II"].tolist()) == ([10, 12], [14, 16])


def test_unnamed_rows(short_ecg):
    text = "\n".join(joined(samples, ",") for samples in short_ecg.leads.values())
    assert_same_samples(decode(text.encode(), Hints(500, "uV", list(short_ecg.leads))), short_ecg)


@pytest.mark.parametrize(
    ("text", "leads", "code"),
    [
        ("5,7,9\n6,8,9", "I,II", "invalid_leads"),
        (",0,1\n0,5,7\n1,6,8", "I,II,V1", "invalid_leads"),
        ("5,7\n6,8", "I,V66", "invalid_leads"),
        ("5,7\n6,8", "I,D1", "invalid_leads"),
        ("5,#REF!,9\n6,8,9", "I,II,V1", "invalid_samples"),
        ("5,7\n6,8,9\n6,8,9", "I,II,V1", "malformed_input"),
    ],
)
def test_names_that_do_not_fit(text, leads, code):
    assert refusal(text.encode(), Hints(500, "uV", leads)).code == code
