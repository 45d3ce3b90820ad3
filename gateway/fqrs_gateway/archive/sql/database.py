"""The connection to the archive. Once it has failed, callers are refused at once until it is back."""

import hashlib
import math
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Final

from sqlalchemy import Connection, Executable, Row, Table, inspect
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import DBAPIError, OperationalError, SQLAlchemyError

from fqrs_gateway.archive.errors import ArchiveUnavailableError
from fqrs_gateway.archive.sql.deadlines import Deadlines
from fqrs_gateway.archive.sql.engines import open_engine, parse
from fqrs_gateway.archive.sql.schema import REVISION
from fqrs_shared.settings import SettingsError

# For a look-up on which a cart waits.
QUICK_S: Final = 1.5
_READ_S: Final = 10.0
_WRITE_S: Final = 20.0
_TRY_AGAIN_S: Final = 1.0
# Writers take turns in PostgreSQL as they do in SQLite. Any number will do.
_WRITERS_LOCK: Final = int.from_bytes(b"fqrs")


class Database:
    """Thread-safe. With `create`, `prepare` makes or migrates the schema; without, it only checks it."""

    def __init__(self, url: str, password: str | None = None, *, create: bool = True) -> None:
        address = parse(url, password)
        self.file = Path(address.database or "") if address.get_backend_name() == "sqlite" else None
        self.name = str(self.file or address.set(drivername="postgresql", query={}))
        self._engine = open_engine(address)
        self._create = create
        self._deadlines = Deadlines()
        self._preparing = threading.Lock()
        self._fault: str | None = "The archive is not open yet."
        self._try_at = 0.0

    def prepare(self) -> None:
        """Try now, unless all is well. Raises `SettingsError` for a database that this fqrs cannot use."""
        with self._preparing:
            if self._fault is None:
                return
            self._check_file()
            with self._connection(_READ_S) as connection:
                is_current = self._is_current(connection)
            if not is_current:
                from fqrs_gateway.archive.sql.migrations import upgrade

                with self._transaction(math.inf) as connection:
                    upgrade(connection)
            self._fault = None

    def read(
        self, query: Executable, values: Mapping[str, Any] | None = None, patience_s: float = _READ_S
    ) -> Sequence[Row[Any]]:
        self._refuse_if_away()
        with self._connection(patience_s) as connection:
            return connection.execute(query, values).all()

    @contextmanager
    def writing(self, patience_s: float = _WRITE_S) -> Iterator[Connection]:
        """One transaction, alone among writers, and on disk when the block ends."""
        self._refuse_if_away()
        with self._transaction(patience_s) as connection:
            yield connection

    def maintain(self, statement: str) -> Sequence[Row[Any]]:
        """For what cannot run inside a transaction, and takes as long as it takes."""
        with self._connection(math.inf) as connection:
            self._wait_for_writers(connection, _WRITE_S)
            answer = connection.exec_driver_sql(statement)
            return answer.all() if answer.returns_rows else []

    def close(self) -> None:
        self._engine.dispose()

    def _check_file(self) -> None:
        try:
            if self.file is None or self.file.exists():
                return
            if not self._create:
                raise SettingsError(f"There is no archive at {self.file}.")
            self.file.touch(0o600)
        except OSError as error:
            raise ArchiveUnavailableError(f"Cannot create {self.file}: {error.strerror}.") from None

    def _is_current(self, connection: Connection) -> bool:
        found = None
        if inspect(connection).has_table("alembic_version"):
            found = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
        if found and found > REVISION:
            raise SettingsError(
                f"The archive has schema {found}, from a later fqrs or another program; this one reads "
                f"{REVISION}. Upgrade fqrs, or give it a database of its own."
            )
        if found != REVISION and not self._create:
            raise SettingsError(
                f"{self.name} holds no archive of this version. Start the service on it first."
            )
        return found == REVISION

    def _refuse_if_away(self) -> None:
        if (fault := self._fault) is None:
            return
        if time.monotonic() >= self._try_at and not self._preparing.locked():
            self._try_at = time.monotonic() + _TRY_AGAIN_S
            threading.Thread(target=self._try_again, name="archive-retry", daemon=True).start()
        raise ArchiveUnavailableError(fault)

    def _try_again(self) -> None:
        with suppress(ArchiveUnavailableError, SettingsError):
            self.prepare()

    @contextmanager
    def _transaction(self, patience_s: float) -> Iterator[Connection]:
        with self._connection(patience_s, is_writing=True) as connection:
            self._wait_for_writers(connection, min(patience_s, _WRITE_S))
            if self.file:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                # A gateway that freezes must not hold up the others for good.
                connection.exec_driver_sql(
                    f"BEGIN; SET LOCAL idle_in_transaction_session_timeout = '{_WRITE_S:.0f}s'; "
                    f"SET LOCAL lock_timeout = '{min(patience_s, _WRITE_S) * 800:.0f}ms'; "
                    f"SELECT pg_advisory_xact_lock({_WRITERS_LOCK})"
                )
            yield connection
            connection.commit()

    def _wait_for_writers(self, connection: Connection, patience_s: float) -> None:
        if self.file:
            connection.exec_driver_sql(f"PRAGMA busy_timeout = {patience_s * 1000:.0f}")

    @contextmanager
    def _connection(self, patience_s: float, is_writing: bool = False) -> Iterator[Connection]:
        try:
            with ExitStack() as held:
                connection = held.enter_context(self._engine.connect())
                if self.file is None:
                    driver: Any = connection.connection.driver_connection
                    held.enter_context(self._deadlines.within(driver.fileno(), patience_s))
                yield connection
        except SQLAlchemyError as error:
            fault = f"Cannot use the archive: {_cause(error)}"
            # One that is full, locked or read-only still answers, as does one that failed a single query.
            is_cut = isinstance(error, DBAPIError) and error.connection_invalidated
            if is_cut or (isinstance(error, OperationalError) and not is_writing):
                self._fault = fault
            raise ArchiveUnavailableError(fault) from None


def _cause(error: SQLAlchemyError) -> str:
    """Only the texts of failures to connect or to reach the disk are sure to quote no data."""
    cause = error.orig if isinstance(error, DBAPIError) else error
    is_safe = isinstance(error, OperationalError) or hasattr(cause, "sqlite_errorname")
    return f"{str(cause).splitlines()[0] if is_safe and str(cause) else type(cause).__name__}."


def add_new(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Insert those whose key is not there yet."""
    if rows:
        dialect = sqlite if connection.dialect.name == "sqlite" else postgresql
        connection.execute(dialect.insert(table).on_conflict_do_nothing(), rows)


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def storable(text: str) -> str:
    """PostgreSQL holds no NUL, and neither database half a surrogate pair."""
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()
