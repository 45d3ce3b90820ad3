"""Follow-up tables as people keep them: nothing is dropped or reinterpreted in silence."""

import json
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fqrs.batch.rows import csv_row
from fqrs_research.errors import StudyError
from fqrs_research.outcomes.cohort import read_cohort
from fqrs_research.outcomes.dates import parse_date
from fqrs_research.outcomes.question import Join, Question
from fqrs_shared.metadata import Metadata, Patient
from fqrs_shared.result import Result

DATED = """patient,t,e,m,in,out
A,1,1,0,2020-01-10,2021-01-09
B,2,0,0,2020-01-10,2022-01-09
C,3,1,0,2020-01-10,2023-01-09
"""
ECGS = """ecg_id,patient_id,status,acquired_at,q
a1,A,scored,2019-01-01T10:00:00,1
a2,A,scored,2020-01-10T08:00:00,2
a3,A,scored,2020-01-10T09:00:00,3
a4,A,scored,2020-06-01,4
b1,B,scored,2019-10-01,5
b2,B,scored,2020-01-15,6
c1,C,scored,2020-01-20,7
"""


@pytest.fixture
def read(tmp_path):
    def cohort(text, markers=("m",), time="t", scores=None, match="patient", loose=False, **options):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        if scores:
            (tmp_path / "scores").write_text(scores)
            options["join"] = Join(tmp_path / "scores", csv_row, match, ignore_leading_zeros=loose)
        return read_cohort(Question(tmp_path / "table.csv", time, "e", markers, **options))

    return cohort


def left_out(cohort):
    return {entry["reason"]: entry["who"] for entry in cohort.input["left_out"]}


def noted(cohort, text):
    return any(text in note for note in cohort.notes)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,e,m\n1,1,1\n2,,2\n3,,3\n", {}, "--blank-is-censored"),
        ("t,e,m\n1,1,1\n2,-,2\n3,0,3\n4,NA,3\n", {}, "1 '-', 1 'NA'"),
        ("t,e,m\n1,cv,1\n2,cancer,2\n3,cancer,3\n4,,3\n", {"event_value": "cv"}, "--blank-is-censored"),
        ("t,e,m\n1,1,1\n,0,2\n,0,3\n4,0,3\n", {}, "--blank-is-unknown"),
        ("t,e,m\n20190304,1,1\n20211130,0,2\n", {"time_unit": "days"}, "holds dates"),
        ("t,e,m\n4/3/2019,1,1\n30/11/2021,0,2\n", {}, "holds dates"),
        ("t,e,m\n43528,1,1\n44530,0,2\n", {}, "as years or dates would"),
        ("t,e,m\n2019,1,1\n2021,0,2\n", {}, "as years or dates would"),
        ("t,e,m\n1,1,2019-03-04\n2,0,2021-11-30\n", {}, "cannot be a marker"),
        ("patient,t,e,m\nA,1,1,1\nB,2,0,2\na,1,1,3\n", {}, "lines 2 and 4.*--independent-rows"),
        ("id,t,e,m\n007,1,1,1\n7,2,0,2\n", {}, "2 rows for 1 patients"),
        ("id,t,e,m\n7,1,1,1\n7,2,0,2\n", {"pick": "first"}, "--ecg-date"),
        ("t,e,m\n1,a,1\n2,b,2\n", {"event_value": "a", "competing": ["a"]}, "is the event"),
        ("t,e,m\n1,1,a\n2,0,b\n", {"references": ["m=c"]}, "No m is 'c'"),
        ("t,e,m\n1,1,1\n2,0,2\n", {"adjust": ["t"]}, "is the outcome"),
        ("t,e,m\n1,1,1\n2,0,2\n", {"time": None}, "--start and --end"),
    ],
)
def test_a_guess_that_could_change_a_figure_stops_the_run(read, text, options, message):
    with pytest.raises(StudyError, match=message):
        read(text, **options)


def test_each_stop_has_an_option_that_settles_it(read):
    blanks = "id,t,e,m\nA,1,1,1\nB,2,,2\nC,3,1,3\n"
    assert read(blanks, blank_means="censored").follow_up.event.tolist() == [True, False, True]
    assert left_out(read(blanks, blank_means="unknown")) == {"Patients left out for a blank e": ["B"]}
    assert read("t,e,m\n2019,1,1\n2021,0,2\n", time_unit="days").follow_up.time.tolist() == [2019, 2021]
    assert read("id,t,e,m\n7,1,1,1\n7,2,0,2\n", independent_rows=True).input["patients"] == 2


def test_the_account_names_every_column_and_everyone_left_out(read):
    cohort = read(
        ""
        "id,t,e,m,age,site,bed\nA,1,1,-99,50,x,1\nB,2,0,2,NA,x,1\nC,3,0,3,60,y,1\n"
        "D,,1,1,70,y,1\nE,5,0,4,65,,1\n",
        adjust=["age"],
        strata=["site"],
    )
    roles = {entry["column"]: entry["used_as"] for entry in cohort.input["columns"]}
    assert roles == {
        "id": "patient",
        "t": "time",
        "e": "event",
        "site": "strata",
        "m": "marker",
        "age": "covariate",
    }
    assert (cohort.input["patients"], cohort.input["events"], cohort.input["unused_columns"]) == (
        5,
        2,
        ["bed"],
    )
    assert list(left_out(cohort).values()) == [["D"], ["E"], ["B"]]
    assert noted(cohort, "m is -99 for 1 patients")


