"""Label sheets that could be misread, agreement between readers and models, and small samples."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binomtest, norm
from sklearn.metrics import cohen_kappa_score, roc_auc_score
from typer.testing import CliRunner

from fqrs.cli import app
from fqrs_research.account import Account
from fqrs_research.deployment import verdict
from fqrs_research.errors import StudyError
from fqrs_research.leads.labels import read_labels
from fqrs_research.leads.readers import fleiss_kappa
from fqrs_research.metrics import agreement, paired_difference
from fqrs_research.outcomes.concordance import roc_area
from fqrs_research.small_samples import auc_interval
from fqrs_research.tables import read_table


@pytest.fixture
def votes(tmp_path):
    def read(text, dash_means=None):
        (tmp_path / "sheet.csv").write_text(text, encoding="utf-8")
        table = read_table(tmp_path / "sheet.csv", ["record"], [])
        labels = read_labels(table, list(map(Path, table.texts("record"))), False, dash_means, Account())
        return {lead: tuple(tally) for (_, lead), tally in labels.totals.items()}

    return read


@pytest.mark.parametrize(
    "text",
    [
        "record,reader,II,III\na,A,1,0\na,B,-,–\na,C,+,-\n",
        "record,reader,D2,D3\na,A,1,0\na,B,0,0\na,C,1,0\n",
        ""
        "record,lead,reader_1,reader_2,reader_3,readers_agree,reader_1_comment\n"
        "a,II,1,0,1,0,\na,III,0,0,0,1,ok\n",
        "record,lead,Rater Smith,Rater Jones,Rater Li,rater consensus\na,II,1,0,1,1\na,III,0,0,0,0\n",
        ""
        "record,II_readerA,II_readerB,II_readerC,II_reader_agreement,III_reader1,III_reader2,III_reader3\n"
        "a,1,0,1,0,0,0,0\n",
    ],
)
def test_only_labels_count_as_votes(votes, text):
    assert votes(text) == {"II": (2, 3), "III": (0, 3)}


def test_a_dash_is_read_by_its_company_or_by_the_users_word(votes):
    assert votes("record,I,II,III\na,1,0,-\n") == {"I": (1, 1), "II": (0, 1)}
    for unclear in ("record,I,II\na,x,-\n", "record,I,II,III\na,+,-,0\n"):
        with pytest.raises(StudyError, match="--dash-means"):
            votes(unclear)
        assert votes(unclear, "absent")["II"] == (0, 1)
        assert "II" not in votes(unclear, "unread")


@pytest.mark.parametrize(
    "text",
    ["record,II,II_reader1,II_reader2\na,1,1,0\n", "record,lead,reader1,reader2,reader_ok\na,II,1,1,1\n"],
)
def test_a_column_that_may_be_no_reader_stops_the_run(votes, text):
    with pytest.raises(StudyError, match="--ignore-column"):
        votes(text)


def test_readers_and_two_models_are_compared_on_the_same_leads(run, site, write_csv, tmp_path):
    rng = np.random.default_rng(0)
    first = rng.random((24, 2)) < 0.5
    second = first ^ (rng.random(first.shape) < 0.2)
    rows = [
        {"record": f"e{2 * n}", "patient": n, "reader": name, "V1": int(own[n, 0]), "V2": int(own[n, 1])}
        for name, own in (("A", first), ("B", second))
        for n in range(24)
    ]
    rows.append({"record": "e1", "patient": "00", "reader": "A", "V1": 0, "V2": 0})
    report = run("evaluate", site, "--labels", write_csv(tmp_path / "two.csv", rows), "--against", "villa")
    assert (report["input"]["ecgs"], report["input"]["patients"]) == (25, 24)
    assert any("0 and 00" in note for note in report["notes"])
    (pair,) = report["readers"]["pairs"]
    assert pair["kappa"]["value"] == pytest.approx(cohen_kappa_score(first.ravel(), second.ravel()))
    assert pair["kappa"]["ci95"][0] < pair["kappa"]["value"] < pair["kappa"]["ci95"][1]
    other = report["comparison"]
    gap = report["overall"]["brier"]["value"] - other["overall"]["brier"]["value"]
    assert (other["model"]["name"], other["difference"]["brier"]["value"]) == ("villa", pytest.approx(gap))


def test_fleiss_kappa_by_hand():
    """Pairs agree in 1, 1, 1/3 and 1/3 of four leads, and half of all labels are positive."""
    assert fleiss_kappa(np.array([3, 0, 1, 2]), np.full(4, 3), np.ones(4)) == pytest.approx(
        (2 / 3 - 0.5) / 0.5
    )


def test_pairing_narrows_a_difference_to_what_delong_gives():
    rng = np.random.default_rng(0)
    labels = np.arange(300) < 100
    better = labels + rng.normal(size=300)
    worse = better + rng.normal(scale=0.6, size=300)
    found = paired_difference(better, worse, labels * 1.0, np.arange(300).astype(str), 0)["roc_auc"]
    assert found["value"] == pytest.approx(roc_auc_score(labels, better) - roc_auc_score(labels, worse))
    wins = (better[:100, None] > better[100:]) * 1.0 - (worse[:100, None] > worse[100:])
    error = np.sqrt(wins.mean(axis=1).var(ddof=1) / 100 + wins.mean(axis=0).var(ddof=1) / 200)
    assert np.ptp(found["ci95"]) / 3.92 == pytest.approx(error, rel=0.15)
    assert error < roc_area(labels, better)["roc_auc_se"]


@pytest.mark.parametrize("positives", [1, 3, 40])
def test_no_miss_gives_an_exact_interval_and_none_has_no_width(positives):
    labels = (np.arange(100) < positives) * 1.0
    found = agreement(0.1 + 0.8 * labels[None], labels, np.arange(100).astype(str), 0)
    assert found["sensitivity"]["ci95"] == pytest.approx(
        list(binomtest(positives, positives).proportion_ci())
    )
    intervals = [each["ci95"] for each in found.values() if isinstance(each, dict) and each["ci95"]]
    assert len(intervals) == 6
    assert all(low < high for low, high in intervals)


@pytest.mark.parametrize(("area", "positive", "negative"), [(0.5, 4, 30), (0.9, 3, 20), (0.97, 8, 8)])
def test_the_small_sample_auc_interval_covers(area, positive, negative):
    rng, shift = np.random.default_rng(0), np.sqrt(2) * norm.ppf(area)
    seen = (rng.normal(shift, size=(400, positive, 1)) > rng.normal(size=(400, 1, negative))).mean(
        axis=(1, 2)
    )
    covered = {
        each: (ends := auc_interval(each, positive, negative))[0] <= area <= ends[1] for each in set(seen)
    }
    assert np.mean([covered[each] for each in seen]) > 0.93


@pytest.mark.parametrize(
    ("interval", "offered"), [([0.3, 0.6], False), ([0.49, 0.9], False), (None, False), ([0.51, 0.7], True)]
)
def test_only_an_interval_above_chance_is_offered(interval, offered):
    assert verdict({"roc_auc": {"value": 0.6, "ci95": interval}})["offered"] is offered


def test_a_detector_of_noise_is_not_offered(site, write_csv, tmp_path):
    rows = ({"record": f"e{n}", "patient": n // 2, "label": n % 2} for n in range(48))
    options = ("--labels", write_csv(tmp_path / "noise.csv", rows), "--name", "noise", "-o", tmp_path)
    only = "--only=qrs,raw,pca,stats,bayes"
    printed = CliRunner().invoke(app, ["detectors", "train", str(site), *map(str, options), only])
    assert printed.stdout.startswith("What was read")
    assert "FQRS_DETECTORS" not in printed.output
    assert "Not for deployment" in printed.stderr
    assert "Not for deployment" in (tmp_path / "noise.md").read_text()
