"""Who and what an ECG belongs to: the patient's ids, the order and the visit."""

from typing import Self

from pydantic import Field

from fqrs_shared.frozen import Frozen


class Identifier(Frozen):
    value: str
    type: str | None = Field(None, description="From HL7 table 0203, such as MR or VN, if the source says.")
    authority: str | None = Field(None, description="Who assigned it.")
    system: str | None = Field(None, description="The authority's universal name, as `urn:oid:2.999.1`.")
    system_type: str | None = Field(None, description="From HL7 table 0301, where `system` is no URI.")
    assigner: str | None = Field(None, description="The authority's local name, if `authority` is not that.")
    retired: bool = Field(False, description="The source says that it is no longer in use.")


class Patient(Frozen):
    id: str | None = Field(None, description="The record number. Null if the input holds no acceptable one.")
    authority: str | None = Field(None, description="Who assigned the id (HL7 CX.4, DICOM issuer).")
    family_name: str | None = None
    given_name: str | None = None
    birth_date: str | None = Field(None, description="ISO 8601 date.")
    sex: str | None = Field(None, description="male, female, other or unknown.")
    id_type: str | None = Field(None, description="From HL7 table 0203, such as MR, if the source says.")
    system: str | None = Field(None, description="The authority's universal name, as `urn:oid:2.999.1`.")
    system_type: str | None = Field(None, description="From HL7 table 0301, where `system` is no URI.")
    assigner: str | None = Field(None, description="The authority's local name, if `authority` is not that.")
    other_ids: tuple[Identifier, ...] = Field((), description="The input's further ids. None is filed under.")
    reference: str | None = Field(None, description="The patient on the sender's FHIR server.")

    @property
    def identifier(self) -> Identifier | None:
        if not self.id:
            return None
        return Identifier(
            value=self.id,
            type=self.id_type,
            authority=self.authority,
            system=self.system,
            system_type=self.system_type,
            assigner=self.assigner,
        )

    @property
    def identifiers(self) -> tuple[Identifier, ...]:
        """The record number, then the others."""
        return (*filter(None, [self.identifier]), *self.other_ids)

    def filed_under(self, chosen: Identifier | None) -> Self:
        """A copy whose record number is `chosen`, and which keeps every other id."""
        fields = chosen or Identifier(value="")
        return self.model_copy(
            update={
                "id": fields.value or None,
                "id_type": fields.type,
                **fields.model_dump(include={"authority", "system", "system_type", "assigner"}),
                "other_ids": tuple(each for each in dict.fromkeys(self.identifiers) if each != chosen),
            }
        )


class Service(Frozen):
    """What was ordered, in the site's own code."""

    code: str | None = None
    text: str | None = None
    system: str | None = Field(None, description="As the source names it: `LN`, or `http://loinc.org`.")


class Order(Frozen):
    placer: Identifier | None = Field(None, description="The number given by whoever ordered the ECG.")
    filler: Identifier | None = Field(None, description="The number given by whoever took it.")
    accession: Identifier | None = Field(None, description="DICOM's accession number.")
    service: Service | None = None
    observed_at: str | None = Field(None, description="The order's time of observation (OBR-7), ISO 8601.")
    reference: str | None = Field(None, description="The ServiceRequest on the sender's FHIR server.")


class Visit(Frozen):
    number: Identifier | None = None
    account: Identifier | None = None
    patient_class: str | None = Field(None, description="From HL7 table 0004, such as I, O or E.")
    reference: str | None = Field(None, description="The Encounter on the sender's FHIR server.")


class Merge(Frozen):
    """Two records were found to be one person's. `surviving` goes on."""

    surviving: Patient
    merged: Patient
