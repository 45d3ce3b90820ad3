"""How each kind of database is opened."""

from pathlib import Path
from typing import Any, Final

from sqlalchemy import URL, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

from fqrs_shared.settings import SettingsError

_FORMS: Final = "Give postgresql://user@host/database, sqlite:////path/file or off."
# libpq's least.
_CONNECT_TIMEOUT_S: Final = 2
_POOL: Final[dict[str, Any]] = {"pool_size": 5, "max_overflow": 15, "pool_timeout": 2, "pool_use_lifo": True}
_PRAGMAS: Final = (
    # Readers, a backup among them, and the writer never wait for each other.
    "journal_mode = WAL",
    "synchronous = FULL",
    # What is erased or past its retention is overwritten.
    "secure_delete = ON",
    "journal_size_limit = 67108864",
)


def parse(text: str, password: str | None) -> URL:
    """Raises `SettingsError`, which never quotes the text: it may hold a password."""
    if text.lower() == "on":
        raise SettingsError(f"FQRS_DATABASE_URL=on is for `fqrs serve`, which has a data folder. {_FORMS}")
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise SettingsError(f"FQRS_DATABASE_URL is not understood. {_FORMS}") from None
    if url.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
        return url.set(drivername="postgresql+psycopg", password=url.password or password)
    if url.drivername not in ("sqlite", "sqlite+pysqlite"):
        raise SettingsError(f"FQRS_DATABASE_URL names a database or a driver that fqrs cannot use. {_FORMS}")
    if url.host or url.database in (None, "", ":memory:") or url.query:
        raise SettingsError(f"FQRS_DATABASE_URL must name a file, and nothing else. {_FORMS}")
    return url.set(database=str(Path(url.database or "").expanduser().absolute()))


def open_engine(url: URL) -> Engine:
    """Transactions are begun by hand, so that reading takes none."""
    options = {"isolation_level": "AUTOCOMMIT", "hide_parameters": True, **_POOL}
    if url.get_backend_name() == "sqlite":
        engine = create_engine(url, **options)
        event.listen(engine, "connect", _set_pragmas)
        return engine
    # A plan made for one patient or name is a bad one for the next.
    arguments = {"prepare_threshold": None, "client_encoding": "utf8"}
    defaults = {"connect_timeout": str(_CONNECT_TIMEOUT_S), "application_name": "fqrs"}
    try:
        return create_engine(url.set(query={**defaults, **url.query}), connect_args=arguments, **options)
    except ImportError:
        raise SettingsError("A PostgreSQL archive needs an extra: pip install 'fqrs[postgres]'.") from None


def _set_pragmas(connection: Any, _: object) -> None:
    for pragma in _PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")
