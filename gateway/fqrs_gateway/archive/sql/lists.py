"""The console's lists. Each is answered from an index, so that a rare filter is as quick as a common one."""

from functools import lru_cache
from typing import Any, Final

from sqlalchemy import ColumnElement, Executable, Select, and_, bindparam, func, or_, select, union_all

from fqrs_gateway.archive.query import Query
from fqrs_gateway.archive.sql.database import Database, storable
from fqrs_gateway.archive.sql.kinds import kinds_for
from fqrs_gateway.archive.sql.results import ArchivedResults
from fqrs_gateway.archive.sql.schema import lookups, names, results
from fqrs_shared.store import StoredResult

_LAST_LETTER: Final = "\U0010ffff"
_END_OF_TIME: Final = 1e12
# The indexes of names are slow for a common start. They are not needed if the other filters leave only this
# many results, or if this many of the newest fill a page.
_FEW: Final = 4_000
_NEWEST_FIRST: Final = results.c.scored_at.desc()


class Lists:
    def __init__(self, database: Database) -> None:
        self._read = database.read
        self._results = ArchivedResults(database)

    def find(self, query: Query, before: float | None, limit: int) -> list[StoredResult]:
        """Newest first. `before` takes the place of `query.until`."""
        kinds = kinds_for(query)
        if kinds == []:
            return []
        values = {
            "since": query.since or 0.0,
            "before": _END_OF_TIME if before is None else before,
            "cart": storable(query.cart or ""),
            "limit": limit,
        }
        if query.text:
            rows = self._search(query, kinds, values)
        else:
            rows = list(self._read(_by_kind(tuple(kinds or ()), bool(query.cart)), values))
        newest = sorted({(row.scored_at, row.id) for row in rows}, reverse=True)[:limit]
        return self._results.load([number for _, number in newest])

    def names(self, kind: str) -> list[str]:
        """Of the carts, or of the detectors."""
        return [
            row.name for row in self._read(select(names.c.name).where(names.c.kind == kind).order_by("name"))
        ]

    def _search(self, query: Query, kinds: list[int] | None, values: dict[str, Any]) -> list[Any]:
        # Sums and joined texts keep the planner from the indexes of these columns.
        time = results.c.scored_at + 0
        narrowing = [time >= values["since"], time < values["before"]]
        narrowing += [(results.c.kind + 0).in_(kinds)] if kinds else []
        narrowing += [results.c.cart + "" == values["cart"]] if query.cart else []
        found = select(results.c.id, results.c.scored_at).where(*narrowing).order_by(time.desc())
        found = found.limit(values["limit"])
        by_id = found.where(results.c.id.in_(select(lookups.c.id).where(lookups.c.key.in_(query.keys))))
        rows = list(self._read(by_id))
        if not query.names:
            return rows
        candidates = _in_span(bool(query.cart))
        narrowed = candidates.order_by(None).where(*([results.c.kind.in_(kinds)] if kinds else []))
        count = select(func.count()).select_from(narrowed.limit(_FEW).subquery())
        if self._read(count, values)[0][0] < _FEW:
            return rows + self._among(narrowed, query, kinds, values)
        if len(common := self._among(candidates, query, kinds, values)) == values["limit"]:
            return rows + common
        for family, given in query.names:
            rows += self._read(found.where(_named(results, family, given)))
        return rows

    def _among(
        self, candidates: Select[Any, Any], query: Query, kinds: list[int] | None, values: dict[str, Any]
    ) -> list[Any]:
        """Reads the names of the first few candidates."""
        columns = results.c.kind, results.c.family_name, results.c.given_name
        few = candidates.add_columns(*columns).limit(_FEW).subquery()
        wanted = or_(*(_named(few, family, given) for family, given in query.names))
        found = select(few.c.id, few.c.scored_at).where(wanted, *([few.c.kind.in_(kinds)] if kinds else []))
        return list(self._read(found.order_by(few.c.scored_at.desc()).limit(values["limit"]), values))


def _named(table: Any, family: str, given: str) -> ColumnElement[bool]:
    starts = (table.c.family_name, family), (table.c.given_name + "" if family else table.c.given_name, given)
    return and_(*((name >= start) & (name < start + _LAST_LETTER) for name, start in starts if start))


def _in_span(of_cart: bool) -> Select[Any, Any]:
    return (
        select(results.c.id, results.c.scored_at)
        .where(results.c.scored_at >= bindparam("since"), results.c.scored_at < bindparam("before"))
        .where(*([results.c.cart == bindparam("cart")] if of_cart else []))
        .order_by(_NEWEST_FIRST)
    )


@lru_cache(maxsize=256)
def _by_kind(kinds: tuple[int, ...], of_cart: bool) -> Executable:
    newest = _in_span(of_cart).limit(bindparam("limit"))
    if not kinds:
        return newest
    runs = union_all(*(newest.where(results.c.kind == kind).subquery().select() for kind in kinds)).subquery()
    return runs.select().order_by(runs.c.scored_at.desc()).limit(bindparam("limit"))
