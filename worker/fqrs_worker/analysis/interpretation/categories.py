"""Places an ECG's notching and micro-fragmentation among normal ECGs, and gives each a category."""

import math
from dataclasses import dataclass
from typing import Final

from fqrs_models.normal import NormalReference
from fqrs_shared.leads import LIMB_LEADS, SCORED_LEADS
from fqrs_shared.scores import FragmentationCategory, MicroCategory
from fqrs_worker.analysis.fragmentation.scoring import LeadBurden
from fqrs_worker.analysis.interpretation.subject import Subject
from fqrs_worker.analysis.measured import Measured

# Above these percentiles of normal ECGs. They leave room for carts that show more than the reference's did.
ABNORMAL_PERCENTILE: Final = 96.0
HIGH_PERCENTILE: Final = 97.0
BORDERLINE_PERCENTILE: Final = 90.0
# Neither Das nor Hnatkova calls one notched lead fragmentation.
MIN_NOTCHED_LEADS: Final = 2

# With these, a limb lead is not the lead that the reference describes, or not at its true gain.
MISLABELLED_LIMB_LEADS: Final = frozenset({"swapped_arm_electrodes", "limb_lead_identity"})
# These change the leads' weights or rank in the decomposition.
DISTORTED_DECOMPOSITION: Final = frozenset({"limb_lead_identity", "copied_lead"})

_UNNOTCHED: Final = LeadBurden(0.0, (), 100.0)


@dataclass(frozen=True)
class Burden:
    # Each trusted lead's part: minus the log of the share of normal ECGs with as much notching there.
    leads: dict[str, float]
    # Null if the other leads could change the category.
    total: float | None
    percentile: float | None
    category: FragmentationCategory


def weigh_burden(measured: Measured, subject: Subject, reference: NormalReference) -> Burden:
    doubtful = LIMB_LEADS if MISLABELLED_LIMB_LEADS & measured.warning_codes else ()
    leads = {
        lead: reference.notching.rarity_of(lead, notching.amount_uv) if notching.amount_uv else 0.0
        for lead, notching in measured.notching.items()
        if lead not in doubtful
    }
    normal = (measured.filtered and reference.filtered_burden) or reference.burden

    def percentile_of(burden: float) -> float:
        return round(normal.percentile_of(burden, subject.sex, subject.age_years), 1)

    total = round(math.fsum(leads.values()), 2)
    percentile = percentile_of(total)
    if percentile > ABNORMAL_PERCENTILE and sum(map(bool, leads.values())) >= MIN_NOTCHED_LEADS:
        return Burden(leads, total, percentile, "abnormal")
    unseen = sum(reference.notching.rarity[lead][-1] for lead in SCORED_LEADS if lead not in leads)
    if unseen and percentile_of(total + unseen) > ABNORMAL_PERCENTILE:
        return Burden(leads, None, None, "undetermined")
    visible = any(each.kind == "fragment" for lead in leads if leads[lead] for each in measured.notches[lead])
    # Fine notches alone are no finding, until few normal ECGs have as many.
    found = visible or percentile > BORDERLINE_PERCENTILE
    return Burden(leads, total, percentile, "common_variant" if found else "none")


def lead_burdens(measured: Measured, burden: Burden) -> dict[str, LeadBurden]:
    return {
        lead: LeadBurden(
            round(part, 2), measured.notching[lead].times_ms, max(round(100 * math.exp(-part), 2), 0.01)
        )
        if part
        else _UNNOTCHED
        for lead, part in burden.leads.items()
    }


def grade_micro_fragmentation(measured: Measured, percentile: float | None) -> MicroCategory:
    if (
        percentile is None
        or measured.conduction == "paced"
        or DISTORTED_DECOMPOSITION & measured.warning_codes
    ):
        return "undetermined"
    if percentile > HIGH_PERCENTILE:
        return "high"
    return "borderline" if percentile > BORDERLINE_PERCENTILE else "normal"
