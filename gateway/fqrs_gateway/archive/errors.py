"""What the archive raises."""

from fqrs_shared.store import StoreUnavailableError


class ArchiveUnavailableError(StoreUnavailableError):
    """The database cannot do this now; try again. The message holds no data and is safe to log."""

    code = "archive_unavailable"
