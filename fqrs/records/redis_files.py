"""Has Redis write its files anew, and waits for that."""

import time
from typing import Any, Final

import redis

from fqrs.records import RecordsError
from fqrs_shared.store import Store, translated_errors

_POLL_S: Final = 0.05
_AT_WORK: Final = "aof_rewrite_in_progress", "aof_rewrite_scheduled", "rdb_bgsave_in_progress"


def snapshot(store: Store) -> None:
    """Into dump.rdb, as of a moment after this call."""
    _run(store, "BGSAVE", "rdb_last_bgsave_status")


def rewrite(store: Store) -> None:
    """So that its files hold nothing that was deleted."""
    with translated_errors():
        is_logging = _when_idle(store).get("aof_enabled")
    if is_logging:
        _run(store, "BGREWRITEAOF", "aof_last_bgrewrite_status")
    with translated_errors():
        has_snapshots = store.redis.config_get("save").get("save")
    if has_snapshots:
        snapshot(store)


def _run(store: Store, command: str, outcome: str) -> None:
    with translated_errors():
        while True:
            _when_idle(store)
            try:
                store.redis.execute_command(command)
                break
            except redis.ResponseError:
                # Redis may have begun one by itself in between.
                if not any(map(store.redis.info("persistence").get, _AT_WORK)):
                    raise
        if _when_idle(store).get(outcome) != "ok":
            raise RecordsError("Redis could not write its files. Its disk may be full; see its log.")


def _when_idle(store: Store) -> Any:
    while any(map((state := store.redis.info("persistence")).get, _AT_WORK)):
        time.sleep(_POLL_S)
    return state
