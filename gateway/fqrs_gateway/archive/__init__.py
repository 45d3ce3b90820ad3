"""What is kept, and how it is found again. Only `sql/` needs SQLAlchemy, and loads with the first archive."""

from fqrs_gateway.archive.query import Found, Query
from fqrs_gateway.archive.records import Records
from fqrs_gateway.archive.settings import ArchiveSettings

__all__ = ["ArchiveSettings", "Found", "Query", "Records"]
