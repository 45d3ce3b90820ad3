"""Each marker against death, by the code of `fqrs outcomes`."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Final

import numpy as np
from matplotlib.figure import Figure

from fqrs_research.accuracy.markers import HEADLINE, MARKERS, QRS_DURATION, Marker
from fqrs_research.accuracy.reference import Record, Rows
from fqrs_research.outcomes.cohort import Cohort, Question, read_cohort
from fqrs_research.outcomes.plots import draw_marker
from fqrs_research.outcomes.study import analyse
from fqrs_research.report import Findings

_FACTS: Final = ("years", "died", "age", "sex")
_COVARIATES: Final = ("age", "sex", QRS_DURATION.column)


@dataclass(frozen=True)
class Deaths:
    rows: Rows
    # What holds and what does not, in words that follow from the figures.
    verdict: str


def relate_to_death(records: Sequence[Record], picture: Path | None) -> Deaths:
    own = [marker for marker in MARKERS if marker is not QRS_DURATION]
    with TemporaryDirectory() as folder:
        table = Path(folder) / "cohort.csv"
        _write_table(table, records)
        cohort, findings = _outcomes(table, own, _COVARIATES)
        duration = _outcomes(table, [QRS_DURATION], _COVARIATES[:-1])[1]
    if picture:
        _draw(cohort, findings, picture)
    rows = [_row(marker, findings["cox"], records) for marker in own]
    return Deaths([*rows, _row(QRS_DURATION, duration["cox"], records)], _verdict(own, findings["cox"]))


def _write_table(path: Path, records: Sequence[Record]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([*_FACTS, *(marker.column for marker in MARKERS)])
        for each in records:
            values = (marker.value(each.result) for marker in MARKERS)
            writer.writerow(
                [*(each.facts[name] for name in _FACTS), *(v if v is None else +v for v in values)]
            )


def _outcomes(table: Path, markers: Sequence[Marker], adjust: Sequence[str]) -> tuple[Cohort, Findings]:
    cohort = read_cohort(Question(table, "years", "died", [each.column for each in markers], adjust=adjust))
    return cohort, analyse(cohort, bootstrap_samples=0, seed=0)


def _row(marker: Marker, cox: Findings, records: Sequence[Record]) -> dict[str, str]:
    alone, adjusted = cox["univariable"][marker.column], cox["adjusted"][marker.column]
    gain = adjusted.get("c_gain") or {}
    having = "" if marker.per else f"; {sum(marker.value(each.result) is True for each in records)} have it"
    return {
        "Marker": marker.label + (f", per {marker.per}" if marker.per else ""),
        "Patients; deaths": f"{alone['patients']}; {alone['events']}{having}",
        "Hazard ratio": _ratio(alone, marker.step),
        "Adjusted": _ratio(adjusted, marker.step),
        "Harrell's C": _estimate(alone.get("harrell_c"), alone.get("harrell_c_ci95"), ".2f"),
        "Gain in C": _estimate(gain.get("gain"), gain.get("ci95"), "+.3f"),
    }


def _ratio(estimate: Findings, step: float) -> str:
    if estimate["hazard_ratio"] is None:
        return "–"
    return _estimate(estimate["hazard_ratio"] ** step, [end**step for end in estimate["ci95"]], ".2f")


def _estimate(value: float | None, interval: Sequence[float] | None, style: str) -> str:
    if value is None:
        return "–"
    return f"{value:{style}}" + (f" ({interval[0]:{style}} to {interval[1]:{style}})" if interval else "")


def _verdict(markers: Sequence[Marker], cox: Findings) -> str:
    def raises_risk(model: str, marker: Marker) -> bool:
        interval = cox[model][marker.column].get("ci95")
        return bool(interval and interval[0] > 1)

    def raises_c(marker: Marker) -> bool:
        interval = (cox["adjusted"][marker.column].get("c_gain") or {}).get("ci95")
        return bool(interval and interval[0] > 0)

    alone = [marker for marker in markers if raises_risk("univariable", marker)]
    beyond = [marker for marker in alone if raises_risk("adjusted", marker)]
    groups = {
        "Predicts death, also beyond age, sex and QRS duration": beyond,
        "Predicts death alone, but is not shown to add to age, sex and QRS duration": [
            marker for marker in alone if marker not in beyond
        ],
        "Not shown to predict death": [marker for marker in markers if marker not in alone],
        "Shown to rank patients better than age, sex and QRS duration do": list(filter(raises_c, markers)),
    }
    return "\n".join(
        f"- **{claim}:** {'; '.join(_in_sentence(marker.label) for marker in group) or 'none'}."
        for claim, group in groups.items()
    )


def _in_sentence(label: str) -> str:
    return label[0].lower() + label[1:]


def _draw(cohort: Cohort, findings: Findings, path: Path) -> None:
    figure = Figure(layout="constrained")
    draw_marker(
        cohort, next(each for each in cohort.markers if each.name == HEADLINE.column), findings, figure
    )
    figure.set_size_inches(6.4, 4.2)
    curves = figure.axes[0]
    lowest = min(np.min(line.get_ydata()) for line in curves.lines)
    curves.set(ylabel="Alive", xlabel="Years", ylim=(max(0.0, lowest - 0.15), 1.005))
    for text in figure.axes[1].texts:
        # The groups' labels, which stand left of the numbers at risk.
        text.set_visible(text.get_position()[0] >= 0)
    curves.legend(curves.lines, ["abnormal", "none or common variant"], loc="lower left", frameon=False)
    figure.savefig(path, dpi=110, metadata={"Software": None})
