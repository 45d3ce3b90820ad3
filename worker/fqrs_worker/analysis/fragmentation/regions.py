"""Region scores, the Das criteria for fragmentation in a region, and macro-fragmentation."""

from collections.abc import Mapping
from itertools import combinations, pairwise
from typing import Final

from fqrs_shared.leads import REGIONS
from fqrs_shared.result import LeadScore, RegionScore
from fqrs_worker.analysis.beats.delineation import WIDE_QRS_MS

# Das et al. 2008: in a wide QRS, a lead needs more than two notches, the block's own among them.
MIN_WIDE_NOTCHES: Final = 3

# Chest leads are contiguous with their neighbours; the three leads of the other regions with each other.
_CONTIGUOUS: Final = {
    region: tuple(pairwise(leads) if region == "anterior" else combinations(leads, 2))
    for region, leads in REGIONS.items()
}


def mean_score(leads: list[LeadScore]) -> float | None:
    """Null unless most of the leads have a score."""
    scores = [lead.score for lead in leads if lead.score is not None]
    return round(sum(scores) / len(scores), 3) if 2 * len(scores) > len(leads) else None


def score_regions(leads: Mapping[str, LeadScore], qrs_duration_ms: float) -> dict[str, RegionScore]:
    criterion = _notched_often if qrs_duration_ms >= WIDE_QRS_MS else _visibly_notched
    meets = {name: criterion(lead) for name, lead in leads.items()}
    return {
        region: RegionScore(
            score=mean_score([leads[name] for name in names]), present=_present(region, meets)
        )
        for region, names in REGIONS.items()
    }


def macro_fragmentation(leads: Mapping[str, LeadScore]) -> bool | None:
    """Visible notching in more than one lead (Hnatkova et al. 2022); null if doubtful leads decide it."""
    notched = [_visibly_notched(lead) for lead in leads.values()]
    if notched.count(True) > 1:
        return True
    return None if len(notched) - notched.count(False) > 1 else False


def _visibly_notched(lead: LeadScore) -> bool | None:
    """Null for a lead that has no score, or one that a person should read."""
    if lead.call is None or lead.notches is None:
        return None
    if lead.call == "absent":
        return False
    kinds = {notch.kind for notch in lead.notches}
    if lead.call == "present":
        return "fragment" in kinds
    explained = kinds and kinds <= {"j_wave", "conduction"}
    return False if explained else None


def _notched_often(lead: LeadScore) -> bool | None:
    notched = _visibly_notched(lead)
    if lead.notches is None or notched is False:
        return notched
    counted = ("fragment", "conduction", "small") if notched is None else ("fragment", "conduction")
    return sum(notch.kind in counted for notch in lead.notches) >= MIN_WIDE_NOTCHES and notched


def _present(region: str, meets: Mapping[str, bool | None]) -> bool | None:
    """Null where a lead that is unscored or in review could change the answer."""
    pairs = [(meets[first], meets[second]) for first, second in _CONTIGUOUS[region]]
    if (True, True) in pairs:
        return True
    return False if all(False in pair for pair in pairs) else None
