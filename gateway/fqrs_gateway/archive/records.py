"""The one way to read results: from Redis, and from the archive if there is one."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Final

from fqrs_gateway.archive.errors import ArchiveUnavailableError
from fqrs_gateway.archive.people import is_one_record, joined, patient_key
from fqrs_gateway.archive.query import Found, Query
from fqrs_gateway.archive.recent import Recent
from fqrs_shared.codec import decode_evidence
from fqrs_shared.evidence import Evidence
from fqrs_shared.identifiers import Merge, Patient
from fqrs_shared.record_numbers import ANY_SITE, Site
from fqrs_shared.store import Store, StoredResult
from fqrs_shared.store.archiving import UNANNOUNCED

if TYPE_CHECKING:
    from fqrs_gateway.archive.sql import Archive

# With the archive further behind than this, a list searches all of Redis.
_MAX_OWED: Final = 300


class Records:
    """Thread-safe. Any method may raise `StoreUnavailableError`; none takes an absent archive for empty."""

    def __init__(self, store: Store, archive: "Archive | None" = None, site: Site = ANY_SITE) -> None:
        self.store = store
        self.archive = archive
        self.site = site
        self._recent = Recent(store)

    @property
    def has_archive(self) -> bool:
        return self.archive is not None

    def get(self, ecg_id: str) -> StoredResult | None:
        """Its latest version."""
        cached = self.store.results.get(ecg_id)
        if self.archive is None:
            return cached
        try:
            archived = self.archive.results.get(ecg_id)
        except ArchiveUnavailableError:
            if cached is None:
                raise
            return cached
        return _better(cached, archived) if cached else archived

    def evidence(self, ecg_id: str) -> Evidence | None:
        if self.archive is None:
            return self.store.results.evidence(ecg_id)
        frame = self.store.archiving.traces([ecg_id])[0]
        if frame is None:
            frame = self.archive.results.traces(ecg_id)
        elif (cached := self.store.results.get(ecg_id)) and not cached.announced:
            # They belong with the result that `get` gives, which another model may have scored.
            with suppress(ArchiveUnavailableError):
                frame = self.archive.results.traces(ecg_id) or frame
        return decode_evidence(frame) if frame else None

    def mark_reviewed(self, ecg_id: str) -> None:
        self.store.results.mark_reviewed(ecg_id)
        if self.archive:
            # Noted too, since the archive may be away, or about to write the result.
            self.store.archiving.note("reviewed", ecg_id)
            with suppress(ArchiveUnavailableError):
                self.archive.writer.mark_reviewed([ecg_id], patience_s=2)

    def find(self, query: Query, before: float | None = None, limit: int = 50) -> Found:
        """For the next page, pass the last row's `scored_at` as `before`."""
        before = min((each for each in (before, query.until) if each is not None), default=None)
        if self.archive is None:
            return Found(self._recent.find(query, before, limit))
        # Read first, so that a result which is archived meanwhile is in one of the two.
        owed = self.store.archiving.owed(_MAX_OWED) if self.archive.has_caught_up else None
        cached = self._recent.find(query, before, limit, "all" if owed is None else UNANNOUNCED)
        cached += self._recent.narrowed(self._recent.load(owed or ()), query, before)
        wanted = limit
        while True:
            try:
                hidden = self.archive.results.times([x.result.ecg_id for x in cached if not x.announced])
                cached = [x for x in cached if x.announced or x.result.ecg_id not in hidden]
                archived = self.archive.lists.find(query, before, wanted)
            except ArchiveUnavailableError:
                return Found(self._recent.find(query, before, limit), is_partial=True)
            # Redis may have a later version, or know of a review, by which a row no longer belongs.
            newer = self._recent.load([each.result.ecg_id for each in archived])
            current = _newest(newer, archived)
            rows = self._recent.narrowed(current, query, before)
            if len(rows) >= limit or len(archived) < wanted:
                return Found(_newest(cached, rows)[:limit])
            wanted *= 2

    def history(self, patient: Patient, limit: int = 200) -> Found:
        """The results under this id and authority, and under those that were merged with it."""
        if not patient.id:
            return Found([])
        try:
            numbers = self.numbers_of(patient)
            archived = self.archive.results.of_people(numbers, self.site, limit) if self.archive else []
            is_partial = False
        except ArchiveUnavailableError:
            numbers, archived, is_partial = [patient], [], True
        cached = [row for key in set(map(patient_key, numbers)) for row in self._recent.under(key)]
        rows = [
            row
            for row in _newest(cached, archived)
            if any(is_one_record(row.result.patient, each, self.site) for each in numbers)
        ]
        return Found(rows[:limit], is_partial, [(each.id, each.authority) for each in numbers])

    def numbers_of(self, patient: Patient) -> list[Patient]:
        """`patient`, then the record numbers that were merged with theirs."""
        if (archive := self.archive) is None:
            return [patient]
        waiting = self.waiting_merges()
        return joined(patient, lambda key: [*waiting, *archive.results.merges(key)], self.site)

    def waiting_merges(self) -> list[Merge]:
        notes = self.store.archiving.notes()
        return [Merge.model_validate_json(each.text) for each in notes if each.kind == "merge"]

    def carts(self) -> list[str]:
        names = set(self._recent.carts())
        with suppress(ArchiveUnavailableError):
            names.update(self.archive.lists.names("cart") if self.archive else ())
        return sorted(names)


def _better(cached: StoredResult, archived: StoredResult | None) -> StoredResult:
    """An old ECG that was scored again, only to be looked at, does not replace what the EHR was told."""
    if archived is None:
        return cached
    if not cached.announced or archived.result.version > cached.result.version:
        return archived
    return replace(cached, has_evidence=cached.has_evidence or archived.has_evidence)


def _newest(cached: Iterable[StoredResult], archived: Iterable[StoredResult]) -> list[StoredResult]:
    rows = {each.result.ecg_id: each for each in archived}
    rows |= {each.result.ecg_id: _better(each, rows.get(each.result.ecg_id)) for each in cached}
    return sorted(rows.values(), key=lambda each: -each.scored_at)
