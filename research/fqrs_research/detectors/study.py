"""The three `fqrs detectors` commands, from the user's files to a report."""

from collections.abc import Sequence
from pathlib import Path
from typing import Final

from fqrs_models import Card
from fqrs_research.cards import write_model
from fqrs_research.deployment import verdict
from fqrs_research.detectors.classifiers import fit_calibrated
from fqrs_research.detectors.comparison import Comparison, Grid, compare, features_of
from fqrs_research.detectors.dataset import Beats, Sheet, surrogate_beats
from fqrs_research.detectors.export import to_graph
from fqrs_research.detectors.presentation import comparison_sections, what_was_read
from fqrs_research.metrics import METRIC_LABELS, metric_cells
from fqrs_research.report import Report, Section
from fqrs_worker.detectors.representation import DETECTOR_FEATURE_VERSION

# Table 5 of the paper: the best of all its models on the test set, Gaussian naive Bayes on qrs-raw-pca-stats.
PUBLISHED_ACCURACY: Final = {1: 0.867, 2: 0.825}
_PUBLISHED_MODEL: Final = Grid(frozenset({"qrs", "raw", "pca", "stats", "bayes"}))


def compare_detectors(beats: Beats, grid: Grid, seed: int) -> Report:
    comparison = compare(beats, grid, seed)
    sections = [what_was_read(comparison.findings), *comparison_sections(comparison)]
    return Report("Comparison of detectors", comparison.findings, sections)


def train_detector(beats: Beats, grid: Grid, seed: int, path: Path, labels: str) -> Report:
    """Compares, then fits the choice on every patient and writes it to `path` with its cards."""
    comparison = compare(beats, grid, seed)
    card = _save(path, beats, comparison, labels, seed)
    deployment = verdict(comparison.findings["chosen"]["test"])
    findings = {
        "model": {"name": card.name, "version": card.version, "path": str(path)},
        **comparison.findings,
        "deployment": deployment,
        "notes": [*beats.notes, *([] if deployment["offered"] else [deployment["reason"]])],
    }
    heading = Section(f"Detector {card.name} {card.version}", f"The model's labels: {labels}")
    return Report(
        f"Training of {card.name}",
        findings,
        [what_was_read(findings), heading, *comparison_sections(comparison)],
    )


def surrogate_experiment(sheet: Sheet, equations: Sequence[int], grid: Grid, seed: int) -> Report:
    experiments, rows, sections, notes = {}, [], [], list[str]()
    for equation in equations:
        beats = surrogate_beats(sheet, equation, seed)
        comparison = compare(beats, grid, seed)
        models = {
            "chosen": comparison.findings["chosen"],
            "published_model": compare(beats, _PUBLISHED_MODEL, seed).findings["chosen"],
        }
        published = {"published_accuracy": PUBLISHED_ACCURACY[equation]}
        experiments[str(equation)] = comparison.findings | models | published
        rows += [
            {
                "Equation": equation,
                "Model": f"{model['classifier']} on {model['representation']}",
                "Choice": whose,
                **metric_cells(model["test"], "accuracy", "roc_auc"),
                "Paper": PUBLISHED_ACCURACY[equation],
            }
            for whose, model in zip(("ours", "paper's"), models.values(), strict=True)
        ]
        sections += comparison_sections(comparison, f"Equation {equation}: ")
        notes += [note for note in beats.notes if note not in notes]
    summary = Section(
        "Beside the paper", "On the test patients. The last column is the paper's accuracy.", rows
    )
    sections = [what_was_read(experiments[str(equations[0])]), summary, *sections]
    return Report("Surrogate fragmentation", {"equations": experiments, "notes": notes}, sections)


def _save(path: Path, beats: Beats, comparison: Comparison, labels: str, seed: int) -> Card:
    representation, classifier, _ = comparison.chosen
    pipeline = fit_calibrated(
        classifier, features_of(beats, representation), beats.labels, beats.patients, seed
    )
    test = comparison.findings["chosen"]["test"]
    return write_model(
        path,
        to_graph(pipeline),
        kind="record",
        features=representation.feature_names(),
        feature_version=DETECTOR_FEATURE_VERSION,
        representation=str(representation),
        labels=labels,
        training={
            "patients": len(set(beats.patients)),
            "ecgs": len(beats.labels),
            "positive_ecgs": int(beats.labels.sum()),
            "classifier": classifier,
            "candidates_compared": len(comparison.findings["candidates"]),
            "seed": seed,
        },
        performance={
            "verdict": verdict(test)["reason"],
            "method": f"{test['patients']} patients, kept from the choice of model and from the fit tested",
            **{name: test[name] for name in METRIC_LABELS if name != "vote_correlation"},
        },
    )
