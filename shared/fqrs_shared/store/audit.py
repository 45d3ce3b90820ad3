"""Who read, replayed or removed what. Each record goes to Redis and to the log."""

from fqrs_shared.logs import get_logger
from fqrs_shared.metadata import Frozen
from fqrs_shared.store.connection import Connection, entry_time, key, text_fields, translated_errors

log = get_logger(__name__)

# A record's place in the stream: milliseconds since the epoch, and a number within them.
Position = tuple[int, int]


class AuditRecord(Frozen):
    at: float
    actor: str
    action: str
    # An ecg_id, a dead letter's id or a destination; never a patient's id.
    subject: str


def log_audit(actor: str, action: str, subject: str) -> None:
    log.info("audit", actor=actor, action=action, subject=subject)


class Audit:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def record(self, actor: str, action: str, subject: str) -> None:
        self._connection.run("audit", {"actor": actor, "action": action, "subject": subject})
        log_audit(actor, action, subject)

    def recent(self, limit: int = 100) -> list[AuditRecord]:
        """Newest first."""
        return list(self.newest(limit).values())

    def newest(self, limit: int) -> dict[Position, AuditRecord]:
        with translated_errors():
            return _records(self._connection.redis.xrevrange(key("audit"), count=limit))

    def after(self, position: Position, limit: int) -> dict[Position, AuditRecord]:
        """Oldest first."""
        with translated_errors():
            return _records(
                self._connection.redis.xrange(key("audit"), "({}-{}".format(*position), "+", limit)
            )


def _records(entries: list[tuple[bytes, dict[bytes, bytes]]]) -> dict[Position, AuditRecord]:
    return {
        (int(entry.partition(b"-")[0]), int(entry.partition(b"-")[2])): AuditRecord(
            at=entry_time(entry), **text_fields(fields)
        )
        for entry, fields in entries
    }
