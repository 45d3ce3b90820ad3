"""How well scores agree with labels, with intervals from resampling patients."""

from collections.abc import Iterator
from typing import Final

import numpy as np
from scipy.stats import norm

from fqrs_research.arrays import Bools, Floats, Texts
from fqrs_research.report import Findings, with_interval
from fqrs_research.small_samples import auc_interval, exact_interval

THRESHOLD: Final = 0.5
BOOTSTRAP_SAMPLES: Final = 500
# With fewer patients than this, or fewer of them right or wrong, resampling gives too narrow an interval.
FEWEST_TO_RESAMPLE: Final = 10
# Resampling fewer than this gives no interval worth the name.
FEWEST_FOR_ANY_INTERVAL: Final = 5
METRIC_LABELS: Final = {
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "ppv": "PPV",
    "npv": "NPV",
    "accuracy": "Accuracy",
    "roc_auc": "ROC AUC",
    "pr_auc": "PR AUC",
    "kappa": "Kappa",
    "brier": "Brier",
    "vote_correlation": "r with votes",
}


def agreement(scores: Floats, vote_share: Floats, patients: Texts, seed: int) -> Findings:
    """`scores` has a row for each repeat of the splits. Values are means over the repeats.

    Only unanimous items have a label; the correlation with the votes uses them all.
    """
    points = np.mean([_metrics(repeat, vote_share, np.ones(len(patients))) for repeat in scores], axis=0)
    draws = enumerate(patient_weights(patients, seed))
    resampled = np.array([_metrics(scores[at % len(scores)], vote_share, weights) for at, weights in draws])
    resampled = resampled.reshape(-1, len(METRIC_LABELS))
    found = {name: resampled_estimate(points[at], resampled[:, at]) for at, name in enumerate(METRIC_LABELS)}
    for name, method, (low, high) in _small_sample_intervals(found, scores, vote_share, patients):
        own = found[name]["ci95"] or [low, high]
        found[name] |= {"ci95": [min(low, own[0]), max(high, own[1])], "widened_to": method}
    return {
        "patients": len(set(patients)),
        "items": len(vote_share),
        "positive": int((vote_share == 1).sum()),
        "negative": int((vote_share == 0).sum()),
        **found,
    }


def paired_difference(
    first: Floats, second: Floats, vote_share: Floats, patients: Texts, seed: int
) -> Findings:
    """Each measure of `first` less that of `second`. Every resample of patients serves both."""

    def difference(weights: Floats) -> Floats:
        own, other = (_metrics(scores, vote_share, weights) for scores in (first, second))
        return np.array([one - two for one, two in zip(own, other, strict=True)])

    points = difference(np.ones(len(patients)))
    resampled = np.array([difference(weights) for weights in patient_weights(patients, seed)]).reshape(
        -1, len(points)
    )
    enough = min(len(set(patients[vote_share == label])) for label in (0, 1)) >= FEWEST_TO_RESAMPLE
    found = {}
    for name, point, draws in zip(METRIC_LABELS, points, resampled.T, strict=True):
        estimate = resampled_estimate(point, draws if enough else draws[:0])
        p = float(2 * norm.sf(abs(point) / np.nanstd(draws, ddof=1))) if estimate["ci95"] else None
        found[name] = estimate | {"p_value": p}
    return found


def patient_weights(patients: Texts, seed: int) -> Iterator[Floats]:
    """For each resample of the patients, how often it holds each item. There are none of too few."""
    names, owner = np.unique(patients, return_inverse=True)
    if len(names) < FEWEST_FOR_ANY_INTERVAL:
        return
    shares = np.full(len(names), 1 / len(names))
    for draw in np.random.default_rng(seed).multinomial(len(names), shares, BOOTSTRAP_SAMPLES):
        yield draw[owner].astype(float)


def resampled_estimate(value: float, resampled: Floats) -> Findings:
    """Resamples that all agree show no certainty, only too few data, so they give no interval."""
    if not np.isfinite(value):
        return {"value": None, "ci95": None}
    defined = resampled[np.isfinite(resampled)]
    low, high = np.percentile(defined, [2.5, 97.5]).tolist() if len(defined) else (0, 0)
    return {"value": float(value), "ci95": None if np.isclose(low, high, rtol=1e-9, atol=0) else [low, high]}


