"""What a reader of the estimates should be told about them."""

from collections.abc import Iterator
from typing import Final

from fqrs_research.outcomes.cohort import Cohort
from fqrs_research.outcomes.cut_search import FEWEST_EVENTS
from fqrs_research.outcomes.survival import SIGNIFICANCE
from fqrs_research.report import Findings

# The usual floor for a stable Cox model.
_EVENTS_PER_COEFFICIENT: Final = 10


def cautions(cohort: Cohort, findings: Findings) -> list[str]:
    cox, joint = findings["cox"], findings["cox"]["multivariable"]
    infinite = list(_without_ratio(cox["univariable"]))
    tests = {name: found["proportional_hazards_p"] for name, found in cox["adjusted"].items()}
    named = {
        "No finite hazard ratio, as when one group has no events": infinite,
        "No adjusted hazard ratio, as when the covariates imply the marker": [
            name for name in _without_ratio(cox["adjusted"]) if name not in infinite
        ],
        "Left out of the multivariable model, as constant or implied by the others": joint["redundant"],
        f"No cut point, for want of {FEWEST_EVENTS} events to derive it from or of distinct values": [
            name for name, found in findings["cut_points"].items() if found is None
        ],
        f"Hazards are not proportional (p < {SIGNIFICANCE}), so the ratio is an average over time": sorted(
            {
                name
                for name, p in (*tests.items(), *joint["proportional_hazards_p"].items())
                if p is not None and p < SIGNIFICANCE
            }
        ),
    }
    notes = [f"{reason}: {', '.join(names)}." for reason, names in named.items() if names]
    sizes = {each.name: each.term.columns.shape[1] for each in (*cohort.covariates, *cohort.markers)}
    if joint["full"] is None:
        notes.append("The multivariable model has no finite estimate.")
    elif joint["events"] < _EVENTS_PER_COEFFICIENT * sum(sizes.values()):
        notes.append(
            f"{joint['events']} events for {sum(sizes.values())} coefficients is fewer than "
            f"{_EVENTS_PER_COEFFICIENT} each: the multivariable model is unstable."
        )
    if refitted := joint["refitted"]:
        notes.append(
            f"The multivariable model has the {joint['patients']} patients with every marker. Its final "
            f"form is also refitted on the {refitted['patients']} who have those that it kept."
        )
    if cohort.competing_causes:
        notes.append(
            "Hazard ratios, log-rank tests and C are cause-specific. For the risk of the event, read the "
            "cumulative incidence: Kaplan-Meier overstates it."
        )
    return notes


def _without_ratio(estimates: Findings) -> Iterator[str]:
    for name, estimate in estimates.items():
        if "levels" in estimate:
            yield from (f"{name} {level}" for level in _without_ratio(estimate["levels"]))
        elif estimate["hazard_ratio"] is None:
            yield name
