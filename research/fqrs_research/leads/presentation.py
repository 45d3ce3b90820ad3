"""A lead model's figures as people read them."""

from collections.abc import Mapping
from functools import partial
from typing import Final

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fqrs_research.account import opening
from fqrs_research.arrays import Floats
from fqrs_research.leads.dataset import Dataset
from fqrs_research.leads.readers import readers_section
from fqrs_research.metrics import FEWEST_TO_RESAMPLE, METRIC_LABELS, metric_cells
from fqrs_research.plots import draw_curves
from fqrs_research.report import (
    BLUE,
    GREY,
    VERMILION,
    Findings,
    Report,
    Section,
    number,
    p_value,
    with_interval,
)
from fqrs_worker.analysis.fragmentation.features import FEATURE_LABELS

_SHORT: Final = ("sensitivity", "specificity", "roc_auc", "kappa")
_FULL: Final = ("sensitivity", "specificity", "ppv", "roc_auc", "pr_auc", "kappa", "vote_correlation")


def present(title: str, dataset: Dataset, scores: Floats, findings: Findings) -> Report:
    data, model = findings["data"], findings["model"]
    groups = {f"QRS {width}": found for width, found in findings["by_qrs_width"].items()}
    groups |= {f"Rhythm: {name}": found for name, found in findings["by_rhythm"].items()}
    if len(dataset.label_sets) > 1:
        groups |= {f"Labels: {name}": found for name, found in findings["by_label_set"].items()}
    read, overall = findings["input"], findings["overall"]
    summary = (
        f"Read {read['rows']} rows, with {read['leads']} leads of {read['ecgs']} ECGs and {read['patients']} "
        f"patients. Measured {data['leads']} leads of {data['patients']} patients: {overall['positive']} "
        f"fragmented, {overall['negative']} not, and {data['leads'] - data['unanimous_leads']} on which the "
        "readers differ, which count only in the correlation."
    )
    sections = [
        opening(summary, read),
        Section(f"Model {model['name']} {model['version']}", f"The model's labels: {model['labels']}"),
        _overall(findings, partial(_draw_agreement, dataset, scores, findings["calibration"])),
        Section(
            "By QRS width and rhythm",
            rows=_rows("Group", groups, _SHORT),
            page_rows=_rows("Group", groups, _FULL),
        ),
    ]
    if findings["readers"]:
        sections.append(readers_section(findings["readers"]))
    if findings.get("comparison"):
        sections.append(_comparison(findings, findings["comparison"]))
    if len(findings.get("by_kernel", ())) > 1:
        text = (
            f"Each split chose its kernel in tuning. On all patients, that is {model['training']['kernel']}."
        )
        sections.append(Section("By kernel", text, _rows("Kernel", findings["by_kernel"], _SHORT)))
    if len(findings.get("by_strategy", ())) > 1:
        pairs = {
            f"{s} → {name}": found
            for s, sets in findings["by_strategy"].items()
            for name, found in sets.items()
        }
        sections.append(
            Section("By training data", "On the same splits.", _rows("Trained → tested", pairs, _SHORT))
        )
    sections += [
        Section("By lead", rows=_rows("Lead", findings["by_lead"], _FULL), in_terminal=False),
        Section("Feature importance", plot=partial(_draw_importance, findings["shap"]), in_terminal=False),
    ]
    return Report(title, findings, sections)


def _rows(heading: str, groups: Mapping[str, Findings], metrics: tuple[str, ...]) -> list[dict[str, str]]:
    return [
        {heading: name, "+/−": f"{found['positive']}/{found['negative']}", **metric_cells(found, *metrics)}
        for name, found in groups.items()
    ]


def _overall(findings: Findings, plot: partial[None]) -> Section:
    overall, splits = findings["overall"], findings.get("splits")
    rows = [
        {"Measure": label, "Value (95% CI)": with_interval(overall[name]["value"], overall[name]["ci95"])}
        | ({"SD between splits": number(float(np.std([s[name] for s in splits], ddof=1)))} if splits else {})
        for name, label in METRIC_LABELS.items()
    ]
    text = "Unanimous leads at threshold 0.5; the correlation takes all leads. Intervals resample patients."
    if widened := [label for name, label in METRIC_LABELS.items() if "widened_to" in overall[name]]:
        text += f" With so few cases or errors, they are widened for {', '.join(widened)}."
    if best := findings["best_kappa"]:
        text += f" The best kappa in hindsight is {best['kappa']:.3f}, at {best['threshold']:.2f}."
    return Section("On held-out patients" if splits else "Agreement with the labels", text, rows, plot)


def _comparison(findings: Findings, other: Findings) -> Section:
    own, rival = (f"{each['model']['name']} {each['model']['version'][:6]}" for each in (findings, other))
    rows = [
        {
            "Measure": label,
            own: number(findings["overall"][name]["value"]),
            rival: number(other["overall"][name]["value"]),
            "Difference (95% CI)": with_interval(
                other["difference"][name]["value"], other["difference"][name]["ci95"]
            ),
            "p": p_value(other["difference"][name]["p_value"]),
        }
        for name, label in METRIC_LABELS.items()
    ]
    text = (
        f"On the same leads. Only {own} is right on {other['right_only_by_model']}, and only {rival} on "
        f"{other['right_only_by_other']}. An interval needs {FEWEST_TO_RESAMPLE} patients with each label."
    )
    return Section(f"Against {rival}", text, rows)


def _draw_agreement(dataset: Dataset, scores: Floats, calibration: list[Findings], figure: Figure) -> None:
    figure.set_size_inches(11, 3)
    roc, precision_recall, reliability, votes = figure.subplots(1, 4)
    share, unanimous = dataset.vote_share(), dataset.unanimous()
    draw_curves(roc, precision_recall, scores[:, unanimous], share[unanimous] == 1)

    points = np.array([[b["mean_score"], b["share_fragmented"], b["share_of_leads"]] for b in calibration])
    points = points.reshape(-1, 3)
    reliability.plot([0, 1], [0, 1], ":", color=GREY)
    reliability.scatter(points[:, 0], points[:, 1], s=8 + 200 * points[:, 2], color=BLUE)
    reliability.set(title="Calibration", xlabel="Score", ylabel="Share fragmented")

    shares = np.unique(share.round(2))
    boxes = [scores[0, share.round(2) == value] for value in shares]
    votes.boxplot(boxes, tick_labels=[f"{value:.0%}" for value in shares], flierprops={"markersize": 2})
    votes.set(title="Score by votes", xlabel="Readers who saw fragmentation", ylabel="Score")


def _draw_importance(importance: list[Findings], figure: Figure) -> None:
    figure.set_size_inches(8, 1 + 0.24 * len(importance))
    axes = figure.subplots()
    axes.barh(
        [FEATURE_LABELS[entry["feature"]] for entry in importance],
        [entry["mean_absolute_shap"] for entry in importance],
        color=[VERMILION if (entry["direction"] or 0) > 0 else BLUE for entry in importance],
    )
    axes.invert_yaxis()
    axes.set(xlabel="Mean absolute SHAP value, in score")
    legend = {"More raises the score": VERMILION, "More lowers it": BLUE}
    axes.legend(
        handles=[Patch(color=colour, label=label) for label, colour in legend.items()], loc="lower right"
    )
