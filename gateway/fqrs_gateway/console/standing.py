"""Why a result is no ordinary one: it is retracted, corrected, unidentified, or no patient's ECG."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

from fqrs_gateway.report.wording import clock_time
from fqrs_shared.result import Result

_CAUSES: Final = {
    "wrong_patient": "it was filed under the wrong patient",
    "deleted": "the ECG was deleted",
    "cancelled": "its order was cancelled",
    "assigned": "the ECG was assigned to a patient, and has a new result there",
}
_NOT_A_PATIENTS: Final = {
    "training": ("Training data", "It came in a message that was not for production."),
    "test": ("Test data", "Its source calls it a test or demonstration signal."),
    "invalid": ("Invalid data", "Its source calls the signal invalid."),
    "monitor": ("Monitor data", "It is a monitor's stream, not a resting ECG."),
}


@dataclass(frozen=True)
class Badge:
    name: str
    explanation: str

    def __str__(self) -> str:
        return f"{self.name}. {self.explanation}"


def badges(result: Result) -> Iterator[Badge]:
    """The gravest first."""
    revision = result.revision
    when = clock_time(revision.at).replace("+00:00", " UTC") if revision else ""
    if revision and result.is_retracted:
        cause = _CAUSES.get(str(revision.cause), "its source withdrew it")
        name = "Replaced" if revision.cause == "assigned" else "Retracted"
        yield Badge(name, f"Do not use this result: {cause} ({when}).")
    if result.data_kind != "patient":
        name, source = _NOT_A_PATIENTS[result.data_kind]
        yield Badge(name, f"{source} It reaches no production chart.")
    if result.is_unidentified:
        yield Badge("Unidentified", "It has no record number, and is filed in no chart.")
    if revision and revision.kind == "corrected":
        yield Badge("Corrected", f"This is version {revision.version}, of {when}. It replaces any earlier.")
    if revision and revision.kind == "assigned":
        yield Badge("Assigned", f"A person named its patient ({when}).")


def has_history(result: Result) -> bool:
    """Whether it belongs on its patient's page."""
    return bool(result.patient.id) and result.data_kind == "patient" and not result.is_retracted


def is_assignable(result: Result) -> bool:
    revision = result.revision
    is_orphan = revision is not None and revision.cause == "wrong_patient" and not revision.replaced_by
    return result.is_unidentified or is_orphan
