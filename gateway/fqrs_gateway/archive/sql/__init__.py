"""The archive's database, in SQLite or PostgreSQL. Any method may raise `ArchiveUnavailableError`."""

from fqrs_gateway.archive.sql.audit import ArchivedAudit
from fqrs_gateway.archive.sql.database import Database
from fqrs_gateway.archive.sql.labels import ArchivedLabels
from fqrs_gateway.archive.sql.lists import Lists
from fqrs_gateway.archive.sql.removing import Remover
from fqrs_gateway.archive.sql.results import ArchivedResults
from fqrs_gateway.archive.sql.writing import Writer

__all__ = ["Archive", "Database"]


class Archive:
    def __init__(self, database: Database) -> None:
        self.database = database
        self.results = ArchivedResults(database)
        self.lists = Lists(database)
        self.writer = Writer(database)
        self.labels = ArchivedLabels(database)
        self.audit = ArchivedAudit(database)
        self.remover = Remover(database)
        # Whether it holds all that Redis does, but for its backlog.
        self.has_caught_up = False
