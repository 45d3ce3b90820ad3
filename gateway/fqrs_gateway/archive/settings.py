"""Where the archive is, and what it keeps for how long."""

from typing import TYPE_CHECKING

from pydantic import Field, SecretStr

from fqrs_shared.settings import Settings

if TYPE_CHECKING:
    from fqrs_gateway.archive.sql import Archive


class ArchiveSettings(Settings):
    database_url: SecretStr | None = Field(
        None,
        description="The archive: `postgresql://user@host/database`, `sqlite:////path/file` or `off`. "
        "`fqrs serve` also takes `on`, for a file in its data folder, which a new folder gets unasked.",
    )
    database_password: SecretStr | None = Field(
        None, description="PostgreSQL password, if the URL holds none."
    )
    archive_retention_days: float | None = Field(
        None, gt=0, description="How long the archive keeps a result. Unset: until it is erased."
    )
    archive_trace_retention_days: float | None = Field(
        None, gt=0, description="How long the archive keeps a report's traces. Unset: as long as its result."
    )
    archive_audit_retention_days: float | None = Field(
        None, gt=0, description="How long the archive keeps an audit record. Unset: for ever."
    )

    @property
    def url(self) -> str | None:
        given = self.database_url.get_secret_value().strip() if self.database_url else ""
        return None if given.lower() in ("", "off") else given

    def archive(self, *, create: bool = True) -> "Archive | None":
        """None if it is off. Nothing is opened before its `prepare`."""
        if self.url is None:
            return None
        from fqrs_gateway.archive.sql import Archive, Database

        password = self.database_password.get_secret_value() if self.database_password else None
        return Archive(Database(self.url, password, create=create))
