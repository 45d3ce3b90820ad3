"""How a command reaches the records, whether or not `fqrs serve` is running."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Final
from urllib.parse import quote

from pydantic import SecretStr

from fqrs.connect import open_store
from fqrs.embedded.data_folder import DataFolder
from fqrs.embedded.servers import redis_command
from fqrs.records import RecordsError
from fqrs_gateway.archive import ArchiveSettings
from fqrs_shared.settings import SettingsError
from fqrs_shared.store import AuditRecord, Store, StoreSettings, StoreUnavailableError
from fqrs_shared.store.archiving import ARCHIVE

if TYPE_CHECKING:
    from fqrs_gateway.archive.sql import Archive

_POLL_S: Final = 0.05
# The archive counts as stalled once its backlog has stood still for this long.
_STALLED_S: Final = 8.0
_NO_MEMORY_LIMIT: Final = 0


def folder_of(data_dir: Path | None) -> DataFolder | None:
    """None where the settings name a Redis of the site's own."""
    is_own_redis = "redis_url" in StoreSettings.load().model_fields_set
    return DataFolder(data_dir) if data_dir or not is_own_redis else None


@contextmanager
def opened_archive(data_dir: Path | None) -> Iterator["Archive | None"]:
    """The SQLite file that `data_dir` uses, else FQRS_DATABASE_URL, else whatever the data folder uses."""
    url, folder = ArchiveSettings.load().url, folder_of(data_dir)
    noted = folder.archive_url() if folder else None
    if noted and (not url or url.lower() == "on" or (data_dir and noted.startswith("sqlite"))):
        url = noted
    archive = ArchiveSettings.load(database_url=url or "off").archive(create=False)
    with ExitStack() as held:
        if archive:
            held.callback(archive.database.close)
            archive.database.prepare()
        yield archive


@contextmanager
def opened_store(data_dir: Path | None) -> Iterator[Store]:
    """For a data folder whose service is stopped, its Redis runs for as long as the block."""
    folder = folder_of(data_dir)
    with ExitStack() as held:
        is_stopped = folder and folder.exists() and not folder.endpoints()
        store = _start_redis(folder, held) if folder and is_stopped else open_store(data_dir)
        held.callback(store.close)
        yield store


def has_archive(store: Store) -> bool:
    return any(each.name == ARCHIVE for each in store.destinations())


def wait_for_archive(store: Store) -> int:
    """Until it has what was scored before now. Returns the results that it lacks, if it has stalled."""
    started, least, moved_at = time.monotonic(), float("inf"), 0.0
    while True:
        status = store.status()
        state = next((each for each in status.destinations if each.name == ARCHIVE), None)
        if not state or not state.backlog or state.oldest_age_s < time.monotonic() - started - 1:
            return 0
        if state.backlog < least:
            least, moved_at = state.backlog, time.monotonic()
        is_served = any(ARCHIVE in each.details.get("destinations", ()) for each in status.gateways)
        if not is_served or time.monotonic() - moved_at > _STALLED_S:
            return state.backlog
        time.sleep(4 * _POLL_S)


def audit_trail(store: Store, data_dir: Path | None, limit: int) -> tuple[list[AuditRecord], str | None]:
    """Newest first, from Redis and the archive; and a warning, if older records may be missing."""
    records, warning = store.audit.newest(limit), None
    if len(records) < limit:
        try:
            with opened_archive(data_dir) as archive:
                records = (archive.audit.recent(limit) if archive else {}) | records
        except (StoreUnavailableError, SettingsError) as error:
            warning = f"These are only the records that Redis holds. {error}"
    return [records[position] for position in sorted(records, reverse=True)[:limit]], warning


def _start_redis(folder: DataFolder, held: ExitStack) -> Store:
    lock = folder.claim()
    held.callback(os.close, lock)
    socket = Path(held.enter_context(tempfile.TemporaryDirectory(prefix="fqrs-"))) / "redis.sock"
    log_file = folder.path / "logs" / "redis.log"
    with log_file.open("ab") as log:
        command = redis_command(folder.path / "redis", socket, _NO_MEMORY_LIMIT)
        server = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, pass_fds=[lock])
    held.callback(server.wait)
    held.callback(server.terminate)
    store = Store(StoreSettings.model_construct(redis_url=SecretStr(f"unix://{quote(str(socket))}")))
    while server.poll() is None:
        with suppress(StoreUnavailableError):
            store.prepare()
            return store
        time.sleep(_POLL_S)
    raise RecordsError(f"Redis could not start on {folder.path}. Its reason is in {log_file}.")
