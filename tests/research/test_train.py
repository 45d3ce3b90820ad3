import json
from dataclasses import replace

import numpy as np
import pytest

from fqrs.api import read
from fqrs.synthetic import synthetic_ecg
from fqrs_research.ecg_folder import EcgFolder
from fqrs_research.leads.dataset import Sources, load_dataset
from fqrs_research.leads.validation import CHOSEN, Plan, Strategy, cross_validate, select_examples
from fqrs_worker.analysis import analyze
from fqrs_worker.analysis.fragmentation.features import FEATURE_SETS
from fqrs_worker.options import load_options

QUICK = ("--repeats", 1, "--trials", 2)


def sheets(site):
    return site, "--labels", site / "labels.csv", "--records", site / "records.csv"


@pytest.fixture(scope="module")
def trained(run, site, tmp_path_factory):
    output = tmp_path_factory.mktemp("model")
    return output, run("train", *sheets(site), *QUICK, "-o", output, "--labelled-by", "By construction.")


@pytest.fixture(scope="module")
def dataset(site):
    sources = Sources(EcgFolder(site, read), [site / "labels.csv"], site / "records.csv")
    return load_dataset(sources, FEATURE_SETS["notch"], surrogate_seed=0)


def test_training_reports_on_held_out_patients(trained):
    output, report = trained
    assert (report["data"]["patients"], report["data"]["leads"], report["data"]["unanimous_leads"]) == (
        24,
        288,
        287,
    )
    assert report["model"]["training"]["leads"] == 287
    assert report["overall"]["roc_auc"]["ci95"][0] > 0.95
    assert set(report["by_kernel"]) == {"linear", "poly", "rbf"}
    assert set(report["by_qrs_width"]) == {"narrow", "wide"}
    assert len(report["splits"]) == 5
    assert report["shap"][0]["mean_absolute_shap"] > 3 * report["shap"][-1]["mean_absolute_shap"]
    assert json.loads((output / "report.json").read_text()) == report
    assert (output / "report.html").read_text().count("data:image/png") == 2
    assert "By construction." in (output / "site.md").read_text()


def test_a_worker_loads_the_trained_model_by_its_setting(trained, monkeypatch):
    output, report = trained
    monkeypatch.setenv("FQRS_MODEL", str(output / "site.onnx"))
    result = analyze(synthetic_ecg(99, notched_leads=["V4"]), load_options())
    assert (result.model.name, result.model.version) == ("site", report["model"]["version"])
    assert (result.fqrs.leads["V4"].call, result.fqrs.leads["V1"].call) == ("present", "absent")


def test_evaluating_on_the_training_ecgs_says_so(run, site, trained):
    printed = run("evaluate", *sheets(site), "--model", trained[0], text=True)
    assert "48 of these ECGs trained the model" in printed
    assert "ROC AUC" in printed


def test_sheets_are_compared_alone_and_combined_and_a_seed_repeats(run, site, tmp_path):
    header, *lines = (site / "labels.csv").read_text().splitlines()
    for name, part in (("north", lines[:144]), ("south", lines[144:])):
        (tmp_path / f"{name}.csv").write_text("\n".join([header, *part]))
    labels = ("--labels", tmp_path / "north.csv", "--labels", tmp_path / "south.csv")
    options = ("--records", site / "records.csv", "--kernel", "linear", "--balance", "--features", "villa")
    first, second = (run("train", site, *labels, *options, *QUICK, "-o", tmp_path) for _ in range(2))
    assert first == second
    assert {name: set(tested) for name, tested in first["by_strategy"].items()} == {
        name: {"north", "south"} for name in ("all labels", "north alone", "south alone")
    }
    assert first["model"]["training"]["leads"] == 2 * first["model"]["training"]["fragmented_leads"]


def test_no_patient_leaks_into_their_own_score(dataset):
    """Features that only name the patient, and labels that go by patient: a leak would score perfectly."""
    rng = np.random.default_rng(0)
    owner = np.arange(len(dataset.rows)) // 3
    labels = rng.permutation(96)[owner] % 2
    rows = rng.normal(size=(96, 8))[owner]
    named = replace(
        dataset,
        rows=rows,
        patients=owner.astype(str),
        votes=3 * labels[None],
        surrogate_rows=rows[:0],
        surrogate_origins=owner[:0],
    )
    validation = cross_validate(named, [Strategy("all")], Plan(["rbf"], trials=2, repeats=1))
    assert np.mean((validation.scores["all"][CHOSEN][0] > 0.5) == labels) < 0.7


def test_surrogates_come_only_from_the_training_patients(dataset):
    allowed = np.isin(dataset.patients, ["p0", "p1", "p2"])
    examples = select_examples(dataset, Strategy("wide", surrogates=True), allowed, Plan())
    assert examples.surrogate.any()
    assert examples.labels[examples.surrogate].all()
    assert set(examples.patients) == {"p0", "p1", "p2"}
    assert not select_examples(dataset, Strategy("plain"), allowed, Plan()).surrogate.any()


@pytest.mark.parametrize(
    ("sheet", "options", "message"),
    [
        ("record,V1\ne0,1\ne1,0\n", (), "--one-ecg-per-patient"),
        ("record,V1\ne0,1\ne1,0\n", ("--one-ecg-per-patient",), "Too few patients"),
        ("record,V1,V2\ne0,x,\n", (), "--blank-is-absent"),
        ("record,V1\nlabels,0\n", ("--one-ecg-per-patient",), "No ECG could be measured"),
        ("record,V1\ne0,1\n", ("--name", "../up"), "cannot name a model"),
        ("record,V1\ne0,1\n", ("--name", "report"), "another name"),
        ("record,V1\ne0,1\n", ("--features", "all"), "no feature set"),
    ],
)
def test_mistakes_get_a_message(run, site, tmp_path, sheet, options, message):
    (tmp_path / "sheet.csv").write_text(sheet)
    assert message in run(
        "train", site, "--labels", tmp_path / "sheet.csv", "-o", tmp_path, *options, fails=True
    )
