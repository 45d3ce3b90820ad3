"""The audit trail, copied from Redis."""

import secrets
import time
from collections.abc import Mapping
from typing import Final

from sqlalchemy import select

from fqrs_gateway.archive.sql.database import Database, add_new, storable
from fqrs_gateway.archive.sql.schema import audit
from fqrs_shared.store import AuditRecord
from fqrs_shared.store.audit import Position

# Records that never were in Redis have negative sequence numbers.
_OWN_SEQUENCES: Final = 2**31
_NEWEST_FIRST: Final = select(audit).order_by(audit.c.at_ms.desc(), audit.c.sequence.desc())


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

    def record(self, actor: str, action: str, subject: str) -> None:
        """For a command that runs without Redis."""
        record = AuditRecord(at=time.time(), actor=actor, action=action, subject=subject)
        self.add({(round(record.at * 1000), -1 - secrets.randbelow(_OWN_SEQUENCES)): record})

    def recent(self, limit: int) -> dict[Position, AuditRecord]:
        """Newest first."""
        query = _NEWEST_FIRST.limit(limit)
        return {
            (row.at_ms, row.sequence): AuditRecord(
                at=row.at_ms / 1000, actor=row.actor, action=row.action, subject=row.subject
            )
            for row in self._database.read(query)
        }

    def position(self) -> Position:
        """Of the newest record that came from Redis."""
        newest = _NEWEST_FIRST.where(audit.c.sequence >= 0).limit(1)
        return next(((row.at_ms, row.sequence) for row in self._database.read(newest)), (0, 0))
