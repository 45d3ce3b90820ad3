"""Every representation with every classifier. The choice is made on two thirds; the last third only tests."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Final, NamedTuple

import numpy as np
from sklearn.preprocessing import StandardScaler

from fqrs_research.arrays import Bools, Floats
from fqrs_research.detectors.classifiers import CLASSIFIERS, FOLDS, LINEAR, fit, fit_calibrated, margins
from fqrs_research.detectors.dataset import Beats
from fqrs_research.errors import StudyError
from fqrs_research.metrics import agreement, point_metrics
from fqrs_research.progress import progress
from fqrs_research.report import Findings
from fqrs_research.splits import patient_folds
from fqrs_worker.detectors.representation import CHOICES, Representation

OPTIONS: Final = {**CHOICES, "classifier": tuple(CLASSIFIERS)}
# The paper's B, section 4.2.
RELEVANCE_SAMPLES: Final = 100


@dataclass(frozen=True)
class Grid:
    """What to compare: for each key of OPTIONS, the values named in `only`, or all if it names none."""

    only: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        known = [value for values in OPTIONS.values() for value in values]
        if unknown := self.only.difference(known):
            raise StudyError(f"--only does not know {min(unknown)!r}. Choose among {', '.join(known)}.")

    def __getitem__(self, part: str) -> Sequence[str]:
        return [value for value in OPTIONS[part] if value in self.only] or OPTIONS[part]


class Candidate(NamedTuple):
    representation: Representation
    classifier: str
    # Cross-validated within the development patients.
    development_auc: float

    def describe(self) -> Findings:
        return {**self._asdict(), "representation": str(self.representation)}


class Comparison(NamedTuple):
    chosen: Candidate
    findings: Findings
    test_scores: Floats
    test_labels: Bools


def features_of(beats: Beats, representation: Representation) -> Floats:
    return np.array([representation.features_of(bands) for bands in beats.bands])


def compare(beats: Beats, grid: Grid, seed: int) -> Comparison:
    test = patient_folds(beats.patients, beats.labels, FOLDS, seed)[0]
    development = Beats(beats.bands[~test], beats.labels[~test], beats.patients[~test], ())
    ranked = sorted(_candidates(development, grid, seed), key=lambda candidate: -candidate.development_auc)
    best = {name: next(c for c in ranked if c.classifier == name) for name in grid["classifier"]}
    scores = {name: _test_scores(beats, test, candidate, seed) for name, candidate in best.items()}
    labels, chosen = beats.labels[test], ranked[0]
    by_classifier = {
        name: {
            **best[name].describe(),
            "test": agreement(found[None], labels.astype(float), beats.patients[test], seed),
        }
        for name, found in scores.items()
    }
    linear = next((candidate for candidate in ranked if candidate.classifier in LINEAR), None)
    findings = {
        "input": beats.input,
        "data": {
            "ecgs": len(test),
            "positive": int(beats.labels.sum()),
            "development_patients": len(set(development.patients)),
            "test_patients": len(set(beats.patients[test])),
        },
        "chosen": by_classifier[chosen.classifier],
        "by_classifier": by_classifier,
        "relevance": _relevance(development, linear, seed) if linear else None,
        "candidates": [candidate.describe() for candidate in ranked],
        "seed": seed,
        "notes": list(beats.notes),
    }
    return Comparison(chosen, findings, scores[chosen.classifier], labels)


def _candidates(development: Beats, grid: Grid, seed: int) -> Iterator[Candidate]:
    folds = patient_folds(development.patients, development.labels, FOLDS, seed)
    views = list(product(grid["window"], grid["scale"], grid["transform"]))
    for view in progress(views, "Comparing", len(views)):
        representations = [Representation(*view, summary) for summary in grid["summary"]]
        components = [representations[0].components_of(bands) for bands in development.bands]
        for representation in representations:
            features = np.array([representation.summarise(beat) for beat in components])
            aucs = [_fold_aucs(features, development.labels, out, grid["classifier"], seed) for out in folds]
            for classifier, auc in zip(grid["classifier"], np.mean(aucs, axis=0), strict=True):
                yield Candidate(representation, classifier, float(auc))


def _fold_aucs(
    features: Floats, labels: Bools, held_out: Bools, names: Sequence[str], seed: int
) -> list[float]:
    scaled = StandardScaler().fit(features[~held_out]).transform(features)
    fitted = (fit(name, scaled[~held_out], labels[~held_out], seed) for name in names)
    return [
        point_metrics(margins(one, scaled[held_out]), labels[held_out].astype(float))["roc_auc"]
        for one in fitted
    ]


def _test_scores(beats: Beats, test: Bools, candidate: Candidate, seed: int) -> Floats:
    features = features_of(beats, candidate.representation)
    model = fit_calibrated(
        candidate.classifier, features[~test], beats.labels[~test], beats.patients[~test], seed
    )
    return np.asarray(model.predict_proba(features[test])[:, 1])


def _relevance(development: Beats, candidate: Candidate, seed: int) -> Findings:
    """A weight is relevant if its 95% interval, over resampled patients, leaves out zero."""
    scaled = StandardScaler().fit_transform(features_of(development, candidate.representation))
    labels, rng = development.labels, np.random.default_rng(seed)
    _, owner = np.unique(development.patients, return_inverse=True)
    count, weights = owner.max() + 1, list[Floats]()
    while len(weights) < RELEVANCE_SAMPLES:
        rows = np.repeat(
            np.arange(len(owner)), np.bincount(rng.integers(count, size=count), minlength=count)[owner]
        )
        if 0 < labels[rows].mean() < 1:
            weights.append(fit(candidate.classifier, scaled[rows], labels[rows], seed).coef_[0])
    low, middle, high = np.percentile(weights, [2.5, 50, 97.5], axis=0).tolist()
    names = candidate.representation.feature_names()
    return {
        **candidate.describe(),
        "samples": RELEVANCE_SAMPLES,
        "weights": [
            {"feature": name, "weight": weight, "ci95": [lower, upper], "relevant": lower > 0 or upper < 0}
            for name, weight, lower, upper in zip(names, middle, low, high, strict=True)
        ],
    }
