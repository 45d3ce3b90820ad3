"""What each release stored still opens. `write_release.py` made the archives, which never change."""

import json
import shutil
import tarfile
from pathlib import Path

import httpx
import pytest

import fqrs
from fqrs.records.opening import opened_store
from fqrs_worker.analysis import analyze
from fqrs_worker.options import AnalysisSettings, load_options
from tests.archive.helpers import Hospital
from tests.compatibility.write_release import KEEP_FOR_A_CENTURY
from tests.support.hospital import MqttUser
from tests.support.servers import ServeProcess

RESULTS = "ehr/ecg/results"


@pytest.fixture(scope="module", params=sorted(Path(__file__).parent.glob("*.tar.xz")), ids=lambda p: p.name)
def release(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(request.param) as archive:
        archive.extractall(folder, filter="data")
    return folder


def is_within(old, new):
    """Whether every old field has its old value; there may be new ones."""
    if isinstance(old, dict):
        return all(name in new and is_within(value, new[name]) for name, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(is_within, old, new))
    return old == new


def test_a_data_folder_opens_whole(release):
    expected = json.loads((release / "expected.json").read_text())
    service = ServeProcess(**KEEP_FOR_A_CENTURY)
    shutil.copytree(release / "data", service.data_dir)
    with service, httpx.Client(base_url=f"http://127.0.0.1:{service.http_port}", timeout=60) as http:
        for old in expected["results"]:
            stored = http.get(f"/v1/ecgs/{old['ecg_id']}").json()
            assert is_within(old | {"report_url": stored["report_url"]}, stored)
            assert stored["interpretation"] is stored["fqrs"]["burden"] is None
            assert "<svg" in http.get(f"/reports/{old['ecg_id']}").text
        assert http.get(f"/v1/ecgs/{expected['queued']}?wait_s=30").json()["status"] == "scored"
        assert http.get("/console/labels.csv").text == expected["labels_csv"]
        assert expected["dead_letter"] in http.get("/console/dead-letters").text
        assert http.post("/v1/ecgs", content=(release / "first.json").read_bytes()).json()["duplicate"]
        with MqttUser(service.mqtt_port, RESULTS, client_id="ehr") as ehr:
            for ecg_id in (*(each["ecg_id"] for each in expected["results"]), expected["queued"]):
                assert ehr.wait_for(RESULTS, ecg_id=ecg_id)["status"] == "scored"
        service.stop()
        assert not list(service.data_dir.glob("archive.sqlite*"))
        check_that_an_archive_takes_it_in(service.data_dir, expected)


def check_that_an_archive_takes_it_in(data_dir, expected):
    with opened_store(data_dir) as store, Hospital(store, f"sqlite:///{data_dir}/asked.sqlite") as hospital:
        labelled = [each.reviews for each in hospital.labels.newest()]
        hospital.years_later()
        for old in expected["results"]:
            assert is_within(old | {"report_url": None}, hospital.records.get(old["ecg_id"]).result.to_dict())
            assert hospital.records.evidence(old["ecg_id"]).median_beat
        assert [each.reviews for each in hospital.labels.newest()] == labelled != []


def test_a_trained_model_a_detector_and_cut_points_score_as_they_did(release):
    models = release / "models"
    settings = AnalysisSettings(
        model=str(models / "site.onnx"),
        detectors=str(models / "scar.onnx"),
        cut_points=models / "cut-points.json",
    )
    old = fqrs.Result.model_validate_json((models / "result.json").read_bytes())
    new = analyze(fqrs.read(models / "ecg.json"), load_options(settings))
    assert (new.ecg_id, new.model) == (old.ecg_id, old.model)
    assert new.detectors["scar"].score == pytest.approx(old.detectors["scar"].score, abs=0.01)
    assert {True, False} <= {lead.above_cut_point for lead in old.fqrs.leads.values()}
    for name, lead in old.fqrs.leads.items():
        assert new.fqrs.leads[name].score == pytest.approx(lead.score, abs=0.01)
        assert new.fqrs.leads[name].above_cut_point == lead.above_cut_point


def test_documented_imports_stay():
    from fqrs.synthetic import synthetic_ecg
    from fqrs_gateway.formats import decode
    from fqrs_gateway.hl7.builder import encode_ecg
    from fqrs_gateway.report import render
    from fqrs_gateway.schemas import json_schema
    from fqrs_worker.analysis import examine

    result, evidence = examine(decode(encode_ecg(synthetic_ecg())))
    assert result.ecg_id.encode() in render(result, evidence, "html")
    assert result.to_dict().keys() == json_schema("result")["properties"].keys()
