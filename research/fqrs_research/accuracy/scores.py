"""The lead models against the notch labels: trained on the fitting patients, judged on the held-out ones."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Final

import numpy as np

from fqrs_models import DEFAULT_MODEL, LeadModel, load_model
from fqrs_research.accuracy.cells import share
from fqrs_research.accuracy.reference import Reference, Rows
from fqrs_research.arrays import Bools, Floats
from fqrs_research.leads.dataset import Dataset, Sources, load_dataset
from fqrs_research.leads.export import save_lead_model
from fqrs_research.leads.validation import CHOSEN, Plan, Strategy, fit_kernels, select_examples
from fqrs_research.metrics import agreement, metric_cells
from fqrs_worker.analysis.fragmentation.features import FEATURE_SETS, FEATURE_VERSION

_CALIBRATION_EDGES: Final = (0.0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1.0)


@dataclass(frozen=True)
class ScoreAccuracy:
    agreement: Rows
    calibration: Rows
    scored_leads: str
    # The default model's twin that never saw a held-out patient.
    model: LeadModel


def judge_models(reference: Reference) -> ScoreAccuracy:
    root = reference.folder.root
    sources = Sources(reference.folder, [root / "notch-labels.csv"], root / "records.csv")
    # The dataset folds the case of patient ids.
    kept = {each.facts["patient"].casefold() for each in reference.records if each.held_out}
    rows: Rows = []
    for name in sorted(FEATURE_SETS, key=lambda name: name != DEFAULT_MODEL):
        dataset = load_dataset(sources, FEATURE_SETS[name])
        held_out = np.isin(dataset.patients, list(kept))
        model = _train(name, dataset, ~held_out)
        scores, judged = model.score(dataset.rows), held_out & dataset.unanimous()
        subsets = {"all": judged}
        if name == DEFAULT_MODEL:
            subsets |= {f"{width} QRS": judged & (dataset.widths == width) for width in ("narrow", "wide")}
            subsets["AF"] = judged & (dataset.rhythms == "AF")
            default = model, _calibration(scores[judged], dataset.vote_share()[judged] == 1)
            scored = share(len(scores), len(scores) + dataset.unmeasured_leads)
        rows += [
            _agreement(name, label, dataset, scores, subset)
            for label, subset in subsets.items()
            if subset.any()
        ]
    return ScoreAccuracy(rows, default[1], scored, default[0])


def _train(name: str, dataset: Dataset, allowed: Bools) -> LeadModel:
    plan = Plan(kernels=("rbf",))
    examples = select_examples(dataset, Strategy("all labels"), allowed, plan)
    with TemporaryDirectory() as folder:
        path = Path(folder) / f"{name}.onnx"
        svm = fit_kernels(examples, plan)[CHOSEN]
        save_lead_model(
            path,
            svm,
            examples,
            features=dataset.features,
            feature_version=FEATURE_VERSION,
            labels="Model-labelled.",
        )
        return load_model(path)


def _agreement(name: str, label: str, dataset: Dataset, scores: Floats, subset: Bools) -> dict[str, str]:
    found = agreement(scores[None, subset], dataset.vote_share()[subset], dataset.patients[subset], seed=0)
    return {
        "Model": f"`{name}`",
        "Leads": f"{label}: {found['items']} of {found['patients']} patients",
        **metric_cells(found, "roc_auc", "kappa", "sensitivity", "specificity", "brier"),
    }


def _calibration(scores: Floats, labels: Bools) -> Rows:
    bins = np.digitize(scores, _CALIBRATION_EDGES[1:-1])
    return [
        {
            "Score": f"{_CALIBRATION_EDGES[number]:g}–{_CALIBRATION_EDGES[number + 1]:g}",
            "Leads": str(inside.sum()),
            "Mean score": f"{scores[inside].mean():.2f}",
            "Labelled notched": f"{labels[inside].mean():.2f}",
        }
        for number in np.unique(bins)
        if (inside := bins == number).any()
    ]
