"""Files each result, correction and retraction on a FHIR server."""

import re
from typing import Final

from fqrs_gateway.delivery.destination import RefusedError, RetryLaterError
from fqrs_gateway.encodings.fhir_bundle import Resource, resources
from fqrs_gateway.encodings.filing import Filing
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_gateway.transports.fhir.server import FhirServer, UnclearRefusalError
from fqrs_gateway.transports.fhir.settings import FhirSettings
from fqrs_gateway.transports.fhir.transaction import (
    pointing_at,
    search_token,
    transaction,
    with_searchable_id,
    without_senders_references,
)
from fqrs_gateway.transports.patience import Patience
from fqrs_shared.result import Result

_PATIENT_LOCATION: Final = re.compile(r"(?:^|/)Patient/([A-Za-z0-9.-]{1,64})(?:/|$)")
# Medplum's words for taking no conditional create in a transaction of more than eight entries.
_PATIENT_MUST_GO_ALONE: Final = "requires strict isolation"


class FhirDestination:
    name = "fhir"

    def __init__(self, settings: FhirSettings, hl7: Hl7Settings) -> None:
        self._server = FhirServer(settings)
        self._hl7 = hl7
        self._filing = Filing(self.name, "fhir", hl7)
        self._patience = Patience(settings.ehr_fhir_patience_s)
        self._creates_patients = settings.ehr_fhir_patients == "create"
        self._keeps_references = settings.ehr_fhir_keep_references
        self._patient_goes_alone = False

    def deliver(self, result: Result) -> None:
        if not self._filing.admits(result):
            return
        try:
            self._file(result)
        except UnclearRefusalError as error:
            if self._patience.allows_retry(result.ecg_id):
                raise RetryLaterError(f"fhir_http_{error.status}") from None
            raise
        except RefusedError:
            self._patience.reset()
            raise
        self._patience.reset()

    def close(self) -> None:
        self._server.close()

    def _file(self, result: Result) -> None:
        everything = resources(result, self._hl7)
        ours = [each for each in everything if each["resourceType"] != "Patient"]
        if not self._keeps_references:
            ours = list(map(without_senders_references, ours))
        (patient,) = (each for each in everything if each["resourceType"] == "Patient")
        patient = with_searchable_id(patient, result.patient)
        if self._creates_patients and not self._patient_goes_alone:
            try:
                self._server.transact(transaction([patient, *ours]))
                return
            except RefusedError as error:
                if _PATIENT_MUST_GO_ALONE not in error.message:
                    raise
                self._patient_goes_alone = True
        patient_id = self._create(patient) if self._creates_patients else self._match(patient, result)
        self._server.transact(transaction(pointing_at(ours, patient, patient_id)))

    def _create(self, patient: Resource) -> str:
        for response in self._server.transact(transaction([patient])):
            if found := _PATIENT_LOCATION.search(str(response.get("location"))):
                return found[1]
        raise RetryLaterError("fhir_unexpected_answer")

    def _match(self, patient: Resource, result: Result) -> str | None:
        found = [
            each for each in self._server.find_patients(search_token(patient)) if _is_filed_as(each, patient)
        ]
        if len(found) != 1:
            # The Patient may have been merged or renumbered since. A wrong result must not stay for that.
            if result.is_retracted:
                return None
            number = patient["identifier"][0]
            raise RefusedError(
                "fhir_patient_ambiguous" if found else "fhir_patient_unknown",
                f"The FHIR server has {len(found)} current Patients with this number in {number['system']}.",
            )
        # FHIR's dates may be a year or a month alone.
        shorter, longer = sorted((str(each.get("birthDate", "")) for each in (patient, *found)), key=len)
        if not longer.startswith(shorter) and not result.is_retracted:
            raise RefusedError(
                "fhir_patient_mismatch",
                "The FHIR server's Patient with this number has another date of birth.",
            )
        return str(found[0]["id"])


def _is_filed_as(theirs: Resource, ours: Resource) -> bool:
    """A server may ignore a search parameter, or its letter case, and so return other people."""
    wanted = {part: ours["identifier"][0][part] for part in ("system", "value")}.items()
    is_merged_away = any(link.get("type") == "replaced-by" for link in theirs.get("link", ()))
    return not is_merged_away and any(wanted <= each.items() for each in theirs.get("identifier", ()))
