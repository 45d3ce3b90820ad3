"""Survival or cumulative incidence with risk tables, distributions, ROC curves and forest plots."""

from collections.abc import Mapping, Sequence
from typing import Any, Final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from fqrs_research.arrays import Bools, Floats
from fqrs_research.outcomes.cohort import Cohort
from fqrs_research.outcomes.cut_search import hold_out_third
from fqrs_research.outcomes.incidence import cumulative_incidence
from fqrs_research.outcomes.markers import Marker
from fqrs_research.outcomes.survival import FollowUp, kaplan_meier
from fqrs_research.report import BLUE, GREY, VERMILION, Findings, p_value

# More of Okabe and Ito's palette, for more than two groups.
_COLOURS: Final = (VERMILION, "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#000000")


def _lines(count: int) -> list[dict[str, Any]]:
    """The last is the reference."""
    others = [
        {"color": _COLOURS[at % len(_COLOURS)], "linestyle": "-" if at < len(_COLOURS) else ":"}
        for at in range(count - 1)
    ]
    return [*others, {"color": BLUE, "linestyle": "--"}]


def draw_marker(cohort: Cohort, marker: Marker, findings: Findings, figure: Figure) -> None:
    found = findings["cut_points"].get(marker.name)
    widths = [5, 5, 3.5] if found else [5, 3.5] if marker.continuous else [5]
    count = len(marker.split.labels)
    figure.set_size_inches(0.82 * sum(widths) + marker.nominal, 3.3 + 0.2 * count)
    spacing = {"height_ratios": [6, (count + 1) / 3], "width_ratios": widths, "wspace": 0.08}
    plots, tables = figure.subplots(2, len(widths), squeeze=False, gridspec_kw=spacing)
    for axes in tables:
        axes.set_axis_off()
    times = [row["time"] for row in findings["cohort"]["risk_table"]]
    # The last step may be too short for two labels.
    if len(times) > 2 and times[-1] - times[-2] < times[-1] / 12:
        del times[-2]
    _curves(plots[0], tables[0], cohort, marker.split.groups(), times)
    p = findings["kaplan_meier"][marker.name]["log_rank"]["p_value"]
    plots[0].set_title(f"All patients, log-rank p {p_value(p)}")
    if found:
        cut, held_out = found["cut_point"], hold_out_third(cohort.follow_up, findings["seed"], marker.values)
        groups = {f"> {cut:.3g}": marker.values > cut, f"≤ {cut:.3g}": marker.values <= cut}
        _curves(
            plots[1], tables[1], cohort, {label: rows & held_out for label, rows in groups.items()}, times
        )
        plots[1].set_title(f"Held-out third at the cut point, p {p_value(found['held_out']['log_rank_p'])}")
    if marker.continuous:
        _distributions(plots[-1], cohort, marker)


def _curves(
    axes: Axes, table: Axes, cohort: Cohort, groups: Mapping[str, Bools], times: Sequence[float]
) -> None:
    table.sharex(axes)
    place = table.get_xaxis_transform()
    table.text(0, 1.0, "At risk", transform=place, va="center", ha="center", color=GREY)
    heights = np.linspace(1, 0.1, len(groups) + 1)[1:]
    for (label, rows), line, height in zip(groups.items(), _lines(len(groups)), heights, strict=True):
        if not rows.any():
            continue
        follow_up = cohort.follow_up[rows]
        steps, share, (low, high) = _curve(follow_up)
        axes.step(steps, share, where="post", label=label, **line)
        axes.fill_between(steps, low, high, step="post", color=line["color"], alpha=0.12, lw=0)
        for time in times:
            at_risk = str((follow_up.time >= time).sum())
            table.text(time, height, at_risk, transform=place, va="center", ha="center", color=line["color"])
        table.text(
            -0.08, height, label, transform=table.transAxes, va="center", ha="right", color=line["color"]
        )
    if cohort.competing_causes:
        axes.set(ylabel="Cumulative incidence", ylim=(0, None))
    else:
        axes.set(ylabel="Free of the event", ylim=(0, 1.02))
    axes.set(xlabel=cohort.time_label, xlim=(0, times[-1] or 1))
    axes.set_xticks(times, [f"{time:.4g}" for time in times])
    axes.legend(loc="upper left" if cohort.competing_causes else "lower left")


def _curve(follow_up: FollowUp) -> tuple[Floats, Floats, Floats]:
    if follow_up.competing is not None:
        incidence = cumulative_incidence(follow_up)
        return incidence.times, incidence.share, incidence.interval().T
    curve = kaplan_meier(follow_up)
    return curve.timeline, curve.survival_function_.to_numpy(), curve.confidence_interval_.to_numpy().T


def _distributions(axes: Axes, cohort: Cohort, marker: Marker) -> None:
    event, known = cohort.follow_up.event, ~np.isnan(marker.values)
    for label, rows, line in zip(
        ("Event", "No event"), (known & event, known & ~event), _lines(2), strict=True
    ):
        if rows.any():
            axes.ecdf(marker.values[rows], label=label, **line)
    axes.set(xlabel=marker.name, ylabel="Cumulative share", title="Distribution")
    axes.legend(loc="lower right")


def draw_roc(models: Mapping[str, Findings], figure: Figure) -> None:
    figure.set_size_inches(4.4, 4)
    axes = figure.subplots()
    for (label, model), line in zip(reversed(list(models.items())), _lines(len(models)), strict=True):
        if curve := model["roc_curve"]:
            name = f"{label}, AUC {model['roc_auc']:.3f}"
            axes.plot(1 - np.array(curve["specificity"]), curve["sensitivity"], label=name, **line)
            axes.legend(loc="lower right")
    axes.plot([0, 1], [0, 1], ":", color=GREY)
    axes.set(xlabel="1 − specificity", ylabel="Sensitivity")


def draw_forest(estimates: Mapping[str, Findings], figure: Figure) -> None:
    figure.set_size_inches(8, 0.9 + 0.24 * len(estimates))
    axes = figure.subplots()
    for row, estimate in enumerate(estimates.values()):
        if estimate["hazard_ratio"] is not None:
            axes.plot(estimate["ci95"], [row, row], color=BLUE)
            axes.plot(estimate["hazard_ratio"], row, "s", color=BLUE, markersize=5)
    axes.axvline(1, color=GREY, linewidth=0.8)
    axes.set(xscale="log", xlabel="Hazard ratio with 95% CI", ylim=(len(estimates) - 0.5, -0.5))
    axes.set_yticks(range(len(estimates)), list(estimates))
    axes.xaxis.set_major_locator(LogLocator(base=2))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
