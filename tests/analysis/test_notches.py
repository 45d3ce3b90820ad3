import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fqrs_shared.leads import SCORED_LEADS
from fqrs_shared.result import LeadScore, Notch
from fqrs_worker.analysis.fragmentation.notches import describe_notches, find_reversals
from fqrs_worker.analysis.fragmentation.regions import score_regions
from fqrs_worker.analysis.fragmentation.scoring import call_for


def through(*levels):
    """Straight strokes of 10 ms between the levels, from the baseline and back to it."""
    corners = [0, *levels, 0]
    return np.interp(np.arange(5 * len(corners) - 4), 5 * np.arange(len(corners)), corners).astype(np.float32)


@pytest.mark.parametrize("levels", [(900,), (-900,), (-100, 900), (200, -900), (-100, 900, -300)])
def test_plain_complexes_have_no_notch(levels):
    assert describe_notches(through(*levels), 0) == ()


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        ((900, 700, 1000), [(20, 200, "R")]),
        ((-80, 900, 850, 1000, -300), [(30, 50, "R")]),
        ((-60, 900, 500, 1000, -200), [(30, 400, "R")]),
        ((300, -900, -700, -800), [(30, 100, "S")]),
        ((-600, -450, -900), [(20, 150, "Q")]),
        ((800, -400, 150), [(30, 150, "R'")]),
        ((200, -400, 900), [(10, 200, "R'")]),
        ((500, 440, 900, -700, -500, -530), [(20, 60, "R"), (50, 30, "S")]),
    ],
)
def test_each_notch_has_its_time_depth_and_wave(levels, expected):
    assert [
        (each.time_ms, each.depth_uv, each.wave) for each in describe_notches(through(*levels), 0)
    ] == expected


@given(st.lists(st.floats(-3000, 3000, width=32), min_size=2, max_size=80))
def test_reversals_are_real_strokes_deepest_first(values):
    qrs = np.array(values, dtype=np.float32)
    reversals = find_reversals(qrs)
    start, stop = reversals[:, :2].astype(int).T
    assert (start < stop).all()
    np.testing.assert_allclose(np.abs(qrs[stop] - qrs[start]), reversals[:, 2], rtol=1e-4, atol=1e-3)
    assert (np.diff(reversals[:, 2]) <= 0).all()


@pytest.mark.parametrize(
    ("score", "call"), [(0.399, "absent"), (0.4, "review"), (0.6, "review"), (0.601, "present")]
)
def test_calls(score, call):
    assert call_for(score) == call


def regions(qrs_ms, unscored=(), **notched):
    leads = dict.fromkeys(SCORED_LEADS, LeadScore(score=0.0, call="absent", notches=()))
    for lead, waves in notched.items():
        notches = [Notch(time_ms=30, depth_uv=80, wave=wave) for wave in waves.split()]
        leads[lead] = LeadScore(score=0.9, call="present", notches=notches)
    found = score_regions(leads | dict.fromkeys(unscored, LeadScore()), qrs_ms)
    return {name: region.present for name, region in found.items() if region.present is not False}


def test_a_region_needs_two_contiguous_leads():
    assert regions(90, V2="R", V3="S") == {"anterior": True}
    assert regions(90, III="R", aVF="Q", I="R", aVL="R") == {"inferior": True, "lateral": True}
    assert regions(90, V2="R", V4="R") == {}
    assert regions(90, V5="R", V6="R", III="R") == {}


def test_a_bundle_branch_block_alone_is_not_fragmentation():
    assert regions(140, V1="R'", V2="R' S", I="R", aVL="R R") == {}
    assert regions(108, V1="R'", V2="R'") == {}
    assert regions(140, V1="R' S S", V2="R R S") == {"anterior": True}


def test_a_region_is_unknown_only_if_an_unscored_lead_could_decide_it():
    assert regions(90, unscored=["V3"]) == {}
    assert regions(90, unscored=["V3"], V2="R") == {"anterior": None}
    assert regions(90, unscored=["V3"], V1="R", V2="R") == {"anterior": True}
