"""From normal ECGs to the tables of a reference, allowing for sex and age where they matter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from fqrs_models.normal import ANY_SEX, NormalReference, Notching, Range
from fqrs_research.accuracy.normal.sample import MIN_PATIENTS, Normal
from fqrs_research.arrays import Floats
from fqrs_shared.leads import SCORED_LEADS
from fqrs_worker.analysis.fragmentation.notching import NOTCHING_VERSION
from fqrs_worker.analysis.interpretation.subject import Subject

# Rarity rises from nothing at the first amount, so that a notch at the threshold does not make it jump.
AMOUNTS_UV: Final = (10.0, 30.0, 60.0, 120.0, 240.0, 480.0)
PERCENTILES: Final = (0.0, 1.0, *map(float, range(5, 90, 5)), 90.0, 92.5, 95.0, 96.0, 97.0, 99.0, 100.0)
# An effect is allowed for if its 95% interval leaves out 1. Either sex, and age, needs this many patients.
_Z_95: Final = 1.96
_MIN_GROUP: Final = 20
_NEWTON_STEPS: Final = 25
# Noise hides a filter from the spectrum, so where this share shows one, many more have one.
_MAX_FILTERED_SHARE: Final = 0.1


@dataclass(frozen=True)
class Effect:
    """A ratio of means."""

    ratio: float
    low: float
    high: float

    @property
    def matters(self) -> bool:
        return not self.low <= 1 <= self.high


# By measure, then `sex` (men against women) or `age` (a decade).
Effects = dict[str, dict[str, Effect]]


def fit_reference(normals: Sequence[Normal], name: str, source: str) -> tuple[NormalReference, Effects]:
    amounts_uv = np.array([each.notching_uv for each in normals])
    reached = amounts_uv[:, :, None] >= AMOUNTS_UV
    counts = reached.sum(axis=0)
    # Each patient is weighed against the others alone, as a new patient will be.
    others = [_notching(counts - own, len(normals) - 1) for own in reached]
    burdens = [_burden(table, each.notching_uv) for table, each in zip(others, normals, strict=True)]
    subjects = [each.subject for each in normals]
    burden, on_burden = fit_range(np.array(burdens), subjects)
    micro, on_micro = fit_range(np.array([each.micro_fragmentation_percent for each in normals]), subjects)
    reference = NormalReference(
        name=name,
        notching_version=NOTCHING_VERSION,
        source=source,
        patients=len(normals),
        notching=_notching(counts, len(normals)),
        burden=burden,
        filtered_burden=_filtered_burden(normals, others),
        micro_fragmentation_percent=micro,
    )
    effects = {"Burden": on_burden, "Micro-fragmentation": on_micro}
    return reference.model_copy(update={"version": reference.checksum()}), effects


def _burden(table: Notching, amounts_uv: Sequence[float]) -> float:
    return sum(map(table.rarity_of, SCORED_LEADS, amounts_uv))


def _filtered_burden(normals: Sequence[Normal], others: Sequence[Notching]) -> Range | None:
    """None where the site's carts filter anyway: its own range then describes filtered ECGs."""
    copies = [
        (_burden(table, each.filtered_notching_uv), each.subject)
        for table, each in zip(others, normals, strict=True)
        if each.filtered_notching_uv
    ]
    if np.mean([each.filtered for each in normals]) > _MAX_FILTERED_SHARE or len(copies) < MIN_PATIENTS:
        return None
    burdens, subjects = zip(*copies, strict=True)
    return fit_range(np.array(burdens), subjects)[0]


def _notching(counts: Floats, patients: int) -> Notching:
    """How often a lead is notched is its own; how deep its notches run is learnt from all leads together.

    The leads that matter most are too seldom notched in normal ECGs to show that by themselves.
    """
    # Half a patient is added to each count, so that what was never seen is rare and not impossible.
    notched = (counts[:, 1:2] + 0.5) / (patients + 1)
    deeper = (counts.sum(axis=0) + 0.5) / (counts[:, 1].sum() + 0.5)
    rarity = -np.log(notched * deeper).round(3)
    rarity[:, 0] = 0
    rows = dict(zip(SCORED_LEADS, map(tuple, rarity.tolist()), strict=True))
    return Notching(amounts_uv=AMOUNTS_UV, rarity=rows)


def fit_range(values: Floats, subjects: Sequence[Subject]) -> tuple[Range, dict[str, Effect]]:
    """Sex and age stretch one shared distribution, as neither sex alone has the patients to fix its tail."""
    male = np.array([{"male": 1, "female": 0}.get(each.sex or "", np.nan) for each in subjects], dtype=float)
    ages = np.array([each.age_years for each in subjects], dtype=float)
    known_ages = ages[np.isfinite(ages)]
    # Centred, so that an unknown value is the typical one.
    terms: dict[str, Floats] = {}
    if min(values[male == 1].astype(bool).sum(), values[male == 0].astype(bool).sum()) >= _MIN_GROUP:
        terms["sex"] = np.nan_to_num(male - np.nanmean(male))
    if values[np.isfinite(ages)].astype(bool).sum() >= _MIN_GROUP and np.ptp(known_ages):
        terms["age"] = np.nan_to_num(ages - np.median(known_ages)) / 10
    effects = _ratios_of_means(values, terms)
    kept = {term: effect.ratio for term, effect in effects.items() if effect.matters}

    def table(of: Floats) -> tuple[float, ...]:
        # By this rule, the share of new patients above a percentile is on average the one meant.
        return tuple(np.percentile(of, PERCENTILES, method="weibull").round(3).tolist())

    values = values / kept["age"] ** terms["age"] if "age" in kept else values
    tables = {ANY_SEX: table(values)}
    if "sex" in kept:
        shared = values / kept["sex"] ** terms["sex"]
        for sex, is_male in (("female", 0), ("male", 1)):
            tables[sex] = table(shared * kept["sex"] ** (is_male - np.nanmean(male)))
    youngest, middle, oldest = np.percentile(known_ages, [0, 50, 100]).tolist() if "age" in kept else [0] * 3
    fitted = Range(
        percentiles=PERCENTILES,
        values=tables,
        ages_years=(youngest, middle, oldest) if "age" in kept else None,
        factor_per_decade=round(kept.get("age", 1.0), 4),
    )
    return fitted, effects


def _ratios_of_means(values: Floats, terms: dict[str, Floats]) -> dict[str, Effect]:
    """Regression with a log link, which takes zeros, and robust standard errors."""
    if not terms:
        return {}
    design = np.column_stack([*terms.values(), np.ones(len(values))])
    slopes = np.append(np.zeros(len(terms)), np.log(values.mean()))
    for _ in range(_NEWTON_STEPS):
        means = np.exp(design @ slopes)
        influence = np.linalg.pinv(design.T * means @ design) @ design.T * (values - means)
        slopes += influence.sum(axis=1)
    margins = _Z_95 * np.linalg.norm(influence, axis=1)
    return {
        term: Effect(*np.exp([slope, slope - margin, slope + margin]).tolist())
        for term, slope, margin in zip(terms, slopes, margins, strict=False)
    }
