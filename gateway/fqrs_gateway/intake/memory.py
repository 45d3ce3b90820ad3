"""What the intake asks of a record that outlasts Redis."""

from collections.abc import Sequence
from typing import Protocol

from fqrs_shared.evidence import Evidence
from fqrs_shared.identifiers import Merge, Patient
from fqrs_shared.result import Result


class Memory(Protocol):
    """Each result is its latest version. Any method may raise `StoreUnavailableError`, but soon."""

    def latest(self, ecg_id: str) -> Result | None:
        """Asked for every ECG that arrives."""

    def of_patient(self, patient: Patient) -> Sequence[Result]:
        """Under this id, whatever the authority, and under the ids that were merged with it."""

    def of_order(self, order_id: str) -> Sequence[Result]: ...

    def of_document(self, document_id: str) -> Sequence[Result]: ...

    def evidence(self, ecg_id: str) -> Evidence | None: ...

    def merge(self, merge: Merge) -> None:
        """Returns once the merge is safe. The same may come twice."""
