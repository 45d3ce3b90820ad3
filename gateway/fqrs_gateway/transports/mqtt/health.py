"""Whether a broker that is in reach also keeps what it is given."""

import time
from contextlib import suppress
from typing import Final

from fqrs_gateway.transports.mqtt.connection import Connection, MqttError
from fqrs_gateway.transports.mqtt.destination import MqttDestination
from fqrs_gateway.transports.mqtt.reports import CANNOT_SAVE, DROPPED, BrokerReports
from fqrs_gateway.transports.mqtt.settings import OFF, MqttSettings
from fqrs_shared import metrics
from fqrs_shared.logs import get_logger
from fqrs_shared.store import Store, StoreUnavailableError
from fqrs_shared.vitals.certificates import note_expiry

log = get_logger(__name__)

_EXAMINE_EVERY_S: Final = 2.0
# A probe makes the broker sync its disk.
_PROBE_EVERY_S: Final = 5.0
# Mosquitto repeats a report every 2 s for as long as it holds.
_FAULT_LASTS_S: Final = 6.0
# With the broker in reach, these errors of the EHR topic mean that it does not take what it is given.
_REFUSALS: Final = ("publish_refused", "connection_lost", DROPPED, CANNOT_SAVE)

metrics.start_at_zero(metrics.BROKER_FAULTS, (DROPPED, CANNOT_SAVE))


class BrokerHealth:
    def __init__(self, settings: MqttSettings, store: Store) -> None:
        self.takes_probes = True
        self._settings = settings
        self._store = store
        self._reports = BrokerReports()
        self._examine_at = self._probe_at = self._fault_seen_at = 0.0
        self._refuses_results = False

    @property
    def takes_writes(self) -> bool:
        fault = self._reports.latest
        is_faulty = fault is not None and time.monotonic() < fault.at + _FAULT_LASTS_S
        return self.takes_probes and not (is_faulty or self._refuses_results)

    def connect(self, client_id: str) -> Connection:
        connection = self._reports.connect(self._settings, client_id)
        # Not at once, so that a gateway's start does not wait for it.
        self._probe_at = max(self._probe_at, time.monotonic() + _EXAMINE_EVERY_S)
        note_expiry("broker", connection.certificate_expires_at)
        return connection

    def examine(self, connection: Connection) -> None:
        """If it is time to. Raises `MqttError` if the broker does not answer."""
        if time.monotonic() < self._examine_at:
            return
        self._examine_at = time.monotonic() + _EXAMINE_EVERY_S
        connection.ping()
        if (topic := self._settings.mqtt_probe_topic) and time.monotonic() >= self._probe_at:
            self._probe_at = time.monotonic() + _PROBE_EVERY_S
            try:
                connection.probe(topic)
                self.takes_probes = True
            except MqttError:
                self.takes_probes = False
        self._count_fault()
        if self._settings.mqtt_result_topic != OFF:
            with suppress(StoreUnavailableError):
                errors = {each.name: each.error for each in self._store.destinations()}
                self._refuses_results = errors.get(MqttDestination.name) in _REFUSALS

    def _count_fault(self) -> None:
        if (fault := self._reports.latest) and fault.at > self._fault_seen_at:
            if fault.at > self._fault_seen_at + _FAULT_LASTS_S:
                log.error("broker_fault", fault=fault.code)
            self._fault_seen_at = fault.at
            metrics.BROKER_FAULTS.labels(fault.code).inc()
