"""Agreement between one patient's successive ECGs."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Final

import numpy as np
from scipy.stats import spearmanr

from fqrs_research.accuracy.cohorts import Cohorts
from fqrs_research.accuracy.markers import MARKERS, Marker
from fqrs_research.accuracy.reference import Record, Rows

CLOSE_IN_TIME: Final = timedelta(hours=48)

Pairs = list[tuple[Record, Record]]


def compare_repeats(cohorts: Cohorts) -> Rows:
    def taken(record: Record) -> datetime:
        return datetime.fromisoformat(record.facts["acquired_at"])

    inpatients = _successive(cohorts["mimic"], lambda each: each.facts["acquired_at"])
    groups = {
        "MIMIC, within 48 hours": [(a, b) for a, b in inpatients if taken(b) - taken(a) <= CLOSE_IN_TIME],
        "Athletes, months apart": _successive(cohorts["athletes"], lambda each: each.facts["acquired_on"]),
    }
    headings = {
        name: f"{name}: {len(pairs)} pairs of {len({first.facts['patient'] for first, _ in pairs})} patients"
        for name, pairs in groups.items()
    }
    return [
        {"Marker": marker.label}
        | {headings[name]: agreement(marker, pairs) for name, pairs in groups.items()}
        for marker in MARKERS
    ]


def _successive(records: Sequence[Record], when: Callable[[Record], str]) -> Pairs:
    ordered = sorted(records, key=lambda each: (each.facts["patient"], when(each)))
    return [
        (first, then) for first, then in pairwise(ordered) if first.facts["patient"] == then.facts["patient"]
    ]


def agreement(marker: Marker, pairs: Pairs) -> str:
    """Of the pairs in which both ECGs have a value."""
    values = [(marker.value(first.result), marker.value(then.result)) for first, then in pairs]
    first, then = np.array([pair for pair in values if None not in pair], dtype=float).reshape(-1, 2).T
    if marker.per:
        if len(first) < 3 or not (np.ptp(first) and np.ptp(then)):
            return "–"
        return f"ρ {spearmanr(first, then)[0]:.2f}; median change {np.median(np.abs(then - first)):.1f}"
    both, either = int((first * then).sum()), int(np.maximum(first, then).sum())
    if both == len(first) or not either:
        return "Never differs"
    by_chance = first.mean() * then.mean() + (1 - first.mean()) * (1 - then.mean())
    kappa = ((first == then).mean() - by_chance) / (1 - by_chance)
    return f"κ {kappa:.2f}; in both: {both}, in one: {either - both}"
