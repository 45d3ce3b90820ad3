"""Figures of R's survival package 3.5-3: from its vignettes where a test says so, else from a run."""

from pathlib import Path

import numpy as np
import pytest
from lifelines import datasets
from pytest import approx  # noqa: PT013

from fqrs_research.outcomes.cohort import Question, read_cohort
from fqrs_research.outcomes.models import interaction, multivariable
from fqrs_research.outcomes.study import analyse

PBC = Path(__file__).with_name("data") / "pbc.csv"


def full_model(*question, **options):
    cohort = read_cohort(Question(*question, **options))
    return multivariable(cohort.follow_up, [], [marker.term for marker in cohort.markers])


def column(estimates, key):
    return [estimate[key] for estimate in estimates.values()]


@pytest.fixture(scope="module")
def lung(tmp_path_factory):
    datasets.load_lung().to_csv(path := tmp_path_factory.mktemp("lung") / "lung.csv", index=False)
    return path, "time", "status", ["age", "sex", "wt.loss"]


@pytest.fixture(scope="module")
def pbc():
    options = {"log2": ["bili"], "categorical": ["stage"], "adjust": ["age", "sex"], "competing": ["1"]}
    return analyse(read_cohort(Question(PBC, "time", "status", ["bili", "stage"], "2", **options)), 0, 0)


def test_lung_gives_the_model_in_the_vignette(lung):
    """summary(cfit1) in "A package for survival analysis in R"."""
    model = full_model(*lung)
    assert (model["patients"], model["events"]) == (214, 152)
    assert column(model["full"], "coefficient") == approx([0.0200882, -0.5210319, 0.0007596], abs=5e-6)
    assert column(model["full"], "standard_error") == approx([0.0096644, 0.1743541, 0.0061934], abs=1e-6)
    assert model["full"]["sex"]["ci95"] == approx([0.4220, 0.8359], abs=1e-4)
    assert (model["harrell_c"], model["harrell_c_se"]) == approx((0.612, 0.027), abs=5e-4)


def test_lung_by_institution_gives_the_stratified_model_in_the_vignette(lung):
    """Its cfit2. C, and the test worked out from R's Schoenfeld residuals, are from a run."""
    model = full_model(*lung, strata=["inst"])
    assert column(model["full"], "coefficient") == approx([0.0235, -0.5160, -0.0017], abs=5e-5)
    assert (model["harrell_c"], model["harrell_c_se"]) == approx((0.636778, 0.034026), abs=1e-6)
    assert list(model["proportional_hazards_p"].values()) == approx([0.67381, 0.13681, 0.60598], abs=1e-4)


def test_pbc_gives_the_model_in_the_vignette():
    """The baseline fit in the vignette on time-dependent covariates, which takes natural logarithms."""
    model = full_model(PBC, "time", "status", ["bili", "protime"], "2", log2=["bili", "protime"])
    assert np.array(column(model["full"], "coefficient")) / np.log(2) == approx(
        [0.930592, 2.890573], abs=1e-5
    )


def test_an_adjusted_marker_and_its_gain_in_c(pbc):
    found = pbc["cox"]["adjusted"]["bili"]
    assert [found["hazard_ratio"], *found["ci95"]] == approx([2.020959, 1.817923, 2.246672], abs=1e-5)
    assert found["harrell_c_se"] == approx(0.016951, abs=1e-6)
    gain = found["c_gain"]
    assert (gain["without"], gain["with"], gain["standard_error"]) == approx(
        (0.613634, 0.815081, 0.024623), abs=1e-6
    )


def test_a_marker_with_four_categories(pbc):
    found = pbc["cox"]["adjusted"]["stage"]
    assert column(found["levels"], "hazard_ratio") == approx([2.84517, 4.40144, 10.57153], rel=1e-4)
    assert (found["reference"], found["df"], found["chi_square"]) == ("1", 3, approx(51.1989, abs=1e-4))
    assert pbc["kaplan_meier"]["stage"]["log_rank"]["chi_square"] == approx(70.076238)


def test_covariates_outlast_the_elimination(pbc):
    final = pbc["cox"]["multivariable"]["final"]
    assert list(final) == ["age", "sex", "bili", "stage"]
    assert final["sex"]["p_value"] > 0.5


def test_a_transplant_competes_with_death(pbc):
    death, transplant = pbc["competing_risks"]["event"], pbc["competing_risks"]["competing"]["1"]
    expected = [(death, 0.5643590, 0.0392190), (transplant, 0.0838298, 0.0173024)]
    for cause, incidence, error in expected:
        (row,) = (row for row in cause["cumulative_incidence"] if row["time"] == 4000)
        assert (row["incidence"], row["standard_error"]) == approx((incidence, error), abs=1e-6)
        assert row["ci95"][0] < incidence < row["ci95"][1]
    assert transplant["cox"]["adjusted"]["bili"]["ci95"] == approx([1.234893, 2.187310], abs=1e-5)


def test_the_multivariable_roc_area():
    """By pROC 1.18, with DeLong's variance."""
    found = full_model(PBC, "time", "status", ["age", "sex", "bili"], "2", log2=["bili"])["discrimination"][
        "full"
    ]
    assert (found["roc_auc"], found["roc_auc_se"]) == approx((0.826739, 0.021168), abs=1e-6)
    curve = found["roc_curve"]
    assert -np.trapezoid(curve["sensitivity"], curve["specificity"]) == approx(0.8267, abs=2e-3)


@pytest.mark.parametrize(("group", "chi_square", "df"), [("sex", 4.07102, 1), ("stage", 7.88769, 3)])
def test_interactions(group, chi_square, df):
    """Stage 1 has two deaths. There, lifelines by itself gives up short of the maximum, at 7.33."""
    options = {"log2": ["bili"], "adjust": ["age", "sex"], "subgroups": [group]}
    cohort = read_cohort(Question(PBC, "time", "status", ["bili"], "2", **options))
    terms = cohort.markers[0].term, cohort.subgroups[group].term(group), [c.term for c in cohort.covariates]
    found = interaction(cohort.follow_up, *terms)
    assert (found["chi_square"], found["df"]) == (approx(chi_square, abs=1e-4), df)
