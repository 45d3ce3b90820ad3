"""Region scores, and the Das criteria for fragmentation in a region."""

from collections.abc import Mapping
from itertools import combinations, pairwise
from typing import Final

from fqrs_shared.leads import REGIONS
from fqrs_shared.result import LeadScore, RegionScore
from fqrs_worker.analysis.beats.delineation import WIDE_QRS_MS

# Das et al. 2008: in a wide QRS, a lead needs more than two notches.
MIN_WIDE_NOTCHES: Final = 3
# Das et al. 2006 also leave out incomplete right bundle branch block: a lone R' in V1 or V2.
INCOMPLETE_BLOCK_MS: Final = 100.0
_RIGHT_CHEST_LEADS: Final = ("V1", "V2")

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
    meets = {name: _meets_criteria(name, lead, qrs_duration_ms) for name, lead in leads.items()}
    return {
        region: RegionScore(
            score=mean_score([leads[name] for name in names]), present=_present(region, meets)
        )
        for region, names in REGIONS.items()
    }


def _meets_criteria(name: str, lead: LeadScore, qrs_duration_ms: float) -> bool | None:
    if lead.call is None or lead.notches is None:
        return None
    if lead.call != "present":
        return False
    if qrs_duration_ms >= WIDE_QRS_MS:
        return len(lead.notches) >= MIN_WIDE_NOTCHES
    lone_r_prime = [notch.wave for notch in lead.notches] == ["R'"]
    return not (name in _RIGHT_CHEST_LEADS and lone_r_prime and qrs_duration_ms >= INCOMPLETE_BLOCK_MS)


def _present(region: str, meets: Mapping[str, bool | None]) -> bool | None:
    """Null where an unscored lead could change the answer."""
    pairs = [(meets[first], meets[second]) for first, second in _CONTIGUOUS[region]]
    if (True, True) in pairs:
        return True
    return False if all(False in pair for pair in pairs) else None
