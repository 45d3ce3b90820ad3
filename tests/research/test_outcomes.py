import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines import datasets
from lifelines.statistics import logrank_test
from lifelines.utils import concordance_index
from sklearn.metrics import roc_auc_score

from fqrs.synthetic import synthetic_ecg
from fqrs_research.outcomes.concordance import concordance
from fqrs_research.outcomes.cox import Term
from fqrs_research.outcomes.cut_search import (
    corrected_minimum_p,
    find_cut_point,
    hold_out_third,
    log_rank_profile,
)
from fqrs_research.outcomes.models import multivariable, univariable
from fqrs_research.outcomes.survival import FollowUp
from fqrs_worker.analysis import analyze
from fqrs_worker.options import AnalysisSettings, load_options

OUTCOME = ("--time", "t", "--event", "e")


def simulate(seed, ratio, threshold=0.6, patients=600):
    rng = np.random.default_rng(seed)
    marker = rng.random(patients)
    death, censoring = (
        rng.exponential(np.where(marker > threshold, 10 / ratio, 10)),
        rng.uniform(1, 10, patients),
    )
    return FollowUp(np.minimum(death, censoring), death < censoring), marker


@pytest.fixture
def cohort(tmp_path, write_csv):
    def write(follow_up, **columns):
        columns = {"t": follow_up.time, "e": follow_up.event.astype(int), **columns}
        rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
        return write_csv(tmp_path / "cohort.csv", rows)

    return write


def test_rossi_matches_the_published_cox_model(run, tmp_path):
    """The recidivism study of Rossi et al. 1980, the standard worked example of Cox regression."""
    published = {
        "fin": -0.379,
        "age": -0.057,
        "race": 0.314,
        "wexp": -0.150,
        "mar": -0.434,
        "paro": -0.085,
        "prio": 0.091,
    }
    datasets.load_rossi().to_csv(path := tmp_path / "rossi.csv", index=False)
    report = run(
        "outcomes", path, "--time", "week", "--event", "arrest", "--marker", *published, "--bootstrap", 0
    )
    model = report["cox"]["multivariable"]
    assert {name: fit["coefficient"] for name, fit in model["full"].items()} == pytest.approx(
        published, abs=6e-4
    )
    assert model["full"]["fin"]["standard_error"] == pytest.approx(0.191, abs=6e-4)
    assert model["removed"][0]["marker"] == "paro"
    assert set(model["final"]) == {"age", "prio"}


def test_the_leukaemia_trial_matches_its_published_values(run, tmp_path):
    """Freireich et al. 1963: 6-mercaptopurine against placebo."""
    datasets.load_leukemia().to_csv(path := tmp_path / "trial.csv", index=False)
    report = run("outcomes", path, "--time", "t", "--event", "status", "--marker", "Rx")
    assert report["cox"]["univariable"]["Rx"]["hazard_ratio"] == pytest.approx(4.817, abs=1e-3)
    assert report["cox"]["univariable"]["Rx"]["harrell_c"] == pytest.approx(0.69, abs=1e-3)
    curves = report["kaplan_meier"]["Rx"]
    assert curves["log_rank"]["chi_square"] == pytest.approx(16.79, abs=0.01)
    assert [curves["groups"][arm]["median_survival"] for arm in "01"] == [23, 8]
    treated, placebo = ({row["time"]: row for row in curves["groups"][arm]["risk_table"]} for arm in "01")
    assert (treated[10]["at_risk"], treated[10]["survival"]) == (15, pytest.approx(0.753, abs=1e-3))
    assert placebo[30]["survival"] == 0


@settings(max_examples=10)
@given(st.lists(st.tuples(st.integers(0, 6), st.booleans()), min_size=4, max_size=12))
def test_the_fast_log_rank_equals_lifelines_at_every_split(patients):
    times, events = (np.array(column) for column in zip((0, True), (7, False), *patients, strict=True))
    profile = log_rank_profile(np.unique(times, return_inverse=True)[1], events)
    for size in range(1, len(times), 2):
        expected = logrank_test(times[:size], times[size:], events[:size], events[size:]).test_statistic
        assert profile[size - 1] == pytest.approx(expected, abs=1e-6)


