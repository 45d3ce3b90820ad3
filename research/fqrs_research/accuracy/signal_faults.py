"""What the quality checks make of ECGs from other hospitals, and of ECGs that people graded."""

from collections.abc import Callable, Sequence
from typing import Final

from fqrs_research.accuracy.cells import share
from fqrs_shared.result import Result

FAULT_CODES: Final = ("clipped_lead", "gaps", "limb_lead_identity", "calibration_pulse")
# Warnings that a scored ECG can carry about its signal, as against its rhythm or its measurements.
SIGNAL_CODES: Final = (*FAULT_CODES, "noise", "unusual_amplitude", "copied_lead", "swapped_arm_electrodes")


def _has(*codes: str) -> Callable[[Result], bool]:
    return lambda result: any(notice.code in codes for notice in result.warnings)


_COLUMNS: Final[dict[str, Callable[[Result], bool]]] = {
    "`scored`": lambda result: result.status == "scored",
    "`rejected`": lambda result: result.status == "rejected",
    "One of the four faults": _has(*FAULT_CODES),
    "`noisy_lead`": _has("noisy_lead"),
    "`swapped_arm_electrodes`": _has("swapped_arm_electrodes"),
    "`scored`, with no warning about the signal": lambda result: (
        result.status == "scored" and not _has(*SIGNAL_CODES)(result)
    ),
}


def count_signal_faults(groups: dict[str, Sequence[Result]]) -> list[dict[str, str]]:
    """A row for each named group of ECGs."""
    return [
        {"ECGs": name, "Count": str(len(results))}
        | {heading: share(sum(map(holds, results)), len(results)) for heading, holds in _COLUMNS.items()}
        for name, results in groups.items()
    ]
