"""The connection to Redis, direct or through Sentinel, and the scripts that run on it."""

import hashlib
import json
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from typing import Any, Final, NamedTuple
from urllib.parse import unquote, urlsplit

import redis
from pydantic import SecretStr
from redis.backoff import NoBackoff
from redis.retry import Retry

from fqrs_shared.settings import SettingsError
from fqrs_shared.store.settings import StoreSettings
from fqrs_shared.tls import client_context

# A blocking read must end well before the socket gives up.
BLOCK_S: Final = 1.0
_SOCKET_TIMEOUT_S: Final = 10.0
_CONNECT_TIMEOUT_S: Final = 3.0
_REPLICA_TIMEOUT_MS: Final = 3_000
_SENTINEL_PORT: Final = 26379
# The stored form of 12 leads for 10 s stays below this at any usual rate.
_ORDINARY_BYTES: Final = 2**18
# From here it is cheaper to ask for room than to send and be refused.
_LARGE_BYTES: Final = 2**20
# Redis holds a value twice while it stores it, beside the keys and buffers that come with it.
_COPIES: Final = 2
_OVERHEAD_BYTES: Final = 2**15
_SPARE_SHARE: Final = 0.01
_MAX_SPARE_BYTES: Final = 4 * 2**20
# The most of the reports that anything but an ordinary ECG may displace.
MODEST_SHARE: Final = 0.25


class Room(NamedTuple):
    """Infinite where Redis has no `maxmemory`."""

    limit_bytes: float
    free_bytes: float


class StoreUnavailableError(Exception):
    """Redis cannot do this now; try again. The message holds no data and is safe to log."""

    code = "store_unavailable"


class StoreFullError(StoreUnavailableError):
    """The queue is at its limit, or Redis is out of memory."""

    code = "queue_full"


class OutOfMemoryError(StoreFullError):
    """Redis is at its `maxmemory`."""


class NoRoomError(OutOfMemoryError):
    """Redis has no room for something this large."""

    code = "no_room"

    def __init__(self, never_fits: bool) -> None:
        super().__init__("Redis has no room for an input this large.")
        self.never_fits = never_fits


@contextmanager
def translated_errors() -> Iterator[None]:
    """Turn the client's errors, whose texts may quote a command's data, into ours."""
    try:
        yield
    except redis.exceptions.OutOfMemoryError as error:
        raise OutOfMemoryError("Redis is out of memory.") from error
    except (redis.exceptions.AuthenticationError, redis.exceptions.NoPermissionError) as error:
        raise StoreUnavailableError("Redis refused the credentials, or they allow too little.") from error
    except (redis.ConnectionError, redis.TimeoutError, OSError) as error:
        raise StoreUnavailableError(f"Cannot reach Redis: {error}") from error
    except redis.RedisError as error:
        kind = re.match(r"(?:Command #.*caused error: )?([A-Z]{4,})\b", str(error), re.DOTALL)
        name = kind[1] if kind else type(error).__name__
        raise StoreUnavailableError(f"Redis refused a command ({name}).") from error


def key(*parts: str) -> str:
    return ":".join(("fqrs", *parts))


class Connection:
    """Thread-safe. Nothing is sent before the first command."""

    def __init__(self, settings: StoreSettings) -> None:
        self.settings = settings
        try:
            # The client's annotations are shared with its asyncio twin, so every reply would need a cast.
            self.redis: Any = _client(settings)
        except ValueError:
            forms = StoreSettings.model_fields["redis_url"].description
            raise SettingsError(f"FQRS_REDIS_URL is not understood. Give {forms}") from None

    def lease(self, member: str) -> dict[str, Any]:
        """The arguments by which a script renews a member's lease."""
        return {"member": member, "lease_s": self.settings.lease_s}

    def run(self, script: str, arguments: dict[str, Any], *blobs: bytes) -> Any:
        """Run lua/<script>.lua: atomic, and one round trip."""
        return self._run(script, arguments, blobs, replicas=0)

    def admit(self, script: str, arguments: dict[str, Any], *blobs: bytes, may_take: float = 1) -> Any:
        """Run a script that a sender will rely on. If Redis is full, what can be spared makes way.

        `may_take` is the share of the reports that may go for it. A large write never gets them all, and
        raises `NoRoomError` if it does not fit where an ordinary ECG would.
        """
        size_bytes = sum(map(len, blobs))
        if size_bytes > _ORDINARY_BYTES:
            may_take = min(may_take, MODEST_SHARE)
        if size_bytes > _LARGE_BYTES and not self._make_room(size_bytes + _ORDINARY_BYTES, may_take):
            raise self._no_room(size_bytes)
        try:
            return self._run(script, arguments, blobs, self.settings.redis_wait_replicas)
        except OutOfMemoryError:
            if not self._make_room(size_bytes + _OVERHEAD_BYTES, may_take):
                raise self._no_room(size_bytes) from None
            return self._run(script, arguments, blobs, self.settings.redis_wait_replicas)

    def room(self) -> Room:
        with translated_errors():
            memory = self.redis.info("memory")
        limit_bytes = memory.get("maxmemory") or math.inf
        return Room(
            limit_bytes, limit_bytes - memory["used_memory"] + memory.get("mem_not_counted_for_evict", 0)
        )

    def _make_room(self, size_bytes: int, share: float) -> bool:
        room = self.room()
        if (short_bytes := _COPIES * size_bytes - room.free_bytes) <= 0:
            return True
        # Some more than is needed, so that the next ECGs do not each have to ask.
        spare_bytes = min(room.limit_bytes * _SPARE_SHARE, _MAX_SPARE_BYTES)
        sizes = {"short_bytes": short_bytes, "spare_bytes": spare_bytes, "large_bytes": _LARGE_BYTES}
        return bool(self.run("make_room", {**sizes, "share": share}))

    def _no_room(self, size_bytes: int) -> OutOfMemoryError:
        if size_bytes <= _ORDINARY_BYTES:
            return OutOfMemoryError("Redis is out of memory.")
        return NoRoomError(_COPIES * (size_bytes + _ORDINARY_BYTES) > self.room().limit_bytes)

    def _run(self, script: str, arguments: dict[str, Any], blobs: tuple[bytes, ...], replicas: int) -> Any:
        source, digest = _script(script)
        given = json.dumps({name: value for name, value in arguments.items() if value is not None})
        with translated_errors():
            try:
                return self._call(("EVALSHA", digest, 0, given, *blobs), replicas)
            except redis.exceptions.NoScriptError:
                return self._call(("EVAL", source, 0, given, *blobs), replicas)

    def _call(self, command: tuple[Any, ...], replicas: int) -> Any:
        if not replicas:
            return self.redis.execute_command(*command)
        # WAIT covers the writes of its own connection, which a pipeline holds on to.
        pipeline = self.redis.pipeline(transaction=False)
        reply, reached = pipeline.execute_command(*command).wait(replicas, _REPLICA_TIMEOUT_MS).execute()
        if reached < replicas:
            raise StoreUnavailableError(f"Only {reached} of {replicas} Redis replicas confirmed the write.")
        return reply