def search(follow_up, marker, samples):
    return find_cut_point(follow_up, marker, hold_out_third(follow_up, 0), samples, np.random.default_rng(0))


@pytest.mark.parametrize("threshold", [0.3, 0.6])
def test_a_known_threshold_is_found_and_confirmed(threshold):
    found = search(*simulate(1, ratio=3, threshold=threshold), samples=2500)
    assert found["cut_point"] == pytest.approx(threshold, abs=0.03)
    assert found["held_out"]["ci95"][0] > 1.5
    assert found["held_out"]["patients"] == 200
    assert found["confirmed"]


def test_without_a_threshold_the_held_out_third_sees_through_the_search():
    searches = [search(*simulate(seed, ratio=1, patients=300), samples=60) for seed in range(8)]
    assert not any(found["confirmed"] for found in searches)
    derived, checked = (
        np.mean([s[part]["log_rank_p"] for s in searches]) for part in ("derivation", "held_out")
    )
    assert derived < checked
    assert np.median([np.ptp(found["bootstrap_range95"]) for found in searches]) > 0.5


def test_the_corrected_p_holds_its_level_where_there_is_no_threshold():
    p_values = [corrected_minimum_p(*simulate(seed, ratio=1, patients=400)) for seed in range(600)]
    assert np.mean(np.array(p_values) < 0.05) == pytest.approx(0.05, abs=0.025)


def test_a_horizon_censors_later_events(run, cohort):
    follow_up, marker = simulate(0, 3, patients=150)
    report = run(
        "outcomes", cohort(follow_up, m=marker), *OUTCOME, "--marker=m", "--horizon", 2, "--bootstrap", 0
    )
    early = follow_up.event & (follow_up.time <= 2)
    assert report["cohort"]["events"] == early.sum()
    assert report["cohort"]["risk_table"][-1]["time"] == 2
    described = report["markers"]["m"]
    assert described["roc_auc"] == pytest.approx(roc_auc_score(early, marker))
    wins = marker[early, None] > marker[~early]
    delong = wins.mean(axis=1).var(ddof=1) / early.sum() + wins.mean(axis=0).var(ddof=1) / (~early).sum()
    assert described["roc_auc_se"] == pytest.approx(np.sqrt(delong))


def test_scales_dichotomies_gaps_and_subgroups(run, cohort):
    follow_up, marker = simulate(0, 3, patients=150)
    sex = np.where(np.arange(150) % 3, "M", "F")
    lvef = np.where(np.arange(150) < 5, "NA", (40 - 25 * marker + np.arange(150) % 7).round())
    path = cohort(follow_up, micro_fragmentation=2 ** (3 * marker), exponent=3 * marker, lvef=lvef, sex=sex)
    markers = ("--marker", "micro_fragmentation,exponent", "--marker", "LVEF", "sex")
    report = run(
        "outcomes", path, *OUTCOME, *markers, "--cut", "lvef<25", "--subgroup", "sex", "--bootstrap", 0
    )
    plain, split = report["cox"]["univariable"], report["cox"]["dichotomised"]["univariable"]
    assert plain["micro_fragmentation"]["hazard_ratio"] == pytest.approx(plain["exponent"]["hazard_ratio"])
    assert report["cox"]["multivariable"]["redundant"] == ["exponent"]
    assert report["kendall_tau"][0]["tau"] == pytest.approx(1)
    assert split["micro_fragmentation"]["scale"] == "> 3.5 against ≤ 3.5"
    assert (plain["LVEF"]["patients"], plain["sex"]["patients"]) == (145, 150)
    assert plain["LVEF"]["hazard_ratio"] < 1 < split["LVEF"]["hazard_ratio"]
    assert plain["sex"]["scale"] == "M against F"
    women = report["subgroups"]["sex"]["F"]
    assert (women["patients"], women["markers"]["sex"]["continuous"]["hazard_ratio"]) == (50, None)


def test_a_group_without_events_has_no_hazard_ratio(run, cohort):
    follow_up, marker = simulate(0, 1, patients=60)
    report = run(
        "outcomes", cohort(follow_up, m=~follow_up.event & (marker > 0.5)), *OUTCOME, "--marker", "m"
    )
    assert report["cox"]["univariable"]["m"]["hazard_ratio"] is None
    assert "No finite hazard ratio" in report["notes"][0]


