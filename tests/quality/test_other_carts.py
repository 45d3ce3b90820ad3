"""The quality checks allow for a cart's steps and filters, and still find what is really wrong."""

from itertools import combinations

import numpy as np
import pytest

import fqrs
from fqrs.synthetic import synthetic_ecg
from fqrs_research.accuracy.disturbances import Ecg
from fqrs_shared.leads import LIMB_LEADS, STANDARD_LEADS
from fqrs_worker.analysis import analyze
from fqrs_worker.analysis.quality.resolution import measure_grain


def warnings_of(recording):
    result = analyze(recording)
    assert result.status != "rejected", result.reason
    return {notice.code: notice.message for notice in result.warnings}


def in_steps(ecg, step_uv):
    return ecg.of(np.round(ecg.leads / step_uv) * step_uv)


@pytest.mark.parametrize("step_uv", [1, 4.88, 10, 20])
@pytest.mark.parametrize("noise_uv", [2, 30])
def test_the_step_is_found_under_noise(step_uv, noise_uv):
    stored = in_steps(Ecg(synthetic_ecg(noise_uv=noise_uv)), step_uv)
    grain = measure_grain(np.array(list(stored.leads.values())), np.arange(12))
    assert grain.step_uv == pytest.approx(step_uv, abs=0.125)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("paced", [False, True])
def test_coarse_steps_are_no_fault(seed, paced):
    ecg = Ecg(synthetic_ecg(seed, noise_uv=1, paced=paced))
    ecg.leads /= 2
    assert warnings_of(in_steps(ecg, 20)).keys() - {"paced_rhythm", "wide_qrs"} == {"coarse_resolution"}


def test_real_faults_show_through_coarse_steps():
    ecg = Ecg(synthetic_ecg())
    row = STANDARD_LEADS.index("V3")
    ecg.leads[row] = ecg.leads[row].clip(-300, 300)
    ecg.leads[:, 2000:2400] = 500
    assert {"clipped_lead", "gaps"} <= warnings_of(in_steps(ecg, 20)).keys()


@pytest.mark.parametrize("pair", list(combinations(range(6), 2)))
def test_exchanged_limb_leads_are_named(pair):
    ecg = Ecg(synthetic_ecg(1))
    ecg.leads[list(pair)] = ecg.leads[list(pair[::-1])]
    first, second = (LIMB_LEADS[row] for row in pair)
    assert f" {first} and {second} are exchanged" in warnings_of(in_steps(ecg, 5))["limb_lead_identity"]


def test_an_inverted_avr_is_named_and_a_glitch_is_no_mismatch():
    ecg = Ecg(synthetic_ecg())
    ecg.leads[3, 1] += 3000
    assert "limb_lead_identity" not in warnings_of(ecg.of(ecg.leads))
    ecg.leads[3] *= -1
    assert "aVR is inverted" in warnings_of(ecg.of(ecg.leads))["limb_lead_identity"]


def test_a_first_sample_of_zero_is_no_calibration_pulse():
    ecg = Ecg(synthetic_ecg())
    ecg.leads += 900
    ecg.leads[:, 0] = 0
    assert "calibration_pulse" not in warnings_of(ecg.plus(0))


def test_a_large_qrs_bears_noise_that_a_small_one_does_not():
    def with_size(factor):
        return Ecg(synthetic_ecg()).with_v3(
            lambda lead: lead * factor + np.random.default_rng(0).normal(0, 85, 5000)
        )

    assert "noisy_lead" in warnings_of(with_size(0.4))
    assert "noisy_lead" not in warnings_of(with_size(2))


def test_a_moving_electrode_is_named_but_ectopic_beats_are_not_taken_for_it():
    swing = 5000 * np.exp(-(((np.arange(5000) - 2600) / 60) ** 2))
    assert "V3 swings" in warnings_of(Ecg(synthetic_ecg()).with_v3(lambda lead: lead + swing))["noise"]
    assert "noise" not in warnings_of(synthetic_ecg(ectopic_every=3))


def with_pulses(before_ms, pulse):
    """Adds `pulse` to every lead before each beat. Also gives the undisturbed measurements."""
    ecg, plain = Ecg(synthetic_ecg()), analyze(synthetic_ecg())
    for beat in plain.beats:
        if (start := round((beat.onset_ms - before_ms) / 2)) > 0:
            ecg.leads[:, start : start + len(pulse)] += np.outer(np.linspace(1, 2, 12), pulse)
    return analyze(ecg.plus(0)), plain.measurements


@pytest.mark.parametrize(
    ("before_ms", "pulse"),
    [(40, 1500 * np.cos(np.arange(11) * 2.2)), (280, 1500 * np.hanning(13))],
    ids=["ringing", "smeared"],
)
def test_spikes_that_a_filter_changed_are_neither_beats_nor_part_of_one(before_ms, pulse):
    result, plain = with_pulses(before_ms, pulse)
    assert "paced_rhythm" in {notice.code for notice in result.warnings}
    assert result.measurements.heart_rate_bpm == pytest.approx(plain.heart_rate_bpm, abs=1)
    assert result.measurements.qrs_duration_ms == pytest.approx(plain.qrs_duration_ms, abs=10)


@pytest.mark.parametrize("record", ["102694147", "107335574", "101942363", "107330759", "104879707"])
def test_clean_paced_ecgs_of_another_hospital_are_scored_without_a_fault(test_data, record):
    header = next((test_data / "cohorts/mimic").rglob(f"{record}.hea"), None) or pytest.skip("no cohorts/")
    assert warnings_of(fqrs.read(header)).keys() - {"coarse_resolution", "ectopic_beats", "noise"} == {
        "paced_rhythm",
        "wide_qrs",
    }
