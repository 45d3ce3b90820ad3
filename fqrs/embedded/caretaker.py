"""Brings the embedded servers back from what a plain restart does not cure."""

import re
import time
from contextlib import suppress
from pathlib import Path
from typing import Final

from fqrs.embedded import salvage
from fqrs.embedded.append_only_file import DamagedQueueError, cut_torn_tail
from fqrs.embedded.broker_files import mend_broker_files
from fqrs.embedded.supervisor import Child
from fqrs_gateway.transports.mqtt.details import BROKER_WRITES, REACHES_BROKER
from fqrs_shared.logs import get_logger
from fqrs_shared.prompt import Prompt
from fqrs_shared.store import Store
from fqrs_shared.vitals.disks import disk_of

log = get_logger(__name__)

# After one of these the broker takes no more messages, even when the cause is gone.
_FAILED_WRITE: Final = re.compile(
    rb"(?mi)^[^\n\"]*(critical write error|JetStream out of|no space left on device)"
)
_ASK_EVERY_S: Final = 5.0
_FIRST_PATIENCE_S: Final = 30.0


class Caretaker:
    def __init__(self, folder: Path, store: Store, keep_copies_s: float) -> None:
        self._folder = folder
        self._salvage = folder / salvage.FOLDER_NAME
        self._keep_copies_s = keep_copies_s
        self._is_broker_useless = Prompt(lambda: _is_broker_useless(store))
        self._was_full = False
        self._log_read_bytes = 0
        self._ask_at = self._broker_well_at = time.monotonic()
        self._patience_s = _FIRST_PATIENCE_S
        # Why Redis cannot start, if only a person can help.
        self.damage: DamagedQueueError | None = None
        # Whether Redis has given up for a reason that is not a torn tail.
        self.is_redis_beyond_help = False

    def has_room(self) -> bool:
        disk = disk_of(self._folder)
        is_full = disk is not None and disk.is_full
        if disk and is_full and not self._was_full:
            log.error("disk_full", problem=disk.describe(self._folder))
        elif self._was_full and not is_full:
            log.info("recovered", what="disk")
        self._was_full = is_full
        return not is_full

    def prepare_redis(self, redis: Child) -> bool:
        """Whether it may start."""
        if not self.has_room():
            return False
        if (redis.exit_status or 0) > 0:
            try:
                self.is_redis_beyond_help = not cut_torn_tail(self._folder / "redis", self._salvage)
            except DamagedQueueError as error:
                log.error("queue_damaged", problem=str(error))
                self.damage, self.is_redis_beyond_help = error, True
            except (OSError, ValueError) as error:
                log.error("repair_failed", child=redis.name, error=error)
                self.is_redis_beyond_help = True
        return True

    def prepare_broker(self, broker: Child) -> bool:
        if not self.has_room():
            return False
        try:
            mend_broker_files(self._folder / "broker", self._salvage)
        except OSError as error:
            log.error("repair_failed", child=broker.name, error=error)
        self._read_log(broker)
        self._broker_well_at = time.monotonic()
        return True

    def tend(self, broker: Child) -> None:
        """Ends a broker that cannot work, for the supervisor to start again once it can."""
        has_room = self.has_room()
        if broker.process is None or broker.exit_status is not None:
            return
        if not has_room:
            cause = "disk_full"
        elif _FAILED_WRITE.search(self._read_log(broker)):
            cause = "failed_write"
        elif self._has_been_useless():
            cause = "no_answer"
        else:
            return
        log.warning("broker_restarted", cause=cause)
        # Asked politely, it would write its state to a disk that cannot take it.
        broker.process.kill()
        broker.process.wait()

    def _has_been_useless(self) -> bool:
        now = time.monotonic()
        if now < self._ask_at:
            return False
        self._ask_at = now + _ASK_EVERY_S
        with suppress(OSError):
            salvage.forget_old(self._salvage, self._keep_copies_s)
        if not self._is_broker_useless():
            self._broker_well_at, self._patience_s = now, _FIRST_PATIENCE_S
        elif now > self._broker_well_at + self._patience_s:
            self._patience_s *= 2  # It may only be slow to load a large queue.
            return True
        return False

    def _read_log(self, broker: Child) -> bytes:
        with suppress(OSError):
            if broker.log_file:
                with broker.log_file.open("rb") as file:
                    file.seek(self._log_read_bytes if broker.process else broker.log_file.stat().st_size)
                    news = file.read()
                    self._log_read_bytes = file.tell()
                    return news
        return b""


def _is_broker_useless(store: Store) -> bool:
    gateways = [member for member in store.members.alive() if member.role == "gateway"]
    if gateways and not any(x.details.get(REACHES_BROKER) and x.details.get(BROKER_WRITES) for x in gateways):
        return True
    is_served = any("mqtt" in gateway.details.get("destinations", ()) for gateway in gateways)
    return is_served and any(x.name == "mqtt" and x.error == "connection_lost" for x in store.destinations())
