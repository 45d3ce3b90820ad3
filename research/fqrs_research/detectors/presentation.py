"""A comparison of detectors as people read it."""

from functools import partial
from typing import Final

import numpy as np
from matplotlib.figure import Figure

from fqrs_research.account import opening
from fqrs_research.detectors.comparison import Comparison
from fqrs_research.metrics import metric_cells
from fqrs_research.plots import draw_curves
from fqrs_research.report import GREY, VERMILION, Findings, Section, number, with_interval

_LISTED_WEIGHTS: Final = 12
_MOST_TICKS: Final = 12


def what_was_read(findings: Findings) -> Section:
    read, data = findings["input"], findings["data"]
    summary = (
        f"Analysed {data['ecgs']} ECGs of {data['development_patients'] + data['test_patients']} patients, "
        f"{data['positive']} of the ECGs positive."
    )
    return opening(
        f"Read {read['ecgs']} ECGs of {read['patients']} patients. {summary}" if "ecgs" in read else summary,
        read,
    )


def comparison_sections(comparison: Comparison, prefix: str = "") -> list[Section]:
    findings = comparison.findings
    data, chosen = findings["data"], findings["chosen"]
    by_classifier = sorted(findings["by_classifier"].values(), key=lambda found: -found["development_auc"])
    sections = [
        Section(
            f"{prefix}{chosen['classifier']} on {chosen['representation']}",
            f"{data['ecgs']} ECGs, {data['positive']} positive. Chosen among {len(findings['candidates'])} "
            f"candidates on {data['development_patients']} patients, "
            f"and tested on {data['test_patients']} others.",
            [metric_cells(chosen["test"], "sensitivity", "specificity", "accuracy", "roc_auc")],
            partial(_draw_test, comparison),
            page_rows=[
                metric_cells(
                    chosen["test"], "sensitivity", "specificity", "ppv", "npv", "accuracy", "roc_auc"
                )
            ],
        ),
        Section(
            f"{prefix}Each classifier's best representation",
            "Ranked by development AUC, which alone decides. The last two columns are on the test patients.",
            [
                {
                    "Classifier": found["classifier"],
                    "Representation": found["representation"],
                    "Development AUC": number(found["development_auc"]),
                    **metric_cells(found["test"], "accuracy", "roc_auc"),
                }
                for found in by_classifier
            ],
            partial(_draw_candidates, findings["candidates"]),
        ),
    ]
    return [*sections, _relevance(findings["relevance"], prefix)] if findings["relevance"] else sections


def _relevance(relevance: Findings, prefix: str) -> Section:
    weights = relevance["weights"]
    relevant = sorted((w for w in weights if w["relevant"]), key=lambda w: -abs(w["weight"]))
    return Section(
        f"{prefix}Relevance of the linear weights",
        f"{relevance['classifier']} on {relevance['representation']}: {len(relevant)} of {len(weights)} "
        f"weights keep their sign in 95% of {relevance['samples']} resamples. "
        "About 1 in 20 would by chance.",
        plot=partial(_draw_weights, weights),
        page_rows=[
            {"Feature": w["feature"], "Weight (95% CI)": with_interval(w["weight"], w["ci95"])}
            for w in relevant[:_LISTED_WEIGHTS]
        ],
    )


def _draw_test(comparison: Comparison, figure: Figure) -> None:
    figure.set_size_inches(6.4, 3)
    roc, precision_recall = figure.subplots(1, 2)
    draw_curves(roc, precision_recall, comparison.test_scores[None], comparison.test_labels)


def _draw_candidates(candidates: list[Findings], figure: Figure) -> None:
    aucs = {(c["classifier"], c["representation"]): c["development_auc"] for c in candidates}
    classifiers, representations = (sorted({key[at] for key in aucs}) for at in (0, 1))
    figure.set_size_inches(11, 2.2 + 0.2 * len(classifiers))
    axes = figure.subplots()
    grid = [[aucs[classifier, name] for name in representations] for classifier in classifiers]
    figure.colorbar(axes.imshow(grid, aspect="auto", vmin=0.5, vmax=1), label="Development AUC", pad=0.01)
    axes.set_yticks(range(len(classifiers)), classifiers)
    axes.set_xticks(range(len(representations)), representations, rotation=90, fontsize=6.5)


def _draw_weights(weights: list[Findings], figure: Figure) -> None:
    axes = figure.subplots()
    low, high = np.array([w["ci95"] for w in weights]).T
    axes.vlines(
        range(len(weights)), low, high, colors=[VERMILION if w["relevant"] else GREY for w in weights]
    )
    axes.axhline(0, color="black", linewidth=0.6)
    components = [w["feature"].partition(".")[0] for w in weights]
    starts = [components.index(name) for name in dict.fromkeys(components)]
    ticks = starts if len(starts) > 1 else range(0, len(weights), len(weights) // _MOST_TICKS + 1)
    axes.set_xticks(
        ticks, [components[at] if len(starts) > 1 else weights[at]["feature"] for at in ticks], ha="left"
    )
    axes.set(ylabel="Weight, 95% CI", title="Coloured where the interval leaves out zero")
