"""What a sender is told about its ECG."""

from typing import Final, Literal

from pydantic import Field

from fqrs_shared.metadata import Frozen, Notice

RECEIPT_SCHEMA_VERSION: Final = 1

Action = Literal["score", "withhold", "correct", "retract", "merge", "ignore"]


class Receipt(Frozen):
    schema_version: int = RECEIPT_SCHEMA_VERSION
    status: Literal["accepted", "rejected", "retry"] = Field(
        description="`accepted`: stored durably. `rejected`: never send it again as it is. "
        "`retry`: send it again later."
    )
    ecg_id: str | None = Field(None, description="The id of the result, if there will be one.")
    message_id: str | None = None
    duplicate: bool = Field(False, description="The same was received before, and is not announced again.")
    action: Action | None = Field(
        None,
        description="What follows. `withhold`: scored, but sent to no EHR. `ignore`: rejected as nothing to "
        "score or to change, which is no fault of the sender.",
    )
    reason: Notice | None = None
    dead_letter_id: str | None = Field(None, description="Where a rejected input is kept.")
    input_sha256: str | None = Field(None, description="Of the bytes received: matches a receipt to a file.")
