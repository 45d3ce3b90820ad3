"""The EHR topic."""

import secrets

from fqrs_gateway.delivery.destination import Fault, RetryLaterError
from fqrs_gateway.encodings.by_name import encoders
from fqrs_gateway.encodings.filing import Filing
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_gateway.transports.mqtt.connection import Connection, MqttError
from fqrs_gateway.transports.mqtt.reports import BrokerReports
from fqrs_gateway.transports.mqtt.settings import OFF, MqttSettings
from fqrs_gateway.transports.pdf import OruWriter
from fqrs_shared.result import Result


class MqttDestination:
    name = "mqtt"

    def __init__(self, settings: MqttSettings) -> None:
        self.settle_s = settings.mqtt_settle_s
        self._settings = settings
        self._interrupted = False
        self._heard = True
        self._reports = BrokerReports()
        hl7 = Hl7Settings.load()
        is_hl7 = settings.mqtt_result_format == "hl7"
        self._encode = OruWriter(hl7) if is_hl7 else encoders(hl7)[settings.mqtt_result_format]
        self._filing = Filing(self.name, settings.mqtt_result_format, hl7)
        self._client_id = f"{settings.mqtt_client_id}-out-{secrets.token_hex(4)}"
        self._connection: Connection | None = None

    def deliver(self, result: Result) -> None:
        self._heard = True
        if not self._filing.admits(result):
            return
        payload = self._encode(result)
        try:
            if self._connection is None or not self._connection.alive:
                self.close()
                self._connection = self._reports.connect(self._settings, self._client_id)
            self._heard = self._connection.publish(self._settings.mqtt_result_topic, payload)
        except MqttError as error:
            self.close()
            raise RetryLaterError(error.code) from None
        if self._settings.mqtt_require_subscriber and not self._heard:
            raise RetryLaterError("no_subscriber")

    def was_heard(self) -> bool:
        return self._heard

    def examine(self) -> Fault | None:
        if self._connection is not None:
            try:
                # Mosquitto answers, saves and reports in turn. After a pause, an answer may precede the save.
                self._connection.ping()
                self._connection.ping()
            except MqttError:
                self.close()
        return self._reports.latest

    def was_interrupted(self) -> bool:
        if self._connection is not None and not self._connection.alive:
            self.close()
        interrupted, self._interrupted = self._interrupted, False
        return interrupted

    def close(self) -> None:
        if self._connection is not None:
            self._interrupted = True
            self._connection.close()
            self._connection = None


def mqtt_destination() -> MqttDestination | None:
    settings = MqttSettings.load()
    return MqttDestination(settings) if settings.enabled and settings.mqtt_result_topic != OFF else None
