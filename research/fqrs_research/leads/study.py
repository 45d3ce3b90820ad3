"""`fqrs train` and `fqrs evaluate`, from the user's files to a report."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fqrs_models import LeadModel, load_model
from fqrs_research.arrays import Floats
from fqrs_research.cards import check_model_name, provenance
from fqrs_research.deployment import verdict
from fqrs_research.errors import StudyError
from fqrs_research.leads.assessment import assess, by_label_set
from fqrs_research.leads.dataset import Dataset, Sources, load_dataset
from fqrs_research.leads.export import save_lead_model
from fqrs_research.leads.importance import shap_importance
from fqrs_research.leads.presentation import present
from fqrs_research.leads.validation import (
    CHOSEN,
    FOLDS,
    Plan,
    Strategy,
    Validation,
    cross_validate,
    fit_kernels,
    select_examples,
)
from fqrs_research.metrics import (
    METRIC_LABELS,
    THRESHOLD,
    agreement,
    paired_difference,
    point_metrics,
)
from fqrs_research.report import Findings, Report
from fqrs_worker.analysis.fragmentation.features import FEATURE_SETS, FEATURE_VERSION
from fqrs_worker.options import load_compatible_model


@dataclass(frozen=True)
class Order:
    """The model to make."""

    folder: Path
    name: str = "site"
    feature_set: str = "notch"
    surrogates: bool = False
    # For the card: who made the labels, and how.
    labelled_by: str | None = None


def train(sources: Sources, order: Order, plan: Plan) -> Report:
    """The figures are those of the procedure on held-out patients. The model then learns from everyone."""
    check_model_name(order.name)
    if order.feature_set not in FEATURE_SETS:
        raise StudyError(f"{order.feature_set!r} is no feature set. Choose among {', '.join(FEATURE_SETS)}.")
    dataset = load_dataset(sources, FEATURE_SETS[order.feature_set], plan.seed if order.surrogates else None)
    strategies = _strategies(dataset, order.surrogates)
    validation = cross_validate(dataset, strategies, plan)
    scores = validation.scores[strategies[0].name][CHOSEN]
    findings = assess(dataset, scores, plan.seed) | _comparisons(dataset, validation, strategies, plan)
    deployment = verdict(findings["overall"])

    examples = select_examples(dataset, strategies[0], np.ones(len(dataset.rows), dtype=bool), plan)
    path = order.folder / f"{order.name}.onnx"
    card = save_lead_model(
        path,
        fit_kernels(examples, plan)[CHOSEN],
        examples,
        features=dataset.features,
        feature_version=FEATURE_VERSION,
        labels=provenance(order.labelled_by, ", ".join(path.name for path in sources.labels)),
        training={"balanced": plan.balance, "tuning_trials": plan.trials, "seed": plan.seed},
        performance={
            "verdict": deployment["reason"],
            "method": f"{plan.repeats} x {FOLDS} splits by patient, tuned inside each; threshold 0.5",
            **{name: findings["overall"][name] for name in METRIC_LABELS},
        },
        trained_on=dataset.digests.tolist(),
    )
    model = load_model(path)
    findings |= {
        "model": card.model_dump(include={"name", "version", "labels", "training"}) | {"path": str(path)},
        "shap": shap_importance(model, dataset.rows, plan.seed),
        "seed": plan.seed,
        "deployment": deployment,
        "notes": [*dataset.notes, *([] if deployment["offered"] else [deployment["reason"]])],
    }
    return present(f"Training of {card.name}", dataset, scores, findings)


def evaluate(sources: Sources, name_or_path: str, seed: int = 0, against: str | None = None) -> Report:
    """`against` is a second model, to compare with on the same leads."""
    model, *rivals = models = [load_compatible_model(name) for name in (name_or_path, against) if name]
    if rivals and rivals[0].version == model.version:
        raise StudyError(
            f"--against names the model under evaluation, {model.name} {model.version}. See --model."
        )
    dataset = load_dataset(sources, list(dict.fromkeys(name for each in models for name in each.features)))
    scores = model.score(_inputs(dataset, model))
    seen = [len(set(dataset.digests.tolist()) & set(each.card.trained_on.split())) for each in models]
    reuse = [
        f"{count} of these ECGs trained {each.name if rivals else 'the model'}, so the figures flatter it."
        for each, count in zip(models, seen, strict=True)
        if count
    ]
    findings = assess(dataset, scores[None], seed) | {
        "model": model.card.model_dump(include={"name", "version", "labels"}),
        "ecgs_seen_in_training": seen[0],
        "comparison": _against(dataset, scores, rivals[0], seed) | {"ecgs_seen_in_training": seen[1]}
        if rivals
        else None,
        "shap": shap_importance(model, _inputs(dataset, model), seed),
        "seed": seed,
        "notes": [*dataset.notes, *reuse],
    }
    return present(f"Evaluation of {model.name}", dataset, scores[None], findings)


def _inputs(dataset: Dataset, model: LeadModel) -> Floats:
    return np.ascontiguousarray(dataset.rows[:, [dataset.features.index(name) for name in model.features]])


def _against(dataset: Dataset, scores: Floats, rival: LeadModel, seed: int) -> Findings:
    share, theirs = dataset.vote_share(), rival.score(_inputs(dataset, rival))
    right, rival_right = (
        ((each >= THRESHOLD) == (share == 1))[dataset.unanimous()] for each in (scores, theirs)
    )
    return {
        "model": rival.card.model_dump(include={"name", "version", "labels"}),
        "overall": agreement(theirs[None], share, dataset.patients, seed),
        "difference": paired_difference(scores, theirs, share, dataset.patients, seed),
        "right_only_by_model": int((right & ~rival_right).sum()),
        "right_only_by_other": int((~right & rival_right).sum()),
    }


def _strategies(dataset: Dataset, surrogates: bool) -> list[Strategy]:
    """The first makes the model. The others run on the same splits, for comparison."""
    strategies = [Strategy("all labels and surrogates", surrogates=True)] if surrogates else []
    strategies.append(Strategy("all labels"))
    if len(dataset.label_sets) > 1:
        strategies += [Strategy(f"{name} alone", number) for number, name in enumerate(dataset.label_sets)]
    return strategies


def _comparisons(
    dataset: Dataset, validation: Validation, strategies: list[Strategy], plan: Plan
) -> Findings:
    share, own = dataset.vote_share(), validation.scores[strategies[0].name]
    return {
        "splits": [
            point_metrics(scores[folds == fold], share[folds == fold])
            for scores, folds in zip(own[CHOSEN], validation.folds, strict=True)
            for fold in range(FOLDS)
        ],
        "by_kernel": {
            kernel: agreement(own[kernel], share, dataset.patients, plan.seed) for kernel in plan.kernels
        },
        "by_strategy": {
            name: by_label_set(dataset, scores[CHOSEN], plan.seed)
            for name, scores in validation.scores.items()
        },
    }
