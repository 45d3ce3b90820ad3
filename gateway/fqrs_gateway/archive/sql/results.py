"""Archived results by id, by patient, order or document, and in order of time."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, Final

from sqlalchemy import Row, bindparam, exists, func, or_, select, tuple_

from fqrs_gateway.archive.people import is_one_record, patient_key
from fqrs_gateway.archive.sql.database import QUICK_S, Database, storable
from fqrs_gateway.archive.sql.kinds import NEEDS_REVIEW
from fqrs_gateway.archive.sql.schema import earlier_versions, frames, lookups, merges, results, traces
from fqrs_shared.codec import decode_result
from fqrs_shared.identifiers import Merge, Patient
from fqrs_shared.record_numbers import Site
from fqrs_shared.result import Result
from fqrs_shared.store import StoredResult

_PAGE: Final = 200
_WHOLE: Final = select(
    results.c.scored_at,
    results.c.transport,
    results.c.cart,
    results.c.kind,
    frames.c.frame,
    exists().where(traces.c.id == results.c.id).label("has_traces"),
).join_from(results, frames, frames.c.id == results.c.id)
_HAS_ID: Final = results.c.ecg_id == bindparam("ecg_id")
_BY_ID: Final = _WHOLE.where(_HAS_ID)
_BY_NUMBERS: Final = _WHOLE.where(results.c.id.in_(bindparam("numbers", expanding=True)))
_UNDER: Final = (
    select(results.c.id)
    .join(lookups, lookups.c.id == results.c.id)
    .where(lookups.c.key.in_(bindparam("keys", expanding=True)))
    .order_by(results.c.scored_at.desc())
)
_MERGES: Final = select(merges.c.merge).order_by(merges.c.at)


class ArchivedResults:
    def __init__(self, database: Database) -> None:
        self._read = database.read

    def get(self, ecg_id: str) -> StoredResult | None:
        return next(map(_stored, self._read(_BY_ID, {"ecg_id": storable(ecg_id)}, QUICK_S)), None)

    def traces(self, ecg_id: str) -> bytes | None:
        query = select(traces.c.frame).join(results, results.c.id == traces.c.id).where(_HAS_ID)
        return next((row.frame for row in self._read(query, {"ecg_id": storable(ecg_id)})), None)

    def earlier(self, ecg_id: str) -> list[Result]:
        """The versions that were replaced, oldest first."""
        old = earlier_versions.c
        query = select(old.frame).join(results, results.c.id == old.id).where(_HAS_ID)
        rows = self._read(query.order_by(old.version, old.scored_at), {"ecg_id": storable(ecg_id)})
        return [decode_result(row.frame) for row in rows]

    def load(self, numbers: Sequence[int]) -> list[StoredResult]:
        """Newest first, by the numbers of their rows."""
        rows = self._read(_BY_NUMBERS, {"numbers": list(numbers)}) if numbers else ()
        return sorted(map(_stored, rows), key=lambda each: -each.scored_at)

    def under(
        self, keys: Sequence[str], limit: int | None, wanted: Callable[[Result], bool] = lambda _: True
    ) -> list[StoredResult]:
        """Newest first."""
        numbers = [row.id for row in self._read(_UNDER, {"keys": list(keys)}, QUICK_S)] if keys else []
        pages = (self.load(numbers[start : start + _PAGE]) for start in range(0, len(numbers), _PAGE))
        return list(islice((each for page in pages for each in page if wanted(each.result)), limit))

    def of_people(self, people: Sequence[Patient], site: Site, limit: int | None) -> list[StoredResult]:
        keys = list(set(map(patient_key, people)))
        return self.under(
            keys, limit, lambda found: any(is_one_record(found.patient, x, site) for x in people)
        )

    def merges(self, key: str | None = None) -> list[Merge]:
        """Those that name this patient's key, or all. Oldest first."""
        query = (
            _MERGES.where(or_(merges.c.surviving_key == key, merges.c.merged_key == key)) if key else _MERGES
        )
        return [Merge.model_validate_json(row.merge) for row in self._read(query)]

    def times(self, ecg_ids: Sequence[str]) -> dict[str, float]:
        """When each of these was scored, if it is archived."""
        query = select(results.c.ecg_id, results.c.scored_at).where(results.c.ecg_id.in_(ecg_ids))
        return {row.ecg_id: row.scored_at for row in self._read(query)} if ecg_ids else {}

    def between(self, since: float, until: float) -> Iterator[tuple[float, bytes]]:
        """The time and the frame of each, oldest first. It holds one page at a time."""
        order = results.c.scored_at, results.c.id
        frame = select(frames.c.frame).where(frames.c.id == results.c.id).scalar_subquery()
        query = (
            select(*order, frame.label("frame"))
            .where(results.c.scored_at < until)
            .order_by(*order)
            .limit(_PAGE)
        )
        position = since, 0
        while page := self._read(query.where(tuple_(*order) > position)):
            yield from ((row.scored_at, row.frame) for row in page)
            position = page[-1].scored_at, page[-1].id

    def count(self) -> int:
        return int(self._read(select(func.count()).select_from(results))[0][0])


def _stored(row: Row[Any]) -> StoredResult:
    return StoredResult(
        result=decode_result(row.frame),
        scored_at=row.scored_at,
        transport=row.transport,
        cart=row.cart,
        announced=True,
        needs_review=bool(row.kind & NEEDS_REVIEW),
        has_evidence=bool(row.has_traces),
    )