def test_rows_that_begin_with_average_are_patients_and_a_total_is_not(read):
    rows = "risk,id,t,e,m\nhigh,A,1,1,1\nhigh,B,2,0,2\naverage,C,3,1,\naverage,D,4,0,4\n"
    assert read(rows).input["patients"] == 4
    cohort = read(rows + "Average,,2.5,0.5,2.3\n")
    assert (cohort.input["patients"], cohort.notes[0]) == (
        4,
        "In table.csv, skipped as a total or an average: line 6.",
    )


def test_a_minus_beside_a_plus_is_a_value(read):
    cohort = read("t,e,m\n1,+,+\n2,-,–\n3,-,-\n4,+,\n", subgroups=["m"])
    assert cohort.follow_up.event.tolist() == [True, False, False, True]
    assert {name: rows.sum() for name, rows in cohort.subgroups["m"].groups().items()} == {"+": 1, "-": 2}
    assert cohort.markers[0].per == "+ against -"


def test_categories_get_a_natural_reference_or_the_users(read):
    text = "t,e,m,interpretation_fragmentation\n1,1,current,abnormal\n2,0,Never,none\n"
    text += "3,1,former,common_variant\n4,0,never,undetermined\n"
    assert read(text).markers[0].per == "current, former against Never"
    assert read(text, references=["m=former"]).markers[0].per == "Never, current against former"
    cohort = read(text, [name := "interpretation_fragmentation"])
    assert cohort.markers[0].per == "common_variant, abnormal against none"
    assert list(left_out(cohort).values()) == [["line 5"]]
    split = read(text, [name], cuts=[f"{name}=abnormal"]).markers[0]
    np.testing.assert_array_equal(split.values, [1, 0, 0, np.nan])


def test_competing_causes_are_values_or_columns(read):
    text = "t,e,m,dead\n1,cv,1,1\n2,cancer,2,1\n3,alive,3,0\n4,cancer,3,1\n"
    assert noted(read(text, event_value="cv"), "--competing")
    for cause in ("cancer", "dead"):
        follow_up = read(text, event_value="cv", competing=[cause], horizon=3.5).follow_up
        assert (follow_up.event.tolist(), follow_up.competing.tolist()) == ([1, 0, 0, 0], [0, 1, 0, 0])


@given(st.dates(date(1970, 1, 1), date(2025, 12, 31)))
def test_a_date_reads_the_same_in_every_form(day):
    forms = {
        "ymd": ("%Y-%m-%d", "%Y%m%d", "%Y/%m/%d %H:%M:%S", "%Y-%m-%dT23:30:00-05:00", "%d%b%Y", "%B %d, %Y"),
        "dmy": ("%d/%m/%Y", "%d.%m.%y", "%d-%b-%y", "%Y-%m-%d", "%d %B %Y"),
        "mdy": ("%m/%d/%Y 1:05 PM", "%m/%d/%y"),
    }
    for order, patterns in forms.items():
        assert {parse_date(day.strftime(pattern), order) for pattern in patterns} == {day}
    assert parse_date(str((day - date(1900, 3, 1) + timedelta(61)).days), "excel") == day


def test_follow_up_comes_from_dates(read):
    def days(text, end=("out",), **options):
        return read(text, time=None, start="in", end=end, time_unit="days", **options).follow_up.time.tolist()

    unclear = "in,out,e,m\n01/02/2020,01/03/2020,1,1\n01/02/2020,02/03/2020,0,2\n"
    with pytest.raises(StudyError, match="--date-format dmy or --date-format mdy"):
        days(unclear)
    assert (days(unclear, date_format="dmy"), days(unclear, date_format="mdy")) == ([29, 30], [1, 32])
    assert days(unclear + "01/02/2020,13/03/2020,0,2\n") == [29, 30, 41]
    deaths = "in,e,seen,m\n2020-01-01,2020-01-05,2020-01-03,1\n2020-01-01,,2020-01-11,2\n2020-01-01,,,3\n"
    assert days(deaths, ["e", "seen", "2020-01-21"], blank_means="censored") == [4, 10, 20]
    with pytest.raises(StudyError, match="--end may"):
        days(deaths, ["e"], blank_means="censored")
    with pytest.raises(StudyError, match="--end e seen"):
        days(deaths, ["seen"], blank_means="censored")
    for wrong, message in (("2019-12-31", "after the end"), ("9999-12-31", "not a date"), ("43900", "excel")):
        with pytest.raises(StudyError, match=f"line 2.*{message}"):
            days(f"in,out,e,m\n2020-01-01,{wrong},1,1\n2020-01-01,2020-02-01,0,2\n")
    assert read(DATED, ["t"], None, start="in", end=["out"]).follow_up.time == pytest.approx(
        [1, 2, 3], abs=0.003
    )


