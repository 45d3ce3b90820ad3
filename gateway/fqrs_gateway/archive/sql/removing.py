"""What leaves the archive: by retention, and by erasure."""

from collections.abc import Sequence
from typing import Final

from sqlalchemy import Connection, delete, exists, or_, select

from fqrs_gateway.archive.sql.database import Database, add_new, digest
from fqrs_gateway.archive.sql.labels import remove_labels
from fqrs_gateway.archive.sql.schema import (
    audit,
    earlier_versions,
    erased,
    frames,
    labelled,
    lookups,
    merges,
    results,
    traces,
)
from fqrs_shared.identifiers import Merge

_BATCH: Final = 500
_AUDIT_BATCH: Final = 10_000
# Longer than any gateway holds a batch.
_ERASED_S: Final = 7 * 86_400
# Rewriting a larger file would hold up the archive for minutes, and need as much disk again.
_MAX_REWRITTEN_BYTES: Final = 1_000_000_000


class Remover:
    def __init__(self, database: Database) -> None:
        self._database = database

    def expire(
        self, results_before: float | None, traces_before: float | None, audit_before: float | None
    ) -> bool:
        """Remove a batch of what is older than these times. Says whether there may be more."""
        counts = (
            self._expire_results(results_before) if results_before else 0,
            self._expire_traces(traces_before) if traces_before else 0,
            self._expire_audit(audit_before) if audit_before else 0,
        )
        return max(counts) >= _BATCH

    def erase(
        self, ecg_ids: Sequence[str], unscored: Sequence[str], joins: Sequence[Merge], at: float
    ) -> None:
        """In one transaction. The ECGs in `unscored` keep their retraction, and lose traces and scores."""
        with self._database.writing() as connection:
            connection.execute(delete(erased).where(erased.c.at < at - _ERASED_S))
            for start in range(0, len(ecg_ids), _BATCH):
                some = ecg_ids[start : start + _BATCH]
                _remove(
                    connection,
                    connection.scalars(select(results.c.id).where(results.c.ecg_id.in_(some))).all(),
                )
                remove_labels(connection, some)
                connection.execute(delete(erased).where(erased.c.ecg_id.in_(some)))
                add_new(connection, erased, [{"ecg_id": each, "at": at} for each in some])
            numbers = select(results.c.id).where(results.c.ecg_id.in_(unscored))
            for table in (traces, earlier_versions):
                connection.execute(delete(table).where(table.c.id.in_(numbers)))
            remove_labels(connection, unscored)
            digests = [digest(each.model_dump_json().encode()) for each in joins]
            connection.execute(delete(merges).where(merges.c.digest.in_(digests)))

    def scrub(self) -> str | None:
        """Clear the files of what was erased. Returns what may remain, as a sentence."""
        if (file := self._database.file) is None:
            return "PostgreSQL's write-ahead log, its replicas, and its files until it reuses the space."
        is_small = file.stat().st_size <= _MAX_REWRITTEN_BYTES
        if is_small:
            self._database.maintain("VACUUM")
        if self._database.maintain("PRAGMA wal_checkpoint(TRUNCATE)")[0][0]:
            return f"{file}-wal, which a long reader such as a backup holds open. Erase again after it."
        return (
            None if is_small else f"Stray copies of a name in the indexes of {file}, until SQLite's VACUUM."
        )

    def _expire_results(self, before: float) -> int:
        # A labelled ECG stays in any case, so its row does too: a retraction must outlast its labels.
        is_labelled = exists().where(labelled.c.ecg_id == results.c.ecg_id)
        old = select(results.c.id).where(results.c.scored_at < before, ~is_labelled)
        old = old.order_by(results.c.scored_at).limit(_BATCH)
        if not self._database.read(old):
            return 0
        is_used = exists().where(
            or_(lookups.c.key == merges.c.surviving_key, lookups.c.key == merges.c.merged_key)
        )
        other = merges.alias()
        ends = other.c.surviving_key, other.c.merged_key
        is_link = exists().where(
            other.c.digest != merges.c.digest,
            or_(merges.c.surviving_key.in_(ends), merges.c.merged_key.in_(ends)),
        )
        with self._database.writing() as connection:
            numbers = connection.scalars(old).all()
            keys = connection.scalars(select(lookups.c.key).where(lookups.c.id.in_(numbers))).all()
            _remove(connection, numbers)
            is_theirs = or_(merges.c.surviving_key.in_(keys), merges.c.merged_key.in_(keys))
            connection.execute(delete(merges).where(is_theirs, ~is_used, ~is_link))
        return len(numbers)

    def _expire_traces(self, before: float) -> int:
        old = (
            select(traces.c.id).where(traces.c.scored_at < before).order_by(traces.c.scored_at).limit(_BATCH)
        )
        if not self._database.read(old):
            return 0
        with self._database.writing() as connection:
            return connection.execute(delete(traces).where(traces.c.id.in_(old))).rowcount

    def _expire_audit(self, before: float) -> int:
        old = select(audit.c.at_ms).where(audit.c.at_ms < round(before * 1000)).order_by(audit.c.at_ms)
        if rows := self._database.read(old.limit(_AUDIT_BATCH)):
            with self._database.writing() as connection:
                connection.execute(delete(audit).where(audit.c.at_ms <= rows[-1].at_ms))
        return len(rows)


def _remove(connection: Connection, numbers: Sequence[int]) -> None:
    for table in (traces, earlier_versions, lookups, frames, results):
        connection.execute(delete(table).where(table.c.id.in_(numbers)))
