"""How well the readers agree with each other, which bounds how well a model can agree with them."""

from collections.abc import Callable
from itertools import combinations, permutations

import numpy as np

from fqrs_research.arrays import Bools, Floats, Ints, Texts
from fqrs_research.leads.dataset import Dataset
from fqrs_research.metrics import cohen_kappa, patient_weights, resampled_estimate
from fqrs_research.report import Findings, Section, number, with_interval


def reader_agreement(dataset: Dataset, seed: int) -> Findings | None:
    """None unless some lead was read twice."""
    votes, readers = dataset.votes.sum(axis=0), dataset.readers.sum(axis=0)
    if not (twice := readers > 1).any():
        return None
    votes, readers = votes[twice], readers[twice]
    pairs = [
        {"readers": [first, second], **_pair(one[both] == 1, other[both] == 1, dataset.patients[both], seed)}
        for (first, one), (second, other) in combinations(dataset.by_reader.items(), 2)
        if (both := ~np.isnan(one + other)).any()
    ]
    return {
        "leads": int(twice.sum()),
        "patients": len(set(dataset.patients[twice])),
        "unanimous_share": float(dataset.unanimous()[twice].mean()),
        "fleiss_kappa": _with_interval(
            lambda w: fleiss_kappa(votes, readers, w), dataset.patients[twice], seed
        ),
        "pairs": pairs,
        "between_label_sets": _between_sets(dataset, seed),
    }


def fleiss_kappa(votes: Ints, readers: Ints, weights: Floats) -> float:
    """Each lead counts alike, however many read it. NaN if every label is the same."""
    disagreeing = 2 * votes * (readers - votes) / (readers * (readers - 1))
    share = weights @ (votes / readers) / weights.sum()
    by_chance = 2 * share * (1 - share)
    return float(1 - weights @ disagreeing / weights.sum() / by_chance) if 0 < share < 1 else np.nan


def readers_section(found: Findings) -> Section:
    named = [(" and ".join(pair["readers"]), pair) for pair in found["pairs"]]
    named += [
        (f"{pair['label_sets'][0]}, from {pair['votes_needed']} votes, and {pair['label_sets'][1]}", pair)
        for pair in found["between_label_sets"]
    ]
    rows = [
        {
            "Between": name,
            "Leads": pair["leads"],
            "Agree": number(pair["agreement"]),
            "On fragmented": number(pair["positive_agreement"]),
            "Cohen's kappa (95% CI)": with_interval(pair["kappa"]["value"], pair["kappa"]["ci95"]),
        }
        for name, pair in named
    ]
    kappa = found["fleiss_kappa"]
    text = (
        f"{found['leads']} leads of {found['patients']} patients were read more than once, "
        f"{found['unanimous_share']:.0%} of them alike by all. "
        f"Fleiss' kappa: {with_interval(kappa['value'], kappa['ci95'])}."
    )
    return Section("Agreement between readers", text, rows)


def _between_sets(dataset: Dataset, seed: int) -> list[Findings]:
    """As Villa et al. did: one set at each number of votes, against the other's unanimous labels."""
    found = []
    for one, other in permutations(range(len(dataset.label_sets)), 2):
        rows = (dataset.readers[one] > 0) & dataset.unanimous(other)
        most = int(dataset.readers[one, rows].max(initial=0))
        # Against a set of several readers, one of a single reader is already covered the other way round.
        if most == 1 and (one > other or dataset.readers[other, rows].max() > 1):
            continue
        labels = dataset.vote_share(other)[rows] == 1
        found += [
            {
                "label_sets": [dataset.label_sets[one], dataset.label_sets[other]],
                "votes_needed": needed,
                **_pair(dataset.votes[one, rows] >= needed, labels, dataset.patients[rows], seed),
            }
            for needed in range(1, most + 1)
        ]
    return found


def _pair(first: Bools, second: Bools, patients: Texts, seed: int) -> Findings:
    marked = int(first.sum() + second.sum())
    return {
        "leads": len(first),
        "agreement": float(np.mean(first == second)),
        "positive_agreement": 2 * int((first & second).sum()) / marked if marked else None,
        "kappa": _with_interval(lambda weights: cohen_kappa(first, second, weights), patients, seed),
    }


def _with_interval(statistic: Callable[[Floats], float], patients: Texts, seed: int) -> Findings:
    resampled = np.array([statistic(weights) for weights in patient_weights(patients, seed)])
    return resampled_estimate(statistic(np.ones(len(patients))), resampled)
