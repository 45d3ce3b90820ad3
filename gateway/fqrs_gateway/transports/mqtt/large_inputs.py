"""Reads the costly inputs that the sessions have put aside in Redis, and sends their receipts."""

import secrets
import threading
from contextlib import closing, suppress
from typing import Final

from fqrs_gateway.intake import Intake, Receipt
from fqrs_gateway.transports.mqtt.connection import MqttError, connect
from fqrs_gateway.transports.mqtt.patience import submit_patiently
from fqrs_gateway.transports.mqtt.settings import MqttSettings
from fqrs_shared.lifecycle import Background, Backoff
from fqrs_shared.logs import get_logger
from fqrs_shared.store import StoreUnavailableError

log = get_logger(__name__)

# For those that another gateway put aside.
_POLL_S: Final = 1.0
# Each try reads the input anew.
_LONGEST_PAUSE_S: Final = 10.0


class LargeInputs(Background):
    def __init__(self, settings: MqttSettings, intake: Intake, gateway: str) -> None:
        super().__init__("mqtt-large-inputs")
        self._settings = settings
        self._intake = intake
        self._gateway = gateway
        self._client_id = f"{settings.mqtt_client_id}-large-{secrets.token_hex(4)}"
        self._arrived = threading.Event()
        self._store_backoff = Backoff("store_large_input", self._stop, _LONGEST_PAUSE_S)

    def put_aside(self, payload: bytes, cart: str) -> bool:
        """Whether it is now safe in Redis."""
        with suppress(StoreUnavailableError):
            if self._intake.store.inputs.hold(payload, cart):
                self._arrived.set()
                return True
        return False

    def stop(self) -> None:
        self._stop.set()
        self._arrived.set()
        super().stop()

    def _run(self) -> None:
        backoff = Backoff("take_large_input", self._stop)
        while not self._stop.is_set():
            with backoff.after(StoreUnavailableError):
                if not self._read_one() and self._arrived.wait(_POLL_S):
                    self._arrived.clear()
                backoff.reset()

    def _read_one(self) -> bool:
        inputs = self._intake.store.inputs
        if (held := inputs.take(self._gateway)) is None:
            return False
        receipt = submit_patiently(
            self._intake, held.payload, held.cart, self._store_backoff, lambda: not self._stop.is_set()
        )
        if receipt and self._answer(held.cart, receipt):
            inputs.release(held)
        return True

    def _answer(self, cart: str, receipt: Receipt) -> bool:
        """False if asked to stop first. The next gateway then finds the ECG a duplicate, and answers."""
        backoff = Backoff("answer_large_input", self._stop)
        while True:
            try:
                with closing(connect(self._settings, self._client_id)) as connection:
                    connection.publish(self._settings.receipt_topic(cart), receipt.model_dump_json().encode())
            except ValueError:
                log.warning("receipt_topic_too_long")
            except MqttError as error:
                if self._stop.is_set():
                    return False
                if error.code != "publish_refused":
                    backoff.pause(str(error))
                    continue
                log.warning("receipt_refused")
            return True
