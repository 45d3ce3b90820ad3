"""One connection to the broker, with blocking calls. It never reconnects: its owner opens another.

Packet ids belong to a connection, so an acknowledgement can then never land on another message.
"""

import secrets
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from typing import Any, Final
from urllib.parse import unquote

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from fqrs_gateway.transports.mqtt.settings import MqttSettings
from fqrs_shared.tls import client_context, pinned_context

_QOS: Final = 1
_KEEPALIVE_S: Final = 30
_ANSWER_TIMEOUT_S: Final = 30.0
# Long enough for a broker that is saving a large queue.
_PING_TIMEOUT_S: Final = 15.0
_NEVER_SUBSCRIBED: Final = "fqrs/ping"
_NEVER_EXPIRES: Final = 0xFFFFFFFF
_UNSUPPORTED_PROTOCOL: Final = 0x84
_NO_SUBSCRIBER: Final = 0x10
_SUCCESS: Final = ReasonCode(PacketTypes.UNSUBACK)


class MqttError(Exception):
    """`code` and the message hold no data."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


def connect(
    settings: MqttSettings,
    client_id: str,
    on_message: Callable[[MQTTMessage], None] = lambda _: None,
    *,
    persistent: bool = False,
) -> "Connection":
    """With MQTT 5 where the broker has it, which tells of refusals and shared subscriptions; else 3.1.1.

    Messages must be acknowledged with `acknowledge`. A persistent session keeps the rest at the broker.
    """
    speaking = partial(Connection, settings, client_id, on_message, persistent)
    try:
        return speaking(MQTTProtocolVersion.MQTTv5)
    except MqttError as error:
        if error.code == "unsupported_protocol":
            return speaking(MQTTProtocolVersion.MQTTv311)
        if error.code != "connection_lost":
            raise
    # An old broker may hang up on MQTT 5, but so does one that is restarting. Taking that one for old would
    # leave shared sessions unheld. A connection held meanwhile tells them apart, since a restart ends it too.
    witness_id = f"{settings.mqtt_client_id}-try-{secrets.token_hex(4)}"
    witness = Connection(settings, witness_id, lambda _: None, False, MQTTProtocolVersion.MQTTv311)
    with closing(witness):
        try:
            return speaking(MQTTProtocolVersion.MQTTv5)
        except MqttError as error:
            if error.code not in ("unsupported_protocol", "connection_lost"):
                raise
        witness.ping()
    return speaking(MQTTProtocolVersion.MQTTv311)


def tls_context(settings: MqttSettings) -> ssl.SSLContext | None:
    if not settings.uses_tls:
        return None
    if settings.mqtt_pinned_cert:
        return pinned_context("mqtt_pinned_cert", settings.mqtt_pinned_cert)
    return client_context("mqtt", settings.mqtt_tls_ca, settings.mqtt_tls_cert, settings.mqtt_tls_key)


class Connection:
    def __init__(
        self,
        settings: MqttSettings,
        client_id: str,
        on_message: Callable[[MQTTMessage], None],
        persistent: bool,
        protocol: MQTTProtocolVersion,
    ) -> None:
        self.alive = True
        self.has_shared_subscriptions = False
        # Whether the broker had kept a session for this client id.
        self.resumed = False
        self.last_post_refused = False
        self._is_v5 = protocol == MQTTProtocolVersion.MQTTv5
        # The broker's answers by packet id; 0 stands for the connection itself.
        self._answers: dict[int, ReasonCode] = {}
        self._probe_topic: str | None = None
        self._grants: list[ReasonCode] = []
        self._changed = threading.Condition()
        client = self._client = _client(settings, client_id, persistent, protocol)
        client.on_message = lambda _client, _data, message: on_message(message)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_publish = lambda _client, _data, mid, reason, _more: self._answer(mid, reason)
        client.on_subscribe = lambda _client, _data, mid, reasons, _more: self._answer(mid, reasons[0])
        try:
            self._open(settings.address, persistent)
        except MqttError:
            self.close()
            raise

    @property
    def certificate_expires_at(self) -> float | None:
        """The broker's, in seconds since the epoch."""
        link = self._client.socket()
        with suppress(OSError, ValueError):
            if isinstance(link, ssl.SSLSocket) and (certificate := link.getpeercert()):
                return ssl.cert_time_to_seconds(str(certificate["notAfter"]))
        return None

    def subscribe(self, topic_filter: str, qos: int = _QOS) -> None:
        _check_granted(self._await(self._client.subscribe(topic_filter, qos)[1]))

    def ask_to_subscribe(self, topic_filter: str) -> None:
        """Without waiting: the answer shows in `is_subscribed`, and a refusal in `check`."""
        self._client.on_subscribe = lambda _client, _data, _mid, reasons, _more: self._grants.extend(reasons)
        self._client.subscribe(topic_filter, _QOS)

    @property
    def is_subscribed(self) -> bool:
        return self.alive and any(not reason.is_failure for reason in self._grants)

    def check(self) -> None:
        for reason in self._grants:
            _check_granted(reason)
        if not self.alive:
            raise _lost()

    def ping(self) -> None:
        """Return once the broker has answered. Its keep-alive does the same, but not on demand."""
        self._client.on_unsubscribe = lambda _client, _data, mid, *_: self._answer(mid, _SUCCESS)
        self._await(self._client.unsubscribe(_NEVER_SUBSCRIBED)[1], _PING_TIMEOUT_S)

    def probe(self, topic_prefix: str) -> None:
        """Return once the broker has stored a message. It stores none that nobody subscribes to."""
        if self._probe_topic is None:
            # Its own, since a crashed broker may keep the subscription, and would fill it for ever.
            self._probe_topic = f"{topic_prefix}/{secrets.token_hex(8)}"
            self._client.message_callback_add(self._probe_topic, lambda _c, _d, echo: self.acknowledge(echo))
            self.subscribe(self._probe_topic)
        self.publish(self._probe_topic, b"")

    def unsubscribe(self, topic_filter: str) -> None:
        self._client.unsubscribe(topic_filter)

    def publish(self, topic: str, payload: bytes) -> bool:
        """Return once the broker has it. False if the broker says that nobody subscribes."""
        reason = self._await(self._send(topic, payload).mid)
        if reason.is_failure:
            raise MqttError("publish_refused", f"The broker refused a message: {reason}.")
        return bool(reason.value != _NO_SUBSCRIBER)

    def post(self, topic: str, payload: bytes) -> MQTTMessageInfo:
        """Publish without waiting. Use this or `publish` on one connection, since it keeps no answers."""
        self._client.on_publish = self._on_posted
        return self._send(topic, payload)

    def _send(self, topic: str, payload: bytes) -> MQTTMessageInfo:
        info = self._client.publish(topic, payload, _QOS)
        if info.rc != MQTTErrorCode.MQTT_ERR_SUCCESS:
            raise _lost()
        return info

    def acknowledge(self, message: MQTTMessage) -> None:
        self._client.ack(message.mid, message.qos)

    def abort(self) -> None:
        """Cut the link, from any thread. Over a dead one, not even a goodbye would leave."""
        if isinstance(link := self._client.socket(), socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(link, socket.SHUT_RDWR)
        self._on_disconnect()

    def close(self) -> None:
        """What was queued for sending goes out first."""
        self.alive = False
        self._client.disconnect()
        self._client.loop_stop()

    def _open(self, address: tuple[str, int], persistent: bool) -> None:
        options: dict[str, Any] = {}
        if self._is_v5:
            properties: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = _NEVER_EXPIRES if persistent else 0
            options = {"clean_start": not persistent, "properties": properties}
        try:
            self._client.connect(*address, keepalive=_KEEPALIVE_S, **options)
        except OSError as error:
            message = f"Cannot reach the MQTT broker at {address[0]}:{address[1]}: {error}"
            raise MqttError("broker_unreachable", message) from None
        # Otherwise a small packet waits 40 ms for the acknowledgement of the one before it.
        if isinstance(link := self._client.socket(), socket.socket):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client.loop_start()
        if (reason := self._await(0)).is_failure:
            code = "unsupported_protocol" if reason.value == _UNSUPPORTED_PROTOCOL else "connection_refused"
            raise MqttError(code, f"The MQTT broker refused the connection: {reason}.")

    def _await(self, mid: int | None, timeout_s: float = _ANSWER_TIMEOUT_S) -> ReasonCode:
        deadline = time.monotonic() + timeout_s
        with self._changed:
            while mid not in self._answers:
                if not self.alive or mid is None or not self._changed.wait(deadline - time.monotonic()):
                    self.abort()
                    raise _lost()
            return self._answers.pop(mid)

    def _answer(self, mid: int, reason: ReasonCode) -> None:
        with self._changed:
            self._answers[mid] = reason
            self._changed.notify_all()

    def _on_posted(self, _client: Client, _data: Any, _mid: int, reason: ReasonCode, _more: Any) -> None:
        self.last_post_refused = reason.is_failure

    def _on_connect(self, _client: Client, _data: Any, flags: Any, reason: ReasonCode, more: Any) -> None:
        self.resumed = flags.session_present
        self.has_shared_subscriptions = self._is_v5 and bool(getattr(more, "SharedSubscriptionAvailable", 1))
        self._answer(0, reason)

    def _on_disconnect(self, *_: Any) -> None:
        with self._changed:
            self.alive = False
            self._changed.notify_all()


def _check_granted(reason: ReasonCode) -> None:
    if reason.is_failure:
        raise MqttError("subscription_refused", f"The broker refused a subscription: {reason}.")


def _lost() -> MqttError:
    return MqttError("connection_lost", "The MQTT broker closed the connection, or does not answer.")


def _client(
    settings: MqttSettings, client_id: str, persistent: bool, protocol: MQTTProtocolVersion
) -> Client:
    client = Client(
        CallbackAPIVersion.VERSION2,
        client_id,
        clean_session=None if protocol == MQTTProtocolVersion.MQTTv5 else not persistent,
        protocol=protocol,
        reconnect_on_failure=False,
        manual_ack=True,
    )
    # Unlimited, so that a receipt always leaves before the acknowledgement that follows it.
    client.max_inflight_messages_set(0)
    url = settings.url
    password = settings.mqtt_password.get_secret_value() if settings.mqtt_password else None
    if username := unquote(url.username or "") or settings.mqtt_username:
        client.username_pw_set(username, unquote(url.password or "") or password)
    if context := tls_context(settings):
        client.tls_set_context(context)
    return client
