"""The result of one ECG. Its shape is the same whatever the status: what was not measured is null."""

from typing import Any, Final, Literal

from pydantic import Field

from fqrs_shared import __version__
from fqrs_shared.metadata import Device, Filters, Frozen, Metadata, Notice, Patient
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
    order_id: str | None = None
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
        return cls(
            ecg_id=ecg_id,
            message_id=meta.message_id,
            patient=meta.patient,
            order_id=meta.order_id,
            acquired_at=meta.acquired_at,
            device=meta.device,
            filters=meta.filters,
            **fields,
        )

    @classmethod
    def rejected(cls, ecg_id: str, meta: Metadata, code: str, message: str, **fields: Any) -> "Result":
        fields.setdefault("warnings", meta.warnings)
        return cls.about(ecg_id, meta, status="rejected", reason=Notice(code=code, message=message), **fields)

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    def to_json(self) -> str:
        return self.model_dump_json()
