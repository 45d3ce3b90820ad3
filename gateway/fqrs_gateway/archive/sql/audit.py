"""The audit trail, copied from Redis."""

from collections.abc import Mapping

from sqlalchemy import select

from fqrs_gateway.archive.sql.database import Database, add_new, storable
from fqrs_gateway.archive.sql.schema import audit
from fqrs_shared.store import AuditRecord
from fqrs_shared.store.audit import Position


class ArchivedAudit:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, records: Mapping[Position, AuditRecord]) -> None:
        rows = [
            {"at_ms": at_ms, "sequence": sequence}
            | {name: storable(text) for name, text in record.model_dump(exclude={"at"}).items()}
            for (at_ms, sequence), record in records.items()
        ]
        if rows:
            with self._database.writing() as connection:
                add_new(connection, audit, rows)

    def recent(self, limit: int) -> dict[Position, AuditRecord]:
        """Newest first."""
        query = select(audit).order_by(audit.c.at_ms.desc(), audit.c.sequence.desc()).limit(limit)
        return {
            (at_ms, sequence): AuditRecord(at=at_ms / 1000, actor=actor, action=action, subject=subject)
            for at_ms, sequence, actor, action, subject in self._database.read(query)
        }

    def position(self) -> Position:
        """Of the newest record."""
        return next(iter(self.recent(1)), (0, 0))
