"""Lists of what Redis holds."""

from collections.abc import Iterator, Sequence
from typing import Final

from fqrs_gateway.archive.query import Facts, Query
from fqrs_shared.store import Store, StoredResult, translated_errors

_PAGE: Final = 200
# A search looks at every result, and only the first has to decode them. About 10 MB.
_MAX_REMEMBERED: Final = 20_000


class Recent:
    def __init__(self, store: Store) -> None:
        self._store = store
        # By ecg_id and the time of scoring, which a new version changes.
        self._facts: dict[tuple[str, float], Facts] = {}

    def find(self, query: Query, before: float | None, limit: int, index: str = "all") -> list[StoredResult]:
        """Newest first."""
        if index == "all":
            index = "review" if query.needs_review else "unidentified" if query.unidentified else index
        found: list[StoredResult] = []
        for page in self._pages(index, query.since, before):
            hopeful = [
                each[0] for each in page if not (facts := self._facts.get(each)) or query.admits(facts)
            ]
            for start in range(0, len(hopeful), limit):
                found += self.narrowed(self.load(hopeful[start : start + limit]), query, before)
                if len(found) >= limit:
                    return found[:limit]
        return found

    def under(self, key: str) -> list[StoredResult]:
        """All with one patient's id or one order number."""
        return self.load([ecg_id for page in self._pages(key, None, None) for ecg_id, _ in page])

    def load(self, ecg_ids: Sequence[str]) -> list[StoredResult]:
        return self._store.results.load(ecg_ids) if ecg_ids else []

    def narrowed(
        self, rows: Sequence[StoredResult], query: Query, before: float | None
    ) -> list[StoredResult]:
        return [
            row
            for row in rows
            if query.admits(self._facts_of(row))
            # Test data cannot be labelled, nor can an ECG that was only looked at be assigned.
            and (not query.needs_review or (row.needs_review and row.result.data_kind == "patient"))
            and (not query.unidentified or row.announced)
            and (query.since is None or row.scored_at >= query.since)
            and (before is None or row.scored_at < before)
        ]

    def carts(self) -> list[str]:
        with translated_errors():
            return [each.decode() for each in self._store.redis.zrange(Store.key("carts"), 0, -1)]

    def _facts_of(self, row: StoredResult) -> Facts:
        name = row.result.ecg_id, row.scored_at
        if (facts := self._facts.get(name)) is None:
            if len(self._facts) >= _MAX_REMEMBERED:
                self._facts = {}
            facts = self._facts[name] = Facts.of(row.result, row.cart)
        return facts

    def _pages(
        self, index: str, since: float | None, before: float | None
    ) -> Iterator[list[tuple[str, float]]]:
        oldest = "-inf" if since is None else repr(since)
        while True:
            newest = "+inf" if before is None else f"({before!r}"
            with translated_errors():
                page = self._store.redis.zrevrangebyscore(
                    Store.key("index", index), newest, oldest, 0, _PAGE, withscores=True
                )
            yield [(ecg_id.decode(), at) for ecg_id, at in page]
            if len(page) < _PAGE:
                return
            before = page[-1][1]
