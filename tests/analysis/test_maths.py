"""Each numerical kernel against an independent library or a closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d
from vmdpy import VMD

from fqrs_worker.analysis.beats.averaging import middle_mean
from fqrs_worker.analysis.beats.cutting import CENTRE, LENGTH, cut_beats, remove_baseline
from fqrs_worker.analysis.beats.delineation import Bounds
from fqrs_worker.analysis.beats.repolarisation import tcrt_deg
from fqrs_worker.analysis.fragmentation.micro import decompose_qrs
from fqrs_worker.analysis.fragmentation.prsa import prsa_features
from fqrs_worker.analysis.fragmentation.villa_features import VMD_ALPHA, VMD_ITERATIONS, VMD_TOLERANCE
from fqrs_worker.analysis.fragmentation.vmd import decompose
from fqrs_worker.analysis.kernel import median
from fqrs_worker.analysis.signal.filters import butterworth, moving_average, zero_phase
from fqrs_worker.analysis.signal.hum import remove_hum
from fqrs_worker.analysis.signal.resampling import resample

TIME_S = np.arange(5000) / 500


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape).astype(np.float32)


@pytest.mark.parametrize(("kind", "order", "cutoff_hz"), [("high", 4, 0.5), ("low", 4, 100), ("low", 6, 70)])
def test_zero_phase_butterworth_equals_scipy(kind, order, cutoff_hz):
    leads = 100 * noise(3, 5000) + 4000
    sections = signal.butter(order, cutoff_hz, kind, fs=500, output="sos")
    expected = signal.sosfiltfilt(sections, leads.astype(float), padtype="even", padlen=750)
    np.testing.assert_allclose(
        zero_phase(leads, butterworth(kind, order, cutoff_hz), 750), expected, atol=0.01
    )


def test_moving_average_equals_scipy():
    leads = noise(2, 300)
    np.testing.assert_allclose(
        moving_average(leads, 7), uniform_filter1d(leads, 15, mode="nearest"), atol=1e-5
    )


@pytest.mark.parametrize("rate_hz", [200, 257, 360.5, 1000, 8000])
def test_resampling_keeps_a_sine_whatever_its_offset(rate_hz):
    source = 1e5 + 1000 * np.sin(2 * np.pi * 40 * np.arange(round(10 * rate_hz)) / rate_hz)
    resampled = resample(source[None].astype(np.float32), rate_hz)[0]
    np.testing.assert_allclose(resampled[100:4900], 1000 * np.sin(2 * np.pi * 40 * TIME_S[100:4900]), atol=3)


@pytest.mark.parametrize(
    ("rate_hz", "up", "down"), [(250, 2, 1), (257, 500, 257), (400, 5, 4), (1000, 1, 2), (32_000, 1, 64)]
)
@pytest.mark.parametrize("count", [3, 2501])
def test_resampling_equals_scipy_up_to_the_edges(rate_hz, up, down, count):
    source, factor = noise(3, count), max(up, down)
    taps = signal.firwin(24 * factor + 1, 1 / factor, window=("kaiser", 7.0))
    centred = source - source.mean(axis=1, keepdims=True)
    expected = signal.resample_poly(centred.astype(float), up, down, axis=1, window=taps, padtype="edge")
    np.testing.assert_allclose(resample(source, rate_hz), expected, atol=1e-6 * np.abs(source).max())


@pytest.mark.parametrize("count", [3, 4, 7, 12, 33])
def test_middle_mean_and_median_equal_scipy(count):
    cuts = noise(2, count, 50)
    expected = stats.trim_mean(cuts, max(0.25, 1.01 / count), axis=1)
    np.testing.assert_allclose(middle_mean(cuts, np.ones((2, count), dtype=bool)), expected, atol=1e-6)
    np.testing.assert_allclose(median(cuts[:, :, 0]), np.median(cuts[:, :, 0], axis=1))


@given(st.lists(st.floats(100, 1000), min_size=3, max_size=20))
def test_baseline_spline_equals_scipy(spans):
    centres, levels, onset = np.cumsum(spans), noise(len(spans)), CENTRE - 20
    cuts = np.tile(levels[None, :, None], LENGTH).astype(np.float32)
    remove_baseline(cuts, centres, onset)
    # The level is the mean of 22 to 2 ms before the onset.
    knots, times = centres + onset - 6.5, centres[:, None] + np.arange(LENGTH)
    expected = CubicSpline(knots, levels, bc_type="natural")(times.clip(knots[0], knots[-1]))
    np.testing.assert_allclose(levels[:, None] - cuts[0], expected, atol=1e-3)


def test_beats_are_cut_between_samples():
    wave = np.sin(2 * np.pi * 20 * TIME_S)[None].astype(np.float32)
    expected = np.sin(2 * np.pi * 20 * (1000.3 - CENTRE + np.arange(LENGTH)) / 500)
    np.testing.assert_allclose(cut_beats(wave, np.array([1000.3]))[0, 0], expected, atol=1e-3)


@pytest.mark.parametrize("notch", [0.0, 0.6])
def test_vmd_equals_vmdpy(notch):
    time_ms = 4.0 * np.arange(-64, 64)
    waves = [(-28, 8, -0.15), (0, 13, 1.0), (4, 4, -notch), (30, 9, -0.35)]
    qrs = sum(size * np.exp(-(((time_ms - at) / width) ** 2)) for at, width, size in waves)
    their_modes, _, history = VMD(qrs, VMD_ALPHA, 0, 5, False, 1, 0)
    order = np.argsort(history[-1])
    modes, centres = decompose(qrs[None].astype(np.float32), VMD_ALPHA, VMD_ITERATIONS, VMD_TOLERANCE)
    np.testing.assert_allclose(250 * centres[0], 250 * history[-1][order], atol=0.06)
    np.testing.assert_allclose(modes[0], their_modes[order], atol=0.005)


@pytest.mark.parametrize("slope_per_ms", [0.5, -0.5])
def test_prsa_of_a_ramp_is_its_steepness(slope_per_ms):
    ramp = (slope_per_ms * 2 * np.arange(-50, 51))[None].astype(np.float32)
    np.testing.assert_allclose(prsa_features(ramp, 30, 70)[0], [0.5, 0.5, -10], atol=1e-5)


@pytest.mark.parametrize("frequency_hz", [50, 49.8, 60, 60.13])
def test_hum_is_removed_under_the_beats_too(frequency_hz):
    beats = (1000 * np.exp(-(((TIME_S % 0.8 - 0.4) / 0.006) ** 2)))[None]
    humming = (beats + 200 * np.sin(2 * np.pi * frequency_hz * TIME_S + 1)).astype(np.float32)
    remove_hum(humming, np.abs(TIME_S % 0.8 - 0.4) > 0.07)
    left_uv = np.abs(humming - beats)[0]
    assert left_uv[500:-500].max() < 4
    assert left_uv.max() < 10


def test_a_dipole_has_no_micro_fragmentation():
    found = decompose_qrs(noise(8, 3) @ noise(3, 50, seed=1))
    assert found.percent == pytest.approx(0, abs=1e-3)
    assert found.figure_1_percent == pytest.approx(0, abs=1e-3)
    assert sum(found.component_percent[:3]) == pytest.approx(100)


def test_micro_fragmentation_of_orthogonal_leads_is_their_share_of_the_area():
    sizes = np.array([40, 25, 15, 8, 6, 3, 2, 1.0])
    leads = np.kron(np.diag(sizes), [1, -1, 2, -2]).astype(np.float32)
    found = decompose_qrs(leads)
    np.testing.assert_allclose(found.component_percent, sizes, atol=1e-4)
    assert found.percent == pytest.approx(17)
    assert found.figure_1_percent == pytest.approx(100 * 3 / 8)


def test_figure_1_reading_equals_a_plain_svd():
    leads = noise(8, 50) + 0.5
    left, strengths, right = np.linalg.svd(leads.astype(float), full_matrices=False)
    residue = (left[:, 3:6] * strengths[3:6]) @ right[3:6]
    expected = 100 * np.mean(np.abs(residue).sum(axis=1) / np.abs(leads).sum(axis=1))
    assert decompose_qrs(leads).figure_1_percent == pytest.approx(expected)


@pytest.mark.parametrize("angle_deg", [10, 90, 135])
def test_tcrt_is_the_angle_between_straight_loops(angle_deg):
    axes = np.linalg.qr(noise(8, 2))[0]
    t_axis = axes @ [np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))]
    leads = np.hstack([np.outer(axes[:, 0], 1000 * np.hanning(50)), np.outer(t_axis, 300 * np.hanning(150))])
    assert tcrt_deg(leads, Bounds(0, 50, np.zeros(8), np.zeros(8)), 199) == pytest.approx(angle_deg, abs=0.01)
