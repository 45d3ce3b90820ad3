"""Categories and their text, on synthetic hearts whose notches are known."""

import math

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from fqrs.synthetic import synthetic_ecg
from fqrs_research.accuracy.disturbances import Ecg
from fqrs_shared.codec import decode_evidence, encode_evidence
from fqrs_shared.leads import INDEPENDENT_LEADS
from fqrs_shared.metadata import Filters, Metadata, Patient
from fqrs_shared.recording import Recording
from fqrs_worker.analysis import analyze, examine

SCARRED = ["I", "V4", "V5", "V6"]
# Each wave is its middle in ms from the onset, its width in ms, and its height in µV.
RIGHT_BLOCK = {
    "I": [(35, 12, 800), (95, 20, -300)],
    "II": [(38, 12, 900), (95, 20, -250)],
    "V1": [(18, 8, 250), (45, 10, -450), (97, 19, 900)],
    "V2": [(22, 9, 500), (50, 10, -700), (97, 19, 800)],
    "V3": [(28, 10, 800), (56, 10, -600), (97, 19, 400)],
    "V4": [(36, 12, 1300), (90, 22, -350)],
    "V5": [(36, 12, 1300), (92, 21, -350)],
    "V6": [(36, 12, 1000), (95, 20, -300)],
}
LEFT_BLOCK = {
    "I": [(45, 18, 700), (100, 18, 750)],
    "II": [(45, 18, 300), (70, 26, 500), (100, 18, 300)],
    "V1": [(65, 28, -1400)],
    "V2": [(15, 7, 150), (68, 28, -2000)],
    "V3": [(15, 7, 200), (70, 28, -1800)],
    "V4": [(18, 8, 300), (75, 26, -800)],
    "V5": [(45, 18, 900), (100, 18, 1000)],
    "V6": [(45, 18, 900), (100, 18, 1100)],
}
NARROW = {lead: [(42, 13, 500 + 150 * row)] for row, lead in enumerate(INDEPENDENT_LEADS)} | {
    "II": [(42, 13, 1400)],
    "V1": [(18, 7, 200), (50, 13, -900)],
}


def heart(shapes, **added):
    since_ms = np.arange(5000) * 2.0 % 900 - 300
    noise = np.random.default_rng(0).normal(0, 8, (len(shapes), 5000))
    leads = {
        lead: sum(
            height * np.exp(-0.5 * ((since_ms - middle) / width) ** 2)
            for middle, width, height in [*waves, *added.get(lead, ()), (320, 45, 200)]
        )
        for lead, waves in shapes.items()
    }
    return Recording({lead: leads[lead] + row for lead, row in zip(leads, noise, strict=True)}, 500)


def kinds(result, lead):
    return [notch.kind for notch in result.fqrs.leads[lead].notches]


def test_a_plain_heart_has_nothing_to_report():
    result = analyze(synthetic_ecg())
    found = result.interpretation
    assert (found.fragmentation, found.micro_fragmentation, found.conduction) == ("none", "normal", "narrow")
    assert (result.fqrs.burden, result.fqrs.burden_percentile, found.leads) == (0, 0, ())
    assert found.text.startswith("No QRS fragmentation. Micro-fragmentation (")


def test_a_notch_weighs_by_how_rare_it_is_in_its_lead():
    common, rare = (analyze(synthetic_ecg(notched_leads=[lead])) for lead in ("V1", "V6"))
    assert common.interpretation.fragmentation == "common_variant"
    assert "Within the normal range: QRS notching in V1" in common.interpretation.text
    assert rare.fqrs.burden > 1.5 * common.fqrs.burden


def test_one_lead_alone_is_never_abnormal():
    result = analyze(synthetic_ecg(notched_leads=["V6"]).with_meta(patient=Patient(sex="female")))
    assert (result.fqrs.burden_percentile > 96, result.interpretation.fragmentation) == (
        True,
        "common_variant",
    )
    assert "notching in V6 alone" in result.interpretation.text


def test_notches_in_several_rare_leads_are_abnormal_and_the_parts_add_up():
    result = analyze(synthetic_ecg(notched_leads=SCARRED))
    assert result.interpretation.fragmentation == "abnormal"
    assert set(SCARRED) <= set(result.interpretation.leads)
    assert "under 1% of normal ECGs" in result.interpretation.text
    assert sum(lead.burden for lead in result.fqrs.leads.values()) == pytest.approx(
        result.fqrs.burden, abs=0.06
    )
    lead = result.fqrs.leads["V4"]
    assert lead.normal_share_percent == pytest.approx(100 * math.exp(-lead.burden), abs=0.01)
    assert lead.burden_times_ms == pytest.approx([lead.notches[0].time_ms])


def test_gain_does_not_change_the_burden():
    ecg = Ecg(synthetic_ecg(notched_leads=["V2", "V3"]))
    once, twice = (analyze(ecg.of(gain * ecg.leads)).fqrs.burden for gain in (0.5, 2))
    assert twice == pytest.approx(once, rel=0.02)


def test_the_same_notching_is_rarer_in_a_woman():
    ecg = synthetic_ecg(notched_leads=["V2", "V3"])
    male, unknown, female = (
        analyze(ecg.with_meta(patient=Patient(sex=sex))).fqrs for sex in ("male", "other", "female")
    )
    assert male.burden == unknown.burden == female.burden
    assert male.burden_percentile < unknown.burden_percentile < female.burden_percentile


