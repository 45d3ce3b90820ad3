import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks

from fqrs_shared.leads import SCORED_LEADS
from fqrs_shared.result import LeadScore, Notch
from fqrs_worker.analysis.fragmentation.notches import TAIL, describe_notches
from fqrs_worker.analysis.fragmentation.regions import macro_fragmentation, score_regions
from fqrs_worker.analysis.fragmentation.reversals import find_reversals
from fqrs_worker.analysis.fragmentation.scoring import call_for


def through(*levels, stroke_ms=10, rest_ms=30):
    """Straight strokes between the levels, from the baseline and back to it, where other leads go on."""
    corners, steps = [0, *levels, 0], stroke_ms // 2
    times = np.arange(steps * (len(corners) - 1) + 1 + rest_ms // 2)
    return np.interp(times, steps * np.arange(len(corners)), corners)


def notches(qrs, lead="III"):
    return describe_notches([lead], np.pad(qrs, (0, TAIL)).astype(np.float32)[None])[lead]


@pytest.mark.parametrize("levels", [(900,), (-900,), (-100, 900), (200, -900), (-100, 900, -300), (900, 900)])
def test_plain_complexes_have_no_notch(levels):
    assert notches(through(*levels)) == ()


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        ((900, 700, 1000), [(20, 200, "R")]),
        ((900, 700, 900), [(20, 200, "R")]),
        ((-80, 900, 850, 1000, -300), [(30, 50, "R")]),
        ((-60, 900, 500, 1000, -200), [(30, 400, "R")]),
        ((300, -900, -700, -800), [(30, 100, "S")]),
        ((-600, -450, -900), [(20, 150, "Q")]),
        ((800, -400, 150), [(30, 150, "R'")]),
        ((500, 440, 900, -700, -500, -530), [(20, 60, "R"), (50, 30, "S")]),
        # The first r of an rSR' is no R'.
        ((200, -400, 900), [(30, 200, "R'")]),
        ((100, -200, 300, -200, 900), [(30, 100, "R'"), (50, 500, "R'")]),
        # One extra peak is one notch, whatever troughs lie beside it.
        ((-50, 60, -250, 40, -150), [(40, 190, "R'")]),
        ((800, -400, 150, -100), [(30, 250, "R'")]),
    ],
)
def test_each_notch_has_its_time_depth_and_wave(levels, expected):
    assert [(each.time_ms, each.depth_uv, each.wave) for each in notches(through(*levels))] == expected


@pytest.mark.parametrize(
    ("depth_uv", "stroke_ms", "kind"),
    [(40, 20, "small"), (60, 20, "fragment"), (60, 6, "small"), (130, 6, "fragment")],
)
def test_a_notch_shows_on_paper_if_deep_or_wide_enough(depth_uv, stroke_ms, kind):
    (notch,) = notches(through(-900, depth_uv - 900, -1000, stroke_ms=stroke_ms))
    assert notch.kind == kind


@pytest.mark.parametrize(
    ("levels", "rest_ms", "lead", "kind"),
    [
        ((1200, 100, 300), 0, "II", "j_wave"),
        ((1200, 100, 300), 26, "V5", "j_wave"),
        ((1200, -200, 150), 0, "V5", "j_wave"),
        ((1200, 100, 300), 26, "V3", "fragment"),
        ((1200, 100, 300), 50, "V5", "fragment"),
        ((1200, 700, 900), 0, "V5", "fragment"),
        ((200, -900, 200), 0, "V1", "fragment"),
    ],
)
def test_a_low_peak_that_ends_the_qrs_is_a_j_wave(levels, rest_ms, lead, kind):
    assert [each.kind for each in notches(through(*levels, rest_ms=rest_ms), lead)] == [kind]


@given(st.lists(st.integers(-3000, 3000), min_size=2, max_size=60, unique=True))
def test_notches_are_scipys_peaks_but_the_r_wave_each_ringed_at_its_own_turn(values):
    qrs = np.array([0, *values, 0], dtype=float)
    found, padded = notches(qrs), np.pad(qrs, (0, TAIL))
    peaks, shapes = find_peaks(padded, prominence=2)
    extra = len(peaks) - (padded[peaks].max(initial=0) >= 20)
    assert (shapes["prominences"] >= 20).sum() - 1 <= len(found) <= max(extra, 1)
    steps = [int(each.time_ms / 2) for each in found]
    assert steps == sorted(set(steps))
    for step, notch in zip(steps, found, strict=True):
        assert (padded[step] - padded[step - 1]) * (padded[step + 1] - padded[step]) <= 0
        assert {"R": padded[step] > 0, "R'": padded[step] >= 20}.get(notch.wave, padded[step] < 20)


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


KINDS = {"f": "fragment", "s": "small", "j": "j_wave", "c": "conduction"}


def scored(unscored=(), review=(), **notched):
    """Each notched lead gets a letter for the kind of each of its notches."""
    leads = dict.fromkeys(SCORED_LEADS, LeadScore(score=0.0, call="absent", notches=()))
    for lead, kinds in notched.items():
        found = [Notch(time_ms=30, depth_uv=80, wave="R", kind=KINDS[kind]) for kind in kinds]
        score = 0.5 if lead in review else 0.9
        leads[lead] = LeadScore(score=score, call=call_for(score), notches=found)
    return leads | dict.fromkeys(unscored, LeadScore())


def regions(qrs_ms, **leads):
    found = score_regions(scored(**leads), qrs_ms)
    return {name: region.present for name, region in found.items() if region.present is not False}


def test_a_region_needs_visible_notches_in_two_contiguous_leads():
    assert regions(90, V2="f", V3="fs") == {"anterior": True}
    assert regions(90, III="f", aVF="f", I="f", aVL="f") == {"inferior": True, "lateral": True}
    assert regions(90, V2="f", V4="f") == {}
    assert regions(90, V5="f", V6="f", III="f") == {}
    assert regions(90, II="j", III="f", aVF="ss") == {}


def test_a_bundle_branch_block_alone_is_not_fragmentation():
    assert regions(140, V1="c", V2="cf", I="f", aVL="ff") == {}
    assert regions(108, V1="c", V2="c") == {}
    assert regions(140, V1="cff", V2="fff") == {"anterior": True}
    assert regions(140, V1="cfs", V2="fff") == {}


def test_a_region_is_unknown_only_if_a_lead_unscored_or_in_review_could_decide_it():
    assert regions(90, unscored=["V3"]) == {}
    assert regions(90, unscored=["V3"], V2="f") == {"anterior": None}
    assert regions(90, unscored=["V3"], V1="f", V2="f") == {"anterior": True}
    assert regions(90, review=["aVF"], aVF="s") == {}
    assert regions(90, review=["aVF"], aVF="s", III="f") == {"inferior": None}
    assert regions(90, review=["aVF"], aVF="j", III="f") == {}
    assert regions(140, review=["V3"], V2="fff", V3="fss") == {"anterior": None}


def test_macro_fragmentation_needs_visible_notches_in_any_two_leads():
    assert macro_fragmentation(scored(I="f", V3="f")) is True
    assert macro_fragmentation(scored(I="f", II="j", III="s", V1="c")) is False
    assert macro_fragmentation(scored(I="f", V3="s", review=["V3"])) is None
    assert macro_fragmentation(scored(unscored=["V3"])) is False
