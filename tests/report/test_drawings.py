from dataclasses import replace

import numpy as np
import pytest

from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.report.median_qrs import draw_median_qrs
from fqrs_gateway.report.micro import draw_decomposition, draw_normal_range
from fqrs_gateway.report.shapes import BLUE, FAINT, INK, Box, Line, Text
from fqrs_gateway.report.strip import draw_strip, without_wander
from fqrs_shared.evidence import Evidence, MedianBeat
from fqrs_shared.leads import STANDARD_LEADS
from fqrs_shared.metadata import Metadata
from fqrs_shared.recording import Recording
from fqrs_shared.result import Beat, Fragmentation, LeadScore, Notch, Result, Window
from tests.report.cases import fragmented

BARE = Result.about("e", Metadata(), status="scored")


def shapes(drawing, kind, **wanted):
    found = (shape for shape in drawing.shapes if isinstance(shape, kind))
    return [shape for shape in found if all(getattr(shape, name) == value for name, value in wanted.items())]


def traces(drawing):
    return [line for line in shapes(drawing, Line, colour=INK) if len(line.x) > 100]


def test_offset_and_wander_go_and_the_waves_stay():
    clean = synthetic_ecg(noise_uv=0).leads["V5"]
    wander = 40_000 + 500 * np.sin(2 * np.pi * 0.15 * np.arange(5000) / 500)
    shown, reference = without_wander(clean + wander, 500), without_wander(clean, 500)
    assert np.abs(shown - reference)[500:-500].max() < 80
    assert np.ptp(reference) == pytest.approx(np.ptp(clean), rel=0.05)


def test_a_gap_stays_a_gap():
    samples = synthetic_ecg().leads["II"].copy()
    samples[1000:2500] = np.nan
    assert np.array_equal(np.isnan(without_wander(samples, 500)), np.isnan(samples))


def test_each_lead_is_in_its_standard_place():
    leads = {lead: np.zeros(5000) for lead in STANDARD_LEADS}
    for index, lead in enumerate(STANDARD_LEADS):
        leads[lead][index // 3 * 1250 + 500] = 100 * (index + 1)
    drawing = draw_strip(BARE, Evidence(Recording(leads, 500)))
    names = shapes(drawing, Text)
    for index, (lead, trace) in enumerate(zip(STANDARD_LEADS, traces(drawing)[:12], strict=True)):
        assert np.ptp(trace.y) == pytest.approx(index + 1)
        assert trace.x[trace.y.argmin()] == pytest.approx(10 + index // 3 * 62.5 + 25)
        assert min(names, key=lambda name: np.hypot(name.x - trace.x[0], name.y - trace.y[0])).text == lead


def test_a_pacing_spike_survives_at_a_high_rate():
    samples = np.zeros(160_000)
    samples[16_001] = 1500
    rhythm = traces(draw_strip(BARE, Evidence(Recording({"II": samples}, 16_000))))[-1]
    assert len(rhythm.x) <= 5000
    assert np.ptp(rhythm.y) == pytest.approx(15)


def test_a_tall_wave_in_the_top_row_is_not_cut_off():
    samples = np.zeros(5000)
    samples[500] = 3200
    assert np.ptp(traces(draw_strip(BARE, Evidence(Recording({"I": samples}, 500))))[0].y) == pytest.approx(
        32
    )


def test_a_short_recording_still_shows_every_lead():
    drawing = draw_strip(BARE, Evidence(synthetic_ecg(duration_s=5)))
    assert [round(np.ptp(trace.x)) for trace in traces(drawing)] == [62] * 12 + [125]
    assert "columns repeat" in drawing.description


def test_left_out_beats_are_marked_where_they_are_in_the_window():
    beats = [Beat(r_ms=ms, onset_ms=None, offset_ms=None, used=ms != 23_000) for ms in (22_000, 23_000)]
    result = BARE.model_copy(update={"beats": beats, "window": Window(start_ms=20_000, end_ms=30_000)})
    drawing = draw_strip(result, Evidence(synthetic_ecg()))
    assert len(shapes(drawing, Text, text="left out ▸")) == 1
    assert [band.x + band.width / 2 for band in shapes(drawing, Box)[1:]] == pytest.approx([10 + 3 * 25] * 2)
    assert "20.0 to 30.0 s of the recording · 1 of 2 beats used" in drawing.description


def test_a_notch_is_ringed_at_its_time_after_the_onset():
    times_ms = np.arange(400) * 2.0
    samples = np.interp(times_ms, [300, 330, 340, 350, 400], [0, 1000, 500, 900, 0])
    beat = MedianBeat(500, {"V2": samples}, onset_ms=300, offset_ms=400)
    score = LeadScore(score=0.9, call="present", notches=[Notch(time_ms=40, depth_uv=400, wave="R")])
    result = BARE.model_copy(update={"fqrs": Fragmentation(leads={"V2": score})})
    drawing = draw_median_qrs(result, Evidence(synthetic_ecg(), beat), beat)["V2"]
    onset, offset = (line.x[0] for line in shapes(drawing, Line, colour=BLUE))
    (ring,) = (box for box in shapes(drawing, Box) if box.radius)
    (trace,) = shapes(drawing, Line, colour=INK)
    assert ring.x + ring.radius == pytest.approx(onset + 0.4 * (offset - onset))
    assert ring.y + ring.radius == pytest.approx((trace.y.max() + trace.y.min()) / 2)


def test_all_leads_share_one_gain_and_lie_on_their_single_beats():
    result, evidence = fragmented()
    beat, gains = evidence.median_beat, []
    qrs = slice(round(beat.onset_ms / 2), round(beat.offset_ms / 2))
    for lead, drawing in draw_median_qrs(result, evidence, beat).items():
        (median,), (singles,) = shapes(drawing, Line, colour=INK), shapes(drawing, Line, colour=FAINT)
        gains.append(np.ptp(median.y) / np.ptp(beat.leads[lead][qrs]))
        heights = singles.y.reshape(sum(each.used for each in result.beats), -1)[:, :-1]
        assert np.nanmedian(heights, axis=0) == pytest.approx(median.y, abs=1)
    assert gains == pytest.approx([np.median(gains)] * 11, rel=0.03)


def test_the_residue_is_drawn_at_the_gain_that_its_title_states():
    beat = fragmented()[1].median_beat
    original, _, residue = draw_decomposition(replace(beat, qrs_residue=beat.qrs_original / 8))
    assert "gain × 5" in residue.description
    heights = [np.ptp(shapes(each, Line)[1].y) for each in (original, residue)]
    assert heights[1] == pytest.approx(heights[0] * 5 / 8, rel=1e-4)


@pytest.mark.parametrize(("percent", "side"), [(0.0, -1), (3.4, -1), (3.6, 1), (60.0, 1)])
def test_the_ecg_is_on_its_side_of_the_cut_point(percent, side):
    drawing = draw_normal_range(percent, fragmented()[1].normal_percentiles)
    (dot,) = shapes(drawing, Box, fill=INK)
    assert np.sign(dot.x + dot.radius - shapes(drawing, Line, dashed=True)[0].x[0]) == side
    assert 0 < dot.x < drawing.width