def test_confirmed_cut_points_reach_a_worker_and_names_stay_text(run, cohort, tmp_path):
    follow_up, marker = simulate(1, 3)
    hostile = "<b>$\\x$[/]"
    path = cohort(follow_up, fqrs_V3=marker, fqrs_I=marker[::-1], **{hostile: marker > 0.2})
    printed = run(
        "outcomes",
        path,
        *OUTCOME,
        "--marker",
        "leads",
        hostile,
        "--bootstrap",
        100,
        "-o",
        tmp_path,
        text=True,
    )
    assert hostile in printed
    page = (tmp_path / "report.html").read_text()
    assert "<b>" not in page
    assert page.count("data:image/png") == 6
    options = load_options(AnalysisSettings(cut_points=tmp_path / "cut-points.json"))
    assert json.loads((tmp_path / "cut-points.json").read_text())["format_version"] == 1
    assert options.cut_points == {"V3": pytest.approx(0.6, abs=0.03)}
    assert analyze(synthetic_ecg(notched_leads=["V3"]), options).fqrs.leads["V3"].above_cut_point


@pytest.mark.parametrize("scores_format", ["jsonl", "csv"])
def test_scores_join_to_the_right_patient(run, site, cohort, tmp_path, scores_format):
    scores = tmp_path / "scores"
    run("score", site, "--format", scores_format, "--jobs", 1, "--output", scores, text=True)
    numbers = np.arange(25)[::-1]
    follow_up = FollowUp(1.0 + numbers, numbers % 2 == 1)
    path = cohort(follow_up, mrn=[f"P{n}" for n in numbers], file=[f"e{2 * n}" for n in numbers])
    command = ("outcomes", path, *OUTCOME, "--marker", "fqrs_global", "--scores", scores)
    assert "--ecg first" in run(*command, fails=True)
    assert "See --match" in run(*command, "--id", "file", fails=True)
    by_patient, by_record = run(*command, "--ecg", "first"), run(*command, "--match", "record")
    assert by_patient["markers"] == by_record["markers"] != run(*command, "--ecg", "last")["markers"]
    assert by_patient["markers"]["fqrs_global"]["roc_auc"] > 0.95
    assert "1 (P24)" in by_patient["notes"][0]


def test_scores_of_several_models_are_refused(run, cohort):
    follow_up, marker = simulate(0, 1, patients=20)
    path = cohort(follow_up, V3=marker, model_name=["notch"] * 20, model_version=["a", "b"] * 10)
    assert "several models" in run("outcomes", path, *OUTCOME, "--marker", "V3", fails=True)


def test_events_coded_one_and_two_need_the_users_word(run, tmp_path):
    (path := tmp_path / "t.csv").write_text("t,e,m\n1,2,3\n2,1,1\n3,2,1\n4,2,2\n5,1,4\n")
    assert "--event-value" in run("outcomes", path, *OUTCOME, "--marker", "m", fails=True)
    assert run("outcomes", path, *OUTCOME, "--marker", "m", "--event-value", 2)["cohort"]["events"] == 3


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("-1,1,1\n2,0,2", (), "line 2, column t: '-1' is a negative time"),
        ("1,0,1\n2,0,2", (), "No patient has an event"),
        ("1,1,1\n2,0,1", (), "tells no patients apart"),
        ("1,1,1\n2,0,2\n3,1,<5", (), "'<5' is not a number"),
        ("\n".join(f"{n},1,{n} ms" for n in range(13)), (), "13 categories"),
        ("1,1,0\n2,0,2", ("--log2", "m"), "no logarithm"),
        ("1,1,1\n2,0,2", ("--marker", "x"), "no column x"),
        ("1,1,1\n2,0,2", ("--marker", "t"), "is the outcome"),
        ("1,1,1\n2,0,2", ("--cut", "m"), "not of the form"),
        ("1,1,1\n2,0,2", ("--horizon", 0), "above 0"),
    ],
)
def test_mistakes_get_a_message(run, tmp_path, rows, options, message):
    (path := tmp_path / "t.csv").write_text(f"t,e,m\n{rows}\n")
    assert message in run("outcomes", path, *OUTCOME, "--marker", "m", *options, fails=True)


