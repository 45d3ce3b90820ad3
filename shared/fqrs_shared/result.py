"""The result of one ECG. Its shape is the same whatever the status: what was not measured is null."""

from typing import Any, Final, Literal

from pydantic import Field

from fqrs_shared import __version__
from fqrs_shared.identifiers import Order, Visit
from fqrs_shared.metadata import DataKind, Device, Filters, Frozen, Metadata, Notice, Patient
from fqrs_shared.revision import Revision
from fqrs_shared.scores import (
    ABNORMAL_PERCENT,
    REVIEW_SCORES,
    Call,
    Flags,
    Fragmentation,
    Interpretation,
    LeadScore,
    MicroFragmentation,
    Notch,
    RegionScore,
    Wave,
)

__all__ = [
    "ABNORMAL_PERCENT",
    "RESEARCH_NOTICE",
    "RESULT_SCHEMA_VERSION",
    "REVIEW_SCORES",
    "Beat",
    "Call",
    "DetectorScore",
    "Flags",
    "Fragmentation",
    "Interpretation",
    "LeadScore",
    "Measurements",
    "MicroFragmentation",
    "ModelId",
    "Notch",
    "RegionScore",
    "Result",
    "Status",
    "Wave",
    "Window",
]

RESULT_SCHEMA_VERSION: Final = 1
RESEARCH_NOTICE: Final = "Research software, not a cleared medical device. Not for diagnosis or treatment."

Status = Literal["scored", "partial", "rejected"]

_FROM_INPUT: Final = (
    "message_id",
    "patient",
    "order_id",
    "order",
    "visit",
    "document_id",
    "data_kind",
    "revision",
    "acquired_at",
    "device",
    "filters",
)


class Window(Frozen):
    """The stretch that was scored, in ms from the start of the recording."""

    start_ms: float
    end_ms: float


class Measurements(Frozen):
    heart_rate_bpm: float | None = None
    qrs_duration_ms: float | None = Field(None, description="Earliest onset to latest offset, median beat.")
    qt_ms: float | None = None
    qtc_ms: float | None = Field(None, description="Fridericia.")
    tcrt_deg: float | None = Field(None, description="Total cosine R to T, as an angle.")


class Beat(Frozen):
    """Times are in ms from the start of the recording, each the median over leads."""

    r_ms: float
    onset_ms: float | None
    offset_ms: float | None
    used: bool


class ModelId(Frozen):
    name: str
    version: str


class DetectorScore(Frozen):
    score: float | None = Field(ge=0, le=1)
    version: str


class Result(Frozen):
    schema_version: int = RESULT_SCHEMA_VERSION
    ecg_id: str
    message_id: str | None = None
    patient: Patient = Patient()
    order_id: str | None = Field(None, description="The placer's number, else the filler's.")
    order: Order | None = Field(None, description="Without it, `order_id` is the placer's number.")
    visit: Visit | None = None
    document_id: str | None = Field(None, description="The sender's lasting id of the ECG itself.")
    data_kind: DataKind = Field("patient", description="Anything but `patient` reaches no production chart.")
    revision: Revision | None = Field(None, description="Null unless corrected, retracted or assigned.")
    acquired_at: str | None = None
    device: Device = Device()
    filters: Filters = Filters()
    status: Status
    reason: Notice | None = None
    warnings: tuple[Notice, ...] = ()
    interpretation: Interpretation | None = Field(None, description="Null if an earlier release scored it.")
    window: Window | None = None
    measurements: Measurements = Measurements()
    flags: Flags = Flags()
    beats: tuple[Beat, ...] = ()
    fqrs: Fragmentation = Fragmentation()
    micro_fragmentation: MicroFragmentation = MicroFragmentation()
    detectors: dict[str, DetectorScore] = Field(
        default_factory=dict, description="Scores of the site's own record-level models, by name."
    )
    model: ModelId | None = Field(None, description="Null if the input never reached the analysis.")
    report_url: str | None = None
    software_version: str = __version__
    notice: str = RESEARCH_NOTICE

    @classmethod
    def about(cls, ecg_id: str, meta: Metadata, **fields: Any) -> "Result":
        """A result that carries the identity in `meta`; the only place where identity is copied."""
        return cls(ecg_id=ecg_id, **{name: getattr(meta, name) for name in _FROM_INPUT}, **fields)

    @classmethod
    def rejected(cls, ecg_id: str, meta: Metadata, code: str, message: str, **fields: Any) -> "Result":
        fields.setdefault("warnings", meta.warnings)
        fields.setdefault("interpretation", _undetermined(f"Not scored: {message}"))
        return cls.about(ecg_id, meta, status="rejected", reason=Notice(code=code, message=message), **fields)

    @property
    def meta(self) -> Metadata:
        """What it took over from its input."""
        return Metadata(**{name: getattr(self, name) for name in _FROM_INPUT})

    @property
    def version(self) -> int:
        return self.revision.version if self.revision else 1

    @property
    def is_retracted(self) -> bool:
        return self.revision is not None and self.revision.kind == "retracted"

    @property
    def is_unidentified(self) -> bool:
        """A real ECG that waits for someone to name its patient."""
        return not self.patient.id and self.data_kind == "patient" and not self.is_retracted

    def retracted(self, revision: Revision, message: str) -> "Result":
        """A rejection with no number left in it, so that no program can take it for a score."""
        meta = self.meta.model_copy(update={"revision": revision})
        return self.rejected(self.ecg_id, meta, "retracted", message, interpretation=_undetermined(message))

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    def to_json(self) -> str:
        return self.model_dump_json()


def _undetermined(text: str) -> Interpretation:
    return Interpretation(fragmentation="undetermined", micro_fragmentation="undetermined", text=text)
