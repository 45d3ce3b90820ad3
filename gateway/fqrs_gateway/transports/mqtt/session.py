"""One persistent session that brings ECGs in. A message is acknowledged only after its durable write."""

import queue
from contextlib import closing
from typing import Final

from paho.mqtt.client import MQTTMessage

from fqrs_gateway.intake import Intake, Origin, Receipt
from fqrs_gateway.transports.mqtt.connection import Connection, MqttError, connect
from fqrs_gateway.transports.mqtt.settings import MqttSettings
from fqrs_shared.lifecycle import Background, Backoff
from fqrs_shared.logs import get_logger

log = get_logger(__name__)

# Brokers limit unacknowledged QoS 1 messages themselves; this bounds what QoS 0 can pile up.
_MAX_HELD: Final = 1_000
_POLL_S: Final = 0.2


class _Inbox:
    """The messages of one connection, in order."""

    def __init__(self) -> None:
        self._messages: queue.Queue[MQTTMessage] = queue.Queue()
        self._held_ids: set[int] = set()

    def add(self, message: MQTTMessage) -> None:
        if message.qos == 0 and self._messages.qsize() >= _MAX_HELD:
            log.warning("qos_0_message_dropped")
        # Some brokers send a message again while it is still waiting here.
        elif not (message.dup and message.mid in self._held_ids):
            self._held_ids.add(message.mid)
            self._messages.put(message)

    def next(self) -> MQTTMessage | None:
        try:
            return self._messages.get(timeout=_POLL_S)
        except queue.Empty:
            return None

    def release(self, message: MQTTMessage) -> None:
        self._held_ids.discard(message.mid)


class Session(Background):
    """Stopping finishes the message in hand; the broker keeps the others for the session's next holder."""

    def __init__(self, settings: MqttSettings, intake: Intake, number: int, shared: bool) -> None:
        super().__init__(f"mqtt-session-{number}")
        self.subscribed = False
        self._settings = settings
        self._intake = intake
        self._client_id = f"{settings.mqtt_client_id}-{number}"
        self._shared = shared
        self._store_backoff = Backoff("store_mqtt_input", self._stop, longest_s=1.0)

    def _run(self) -> None:
        backoff = Backoff(f"mqtt_session_{self._client_id}", self._stop)
        while not self._stop.is_set():
            inbox = _Inbox()
            with (
                backoff.after(MqttError),
                closing(connect(self._settings, self._client_id, inbox.add, persistent=True)) as connection,
            ):
                self._subscribe(connection)
                self.subscribed = True
                try:
                    self._receive(connection, inbox, backoff)
                finally:
                    self.subscribed = False

    def _subscribe(self, connection: Connection) -> None:
        plain = self._settings.ecg_filter
        connection.subscribe(f"$share/{self._settings.mqtt_client_id}/{plain}" if self._shared else plain)
        if self._shared:
            connection.unsubscribe(plain)  # From when this was the only session.

    def _receive(self, connection: Connection, inbox: _Inbox, backoff: Backoff) -> None:
        while not self._stop.is_set():
            message = inbox.next()
            if not connection.alive:
                raise MqttError("connection_lost", "The MQTT broker closed the connection.")
            backoff.reset()
            if message is None:
                continue
            cart = self._settings.cart_of(message.topic)
            if receipt := self._store(connection, bytes(message.payload), cart):
                try:
                    connection.post(self._settings.receipt_topic(cart), receipt.model_dump_json().encode())
                except ValueError:
                    log.warning("receipt_topic_too_long")
                inbox.release(message)
                connection.acknowledge(message)

    def _store(self, connection: Connection, payload: bytes, cart: str) -> Receipt | None:
        """Hold on to the message while Redis is full or away: the broker then holds on to the rest."""
        while connection.alive and not self._stop.is_set():
            receipt = self._intake.submit(payload, Origin("mqtt", cart))
            if receipt.status != "retry":
                self._store_backoff.reset()
                return receipt
            self._store_backoff.pause(receipt.reason.code if receipt.reason else receipt.status)
        return None
