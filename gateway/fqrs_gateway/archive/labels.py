"""Readers' labels, each kept with its ECG until someone removes it: in the archive, or else in Redis."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from types import EllipsisType

from fqrs_gateway.archive.cached_labels import CachedLabels
from fqrs_gateway.archive.errors import ArchiveUnavailableError
from fqrs_gateway.archive.records import Records
from fqrs_gateway.archive.reviews import LabelConflictError, LabelledEcg, Review
from fqrs_shared.codec import encode_evidence
from fqrs_shared.evidence import Evidence
from fqrs_shared.result import Result
from fqrs_shared.store import Store


class Labels:
    def __init__(self, store: Store, max_mb: float, records: Records | None = None) -> None:
        self._store = store
        self._cached = CachedLabels(store)
        self._archived = records.archive.labels if records and records.archive else None
        self._looked_until = 0.0
        self.max_bytes = round(max_mb * 1e6)

    @property
    def is_limited(self) -> bool:
        """Whether `max_bytes` applies. It guards Redis's memory."""
        return self._archived is None

    def save(
        self,
        result: Result,
        evidence: Evidence,
        reader: str,
        leads: Mapping[str, bool | None],
        *,
        reader_id: str | None = None,
        replaces: float | EllipsisType | None = ...,
    ) -> Review:
        """What the same reader said before is kept among `earlier`.

        If given, `replaces` must be the time of their latest review, or None if they have none.
        """
        review = Review(reader=reader, at=time.time(), leads=dict(leads), reader_id=reader_id)

        def change(before: LabelledEcg | None) -> LabelledEcg:
            nonlocal review
            latest = before.review_by(reader, reader_id) if before else None
            if replaces is not ... and replaces != (latest.at if latest else None):
                raise LabelConflictError
            if latest and latest.at >= review.at:  # Another gateway's clock is ahead.
                review = review.model_copy(update={"at": math.nextafter(latest.at, math.inf)})
            if before is None:
                return LabelledEcg(result, [review], encode_evidence(evidence))
            return LabelledEcg.of(
                before.result, before.evidence_frame, [*before.said, review], before.retraction
            )

        if self._archived:
            cached = self._cached.get(result.ecg_id)
            self._archived.change(result.ecg_id, lambda archived: change(_together(archived, cached)))
        else:
            self._cached.change(result.ecg_id, change, self.max_bytes)
        return review

    def remove(self, ecg_id: str) -> bool:
        was_archived = self._archived.remove(ecg_id) if self._archived else False
        return self._cached.remove(ecg_id) or was_archived

    def get(self, ecg_id: str) -> LabelledEcg | None:
        """While the archive is away, only what Redis holds, so that a report still opens."""
        with suppress(ArchiveUnavailableError):
            return self._get(ecg_id)
        return self._cached.get(ecg_id)

    def newest(self, skip: int = 0, limit: int | None = None) -> Iterator[LabelledEcg]:
        index = self._index()
        ecg_ids = sorted(index, key=index.__getitem__, reverse=True)[skip:][:limit]
        return filter(None, map(self._get, ecg_ids))

    def usage(self) -> tuple[int, int]:
        """How many ECGs, and how many bytes."""
        return len(self._index()), (self._archived or self._cached).size_bytes()

    def note_retractions(self) -> None:
        """Call this now and then: labels outlast the retraction that Redis holds."""
        changed = self._cached.scored_since(self._looked_until)
        for ecg_id in changed:
            if (stored := self._store.results.get(ecg_id)) and stored.announced:
                self._cached.change(ecg_id, partial(_marked, stored.result), math.inf)
        self._looked_until = max(changed.values(), default=self._looked_until)

    def _get(self, ecg_id: str) -> LabelledEcg | None:
        return _together(self._archived.get(ecg_id) if self._archived else None, self._cached.get(ecg_id))

    def _index(self) -> dict[str, float]:
        return (self._archived.index() if self._archived else {}) | self._cached.index()


def _together(archived: LabelledEcg | None, cached: LabelledEcg | None) -> LabelledEcg | None:
    """Redis keeps those that it had before there was an archive."""
    if archived is None or cached is None:
        return archived or cached
    retraction = archived.retraction or cached.retraction
    return LabelledEcg.of(
        archived.result, archived.evidence_frame, [*archived.said, *cached.said], retraction
    )


def _marked(current: Result, labelled: LabelledEcg | None) -> LabelledEcg | None:
    retraction = current if current.is_retracted else None
    return (
        replace(labelled, retraction=retraction) if labelled and labelled.retraction != retraction else None
    )
