"""The archive as the intake asks it, to recognise resends and to apply corrections."""

from typing import TYPE_CHECKING, Final

from fqrs_gateway.archive.people import bare, patient_key
from fqrs_gateway.archive.records import Records
from fqrs_shared.evidence import Evidence
from fqrs_shared.identifiers import Merge, Patient
from fqrs_shared.result import Result
from fqrs_shared.store.results import search_name

if TYPE_CHECKING:
    from fqrs_gateway.archive.sql import Archive

# The newest that a notice or a correction is compared with.
_MAX_RELATED: Final = 500


class ArchiveMemory:
    def __init__(self, records: Records, archive: "Archive") -> None:
        self._records = records
        self._results = archive.results

    def latest(self, ecg_id: str) -> Result | None:
        stored = self._results.get(ecg_id)
        return stored.result if stored else None

    def of_patient(self, patient: Patient) -> list[Result]:
        merged = self._records.numbers_of(patient)[1:]
        others = self._results.of_people(merged, self._records.site, _MAX_RELATED)
        return [*self._under(patient_key(patient)), *(each.result for each in others)]

    def of_order(self, order_id: str) -> list[Result]:
        return self._under(search_name("order", order_id))

    def of_document(self, document_id: str) -> list[Result]:
        return self._under(search_name("document", document_id))

    def evidence(self, ecg_id: str) -> Evidence | None:
        return self._records.evidence(ecg_id)

    def merge(self, merge: Merge) -> None:
        self._records.store.archiving.note("merge", bare(merge).model_dump_json())

    def _under(self, key: str) -> list[Result]:
        return [each.result for each in self._results.under([key], _MAX_RELATED)]
