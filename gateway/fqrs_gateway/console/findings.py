"""What a list says of a result. Only `abnormal` and `high` are ever red."""

from dataclasses import dataclass
from typing import Final

from fqrs_gateway.report.headline import MARKS, Tone
from fqrs_shared.result import Result

FRAGMENTATION: Final = {
    "abnormal": "Abnormal fragmentation",
    "common_variant": "Common variant",
    "none": "No fragmentation",
    "undetermined": "Undetermined",
}
MICRO_FRAGMENTATION: Final = {
    "high": "High",
    "borderline": "Borderline",
    "normal": "Normal",
    "undetermined": "Undetermined",
}


@dataclass(frozen=True)
class Finding:
    text: str
    tone: Tone
    detail: str = ""

    @property
    def mark(self) -> str:
        return MARKS[self.tone]


def fragmentation(result: Result) -> Finding:
    if result.is_retracted:
        return Finding("No result", "unknown")
    if result.status == "rejected":
        return Finding("Not scored", "unknown")
    if (said := result.interpretation) is None:
        regions = ", ".join(name for name, region in result.fqrs.regions.items() if region.present)
        detail = f"Scored by an earlier release.{f' Notched regions: {regions}.' if regions else ''}"
        return Finding("Not interpreted", "unknown", detail)
    leads = f"Notching in {', '.join(said.leads)}." if said.leads else ""
    return _finding(said.fragmentation, FRAGMENTATION, leads)


def micro_fragmentation(result: Result) -> Finding | None:
    """None where there is no value, or nothing is known of what it means."""
    if result.interpretation is None or result.micro_fragmentation.percent is None:
        return None
    return _finding(result.interpretation.micro_fragmentation, MICRO_FRAGMENTATION)


def _finding(category: str, names: dict[str, str], detail: str = "") -> Finding:
    if category in ("abnormal", "high"):
        return Finding(names[category], "alarm", detail)
    return Finding(names[category], "unknown" if category == "undetermined" else "absent", detail)
