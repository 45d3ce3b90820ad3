from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import repeatability
from fqrs_gateway.console.history.changes import changed, describe, difference
from fqrs_gateway.console.history.measures import BURDEN, MEASURES, MICRO, QRS
from fqrs_gateway.console.history.order import in_order, previous
from fqrs_gateway.console.history.overlay import best_shift_ms, draw_overlay
from fqrs_gateway.console.history.trends import draw_trend
from fqrs_gateway.report.shapes import RED, Box, Line
from fqrs_shared.metadata import Filters, Notice, Patient
from fqrs_shared.result import ModelId
from tests.console.helpers import altered
from tests.report.cases import fragmented, with_lead

NAMES = {BURDEN: "burden", MICRO: "micro", QRS: "qrs"}


def ecg(at="2026-01-05T09:30", fields=None, **state):
    result = altered(fragmented()[0], **{"burden": 1, "micro": 2, "qrs": 90, **state})
    return result.model_copy(update={"acquired_at": at, "ecg_id": str(at), **(fields or {})})


@given(st.sampled_from(MEASURES), st.floats(0.5, 200))
def test_a_change_begins_just_where_the_drawn_band_ends(measure, value):
    def with_value(number):
        return ecg(**{NAMES[measure]: number})

    _, high = measure.unchanged_range(value)
    for factor, is_change in ((0.99, False), (1.01, True)):
        pair = with_value(value), with_value(high * factor)
        assert bool(changed(*pair)) == bool(changed(*reversed(pair))) == is_change


def test_only_what_is_beyond_repeatability_is_stated_even_if_the_category_flips():
    earlier = ecg("2025-03-01T08:00", fragmentation="common_variant")
    assert describe(earlier, ecg(burden=1.5, micro=2.2, qrs=160, fragmentation="abnormal")) == (
        "Compared with that of 2025-03-01 08:00.",
        "QRS duration rose from 90 ms to 160 ms.",
        "No change beyond repeatability in burden or micro-fragmentation.",
    )


def test_unlike_ecgs_are_not_compared():
    earlier = ecg(fields={"filters": Filters(low_pass_hz=150)})
    swapped = (Notice(code="swapped_arm_electrodes", message=""),)
    for later, left_out in (
        (ecg(), set()),
        (ecg(fields={"patient": Patient(birth_date="1950")}), set()),
        (ecg(fields={"patient": Patient(birth_date="1961-02-03")}), {BURDEN, MICRO, QRS}),
        (ecg(fields={"filters": Filters(low_pass_hz=40)}), {BURDEN, MICRO}),
        (ecg(conduction="paced"), {BURDEN, MICRO}),
        (ecg(fields={"warnings": swapped}), {BURDEN, MICRO}),
        (ecg(reference="the site's 1"), {BURDEN}),
        (ecg(fields={"model": ModelId(name="site", version="1")}), {BURDEN}),
        (with_lead(ecg(), "V2", call=None), {BURDEN}),
    ):
        assert {each for each in MEASURES if isinstance(difference(each, earlier, later), str)} == left_out


@pytest.mark.parametrize(
    ("at", "others", "expected"),
    [
        (
            "2026-01-05T09:30",
            ["2026-01-05T09:00", "2025-01-01", "2026-02-01T00:00", None],
            "2026-01-05T09:00",
        ),
        (
            "2026-10-25T02:10+01:00",
            ["2026-10-25T02:40+02:00", "2026-10-25T01:00+02:00"],
            "2026-10-25T02:40+02:00",
        ),
        ("2026-01-05T09:30", ["2026-01-05T09:20-08:00", "2026-01-05T09:40+09:00"], "2026-01-05T09:20-08:00"),
        ("2026-01-05T09:30", ["2026-01-05", "2026-01-05T09:30", "last week"], None),
        (None, ["2026-01-05T09:00"], None),
    ],
)
def test_the_previous_ecg_is_the_latest_that_is_certainly_earlier(at, others, expected):
    assert getattr(previous(ecg(at), map(ecg, others)), "acquired_at", None) == expected


def test_a_trend_is_to_scale_and_red_only_where_abnormal():
    states = [(0, "none"), (1, "common_variant"), (40, "abnormal")]
    ecgs = [ecg(f"202{3 - n}-01-01", burden=b, fragmentation=c) for n, (b, c) in enumerate(reversed(states))]
    drawing = draw_trend(BURDEN, dict(enumerate(in_order(ecgs), 1)))
    marks = [each for each in drawing.shapes if isinstance(each, Box)][1:]
    assert [each.fill == RED for each in marks] == [False, False, True]
    low, middle, high = (each.y + each.height / 2 for each in marks)
    assert (low - middle) / (low - high) == pytest.approx(1 / 40)
    steps = [each for each in drawing.shapes if isinstance(each, Line) and each.y[0] != each.y[1]]
    assert [each.dashed for each in steps] == [True, False]


def test_beats_are_overlaid_whatever_their_rate_onset_or_missing_leads():
    beat = fragmented()[1].median_beat
    leads = {name: samples[::2] for name, samples in beat.leads.items() if name != "V6"}
    other = replace(beat, leads=leads, sampling_rate_hz=beat.sampling_rate_hz / 2, onset_ms=beat.onset_ms - 8)
    assert best_shift_ms(other, beat, np.arange(-30.0, 130)) == 8
    drawings = draw_overlay([beat, other])
    assert (len(drawings), drawings["V6"].description[-2]) == (12, "1")
    older, newer = [each for each in drawings["V5"].shapes if isinstance(each, Line)][-2:]
    # Half the rate blunts a peak a little; 8 ms apart, the traces would differ by far more.
    assert np.abs(older.y - newer.y).max() < 0.06 * np.ptp(newer.y)


def test_the_limits_are_those_that_todays_analysis_gives_on_repeated_ecgs(test_data):
    if not (folder := test_data / "cohorts" / "mimic").is_dir():
        pytest.skip("the repeated ECGs of cohorts/mimic are absent")
    close = [
        repeatability.pairs(each, timedelta(), repeatability.WITHIN) for each in repeatability.score(folder)
    ]
    measured = [repeatability.fit_limit(each, close) for each in MEASURES]
    assert [each.limit for each in MEASURES] == pytest.approx(measured, rel=0.03)
