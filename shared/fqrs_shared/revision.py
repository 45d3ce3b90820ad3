"""What became of a result after it was first given: corrections, retractions and assignments."""

from typing import Literal

from pydantic import Field

from fqrs_shared.frozen import Frozen

RetractionCause = Literal["wrong_patient", "deleted", "cancelled", "assigned"]


class Revision(Frozen):
    """Of the results that share an `ecg_id`, the one with the highest `version` holds."""

    version: int = Field(ge=1, description="A result with no revision is version 1.")
    kind: Literal["corrected", "retracted", "assigned"] = Field(
        description="`assigned`: a person named the patient of the result in `replaces`."
    )
    at: str = Field(description="ISO 8601, in UTC.")
    cause: RetractionCause | None = Field(None, description="Why it was retracted.")
    replaces: str | None = Field(None, description="The `ecg_id` that this ECG had under another patient.")
    replaced_by: str | None = Field(None, description="The `ecg_id` that it has under its right patient.")
    filed_codes: tuple[str, ...] = Field(
        (), description="The observations that earlier versions sent. Empty if none left the service."
    )
    content_id: str | None = Field(None, description="The `ecg_id` that this version's input has by itself.")
    inputs: tuple[str, ...] = Field((), description="Digests by which a resent message is recognised.")
