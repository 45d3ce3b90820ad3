"""Everything that fqrs keeps in Redis. Each change of state is one script in lua/, and so atomic."""

from contextlib import suppress
from typing import Final

import redis

from fqrs_shared.settings import SettingsError
from fqrs_shared.store.amendments import Amendments
from fqrs_shared.store.archiving import Archiving
from fqrs_shared.store.audit import Audit, AuditRecord
from fqrs_shared.store.connection import (
    Connection,
    StoreFullError,
    StoreUnavailableError,
    key,
    translated_errors,
)
from fqrs_shared.store.dead_letters import DeadLetter, DeadLetters
from fqrs_shared.store.deliveries import Deliveries, Delivery
from fqrs_shared.store.inputs import Inputs
from fqrs_shared.store.jobs import Finished, Job, Jobs
from fqrs_shared.store.members import Member, Members, member_name
from fqrs_shared.store.origin import Origin
from fqrs_shared.store.results import Results, StoredResult
from fqrs_shared.store.settings import StoreSettings
from fqrs_shared.store.status import DestinationStatus, Status, read_destinations, read_status

__all__ = [
    "LAYOUT_VERSION",
    "AuditRecord",
    "DeadLetter",
    "Delivery",
    "DestinationStatus",
    "Finished",
    "Job",
    "Member",
    "Origin",
    "Status",
    "Store",
    "StoreFullError",
    "StoreSettings",
    "StoreUnavailableError",
    "StoredResult",
    "member_name",
    "translated_errors",
]

LAYOUT_VERSION: Final = 1
# Scripts declare their flags, which Redis understands from version 7.
_MIN_REDIS_MAJOR: Final = 7


class Store:
    """Thread-safe. Any method may raise `StoreUnavailableError`, and is then safe to call again."""

    key = staticmethod(key)

    def __init__(self, settings: StoreSettings | None = None) -> None:
        self.settings = settings or StoreSettings.load()
        self._connection = Connection(self.settings)
        self.redis = self._connection.redis
        self.inputs = Inputs(self._connection)
        self.jobs = Jobs(self._connection)
        self.results = Results(self._connection)
        self.deliveries = Deliveries(self._connection)
        self.dead_letters = DeadLetters(self._connection)
        self.amendments = Amendments(self._connection)
        self.archiving = Archiving(self._connection)
        self.members = Members(self._connection)
        self.audit = Audit(self._connection)

    def prepare(self) -> None:
        """Raise `SettingsError` unless this Redis, and what it holds, is fit for this version of fqrs."""
        with translated_errors():
            version = str(self.redis.info("server")["redis_version"])
            layout = self.redis.get(key("layout"))
        if int(version.partition(".")[0]) < _MIN_REDIS_MAJOR:
            raise SettingsError(f"fqrs needs Redis {_MIN_REDIS_MAJOR} or later, and this is {version}.")
        if layout is None:
            with suppress(StoreFullError), translated_errors():
                self.redis.set(key("layout"), LAYOUT_VERSION, nx=True)
        elif int(layout) > LAYOUT_VERSION:
            raise SettingsError(
                f"Redis holds data of a later fqrs (layout {int(layout)}; this one reads {LAYOUT_VERSION}). "
                "Upgrade fqrs."
            )

    def durability_risks(self) -> list[str]:
        """The ways in which this Redis could lose an acknowledged ECG."""
        risks = []
        with translated_errors():
            info = self.redis.info()
            if not info.get("aof_enabled"):
                risks.append("Redis is not durable: a restart loses ECGs. Set appendonly yes.")
            else:
                # Managed services often forbid CONFIG.
                with suppress(redis.ResponseError):
                    if self.redis.config_get("appendfsync").get("appendfsync", "always") != "always":
                        risks.append("Redis is not durable: a power cut loses ECGs. Set appendfsync always.")
        if info.get("maxmemory_policy", "noeviction") != "noeviction":
            risks.append("Redis may evict ECGs and results. Set maxmemory-policy noeviction.")
        if "err" in (info.get("aof_last_write_status"), info.get("aof_last_bgrewrite_status")):
            risks.append("Redis has failed to write its file. Its disk may be full.")
        if info.get("role") == "slave":
            risks.append("Redis refuses writes, being a replica.")
        return risks

    def tidy(self) -> None:
        """Apply the retention. Gateways call this every few seconds."""
        self._connection.run("tidy", {"policy": self.settings.policy()})

    def status(self) -> Status:
        return read_status(self._connection)

    def destinations(self) -> list[DestinationStatus]:
        return read_destinations(self._connection)

    def close(self) -> None:
        self.redis.connection_pool.disconnect()
