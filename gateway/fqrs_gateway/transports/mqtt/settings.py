"""The broker and the topics."""

from typing import Final, Literal, Self
from urllib.parse import SplitResult, urlsplit

from paho.mqtt.client import topic_matches_sub
from pydantic import Field, FilePath, SecretStr, field_validator, model_validator

from fqrs_shared.settings import Settings

OFF: Final = "off"
_CART: Final = "{cart}"
_DEFAULT_PORTS: Final = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883, "ssl": 8883}


class MqttSettings(Settings):
    mqtt_url: SecretStr = Field(
        SecretStr("mqtt://127.0.0.1:1883"),
        description="`mqtt://[user:password@]host:port`, `mqtts://` for TLS, or `off`.",
    )
    mqtt_username: str | None = Field(None, description="Broker user, if the URL names none.")
    mqtt_password: SecretStr | None = Field(None, description="Broker password, if the URL holds none.")
    mqtt_tls_ca: FilePath | None = Field(None, description="Authority that signed the broker's certificate.")
    mqtt_tls_cert: FilePath | None = Field(None, description="Client certificate for the broker.")
    mqtt_tls_key: FilePath | None = Field(None, description="Key of the client certificate for the broker.")
    mqtt_pinned_cert: FilePath | None = Field(
        None, description="The broker's own certificate, in place of an authority. `fqrs serve` sets it."
    )
    mqtt_ecg_topic: str = Field("ecg/in/{cart}", description="Where carts publish.")
    mqtt_receipt_topic: str = Field("ecg/receipts/{cart}", description="Where their receipts go.")
    mqtt_result_topic: str = Field("ehr/ecg/results", description="The EHR topic, or `off`.")
    mqtt_result_format: Literal["json", "hl7", "fhir"] = Field(
        "json", description="Results on the EHR topic as `json`, `hl7` (ORU^R01) or `fhir` (R4 Bundle)."
    )
    mqtt_require_subscriber: bool = Field(
        False,
        description="While an MQTT 5 broker says that nobody subscribes to results, count them as backlog. "
        "Otherwise they are offered again only for as long as results are kept.",
    )
    mqtt_settle_s: float = Field(
        3,
        ge=0,
        le=60,
        description="A result is sent again unless the broker still answers this long after taking it. Keep "
        "it above the interval at which the broker saves; 0 for one that saves first.",
    )
    mqtt_probe_topic: str | None = Field(
        None,
        pattern=r"^[^+#\x00]+$",
        description="A topic under which a gateway sends itself an empty message every few seconds, to learn "
        "whether the broker takes writes. `fqrs serve` sets `$fqrs/probe`.",
    )
    mqtt_client_id: str = Field(
        "fqrs-gateway",
        pattern=r"^[A-Za-z0-9_-]+$",
        description="Prefix of the gateways' client ids: the same for all gateways on one Redis.",
    )
    mqtt_sessions: int = Field(
        1,
        ge=1,
        le=64,
        description="Sessions that share the incoming ECGs, where the broker has shared subscriptions. "
        "The highest value ever set applies.",
    )

    @field_validator("mqtt_url")
    @classmethod
    def _known_scheme(cls, secret: SecretStr) -> SecretStr:
        text = secret.get_secret_value()
        try:
            url = urlsplit(text)
            valid = url.scheme in _DEFAULT_PORTS and url.hostname and url.port != 0
        except ValueError:
            valid = False
        if not valid and text != OFF:
            raise ValueError("give mqtt://host:port, mqtts://host:port or off")
        return secret

    @field_validator("mqtt_result_format", mode="before")
    @classmethod
    def _any_case(cls, value: str) -> str:
        return value.lower()

    @field_validator("mqtt_ecg_topic", "mqtt_receipt_topic", "mqtt_result_topic")
    @classmethod
    def _plain_topic(cls, topic: str) -> str:
        if set(topic) & set("+#\0") or topic.count(_CART) != min(1, topic.split("/").count(_CART)):
            raise ValueError("a topic holds no + or #, and {cart} at most once, as a whole level")
        return topic

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if _CART not in self.mqtt_ecg_topic or _CART in self.mqtt_result_topic:
            raise ValueError("FQRS_MQTT_ECG_TOPIC must hold {cart}, and FQRS_MQTT_RESULT_TOPIC must not.")
        if any(
            topic_matches_sub(self.ecg_filter, t) for t in (self.receipt_topic("x"), self.mqtt_result_topic)
        ):
            raise ValueError("Receipts or results would come back in on FQRS_MQTT_ECG_TOPIC.")
        if self.mqtt_probe_topic and topic_matches_sub(self.ecg_filter, f"{self.mqtt_probe_topic}/x"):
            raise ValueError("Probes would come back in on FQRS_MQTT_ECG_TOPIC.")
        if (self.mqtt_tls_ca or self.mqtt_tls_cert) and self.enabled and not self.uses_tls:
            raise ValueError("Certificates are set for MQTT, but FQRS_MQTT_URL does not start with mqtts.")
        return self

    @property
    def enabled(self) -> bool:
        return self.mqtt_url.get_secret_value() != OFF

    @property
    def url(self) -> SplitResult:
        return urlsplit(self.mqtt_url.get_secret_value())

    @property
    def address(self) -> tuple[str, int]:
        return self.url.hostname or "", self.url.port or _DEFAULT_PORTS[self.url.scheme]

    @property
    def uses_tls(self) -> bool:
        return self.url.scheme in ("mqtts", "ssl")

    @property
    def ecg_filter(self) -> str:
        """At the end of the topic, a cart's name may span levels, as in ecg/in/ward-3/cart-7."""
        return self.mqtt_ecg_topic.replace(_CART, "#" if self.mqtt_ecg_topic.endswith(_CART) else "+")

    def ecg_topic(self, cart: str) -> str:
        return self.mqtt_ecg_topic.replace(_CART, cart)

    def receipt_topic(self, cart: str) -> str:
        return self.mqtt_receipt_topic.replace(_CART, cart)

    def cart_of(self, topic: str) -> str:
        before, _, after = self.mqtt_ecg_topic.partition(_CART)
        return topic[len(before) : len(topic) - len(after)] or "unknown"
