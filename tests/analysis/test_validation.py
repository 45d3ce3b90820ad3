"""The accuracy page's validation, on a simulated cohort whose hazards are known."""

from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from fqrs_research.accuracy.deaths import relate_to_death
from fqrs_research.accuracy.markers import HEADLINE
from fqrs_research.accuracy.reference import Record
from fqrs_research.accuracy.repeats import agreement
from fqrs_shared.result import Flags, Fragmentation, Interpretation, Measurements, MicroFragmentation, Result
from fqrs_shared.scores import RegionScore


def record(rng, category, qrs_ms=90.0, **facts):
    percent = rng.lognormal(1, 0.4)
    result = Result(
        ecg_id="0",
        status="scored",
        interpretation=Interpretation(
            fragmentation=category, micro_fragmentation="high" if percent > 4 else "normal", text=""
        ),
        measurements=Measurements(qrs_duration_ms=qrs_ms),
        flags=Flags(macro_fragmentation=bool(qrs_ms + rng.normal(0, 10) > 110)),
        fqrs=Fragmentation(burden=rng.uniform(0, 20), regions={"a": RegionScore(present=rng.random() < 0.3)}),
        micro_fragmentation=MicroFragmentation(percent=percent, abnormal=percent > 3.5),
    )
    return Record(Path(), {name: str(value) for name, value in facts.items()}, result)


def test_a_marker_that_only_stands_for_qrs_duration_is_said_to_add_nothing(tmp_path):
    rng, records = np.random.default_rng(0), []
    for number in range(500):
        category, qrs_ms = ("abnormal", "none", "undetermined")[number % 5 // 2], rng.uniform(70, 150)
        years = rng.exponential(3 / ((3 if category == "abnormal" else 1) * 1.3 ** ((qrs_ms - 110) / 10)))
        facts = {"age": rng.integers(30, 80), "sex": "MF"[number % 2], "died": int(years < 3)}
        records.append(record(rng, category, qrs_ms, years=min(years, 3), **facts))
    deaths = relate_to_death(records, tmp_path / "survival.png")
    headline, duration = deaths.rows[0], deaths.rows[-1]
    assert headline["Patients; deaths"].startswith("400;")
    assert float(headline["Adjusted"].split()[0]) == pytest.approx(3, rel=0.25)
    assert float(duration["Hazard ratio"].split()[0]) == pytest.approx(1.3, abs=0.08)
    beyond, alone, *_ = deaths.verdict.splitlines()
    assert ("`abnormal`" in beyond, "macro" in beyond, "macro" in alone) == (True, False, True)
    assert (tmp_path / "survival.png").read_bytes().startswith(b"\x89PNG")


def test_agreement_is_cohens_kappa_of_the_pairs_with_two_answers():
    rng = np.random.default_rng(0)
    answers = [("abnormal",) * 2] * 5 + [("abnormal", "none")] * 3 + [("none", "none")] * 12
    pairs = [tuple(record(rng, each) for each in pair) for pair in [*answers, ("abnormal", "undetermined")]]
    kappa = cohen_kappa_score(*zip(*answers, strict=True))
    assert agreement(HEADLINE, pairs) == f"κ {kappa:.2f}; in both: 5, in one: 3"
