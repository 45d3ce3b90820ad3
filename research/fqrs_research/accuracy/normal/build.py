"""Builds a normal reference, and writes it with its card."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fqrs_models.normal import NormalReference
from fqrs_research.accuracy.cells import markdown, share
from fqrs_research.accuracy.normal.fitting import Effects, fit_reference
from fqrs_research.accuracy.normal.sample import Normal, Selection, gather_normals
from fqrs_research.cards import check_model_name
from fqrs_research.ecg_folder import EcgFolder
from fqrs_research.errors import StudyError
from fqrs_shared.result import RESEARCH_NOTICE
from fqrs_worker.analysis.interpretation.categories import (
    ABNORMAL_PERCENTILE,
    BORDERLINE_PERCENTILE,
    HIGH_PERCENTILE,
)


def build_reference(folder: EcgFolder, selection: Selection, path: Path, source: str | None) -> str:
    """The file's stem is the reference's name. Returns the card, which is also written beside the file."""
    if path.suffix.lower() != ".json":
        raise StudyError(f"A reference is a JSON file, such as site.json, and {path.name} is not.")
    check_model_name(path.stem)
    notes: list[str] = []
    normals = gather_normals(folder, selection, notes)
    reference, effects = fit_reference(normals, path.stem, source or "Not stated.")
    card = _card(reference, effects, normals, notes)
    path.write_text(reference.model_dump_json(indent=1) + "\n", encoding="utf-8")
    path.with_suffix(".md").write_text(card, encoding="utf-8")
    return card


def _card(reference: NormalReference, effects: Effects, normals: Sequence[Normal], notes: list[str]) -> str:
    left_out = "".join(f"\n- {note}" for note in notes)
    return f"""# Normal reference: {reference.name}

Version {reference.version}. How much notching and micro-fragmentation normal ECGs have. Every result's
`burden`, percentiles and `interpretation` come from such a file.

{RESEARCH_NOTICE}
Above the limit means unusual among these ECGs. It is no diagnosis.

## The ECGs

{reference.source}

{markdown([_describe(normals)])}
{left_out}

## Notching

The share of these ECGs with at least this summed depth of notches in a lead. The first row is
counted, with half a patient added; how it falls with depth is pooled over the leads.
J waves are left out, and each ECG is scaled to a QRS of 1 mV.

{markdown(_shares(reference))}

## Sex and age

Ratios of means, with 95% intervals. Those whose interval leaves out 1 are allowed for, in ECGs that
state them.

{markdown(_effect_rows(effects))}

## Limits

A burden above the {ABNORMAL_PERCENTILE:g}th percentile is `abnormal`. Micro-fragmentation is `borderline`
above the {BORDERLINE_PERCENTILE:g}th, and `high` above the {HIGH_PERCENTILE:g}th.
Each patient's burden was weighed against the others alone. The values are for the median age.

{markdown(_limits(reference))}

## Building one at your site

Run `fqrs reference ECG_FOLDER --output site.json` on ECGs that your cardiologists call normal, then set
`FQRS_REFERENCE` on the workers to that file. docs/interpretation.md has the steps.
"""


def _describe(normals: Sequence[Normal]) -> dict[str, str]:
    sexes = [each.subject.sex for each in normals]
    ages = [each.subject.age_years for each in normals if each.subject.age_years is not None]
    return {
        "Patients, one ECG each": str(len(normals)),
        "Women": str(sexes.count("female")),
        "Men": str(sexes.count("male")),
        "Median age (range)": f"{np.median(ages):.0f} ({min(ages):.0f} to {max(ages):.0f})" if ages else "-",
        "Filtered near 40 Hz": share(sum(each.filtered for each in normals), len(normals)),
    }


def _shares(reference: NormalReference) -> list[dict[str, str]]:
    notching = reference.notching
    return [
        {"Depth (uV)": f"{amount_uv:g}"}
        | {lead: f"{100 * math.exp(-row[step]):.2f}%" for lead, row in notching.rarity.items()}
        for step, amount_uv in enumerate(notching.amounts_uv)
        if step
    ]


def _effect_rows(effects: Effects) -> list[dict[str, str]]:
    def cell(measure: str, term: str) -> str:
        if not (effect := effects[measure].get(term)):
            return "Too few patients to tell"
        verdict = "allowed for" if effect.matters else "not allowed for"
        return f"{effect.ratio:.2f} ({effect.low:.2f} to {effect.high:.2f}), {verdict}"

    return [
        {"Measure": name, "Men against women": cell(name, "sex"), "A decade older": cell(name, "age")}
        for name in effects
    ]


def _limits(reference: NormalReference) -> list[dict[str, str]]:
    ranges = {
        "Burden": reference.burden,
        "Burden after a 40 Hz filter": reference.filtered_burden,
        "Micro-fragmentation (%)": reference.micro_fragmentation_percent,
    }
    return [
        {"Measure": name, "Sex": sex}
        | {
            f"{rank:g}th": f"{normal.value_at(rank, sex, None):.2f}"
            for rank in (50, BORDERLINE_PERCENTILE, ABNORMAL_PERCENTILE, HIGH_PERCENTILE)
        }
        for name, normal in ranges.items()
        if normal
        for sex in normal.values
    ]
