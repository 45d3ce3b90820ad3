"""A stand-in for carts on MQTT, which also listens in on the EHR topic."""

import hashlib
import re
import secrets
import threading
import time
from collections import OrderedDict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Final, Self

from paho.mqtt.client import MQTTMessage
from pydantic import ValidationError

from fqrs_gateway.intake.receipt import Receipt
from fqrs_gateway.transports.mqtt.connection import connect
from fqrs_gateway.transports.mqtt.settings import OFF, MqttSettings
from fqrs_shared.result import Result
from fqrs_shared.settings import SettingsError

# JSON, HL7 and FHIR results all hold the id in this form.
_ECG_ID: Final = re.compile(rb"(?<![0-9a-f])[0-9a-f]{32}(?![0-9a-f])")
# A result can overtake its receipt, as they travel on different connections.
_MAX_UNCLAIMED: Final = 1_000


@dataclass
class Exchange:
    """One ECG's journey. `done` is set once nothing more will come."""

    sent_at: float = field(default_factory=time.monotonic)
    receipt: Receipt | None = None
    # What the EHR topic carried, and how long after the sending.
    answer: bytes | None = None
    latency_s: float | None = None
    done: threading.Event = field(default_factory=threading.Event)

    @property
    def result(self) -> Result | None:
        """The answer, where the EHR topic carries JSON."""
        with suppress(ValidationError):
            return Result.model_validate_json(self.answer or b"")
        return None


class Carts:
    """A context manager. Raises `MqttError` when the broker cannot be used."""

    def __init__(self, settings: MqttSettings, names: Iterable[str], *, await_results: bool = True) -> None:
        names = list(names)
        if not settings.enabled or not all(re.fullmatch(r"[^\s+#]+", name) for name in names):
            raise SettingsError("MQTT must not be off, and a cart's name holds no space, + or #.")
        self._settings = settings
        self._await_results = await_results and settings.mqtt_result_topic != OFF
        self._lock = threading.Lock()
        self._by_digest: dict[str, list[Exchange]] = {}
        self._by_ecg_id: dict[str, Exchange] = {}
        self._unclaimed: OrderedDict[str, tuple[bytes, float]] = OrderedDict()
        self._connection = connect(settings, f"fqrs-cart-{secrets.token_hex(4)}", self._hear)
        for topic in {settings.receipt_topic(name) for name in names}:
            self._connection.subscribe(topic)
        if self._await_results:
            self._connection.subscribe(settings.mqtt_result_topic)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    def send(self, cart: str, payload: bytes) -> Exchange:
        exchange = Exchange()
        with self._lock:
            self._by_digest.setdefault(hashlib.sha256(payload).hexdigest(), []).append(exchange)
        self._connection.publish(self._settings.ecg_topic(cart), payload)
        return exchange

    def _hear(self, message: MQTTMessage) -> None:
        with self._lock:
            if message.topic == self._settings.mqtt_result_topic:
                self._on_result(bytes(message.payload))
            else:
                with suppress(ValidationError):
                    self._on_receipt(Receipt.model_validate_json(message.payload))
        self._connection.acknowledge(message)

    def _on_receipt(self, receipt: Receipt) -> None:
        digest = receipt.input_sha256 or ""
        if digest not in self._by_digest:
            return
        exchange = self._by_digest[digest].pop(0)
        if not self._by_digest[digest]:
            del self._by_digest[digest]
        exchange.receipt = receipt
        if not (self._await_results and receipt.ecg_id and not receipt.duplicate):
            exchange.done.set()
        elif receipt.ecg_id in self._unclaimed:
            _complete(exchange, *self._unclaimed.pop(receipt.ecg_id))
        else:
            self._by_ecg_id[receipt.ecg_id] = exchange

    def _on_result(self, payload: bytes) -> None:
        for ecg_id in {found.decode() for found in _ECG_ID.findall(payload)}:
            if exchange := self._by_ecg_id.pop(ecg_id, None):
                _complete(exchange, payload, time.monotonic())
            else:
                self._unclaimed[ecg_id] = payload, time.monotonic()
                if len(self._unclaimed) > _MAX_UNCLAIMED:
                    self._unclaimed.popitem(last=False)


def _complete(exchange: Exchange, answer: bytes, heard_at: float) -> None:
    exchange.answer, exchange.latency_s = answer, heard_at - exchange.sent_at
    exchange.done.set()
