"""Accuracy on the reference ECGs, so that no change loses it unseen."""

import numpy as np
import pytest

import fqrs
from fqrs_research.accuracy import measurements
from fqrs_research.accuracy.beats import Tally, compare_beats
from fqrs_research.accuracy.categories import count_headlines, count_patterns
from fqrs_research.accuracy.reference import load_reference
from fqrs_research.ecg_folder import EcgFolder


def within(cell, mean, sd):
    found_mean, found_sd = map(float, cell.split("±"))
    return abs(found_mean) <= mean and found_sd <= sd


def percent(cell):
    return float(cell.partition("%")[0])


def test_beats_are_matched_once_and_false_only_inside_the_marks():
    tally = Tally()
    marks = np.array([[960, 1000, 1050], [1960, 2000, 2050], [2960, 3000, 3050.0]])
    tally.add(marks, np.array([[0, 40, 90], [962, 1005, 1047], [1000, 1100, 1150], [2960, 3000, 3050.0]]))
    assert (tally.marked, tally.found, tally.false) == (3, 2, 1)
    assert (tally.onset_errors_ms, tally.offset_errors_ms) == ([2, 0], [-3, 0])


def test_accuracy_holds(test_data):
    reference = load_reference(EcgFolder(test_data / "ecg", fqrs.read))
    assert np.mean([each.result.status == "scored" for each in reference.records]) >= 0.98
    for row in compare_beats(reference, {}):
        assert percent(row["Found"]) >= 99.5
        assert percent(row["False"]) <= 1
        assert within(row["Onset error (ms)"], 4, 6.5), row
        assert within(row["Offset error (ms)"], 4, 7.5), row
    for row, limits in zip(
        measurements.compare_with_cart(reference), [(1, 3), (6, 10), (15, 30)] * 2, strict=True
    ):
        assert percent(row["Measured"]) >= 95
        assert within(row["Error"], *limits), row
    normal, *_, infarct = (row for row in count_headlines(reference, {}) if "Held out" in row["Patients"])
    limits = {
        "`abnormal`": 6,
        "`high`": 6,
        "`undetermined`": 10,
        "A region `present`": 20,
        "Macro-fragmentation": 15,
    }
    assert all(percent(normal[column]) <= limit for column, limit in limits.items()), normal
    assert percent(infarct["`abnormal`"]) >= 3 * percent(normal["`abnormal`"]) > 0
    assert all(percent(row["Named so"]) >= 85 for row in count_patterns(reference))


@pytest.mark.parametrize(
    ("name", "lead", "time_ms"), [("chapman/JS00006", "III", 56), ("ptbxl/00181_hr", "V5", 74)]
)
def test_the_later_r_wave_is_the_one_ringed(test_data, name, lead, time_ms):
    (notch,) = fqrs.analyze(fqrs.read(test_data / f"ecg/{name}.hea")).fqrs.leads[lead].notches
    assert (notch.wave, notch.time_ms) == ("R'", pytest.approx(time_ms, abs=4))


def test_a_long_record_at_1000_hz(test_data):
    result = fqrs.analyze(fqrs.read(test_data / "ecg/ptb/s0010_re.hea"))
    assert result.status == "scored"
    assert result.window.end_ms - result.window.start_ms == 10_000
    assert len(result.beats) == pytest.approx(result.measurements.heart_rate_bpm / 6, abs=1)
