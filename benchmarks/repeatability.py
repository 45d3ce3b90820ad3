"""How far do measures move between two ECGs taken within 48 hours? python -m benchmarks.repeatability FOLDER

FOLDER holds WFDB records, and a records.csv with `record`, `patient` and `acquired_at` (or a month in
`acquired_on`). Each patient is judged by limits set on the others.
Those set on all belong in fqrs_gateway/console/history/measures.py.
Further folders are judged by the shipped limits, on each ECG and the next.
"""

import csv
import itertools
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

import fqrs
from fqrs_gateway.console.history.changes import Difference, difference
from fqrs_gateway.console.history.measures import MEASURES, Measure
from fqrs_shared.result import Result

WITHIN = timedelta(hours=48)
MONTH = timedelta(days=30)
# For each of three measures, so that a report on an unchanged heart seldom states any change.
COVERAGE = 0.975
BOOTSTRAPS = 2000
BLOCKS = ("left_bundle_branch_block", "right_bundle_branch_block", "paced")

Pair = tuple[Result, Result]
Timeline = list[tuple[datetime, Result]]
# A list for each patient.
Pairs = Sequence[Sequence[Pair]]


def score(folder: Path) -> list[Timeline]:
    patients = defaultdict[str, Timeline](list)
    with (folder / "records.csv").open(encoding="utf-8-sig") as table:
        for row in csv.DictReader(table):
            result = fqrs.analyze(fqrs.read(folder / f"{row['record']}.hea"))
            if result.status != "rejected":
                taken = datetime.fromisoformat(row.get("acquired_at") or f"{row['acquired_on']}-01")
                patients[row["patient"]].append((taken, result))
    return [sorted(patients[name], key=lambda ecg: ecg[0]) for name in sorted(patients)]


def pairs(timeline: Timeline, shortest: timedelta, longest: timedelta) -> list[Pair]:
    every = itertools.combinations(timeline, 2)
    return [(one, other) for (start, one), (end, other) in every if shortest <= end - start <= longest]


def differences(measure: Measure, patients: Pairs) -> list[list[Difference]]:
    found = ([difference(measure, *pair) for pair in patient] for patient in patients)
    return [kept for patient in found if (kept := [each for each in patient if isinstance(each, Difference)])]


def block_comes_or_goes(one: Result, other: Result) -> bool:
    """That is a true change, not scatter. Such pairs set no limit, but count when limits are judged."""
    patterns = {each.interpretation and each.interpretation.conduction for each in (one, other)}
    return len(patterns) > 1 and not patterns.isdisjoint(BLOCKS)


def steady(patients: Pairs) -> Pairs:
    return [[pair for pair in patient if not block_comes_or_goes(*pair)] for patient in patients]


def fit_limit(measure: Measure, patients: Pairs) -> float:
    """Each patient weighs the same, however many pairs they have."""
    found = differences(measure, steady(patients))
    distances = [measure.distance(each.earlier, each.later) for patient in found for each in patient]
    weights = [1 / len(patient) for patient in found for _ in patient]
    return float(np.quantile(distances, COVERAGE, weights=weights, method="inverted_cdf"))


def share(patients: Sequence[Sequence[bool]]) -> str:
    """Of pairs, with a 95% interval from resampling patients."""
    counts = np.array([(sum(patient), len(patient)) for patient in patients if patient])
    drawn = counts[np.random.default_rng(0).integers(len(counts), size=(BOOTSTRAPS, len(counts)))].sum(axis=1)
    low, high = np.percentile(drawn[:, 0] / drawn[:, 1], [2.5, 97.5])
    found, total = counts.sum(axis=0)
    return f"{found} of {total}, {found / total:.1%} ({low:.0%} to {high:.0%})"


def judge(title: str, patients: Pairs, limit: Callable[[Measure, int], float]) -> None:
    """`limit` gives a measure's limit for the patient at an index."""
    print(f"{title}, {sum(map(bool, patients))} patients. Pairs with a change:")
    any_change = [[False] * len(patient) for patient in patients]
    for measure in MEASURES:
        changes = [list[bool]() for _ in patients]
        for index, patient in enumerate(patients):
            theirs = limit(measure, index)
            for number, pair in enumerate(patient):
                if isinstance(found := difference(measure, *pair), Difference):
                    changes[index].append(measure.distance(found.earlier, found.later) > theirs)
                    any_change[index][number] |= changes[index][-1]
        print(f"  {measure.name}: {share(changes)}")
    print(f"  Any: {share(any_change)}")


def consecutive(timeline: Timeline, shortest: timedelta) -> list[Pair]:
    return [
        pair for two in itertools.pairwise(timeline) for pair in pairs(list(two), shortest, timedelta.max)
    ]


def report(timelines: list[Timeline]) -> None:
    close = [pairs(each, timedelta(), WITHIN) for each in timelines]
    for measure in MEASURES:
        print(f"{measure.name}: limit {fit_limit(measure, close):.3f}, shipped {measure.limit:.3f}")

    def without(measure: Measure, index: int) -> float:
        return fit_limit(measure, [*close[:index], *close[index + 1 :]])

    judge("Within 48 hours", close, without)
    judge("The same, where no block comes or goes", steady(close), without)
    judge(
        "Each ECG and the next, 30 days or more later",
        [consecutive(each, MONTH) for each in timelines],
        without,
    )


if __name__ == "__main__":
    report(score(Path(sys.argv[1])))
    for further in map(Path, sys.argv[2:]):
        steps = [consecutive(each, timedelta()) for each in score(further)]
        judge(further.name, steps, lambda measure, _: measure.limit)
