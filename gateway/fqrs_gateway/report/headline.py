"""What a report says first. Only `abnormal` and `high` are an alarm: many normal ECGs have notches."""

from dataclasses import dataclass
from typing import Final, Literal

from fqrs_shared.result import Call, Result

Tone = Call | Literal["alarm", "unknown"]

MARKS: Final[dict[Tone, str]] = {"alarm": "■", "present": "●", "review": "◆", "absent": "○", "unknown": "–"}
_FRAGMENTATION: Final = {
    "abnormal": "Abnormal QRS fragmentation",
    "common_variant": "Common variant",
    "none": "No QRS fragmentation",
    "undetermined": "QRS fragmentation undetermined",
}
_BESIDE_HIGH: Final = {
    "abnormal": "Abnormal fragmentation and high micro-fragmentation",
    "common_variant": "High micro-fragmentation; notching is a common variant",
    "none": "High micro-fragmentation; no visible fragmentation",
    "undetermined": "High micro-fragmentation; notching undetermined",
}


@dataclass(frozen=True)
class Statement:
    text: str
    tone: Tone

    @property
    def mark(self) -> str:
        return MARKS[self.tone]


def headline(result: Result) -> Statement:
    if result.status == "rejected":
        return Statement("Retracted" if result.is_retracted else "Not scored", "unknown")
    if (said := result.interpretation) is None:
        return Statement("Not interpreted: scored by an earlier release", "unknown")
    if said.micro_fragmentation == "high":
        return Statement(_BESIDE_HIGH[said.fragmentation], "alarm")
    tones: dict[str, Tone] = {"abnormal": "alarm", "undetermined": "unknown"}
    return Statement(_FRAGMENTATION[said.fragmentation], tones.get(said.fragmentation, "absent"))


def alarming_leads(result: Result) -> tuple[str, ...]:
    said = result.interpretation
    return said.leads if said and said.fragmentation == "abnormal" else ()
