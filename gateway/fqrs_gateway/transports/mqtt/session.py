"""One persistent session that brings ECGs in. A message is acknowledged only after its durable write."""

from contextlib import closing

from paho.mqtt.client import MQTTMessage

from fqrs_gateway.intake import Intake, Origin
from fqrs_gateway.intake.admission import ordinary_only
from fqrs_gateway.transports.mqtt.connection import Connection, MqttError, connect
from fqrs_gateway.transports.mqtt.inbox import Inbox
from fqrs_gateway.transports.mqtt.large_inputs import LargeInputs
from fqrs_gateway.transports.mqtt.patience import submit_patiently
from fqrs_gateway.transports.mqtt.settings import MqttSettings
from fqrs_shared.errors import CostlyInputError
from fqrs_shared.lifecycle import Background, Backoff
from fqrs_shared.logs import get_logger
from fqrs_shared.store import StoreUnavailableError
from fqrs_shared.store.inputs import input_id

log = get_logger(__name__)


class Session(Background):
    """Stopping finishes the message in hand; the broker keeps the others for the session's next holder."""

    def __init__(
        self, settings: MqttSettings, intake: Intake, large: LargeInputs, number: int, shared: bool
    ) -> None:
        super().__init__(f"mqtt-session-{number}")
        self._settings = settings
        self._intake = intake
        self._large = large
        self._client_id = f"{settings.mqtt_client_id}-{number}"
        self._shared = shared
        self._connection: Connection | None = None
        self._store_backoff = Backoff("store_mqtt_input", self._stop, longest_s=1.0)

    @property
    def subscribed(self) -> bool:
        return self._connection is not None and self._connection.is_subscribed

    @property
    def is_refused(self) -> bool:
        """Whether the broker refused the last receipt."""
        return self._connection is not None and self._connection.last_post_refused

    def reconnect(self) -> None:
        """For a link that is probably dead, which its keep-alive would take a minute to find."""
        if connection := self._connection:
            connection.abort()

    def _run(self) -> None:
        backoff = Backoff(f"mqtt_session_{self._client_id}", self._stop)
        while not self._stop.is_set():
            inbox = Inbox()
            with (
                backoff.after(MqttError),
                closing(connect(self._settings, self._client_id, inbox.add, persistent=True)) as connection,
                closing(inbox),
            ):
                self._connection = connection
                self._receive(connection, inbox, backoff)

    def _receive(self, connection: Connection, inbox: Inbox, backoff: Backoff) -> None:
        plain = self._settings.ecg_filter
        topic_filter = f"$share/{self._settings.mqtt_client_id}/{plain}" if self._shared else plain
        # Its answer may come behind more messages than the inbox holds.
        connection.ask_to_subscribe(topic_filter)
        has_plain_left = self._shared  # From when this was the only session.
        while not self._stop.is_set():
            message = inbox.next()
            connection.check()
            if connection.is_subscribed:
                backoff.reset()
                if has_plain_left:
                    connection.unsubscribe(plain)
                    has_plain_left = False
            if message is not None and self._take(connection, message):
                inbox.release(message)
                connection.acknowledge(message)

    def _take(self, connection: Connection, message: MQTTMessage) -> bool:
        """Whether the broker may forget it."""
        cart = self._settings.cart_of(message.topic)
        if message.qos and not message.retain:
            return self._store(connection, bytes(message.payload), cart)
        while connection.alive and not self._stop.is_set():
            try:
                return self._take_once(connection, message, cart)
            except StoreUnavailableError as error:
                self._store_backoff.pause(error.code)
        return False

    def _take_once(self, connection: Connection, message: MQTTMessage, cart: str) -> bool:
        """A broker offers a retained message at every subscription, long after its result has expired."""
        inputs, name = self._intake.store.inputs, input_id(bytes(message.payload), cart)
        # At QoS 1, a session that the broker has kept got its own copy when the message was published.
        had_a_copy = connection.resumed and message.qos and not message.dup
        if message.retain and (had_a_copy or inputs.is_remembered(name)):
            log.info("retained_ecg_skipped", cart=Origin("mqtt", cart).cart)
        elif not self._store(connection, bytes(message.payload), cart):
            return False
        inputs.remember(name)
        return True

    def _store(self, connection: Connection, payload: bytes, cart: str) -> bool:
        """Hold on to the message while Redis is full or away: the broker then holds on to the rest."""

        def goes_on() -> bool:
            return connection.alive and not self._stop.is_set()

        try:
            with ordinary_only():
                receipt = submit_patiently(self._intake, payload, cart, self._store_backoff, goes_on)
        except CostlyInputError:
            if self._large.put_aside(payload, cart):
                return True
            receipt = submit_patiently(self._intake, payload, cart, self._store_backoff, goes_on)
        if receipt is None:
            return False
        try:
            connection.post(self._settings.receipt_topic(cart), receipt.model_dump_json().encode())
        except ValueError:
            log.warning("receipt_topic_too_long")
        return True
