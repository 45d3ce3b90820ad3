import lxml.html
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.report import render
from fqrs_gateway.report.headline import headline
from fqrs_gateway.report.shapes import RED
from fqrs_gateway.report.wording import word
from fqrs_shared.evidence import Evidence
from fqrs_shared.leads import STANDARD_LEADS
from fqrs_shared.metadata import Metadata, Notice, Patient
from fqrs_shared.recording import Recording
from fqrs_shared.result import RESEARCH_NOTICE, Result
from fqrs_worker.analysis import examine
from tests.report.cases import MARKUP, fragmented, interpreted, with_lead


def document(result, evidence):
    return lxml.html.fromstring(render(result, evidence, "html").decode())


def text(element):
    return " ".join(element.text_content().split())


def test_the_report_holds_the_result_and_its_evidence():
    result, evidence = fragmented()
    page = document(result, evidence)
    for name, lead in result.fqrs.leads.items():
        panel = page.get_element_by_id(f"lead-{name}")
        assert f"{lead.score:.2f}" in text(panel)
        assert len(panel.xpath("svg")) == 1
        assert len(panel.xpath("ol/li")) == len(lead.notches)
    assert evidence.drivers["V3"][0].label in page.xpath(
        "string(//*[@id='lead-V3']/details[not(@open)]/ul/li/@title)"
    )
    assert len(page.xpath("//section[@class='micro']//svg")) == 4
    for expected in (
        "Doe, Jo",
        "2026-01-05 09:30+01:00",
        "Abnormal",
        f"{result.measurements.qrs_duration_ms:.0f}ms",
        f"{result.micro_fragmentation.percent:.1f}%",
        result.warnings[0].message,
        result.model.version,
        RESEARCH_NOTICE,
        "model-labelled",
    ):
        assert expected in text(page)


def test_the_file_needs_nothing_else():
    page = document(*fragmented())
    assert not page.xpath("//script")
    assert all(link.startswith(("#", "data:")) for _, _, link, _ in page.iterlinks())


def test_a_partial_ecg_says_which_lead_and_why():
    recording = synthetic_ecg()
    page = document(*examine(Recording({**recording.leads, "V2": np.zeros(5000)}, 500)))
    assert "not scored" in text(page.get_element_by_id("lead-V2"))
    assert "V2 is flat" in text(page)
    assert "not measured" in text(page.find_class("readings")[0])


def test_a_rejected_ecg_shows_its_reason_and_strip_and_no_finding():
    result, evidence = examine(synthetic_ecg(sampling_rate_hz=100))
    page = document(result, evidence)
    assert result.reason.message in text(page.find_class("headline")[0])
    assert len(page.xpath("//svg")) == 1
    assert not page.find_class("chip")


def test_without_evidence_the_numbers_remain():
    page = document(fragmented()[0], None)
    assert not page.xpath("//svg")
    assert "No traces are kept" in text(page)
    assert "Abnormal" in text(page)


@pytest.mark.parametrize("fragmentation", ["none", "common_variant", "abnormal", "undetermined"])
@pytest.mark.parametrize("micro", ["normal", "borderline", "high", "undetermined"])
def test_only_abnormal_and_high_are_red(fragmentation, micro):
    result, evidence = fragmented()
    result = interpreted(result, fragmentation, micro)
    page = document(result, evidence)
    is_red = bool(page.find_class("alarm") or page.xpath(f"//*[@stroke='{RED}' or @fill='{RED}']"))
    assert is_red == (headline(result).tone == "alarm") == (fragmentation == "abnormal" or micro == "high")
    assert ("undetermined" in headline(result).text) == (fragmentation == "undetermined")


def test_a_result_of_an_earlier_release_is_neither_cleared_nor_an_alarm():
    result, evidence = fragmented()
    page = document(result.model_copy(update={"interpretation": None}), evidence)
    assert "Not interpreted" in text(page.find_class("headline")[0])
    assert "Notched leads: I," in text(page.find_class("headline")[0])
    assert not page.find_class("alarm")


def test_a_rounded_score_does_not_contradict_its_call():
    result = with_lead(fragmented()[0], "V1", score=0.603, call="present")
    assert word(result, None).regions[0].leads[0].score == "0.603"


@given(st.text(max_size=40).map(lambda tail: MARKUP + tail))
@settings(max_examples=25)
def test_senders_text_stays_text(hostile):
    meta = Metadata(patient=Patient(id=hostile, family_name=hostile), order_id=hostile, acquired_at=hostile)
    warning = Notice(code="w", message=hostile)
    page = document(Result.rejected("e", meta, "bad", hostile, warnings=[warning]), None)
    assert not page.xpath("//img")
    assert text(page).count(MARKUP) == 6


@given(
    leads=st.sets(st.sampled_from(STANDARD_LEADS), min_size=1, max_size=3),
    count=st.integers(1, 600),
    rate_hz=st.sampled_from([1.0, 60.0, 500.0, 32_000.0]),
    values=st.lists(st.floats(-1e30, 1e30) | st.just(np.nan), min_size=1, max_size=5),
)
@settings(max_examples=25)
def test_any_strip_can_be_drawn(leads, count, rate_hz, values):
    strip = Recording(dict.fromkeys(leads, np.resize(values, count)), rate_hz)
    paths = document(Result.rejected("e", Metadata(), "bad", "Bad."), Evidence(strip)).xpath("//path/@d")
    assert paths
    assert not any("nan" in path or "inf" in path for path in paths)
