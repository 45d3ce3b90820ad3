"""Building a normal reference, and using it."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from fqrs.cli import app
from fqrs.synthetic import synthetic_ecg
from fqrs_models import ModelError
from fqrs_models.normal import SHIPPED_REFERENCE, load_reference
from fqrs_research.accuracy.normal.fitting import fit_range
from fqrs_worker.analysis import analyze
from fqrs_worker.analysis.interpretation.subject import Subject
from fqrs_worker.options import AnalysisSettings, load_options

ANTERIOR = ["V2", "V3", "V4"]


def population(count, male_ratio, decade_ratio, seed):
    rng = np.random.default_rng(seed)
    male, ages = rng.random(count) < 0.5, rng.uniform(20, 80, count)
    values = rng.lognormal(1, 0.3, count) * male_ratio**male * decade_ratio ** (ages / 10)
    return values, [Subject("male" if each else "female", age) for each, age in zip(male, ages, strict=True)]


def test_sex_and_age_are_allowed_for_where_they_matter():
    normal, effects = fit_range(*population(4000, 1.5, 0.9, seed=0))
    assert (effects["sex"].ratio, effects["age"].ratio) == pytest.approx((1.5, 0.9), rel=0.03)
    # A log-normal's 90th percentile lies 1.2816 standard deviations above its middle.
    assert normal.value_at(90, "male", 70) == pytest.approx(np.exp(1 + 0.3 * 1.2816) * 1.5 * 0.9**7, rel=0.03)
    assert normal.percentile_of(normal.value_at(90, "female", 30), "female", 30) == pytest.approx(90)
    assert normal.value_at(50, None, 5) == normal.value_at(50, "other", normal.ages_years[0])


def test_they_are_not_where_they_do_not_or_are_unknown():
    values = np.tile(np.linspace(1, 5, 100), 4)
    subjects = [Subject(sex, age) for sex in ("male", "female") for age in (30, 70) for _ in range(100)]
    for known in (subjects, [Subject(None, None)] * 400):
        normal, _ = fit_range(values, known)
        assert (list(normal.values), normal.ages_years) == (["any"], None)
        assert normal.value_at(50, "male", 70) == pytest.approx(np.median(values), abs=0.001)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A hospital in which every second normal ECG is notched in V2 to V4."""
    folder = tmp_path_factory.mktemp("normal")
    for number in range(42):
        ecg = synthetic_ecg(number, notched_leads=ANTERIOR * (number % 2), duration_s=6)
        leads = {lead: values.astype(int).tolist() for lead, values in ecg.leads.items()}
        message = {"sampling_rate_hz": 500, "unit": "uV", "leads": leads}
        (folder / f"{number}.json").write_text(json.dumps(message))
    return folder


def build(folder, output, *options):
    return CliRunner().invoke(app, ["reference", str(folder), "--output", str(output), *map(str, options)])


def test_a_sites_own_reference_changes_the_headline_and_is_named(site, tmp_path):
    built = build(site, tmp_path / "ours.json", "--one-ecg-per-patient", "--source", "Our clinic.")
    assert built.exit_code == 0, built.output
    card = (tmp_path / "ours.md").read_text()
    assert "Our clinic." in card
    assert "limits of normal are rough" in card
    options, ecg = (
        load_options(AnalysisSettings(reference=tmp_path / "ours.json")),
        synthetic_ecg(99, notched_leads=ANTERIOR[:2]),
    )
    own, shipped = analyze(ecg, options), analyze(ecg)
    assert own.fqrs.leads["V3"].normal_share_percent > 10 * shipped.fqrs.leads["V3"].normal_share_percent
    assert own.fqrs.burden_percentile < 60 < 90 < shipped.fqrs.burden_percentile
    assert own.interpretation.reference == f"ours {options.reference.version}"


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        (None, "--one-ecg-per-patient"),
        ("record,patient\n" + "".join(f"{n},P{n // 2}\n" for n in range(6)), "and 3 are usable"),
        ("record;patient;normal\n0;a;no\n1;b;yes\n", "and 1 are usable"),
        ("record,patient,sex\n0,a,1\n", "line 2, column sex"),
        ("record,patient,age\n0,a,300\n", "is no age"),
    ],
)
def test_unfit_input_is_refused_with_its_cause(site, tmp_path, table, complaint):
    (tmp_path / "records.csv").write_text(table or "record\n0\n")
    built = build(site, tmp_path / "ours.json", "--records", tmp_path / "records.csv")
    assert built.exit_code != 0
    assert complaint in built.output
    assert not (tmp_path / "ours.json").exists()


def test_a_reference_that_was_edited_or_is_for_other_measurements_is_refused(tmp_path):
    path, stored = tmp_path / "ours.json", json.loads(SHIPPED_REFERENCE.read_bytes())
    stored["notching"]["rarity"]["V6"][1] = 0.1
    other = load_reference().model_copy(update={"notching_version": 0})
    for content, complaint in (
        (json.dumps(stored), "was changed"),
        (json.dumps(stored | {"format_version": 99}), "Upgrade"),
        (other.model_copy(update={"version": other.checksum()}).model_dump_json(), "other measurements"),
    ):
        path.write_text(content)
        with pytest.raises(ModelError, match=complaint):
            load_options(AnalysisSettings(reference=path))


def test_the_shipped_reference_is_what_its_command_builds(test_data, tmp_path):
    folder = test_data / "ecg"
    built = build(folder, tmp_path / "normal.json", "--records", folder / "records.csv", "--hold-out")
    assert built.exit_code == 0, built.output
    ours, shipped = load_reference(tmp_path / "normal.json"), load_reference()
    assert ours.patients == shipped.patients
    for measure in ("burden", "filtered_burden", "micro_fragmentation_percent"):
        for sex, values in getattr(shipped, measure).values.items():
            assert getattr(ours, measure).values[sex] == pytest.approx(values, rel=0.03, abs=0.05)
