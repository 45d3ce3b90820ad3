"""From scores to categories, by how many leads outside the usual ones are notched."""

from typing import Final

from fqrs_shared.scores import (
    Fragmentation,
    FragmentationCategory,
    Interpretation,
    MicroCategory,
    MicroFragmentation,
)

_OFTEN_NOTCHED: Final = ("III", "aVL", "aVF", "V1")


def interpret(scores: Fragmentation, micro: MicroFragmentation) -> tuple[Fragmentation, Interpretation]:
    leads = tuple(name for name, lead in scores.leads.items() if lead.call == "present")
    burden = sum(1.0 if name in _OFTEN_NOTCHED else 3.0 for name in leads)
    found: FragmentationCategory = "abnormal" if burden >= 6 else "common_variant" if leads else "none"
    rank = micro.normal_percentile
    level: MicroCategory = (
        "undetermined" if rank is None else "high" if rank > 97.5 else "borderline" if rank > 90 else "normal"
    )
    text = f"Notching in {', '.join(leads)}." if leads else "No notching."
    return (
        scores.model_copy(update={"burden": burden, "burden_percentile": 100 * burden / (burden + 0.3)}),
        Interpretation(fragmentation=found, micro_fragmentation=level, text=text, leads=leads),
    )