def cohen_kappa(first: Bools, second: Bools, weights: Floats) -> float:
    neither, only_second, only_first, both = np.bincount(2 * first + second, weights, minlength=4)
    by_chance = (both + only_second) * (only_second + neither) + (both + only_first) * (only_first + neither)
    return float(2 * (both * neither - only_first * only_second) / by_chance) if by_chance else np.nan


def point_metrics(scores: Floats, vote_share: Floats) -> dict[str, float]:
    values = _metrics(scores, vote_share, np.ones(len(scores)))
    return dict(zip(METRIC_LABELS, map(float, values), strict=True))


def metric_cells(found: Findings, *names: str) -> dict[str, str]:
    return {METRIC_LABELS[name]: with_interval(found[name]["value"], found[name]["ci95"]) for name in names}


def curve_counts(scores: Floats, labels: Bools, weights: Floats) -> tuple[Floats, Floats]:
    """True and false positives as the threshold falls past each distinct score, starting from none."""
    order = np.argsort(-scores)
    last_of_ties = np.diff(scores[order], append=-np.inf) < 0
    true, false = (np.cumsum((weights * side)[order])[last_of_ties] for side in (labels, ~labels))
    return np.append(0, true), np.append(0, false)


def _small_sample_intervals(
    found: Findings, scores: Floats, vote_share: Floats, patients: Texts
) -> Iterator[tuple[str, str, list[float]]]:
    """For the measures that resampling cannot serve: the method's name, and its interval."""
    positive, negative = vote_share == 1, vote_share == 0
    labelled, called = positive | negative, (scores >= THRESHOLD).mean(axis=0) >= 0.5
    among = {"sensitivity": positive, "specificity": negative, "accuracy": labelled}
    among |= {"ppv": labelled & called, "npv": labelled & ~called}
    for name, rows in among.items():
        if (share := found[name]["value"]) is None or not rows.any():
            continue
        right, wrong = (len(set(patients[rows & ((called == positive) == side)])) for side in (True, False))
        if min(right, wrong) < FEWEST_TO_RESAMPLE or not found[name]["ci95"]:
            yield name, "exact", exact_interval(share, _trials(patients[rows]))
    fewest, auc = min(len(set(patients[rows])) for rows in (positive, negative)), found["roc_auc"]
    if auc["value"] is not None and (fewest < FEWEST_TO_RESAMPLE or not auc["ci95"]):
        yield (
            "roc_auc",
            "score",
            auc_interval(auc["value"], _trials(patients[positive]), _trials(patients[negative])),
        )


def _trials(patients: Texts) -> int:
    """Too few patients show nothing of how alike one patient's items are, so each then counts once."""
    return count if (count := len(set(patients))) < FEWEST_TO_RESAMPLE else len(patients)


def _metrics(scores: Floats, vote_share: Floats, weights: Floats) -> list[float]:
    """In the order of METRIC_LABELS; NaN where undefined. In plain numpy, as it runs for every resample."""
    labels, called = vote_share == 1, scores >= THRESHOLD
    labelled = weights * (labels | (vote_share == 0))
    tn, fp, fn, tp = np.bincount(2 * labels + called, labelled, minlength=4)
    true, false = curve_counts(scores, labels, labelled)
    with np.errstate(invalid="ignore", divide="ignore"):
        return [
            tp / (tp + fn),
            tn / (tn + fp),
            tp / (tp + fp),
            tn / (tn + fn),
            (tp + tn) / labelled.sum(),
            np.trapezoid(true, false) / (true[-1] * false[-1]),
            np.nansum(np.diff(true) * (true / (true + false))[1:]) / true[-1],
            cohen_kappa(labels, called, labelled),
            labelled @ (scores - labels) ** 2 / labelled.sum(),
            _correlation(scores, vote_share, weights),
        ]


def _correlation(first: Floats, second: Floats, weights: Floats) -> float:
    first, second = (values - weights @ values / weights.sum() for values in (first, second))
    return float(weights @ (first * second) / np.sqrt((weights @ first**2) * (weights @ second**2)))