@cache
def _script(name: str) -> tuple[str, str]:
    """The script's first line, which holds its flags, then common.lua, then the rest of it."""
    folder = files(__package__) / "lua"
    flags, body = (folder / f"{name}.lua").read_text(encoding="utf-8").split("\n", 1)
    source = "\n".join([flags, (folder / "common.lua").read_text(encoding="utf-8"), body])
    return source, hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()


def _client(settings: StoreSettings) -> redis.Redis:
    url = settings.redis_url.get_secret_value()
    scheme = urlsplit(url).scheme
    transport: dict[str, Any] = {
        "protocol": 2,
        "socket_timeout": _SOCKET_TIMEOUT_S,
        "socket_connect_timeout": _CONNECT_TIMEOUT_S,
        # Callers retry, as only they know whether a sender is waiting.
        "retry": Retry(NoBackoff(), 0),
        **_tls_options(settings, scheme.startswith("rediss")),
    }
    login = {"username": settings.redis_username, "password": _reveal(settings.redis_password)}
    if scheme in ("redis+sentinel", "rediss+sentinel"):
        return _sentinel_client(settings, transport | {"ssl": scheme.startswith("rediss")}, login)
    return redis.Redis.from_url(url, **transport, **login)


def _tls_options(settings: StoreSettings, secure: bool) -> dict[str, Any]:
    paths = {
        "ssl_ca_certs": settings.redis_tls_ca,
        "ssl_certfile": settings.redis_tls_cert,
        "ssl_keyfile": settings.redis_tls_key,
    }
    options = {name: str(path) for name, path in paths.items() if path}
    if options and not secure:
        raise SettingsError("Certificates are set for Redis, but FQRS_REDIS_URL does not start with rediss.")
    if options:
        # The client reads them only as it connects, where a wrong file would pass for an outage.
        client_context("redis", *paths.values())
    return {**options, "ssl_cert_reqs": "required", "ssl_check_hostname": True} if secure else {}


def _sentinel_client(
    settings: StoreSettings, transport: dict[str, Any], login: dict[str, Any]
) -> redis.Redis:
    url = urlsplit(settings.redis_url.get_secret_value())
    addresses = [urlsplit(f"//{host}") for host in url.netloc.rpartition("@")[2].split(",")]
    master, _, database = url.path.strip("/").partition("/")
    if not master or not all(address.hostname for address in addresses):
        raise ValueError
    if url.password:
        login = {"username": unquote(url.username or "") or None, "password": unquote(url.password)}
    sentinel: Any = redis.Sentinel
    client: redis.Redis = sentinel(
        [(address.hostname, address.port or _SENTINEL_PORT) for address in addresses],
        sentinel_kwargs={
            **transport,
            "socket_timeout": _CONNECT_TIMEOUT_S,
            "password": _reveal(settings.redis_sentinel_password),
        },
    ).master_for(unquote(master), db=int(database or 0), **transport, **login)
    return client


def _reveal(secret: SecretStr | None) -> str | None:
    return secret.get_secret_value() if secret else None


def text_fields(fields: dict[bytes, bytes]) -> dict[str, str]:
    return {name.decode(): value.decode() for name, value in fields.items()}


def pairs(flat: list[bytes]) -> dict[bytes, bytes]:
    """A hash or a stream entry, as a script returns it."""
    return dict(zip(flat[::2], flat[1::2], strict=True))


def entry_time(entry: bytes) -> float:
    """When a stream entry was added, in seconds since the epoch."""
    return int(entry.partition(b"-")[0]) / 1000
