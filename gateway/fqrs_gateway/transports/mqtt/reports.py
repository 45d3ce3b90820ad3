"""What Mosquitto says of its own losses. MQTT itself tells a publisher of none."""

import re
import time
from contextlib import suppress
from typing import Final

from paho.mqtt.client import MQTTMessage

from fqrs_gateway.delivery.destination import Fault
from fqrs_gateway.transports.mqtt.connection import Connection, MqttError, connect
from fqrs_gateway.transports.mqtt.settings import MqttSettings

DROPPED: Final = "broker_dropped"
CANNOT_SAVE: Final = "broker_cannot_save"
_DROPPED_TOPIC: Final = "$SYS/broker/publish/messages/dropped"
_ERRORS_TOPIC: Final = "$SYS/broker/log/E"
# Its other errors are about clients, who must not be able to cast doubt on results.
_FAILED_SAVE: Final = re.compile(
    rb"Error saving in-memory database|Error: (No space left|Read-only file|(Disk q|Q)uota|File too large"
    rb"|Input/output error|I/O error|Permission denied)"
)


class BrokerReports:
    """Listens on one connection at a time."""

    def __init__(self) -> None:
        self.latest: Fault | None = None
        self._dropped = 0

    def connect(self, settings: MqttSettings, client_id: str) -> Connection:
        """A broker that saves before it acknowledges is not asked. One that forbids asking is used anyway."""
        # Some brokers answer a forbidden subscription by hanging up. Once could be chance.
        for _ in range(2 if settings.mqtt_settle_s else 0):
            self._dropped = 0
            connection = connect(settings, client_id, self._hear)
            for topic in (_DROPPED_TOPIC, _ERRORS_TOPIC):
                with suppress(MqttError):
                    connection.subscribe(topic, qos=0)
            if connection.alive:
                return connection
            connection.close()
        return connect(settings, client_id)

    def _hear(self, message: MQTTMessage) -> None:
        if message.topic == _ERRORS_TOPIC and _FAILED_SAVE.search(message.payload):
            self.latest = Fault(CANNOT_SAVE, time.monotonic())
        elif message.topic == _DROPPED_TOPIC and message.payload.isdigit():
            # The retained count is of earlier times.
            if int(message.payload) > self._dropped and not message.retain:
                self.latest = Fault(DROPPED, time.monotonic())
            self._dropped = int(message.payload)
