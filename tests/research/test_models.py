import json
import shutil
import sys

import numpy as np
import pytest

from fqrs.synthetic import synthetic_ecg
from fqrs_models import ModelError, load_model, shipped_models
from fqrs_research.leads.export import save_lead_model
from fqrs_research.leads.svm import KERNELS, Examples, SvmSettings, fit_svm
from fqrs_worker.analysis import analyze
from fqrs_worker.analysis.fragmentation.features import FEATURE_SETS, FEATURE_VERSION
from fqrs_worker.options import AnalysisSettings, load_options

FEATURES = FEATURE_SETS["villa"]


@pytest.fixture(scope="module")
def examples():
    rng = np.random.default_rng(0)
    rows = rng.normal(5, 3, (300, len(FEATURES))).astype(np.float32).astype(float)
    labels = rows[:, 0] + rng.normal(size=300) > 6
    return Examples(rows, labels, (np.arange(300) // 5).astype(str), np.zeros(300, bool))


@pytest.fixture
def save(tmp_path, examples):
    def write(kernel="linear", features=FEATURES, feature_version=FEATURE_VERSION):
        svm, path = fit_svm(examples, SvmSettings(kernel)), tmp_path / "site.onnx"
        save_lead_model(
            path, svm, examples, features=features, feature_version=feature_version, labels="Made up."
        )
        return svm, path

    return write


def edit_card(path, **changes):
    card = path.with_suffix(".json")
    card.write_text(json.dumps(json.loads(card.read_text()) | changes))


@pytest.mark.parametrize("kernel", KERNELS)
def test_onnx_equals_scikit_learn_whatever_the_batch(save, examples, kernel):
    svm, path = save(kernel)
    model = load_model(path)
    together = model.score(examples.rows)
    np.testing.assert_allclose(together, svm.score(examples.rows), atol=1e-6)
    assert together.tolist() == [model.score(row[None])[0] for row in examples.rows]


def test_a_model_is_found_by_its_file_card_or_folder(save):
    _, path = save()
    assert load_model(path) is load_model(path.with_suffix(".json")) is load_model(str(path.parent))


def test_a_retrained_file_is_read_again(save):
    first = load_model(save("linear")[1])
    assert load_model(save("rbf")[1]).version != first.version


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-1]), "checksum"),
        (lambda path: path.unlink(), "no model"),
        (lambda path: path.with_suffix(".json").unlink(), "no card"),
        (lambda path: path.with_suffix(".json").write_text("{"), "not JSON"),
        (lambda path: edit_card(path, format_version=2), "Upgrade"),
        (lambda path: edit_card(path, features=FEATURES[::-1]), "other features"),
        (lambda path: edit_card(path, name="a|b"), "name"),
        (lambda path: edit_card(path, typical_absent=[1]), "typical_absent"),
        (lambda path: edit_card(path, kind="record"), "not a lead model"),
    ],
)
def test_a_damaged_model_is_refused(save, damage, message):
    _, path = save()
    damage(path)
    with pytest.raises(ModelError, match=message):
        load_model(path)


@pytest.mark.parametrize(
    "made_for", [{"feature_version": FEATURE_VERSION + 1}, {"features": ("x", *FEATURES[1:])}]
)
def test_a_worker_refuses_a_model_made_for_other_features(save, made_for):
    _, path = save(**made_for)
    with pytest.raises(ModelError, match="other features"):
        load_options(AnalysisSettings(model=str(path)))


def test_a_feature_that_is_not_finite_gets_no_score():
    model = load_model()
    with pytest.raises(ValueError, match="finite"):
        model.score(np.full((1, len(model.features)), np.nan))


def test_the_shipped_models_fit_the_analysis_and_own_up_to_their_labels():
    assert shipped_models() == ("notch", "villa")
    for name in shipped_models():
        model = load_options(AnalysisSettings(model=name)).model
        assert model.features == FEATURE_SETS[name]
        assert "model-labelled" in model.card.labels.lower()
        assert model.score(model.typical_absent[None])[0] < 0.4


def test_a_worker_applies_cut_points_from_its_setting(tmp_path, monkeypatch):
    model, path = load_model(), tmp_path / "cut-points.json"
    identity = {"name": model.name, "version": model.version}
    path.write_text(
        json.dumps({"format_version": 1, "model": identity, "cut_points": {"V3": 0.5, "V6": 0.5}})
    )
    monkeypatch.setenv("FQRS_CUT_POINTS", str(path))
    leads = analyze(synthetic_ecg(notched_leads=["V3"]), load_options()).fqrs.leads
    assert [leads[lead].above_cut_point for lead in ("V3", "V6", "I")] == [True, False, None]

    monkeypatch.setenv("FQRS_MODEL", "villa")
    with pytest.raises(ModelError, match="are for model notch"):
        load_options()


@pytest.mark.parametrize("cut_points", [{"V9": 0.5}, {"V3": 58}, {}])
def test_senseless_cut_points_are_refused(tmp_path, cut_points):
    path = tmp_path / "cut-points.json"
    path.write_text(json.dumps({"format_version": 1, "cut_points": cut_points}))
    with pytest.raises(ModelError, match="cut_points"):
        load_options(AnalysisSettings(cut_points=path))


def test_a_card_of_another_model_is_refused(save, tmp_path):
    _, path = save()
    shutil.copy(path.with_suffix(".json"), tmp_path / "kept")
    save("rbf")
    shutil.copy(tmp_path / "kept", path.with_suffix(".json"))
    with pytest.raises(ModelError, match="checksum"):
        load_model(path)


def test_a_missing_research_extra_is_explained(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "lifelines", None)
    assert "[research]" in run(
        "outcomes", "t.csv", "--time", "t", "--event", "e", "--marker", "m", fails=True
    )