@pytest.mark.parametrize(
    ("shapes", "side", "own", "other"),
    [(RIGHT_BLOCK, "right", "V2", ("I", "V4", "V5", "V6")), (LEFT_BLOCK, "left", "V6", ("V2", "V3", "V4"))],
)
def test_a_block_is_named_and_only_its_own_notch_is_set_aside(shapes, side, own, other):
    plain = analyze(heart(shapes))
    assert plain.interpretation.fragmentation != "abnormal"
    assert plain.fqrs.leads[own].burden == 0
    assert f"{side} bundle branch block" in plain.interpretation.text
    assert (plain.fqrs.leads[own].call, kinds(plain, own)) == ("present", ["conduction"])
    assert plain.flags.macro_fragmentation is False

    scarred = analyze(heart(shapes, **dict.fromkeys(other, ((78, 5, 500),))))
    assert scarred.interpretation.fragmentation == "abnormal"
    assert scarred.interpretation.conduction == f"{side}_bundle_branch_block"


def test_a_paced_beat_is_named_and_is_not_abnormal_for_its_own_notch():
    found = analyze(
        synthetic_ecg(qrs_ms=160, paced=True, notched_leads=["V2", "V3", "V5", "V6"])
    ).interpretation
    assert (found.conduction, found.fragmentation, found.micro_fragmentation) == (
        "paced",
        "none",
        "undetermined",
    )
    assert "a paced QRS" in found.text
    elsewhere = analyze(synthetic_ecg(qrs_ms=160, paced=True, notched_leads=["II", "V4"])).interpretation
    assert (elsewhere.conduction, elsewhere.fragmentation) == ("paced", "abnormal")


@pytest.mark.parametrize("sex", ["male", "female"])
def test_plain_anterior_notching_is_abnormal(sex):
    ecg = synthetic_ecg(notched_leads=["V2", "V3", "V4"]).with_meta(patient=Patient(sex=sex))
    assert analyze(ecg).interpretation.fragmentation == "abnormal"


def test_j_waves_are_named_and_left_out():
    result = analyze(heart(NARROW, **dict.fromkeys(("I", "II", "V4", "V5", "V6"), ((86, 6, 200),))))
    assert kinds(result, "II") == kinds(result, "V5") == ["j_wave"]
    assert (result.interpretation.fragmentation, result.flags.macro_fragmentation) == ("none", False)
    assert [region.present for region in result.fqrs.regions.values()] == [False] * 3
    assert "J wave" in result.interpretation.text


def without(recording, *leads):
    return Recording({lead: values for lead, values in recording.leads.items() if lead not in leads}, 500)


def test_missing_leads_leave_it_undetermined_only_if_they_could_decide():
    unsure = analyze(without(synthetic_ecg(), "V5", "V6"))
    assert (unsure.interpretation.fragmentation, unsure.fqrs.burden) == ("undetermined", None)
    assert unsure.interpretation.micro_fragmentation == "undetermined"
    assert "V5 and V6 could not be judged" in unsure.interpretation.text
    for notched, category in (([], "none"), (SCARRED, "abnormal")):
        found = analyze(without(synthetic_ecg(notched_leads=notched), "V1")).interpretation
        assert (found.fragmentation, "V1 could not be judged" in found.text) == (category, True)


def test_limb_leads_in_the_wrong_places_raise_no_alarm():
    result = analyze(Ecg(synthetic_ecg(notched_leads=["I", "II"])).with_arms_swapped())
    assert result.interpretation.fragmentation == "undetermined"


def test_only_a_filter_that_the_samples_show_lowers_the_limit():
    ecg = heart(NARROW, V3=[(42, 8, -700)])
    stated = analyze(ecg.with_meta(filters=Filters(low_pass_hz=40)))
    assert stated.fqrs == analyze(ecg).fqrs
    assert "low-pass filter" in stated.interpretation.text
    spoilt = Ecg(ecg)
    filtered = analyze(spoilt.of(sosfiltfilt(butter(4, 40, fs=500, output="sos"), spoilt.leads))).fqrs
    assert 0 < filtered.burden <= stated.fqrs.burden
    assert filtered.burden_percentile > stated.fqrs.burden_percentile


def test_a_child_is_warned_of():
    meta = Metadata(patient=Patient(birth_date="2015-01-01"), acquired_at="2024-01-01")
    assert "children" in analyze(synthetic_ecg(meta=meta)).interpretation.text


def test_a_rejected_ecg_is_undetermined():
    found = analyze(synthetic_ecg(duration_s=2)).interpretation
    assert found.fragmentation == found.micro_fragmentation == "undetermined"


@pytest.mark.parametrize("rate_hz", [250, 500, 1000])
def test_single_beats_lie_on_the_median_beat(rate_hz):
    result, evidence = examine(synthetic_ecg(sampling_rate_hz=rate_hz, duration_s=25, ectopic_every=4))
    evidence, span = decode_evidence(encode_evidence(evidence)), slice(160, 250)
    beats = evidence.single_beats(span)
    assert beats["aVF"].shape == (sum(beat.used for beat in result.beats), 90)
    for lead, typical in evidence.median_beat.leads.items():
        assert 3 < np.std(beats[lead] - typical[span]) < 25
