"""What travels with an ECG besides its samples."""

from typing import Literal

from pydantic import Field

from fqrs_shared.frozen import Frozen
from fqrs_shared.identifiers import Order, Patient, Visit
from fqrs_shared.revision import Revision

__all__ = ["DataKind", "Device", "Filters", "Frozen", "Metadata", "Notice", "Patient", "SourceStatus"]

# Only `patient` data belongs in a chart. `training` is a message that is not for production (MSH-11),
# and `test` a simulated, demonstration or calibration signal.
DataKind = Literal["patient", "training", "test", "invalid", "monitor"]
SourceStatus = Literal["final", "corrected", "wrong_patient", "deleted", "cancelled"]


class Notice(Frozen):
    """A warning or a reason: a stable code for programs, a message for people."""

    code: str
    message: str


class Device(Frozen):
    manufacturer: str | None = None
    model: str | None = None
    serial_number: str | None = None


class Filters(Frozen):
    """The cart's own filters, where the source states them."""

    high_pass_hz: float | None = None
    low_pass_hz: float | None = None
    notch_hz: float | None = None


class Metadata(Frozen):
    message_id: str | None = None
    patient: Patient = Patient()
    order_id: str | None = None
    order: Order | None = Field(None, description="Without it, `order_id` is the placer's number.")
    visit: Visit | None = None
    document_id: str | None = Field(None, description="The sender's lasting id of the ECG itself.")
    data_kind: DataKind = "patient"
    status: SourceStatus = "final"
    acquired_at: str | None = Field(None, description="ISO 8601, with an offset only if the source gave one.")
    offset_from_message: bool = Field(
        False, description="The offset is that of an HL7 message around the ECG, and no part of its `ecg_id`."
    )
    device: Device = Device()
    filters: Filters = Filters()
    source_format: str | None = None
    lead_start_ms: dict[str, float] = Field(
        default_factory=dict,
        description="When each lead began, if the source says they were not simultaneous.",
    )
    warnings: tuple[Notice, ...] = Field((), description="From the reader; they reach the result.")
    amends: str | None = Field(None, description="The `ecg_id` that `status` is about, if known.")
    # Set by the gateway alone. With it, the ECG takes the id in `amends`.
    revision: Revision | None = None