@pytest.mark.parametrize(
    ("options", "values", "immortal"),
    [
        ({"pick": "first"}, [1, 5, 7], "ECG of 1 patients"),
        ({"pick": "last"}, [4, 6, 7], "ECG of 3 patients"),
        ({"pick": "last", "start": None}, [4, 6, 7], "--ecg last can bias"),
        ({"pick": "baseline"}, [3, 5], None),
        ({"pick": "nearest", "ecg_window_days": 7}, [2, 6], "at most 5 (B)"),
    ],
)
def test_the_ecg_is_chosen_relative_to_baseline(read, options, values, immortal):
    cohort = read(DATED, ["q"], scores=ECGS, **{"start": "in", **options})
    assert cohort.markers[0].values.tolist() == values
    assert noted(cohort, immortal) if immortal else not noted(cohort, "Immortal")
    assert list(left_out(cohort).values()) == ([["C"]] if len(values) < 3 else [])


def test_follow_up_may_start_at_the_ecg(read):
    cohort = read(DATED, ["q"], None, ECGS, start="acquired_at", end=["out"], pick="first", time_unit="days")
    assert cohort.follow_up.time.tolist() == [739, 831, 1085]
    assert not noted(cohort, "Immortal")


def test_an_ecg_after_the_end_of_follow_up_is_named(read):
    late, options = ECGS.replace("2020-01-20", "2024-01-20"), {"end": ["out"], "pick": "first"}
    assert noted(read(DATED, ["q"], None, late, start="in", **options), "predicts nothing: C")
    cohort = read(DATED, ["q"], None, late, start="acquired_at", **options)
    assert (list(left_out(cohort).values()), cohort.input["events"]) == ([["C"]], 2)


def test_a_bad_score_is_blamed_on_its_own_file_and_line(read):
    with pytest.raises(StudyError, match="scores, line 8, column q"):
        read(DATED, ["q"], scores=ECGS.replace(",7", ",7?"), pick="first")


def test_a_row_for_each_ecg_counts_each_patient_once_with_that_rows_follow_up(read):
    text, scores = (
        "record,t,e\na1,9,1\na4,8,1\nb1,5,0\n",
        ECGS.replace("ecg_id,", "source,").replace("\n", ",\n"),
    )
    scores = scores.replace(",q,", ",q,ecg_id")
    with pytest.raises(StudyError, match="3 rows with a scored ECG for 2 patients"):
        read(text, ["q"], scores=scores, match="record")
    cohort = read(text, ["q"], scores=scores, match="record", pick="first")
    assert (cohort.follow_up.time.tolist(), cohort.markers[0].values.tolist()) == ([5, 9], [5, 1])


def test_ids_that_lost_their_zeros_join_only_on_the_users_word(read):
    text, scores = "id,t,e\n7,1,1\n123,2,0\n", "ecg_id,patient_id,status,q\na,007,scored,1\nb,123,scored,2\n"
    with pytest.raises(StudyError, match="--ignore-leading-zeros"):
        read(text, ["q"], scores=scores)
    assert read(text, ["q"], scores=scores, loose=True).markers[0].values.tolist() == [1, 2]


def test_one_ecg_scored_two_ways_is_refused(read):
    with pytest.raises(StudyError, match="same ECG"):
        read(DATED, ["q"], scores=ECGS + "c1,C,scored,2020-01-20,8\n", pick="first")


@pytest.mark.parametrize("order", [1, -1])
def test_only_the_latest_version_of_a_result_counts(read, order):
    def line(patient, burden, version=1, kind="corrected", **more):
        result = json.loads(
            Result.rejected(patient * 32, Metadata(patient=Patient(id=patient)), "retracted", "").to_json()
        )
        if burden:
            result |= {"status": "scored", "reason": None, "fqrs": {"burden": burden}}
        revision = {"version": version, "kind": kind, "at": "2026-01-01T00:00:00Z"}
        return json.dumps(result | more | ({"revision": revision} if version > 1 else {}))

    lines = [line("a", 1), line("b", 2), line("b", None, 2, "retracted"), line("c", 3), line("c", 4, 2)]
    lines += [line("d", None, 2, "retracted"), line("d", 5, 3), line("e", 6, data_kind="test")]
    text = "id,t,e\na,1,1\nb,2,1\nc,3,0\nd,4,0\ne,5,0\n"
    cohort = read(text, ["fqrs_burden"], scores="\n".join(lines[::order]))
    assert cohort.markers[0].values.tolist() == [1, 4, 5]
    assert left_out(cohort)["Results left out as retracted"] == ["b" * 32]
    assert left_out(cohort)["Patients left out for want of a scored ECG"] == ["b", "e"]


def test_dates_that_were_shifted_for_privacy_are_read_but_no_placeholder():
    assert parse_date("2201-07-07T13:22:14", "ymd") == date(2201, 7, 7)
    assert parse_date("2222-02-22", "ymd") is parse_date("9999-12-31", "ymd") is None