def test_json_has_no_infinities(run, tmp_path):
    (path := tmp_path / "t.csv").write_text("t,e,m\n1,1,1\n2,0,2\n3,0,3\n4,0,0\n")
    printed = run("outcomes", path, *OUTCOME, "--marker", "m", "--format", "json", text=True)
    assert json.loads(printed, parse_constant=pytest.fail)["cohort"]["median_survival"] is None


@pytest.mark.parametrize("seed", range(2))
def test_shuffling_the_rows_changes_nothing(run, write_csv, tmp_path, seed):
    """With many tied times, where the order could decide a rank, a draw or a held-out patient."""
    rng = np.random.default_rng(seed)
    follow_up, marker = simulate(seed, 4, patients=80)
    rows = [
        {
            "id": f"P{at}",
            "t": np.ceil(time),
            "e": rng.choice(["cv", "CV", "cv", "other"]) if event else "alive",
            "m": round(value, 1) if at % 17 else "",
            "group": rng.choice(["a", "A", "b", "c"]),
            "age": rng.integers(40, 50),
            "sex": rng.choice(["F", "M"]),
        }
        for at, (time, event, value) in enumerate(zip(follow_up.time, follow_up.event, marker, strict=True))
    ]
    design = [("--competing", "other", "--strata", "sex"), ("--subgroup", "sex", "--adjust", "age")][seed]
    options = (*OUTCOME, "--event-value", "cv", "--marker", "m", "group", "--bootstrap", 20, *design)
    first, second = (
        run("outcomes", write_csv(tmp_path / "t.csv", rng.permutation(rows)), *options) for _ in range(2)
    )
    assert first["cut_points"]["m"]
    assert first == second


@given(st.lists(st.tuples(st.integers(0, 5), st.booleans(), st.integers(0, 9)), max_size=30))
def test_harrells_c_equals_lifelines(patients):
    time, event, risk = map(np.array, zip((0, True, 3), (6, False, 3), *patients, strict=True))
    assert concordance(FollowUp(time, event), risk).value == pytest.approx(
        concordance_index(time, -risk, event)
    )


def test_the_final_model_is_refitted_on_all_who_have_its_markers():
    follow_up, marker = simulate(0, 4, patients=200)
    noise = np.where(np.arange(200) < 100, np.arange(200) % 2, np.nan)
    terms = [Term("m", marker[:, None]), Term("noise", noise[:, None])]
    model = multivariable(follow_up, terms)
    assert (model["patients"], list(model["final"]), model["refitted"]["patients"]) == (100, ["m"], 200)
    assert model["refitted"]["final"]["m"]["ci95"] == univariable(follow_up, terms[0])["ci95"]


def test_a_category_without_events_leaves_the_others_their_ratios():
    follow_up, marker = simulate(0, 3, patients=120)
    spared = ~follow_up.event & (np.arange(120) < 20)
    exposed = (marker > 0.6) & ~spared
    found = univariable(follow_up, Term("m", np.array([exposed, spared], float).T, ("a", "b", "c")))
    without = univariable(follow_up[~spared], Term("m", exposed[~spared, None] * 1.0))
    assert found["levels"]["c"]["hazard_ratio"] is None
    assert found["levels"]["b"]["ci95"] == pytest.approx(without["ci95"], rel=1e-4)


def test_a_protective_cut_point_keeps_its_direction_in_a_worker(run, cohort, tmp_path):
    follow_up, marker = simulate(1, 3)
    path = cohort(follow_up, fqrs_V3=1 - marker)
    report = run("outcomes", path, *OUTCOME, "--marker", "leads", "--bootstrap", 50, "-o", tmp_path)
    assert report["cut_points"]["fqrs_V3"]["direction"] == "protective"
    stored = json.loads((tmp_path / "cut-points.json").read_text())
    assert (stored["format_version"], stored["protective"]) == (2, ["V3"])
    options = load_options(AnalysisSettings(cut_points=tmp_path / "cut-points.json"))
    leads = [
        analyze(synthetic_ecg(notched_leads=notched), options).fqrs.leads["V3"] for notched in (["V3"], [])
    ]
    assert [(lead.above_cut_point, lead.below_cut_point) for lead in leads] == [(None, False), (None, True)]
