"""One ECG with all that is kept of it: its result, its traces and its labels."""

from dataclasses import dataclass

from fastapi import HTTPException

from fqrs_gateway.archive import Records
from fqrs_gateway.console.labels import LabelledEcg, Labels
from fqrs_gateway.console.pages import UNKNOWN_ECG
from fqrs_shared.evidence import Evidence
from fqrs_shared.result import Result
from fqrs_shared.store import StoredResult


@dataclass(frozen=True)
class Case:
    result: Result
    evidence: Evidence | None
    stored: StoredResult | None
    labelled: LabelledEcg | None
    # Its labels are of samples that a correction has since replaced.
    is_outdated: bool = False

    @property
    def leads_to_label(self) -> list[str]:
        """The scored leads: training has features for no others, and must not learn from test signals."""
        if self.is_outdated or self.result.data_kind != "patient":
            return []
        if not (self.evidence and self.evidence.median_beat):
            return []
        return [name for name, lead in self.result.fqrs.leads.items() if lead.call]


def load_case(records: Records, labels: Labels, ecg_id: str) -> Case:
    stored = records.get(ecg_id)
    if stored and stored.result.is_retracted:
        return Case(stored.result, None, stored, None)
    labelled = labels.get(ecg_id)
    if stored is None:
        if labelled is None:
            raise HTTPException(404, UNKNOWN_ECG)
        if labelled.retraction:
            return Case(labelled.retraction, None, None, None)
        return Case(labelled.result, labelled.evidence(), None, labelled)
    result, evidence = stored.result, records.evidence(ecg_id)
    if (
        labelled
        and labelled.result.version != result.version
        and not _is_same_signal(labelled.result, result)
    ):
        return Case(result, evidence, stored, None, is_outdated=True)
    if labelled and evidence is None:
        # Its traces were drawn for the scores of that day, which only a correction leaves as they were.
        is_corrected = labelled.result.version != result.version
        return Case(result if is_corrected else labelled.result, labelled.evidence(), stored, labelled)
    return Case(result, evidence, stored, labelled)


def _is_same_signal(one: Result, other: Result) -> bool:
    scores = [[lead.score for lead in each.fqrs.leads.values()] for each in (one, other)]
    return one.beats == other.beats and scores[0] == scores[1]
