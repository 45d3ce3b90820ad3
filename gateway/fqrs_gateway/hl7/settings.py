"""How the site names its patients, its orders and the parties to a message."""

from functools import cached_property
from typing import Final, Literal

from pydantic import Field, field_validator

from fqrs_shared.record_numbers import NOT_OF_A_PERSON, Site
from fqrs_shared.settings import Settings

DEFAULT_VERSION: Final = "2.5.1"
# Local coding systems begin with 99 (HL7 table 0396).
LOCAL_CODES: Final = "99FQRS"


class Hl7Settings(Settings):
    hl7_sending_application: str = Field(
        "FQRS", description="MSH-3 of results; `^` separates its components."
    )
    hl7_sending_facility: str = Field("", description="MSH-4 of results.")
    hl7_receiving_application: str = Field("", description="MSH-5 of results.")
    hl7_receiving_facility: str = Field("", description="MSH-6 of results.")
    hl7_processing_id: Literal["P", "T", "D"] = Field(
        "P",
        description="MSH-11 of results: production, training or debugging. With `P`, training messages and "
        "test signals reach no EHR.",
    )
    hl7_version: Literal["2.3", "2.3.1", "2.4", "2.5", "2.5.1", "2.6", "2.7", "2.7.1", "2.8"] = Field(
        DEFAULT_VERSION, description="The HL7 version of results."
    )
    hl7_order_mode: Literal["linked", "child", "same"] = Field(
        "linked",
        description="`linked`: a result has the order's placer number and a filler number of its own. "
        "`child`: it is a new order under that one. `same`: it has both of the order's numbers.",
    )
    hl7_service: str = Field(
        "", description="OBR-4 of results, as `code^text^system`, in place of the ordered service."
    )
    patient_id_authority: str = Field(
        "",
        description="Who assigns the site's record numbers: its name, its OID or URI, or several of its "
        "names with commas. Ids of another authority are not filed under.",
    )
    patient_id_type: str = Field(
        "",
        description="The type of the site's record numbers (HL7 table 0203), such as `MR`, or several with "
        "commas. Ids of another type are not filed under.",
    )
    patient_id_strict: bool = Field(
        False,
        description="Whether an id must state the authority and the type that are set, to be filed under.",
    )

    @field_validator("patient_id_type")
    @classmethod
    def _names_a_person(cls, types: str) -> str:
        if wrong := NOT_OF_A_PERSON.intersection(listed(types.upper())):
            raise ValueError(f"{min(wrong)} numbers a visit, an account or an order, and never a patient")
        return types

    @cached_property
    def site(self) -> Site:
        return Site(
            listed(self.patient_id_authority), listed(self.patient_id_type.upper()), self.patient_id_strict
        )


def listed(text: str) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, text.split(","))))
