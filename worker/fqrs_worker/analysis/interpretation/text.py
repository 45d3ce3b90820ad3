"""Two plain sentences: what was found and how common that is, then micro-fragmentation and the limits."""

from collections.abc import Iterator, Sequence
from typing import Final

from fqrs_shared.leads import SCORED_LEADS
from fqrs_shared.scores import Conduction, MicroCategory, NotchKind
from fqrs_worker.analysis.fragmentation.notches import VISIBLE_DEPTH_UV
from fqrs_worker.analysis.interpretation.categories import ABNORMAL_PERCENTILE, Burden
from fqrs_worker.analysis.interpretation.subject import Subject
from fqrs_worker.analysis.measured import Measured

# The shipped reference and the published ones hold no children.
ADULT_YEARS: Final = 16
# Macfarlane et al. 2015.
J_WAVE_UV: Final = 100.0

_PATTERNS: Final[dict[Conduction, str]] = {
    "incomplete_right_bundle_branch_block": "an incomplete right bundle branch block pattern",
    "right_bundle_branch_block": "a right bundle branch block pattern",
    "left_bundle_branch_block": "a left bundle branch block pattern",
    "wide": "a wide QRS",
    "paced": "a paced QRS",
}
_LIMITS: Final = {
    "low_pass_filter": "a low-pass filter (such as 40 Hz) can hide notches",
    "noise": "noise can hide or mimic small notches",
    "coarse_resolution": "coarse sample steps can mimic small notches",
}


def named_leads(burden: Burden) -> tuple[str, ...]:
    """Those behind the category."""
    return () if burden.category == "none" else tuple(lead for lead, part in burden.leads.items() if part)


def explain(measured: Measured, burden: Burden, micro: MicroCategory, subject: Subject) -> str:
    first = [_finding(burden), *_set_aside(measured)]
    second = [_micro_fragmentation(measured, micro), *_limits(measured, burden, subject)]
    return f"{'; '.join(first)}. {'; '.join(second)}."


def _finding(burden: Burden) -> str:
    if burden.percentile is None:
        return f"QRS fragmentation is undetermined, as {_listed(_unseen(burden))} could not be judged"
    if burden.category == "none":
        fine = [lead for lead, part in burden.leads.items() if part]
        return "No QRS fragmentation" + (f", only fine notching in {_listed(fine)}" if fine else "")
    where = f"notching in {_listed(named_leads(burden))}"
    share = 100 - burden.percentile
    common = f"{'under 1' if share < 1 else f'about {share:.0f}'}% of normal ECGs have as much"
    if burden.category == "abnormal":
        return f"Abnormal QRS fragmentation: {where} ({common})"
    if burden.percentile > ABNORMAL_PERCENTILE:
        return f"QRS {where} alone, which is rare but no fragmentation ({common})"
    return f"Within the normal range: QRS {where} ({common})"


def _unseen(burden: Burden) -> list[str]:
    return [lead for lead in SCORED_LEADS if lead not in burden.leads]


def _set_aside(measured: Measured) -> Iterator[str]:
    def leads_with(kind: NotchKind, depth_uv: float) -> list[str]:
        return [
            lead
            for lead, notches in measured.notches.items()
            if any(notch.kind == kind and notch.depth_uv >= depth_uv for notch in notches)
        ]

    if pattern := _PATTERNS.get(measured.conduction):
        own = leads_with("conduction", 0)
        yield f"there is {pattern} ({measured.measurements.qrs_duration_ms:.0f} ms)" + (
            f", whose own notch in {_listed(own)} is not counted" if own else ""
        )
    # Many normal ECGs have a faint one in a single lead.
    if len(j_waves := leads_with("j_wave", VISIBLE_DEPTH_UV)) > 1 or leads_with("j_wave", J_WAVE_UV):
        yield f"an end-QRS notch (J wave) in {_listed(j_waves)} is not counted"


def _micro_fragmentation(measured: Measured, micro: MicroCategory) -> str:
    if measured.decomposition is None:
        return "Micro-fragmentation was not measured"
    value = f"Micro-fragmentation ({measured.decomposition.percent:.1f}%)"
    if micro == "undetermined":
        cause = "in a paced QRS" if measured.conduction == "paced" else "with leads that do not fit together"
        return f"{value} has no normal range {cause}"
    widened = micro != "normal" and measured.conduction in _PATTERNS
    return f"{value} is {micro}" + (", which is common in a widened QRS" if widened else "")


def _limits(measured: Measured, burden: Burden, subject: Subject) -> Iterator[str]:
    codes = measured.warning_codes
    yield from (limit for code, limit in _LIMITS.items() if code in codes)
    if "paced_rhythm" in codes and measured.conduction != "paced":
        yield "there are pacing spikes, but the beats that were scored do not start with one"
    if (unseen := _unseen(burden)) and burden.percentile is not None:
        yield f"{_listed(unseen)} could not be judged"
    if subject.age_years is not None and subject.age_years < ADULT_YEARS:
        yield "the method was not checked in children"


def _listed(leads: Sequence[str]) -> str:
    return f"{', '.join(leads[:-1])} and {leads[-1]}" if len(leads) > 1 else "".join(leads)
