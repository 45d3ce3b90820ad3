"""What a hospital's feed holds besides ECGs to score: notices about earlier ones, and others' business."""

import re
from collections.abc import Sequence
from typing import Any, Final

from fqrs_shared.errors import RejectionError
from fqrs_shared.identifiers import Merge
from fqrs_shared.leads import INDEPENDENT_LEADS
from fqrs_shared.metadata import DataKind, Metadata, Notice
from fqrs_shared.recording import Recording

# By name, by LOINC, CPT and SNOMED CT code, and as IEEE 11073's waveform that is not continuous.
_ECG: Final = re.compile(
    r"(?<![a-z])e[ck]g|e[ck]g(?![a-z])|ele[ck]?t+ro.?[ck]ardio|12.?(?:lead|kanal|d[eé]riv)|WAVE_NONCTS"
    r"|\A(?:11524-6|34534-8|28010-7|930(?:00|05|10)|268400002|29303009|69122)\Z",
    re.IGNORECASE,
)
_CONTINUOUS: Final = frozenset({"69121", "MDC_OBS_WAVE_CTS"})
_MONITORING: Final = re.compile(r"monitor|telemetr|continuous|\A182777000\Z", re.IGNORECASE)
# A monitor sends a second or two at a time. A cart's ECG lasts for ten.
_SHORTEST_ECG_S: Final = 5.0
_MONITOR_LEADS: Final = 3
_NOT_A_PATIENTS: Final = {
    "training": "The message is marked as not for production.",
    "test": "The input is marked as a test, demonstration or calibration signal, and not a patient's.",
    "invalid": "The input marks its signal as invalid.",
    "monitor": "The input is part of a monitor's stream, and no resting ECG.",
}
WHY_WITHDRAWN: Final = {
    "wrong_patient": "The ECG was not this patient's.",
    "deleted": "The ECG was deleted, or entered in error.",
    "cancelled": "The ECG's order was cancelled.",
    "assigned": "The ECG was assigned to a patient, under another id.",
}


class NotAnEcgError(RejectionError):
    """Sound, but no concern of fqrs. It is answered and counted, and kept nowhere."""

    def __init__(self, code: str, message: str, meta: Metadata, merges: Sequence[Merge] = ()) -> None:
        super().__init__(code, message)
        self.envelope = meta
        self.merges = merges

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, self.message, self.envelope, self.merges)


class WithdrawnError(RejectionError):
    """The sender takes back earlier ECGs. Each of `subjects` describes one, and its `status` says why."""

    def __init__(
        self, subjects: Sequence[Metadata], recording: Recording | None = None, names_an_ecg: bool = True
    ) -> None:
        super().__init__("withdrawn", f"The input withdraws an ECG. {WHY_WITHDRAWN[subjects[0].status]}")
        self.subjects = subjects
        self.recording = recording
        # False where it may as well be about another department's report.
        self.names_an_ecg = names_an_ecg

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.subjects, self.recording, self.names_an_ecg)


def is_withdrawn(meta: Metadata) -> bool:
    return meta.status in WHY_WITHDRAWN


def names_an_ecg(*labels: str | None) -> bool:
    return any(_ECG.search(label[:200]) for label in labels if label)


def is_stream(labels: Sequence[str | None], recording: Recording | None) -> bool:
    """By the codes and names of the service. A monitor can also take a whole 12-lead ECG."""
    names = [label[:200] for label in labels if label]
    if not _CONTINUOUS.isdisjoint(map(str.upper, names)):
        return True
    if any(map(_MONITORING.search, names)):
        return not is_whole_ecg(recording) if recording else not names_an_ecg(*names)
    return False


def is_snippet(labels: Sequence[str | None], recording: Recording) -> bool:
    """A moment or a lead or two, sent for a service that is no ECG: an anaesthesia record, say."""
    is_small = recording.duration_s < _SHORTEST_ECG_S or len(recording.leads) <= _MONITOR_LEADS
    return is_small and any(labels) and not names_an_ecg(*labels)


def is_whole_ecg(recording: Recording) -> bool:
    return len(recording.leads) >= len(INDEPENDENT_LEADS) and recording.duration_s >= _SHORTEST_ECG_S


def marked(meta: Metadata, kind: DataKind) -> Metadata:
    """With a warning, for whoever scores it outside the service. An earlier mark stays."""
    if kind == "patient" or meta.data_kind != "patient":
        return meta
    return meta.model_copy(update={"data_kind": kind, "warnings": (*meta.warnings, why_not_filed(kind))})


def why_not_filed(kind: DataKind) -> Notice:
    return Notice(code=f"{kind}_data", message=_NOT_A_PATIENTS[kind])
