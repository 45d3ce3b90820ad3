"""Settings of the MLLP listener and of the EHR's MLLP port."""

from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from fqrs_shared.network import LOOPBACK
from fqrs_shared.settings import Port, Settings


class MllpSettings(Settings):
    mllp_host: str = Field(LOOPBACK, description="The address on which HL7 messages are received.")
    mllp_port: Port | None = Field(2575, description="The port for HL7 messages, or `off`.")
    mllp_tls_cert: Path | None = Field(None, description="PEM certificate chain. Switches TLS on.")
    mllp_tls_key: Path | None = Field(
        None, description="Its PEM key, unless the certificate's file holds it."
    )
    mllp_tls_client_ca: Path | None = Field(
        None, description="PEM authorities. Senders must then show a certificate that one of them signed."
    )
    mllp_max_connections: int = Field(128, ge=1, description="Further connections are closed at once.")
    mllp_idle_timeout_s: float = Field(
        600, gt=0, description="The longest wait for a message to begin, and then for it to end."
    )
    mllp_second_reply: bool = Field(
        False,
        description="Whether `AA` follows `CA` where MSH-15 and MSH-16 both ask for an answer. Only for "
        "senders that read both.",
    )

    @field_validator("mllp_port", mode="before")
    @classmethod
    def _off(cls, value: Any) -> Any:
        return None if str(value).lower() == "off" else value


class EhrMllpSettings(Settings):
    ehr_mllp_url: str | None = Field(
        None, description="`mllp://host:port`, or `mllps://host:port` for TLS. Results go there as ORU^R01."
    )
    ehr_mllp_tls_ca: Path | None = Field(
        None, description="PEM authorities that vouch for the EHR, in place of the system's."
    )
    ehr_mllp_tls_cert: Path | None = Field(None, description="PEM certificate that fqrs shows to the EHR.")
    ehr_mllp_tls_key: Path | None = Field(
        None, description="Its PEM key, unless the certificate's file holds it."
    )
    ehr_mllp_timeout_s: float = Field(30, gt=0, description="The longest wait for an acknowledgement.")
    ehr_mllp_patience_s: float = Field(
        120,
        gt=0,
        description="How long the EHR may put off a result, or answer unclearly, until it is a dead letter.",
    )

    @field_validator("ehr_mllp_url")
    @classmethod
    def _host_and_port(cls, value: str | None) -> str | None:
        url = urlsplit(value or "")
        if value is not None and not (url.scheme in ("mllp", "mllps") and url.hostname and url.port):
            raise ValueError("give mllp://host:port, or mllps://host:port for TLS")
        return value

    @model_validator(mode="after")
    def _no_unused_certificate(self) -> Self:
        files = self.ehr_mllp_tls_ca or self.ehr_mllp_tls_cert or self.ehr_mllp_tls_key
        if files and urlsplit(self.ehr_mllp_url or "").scheme == "mllp":
            raise ValueError("FQRS_EHR_MLLP_TLS_* is set, so FQRS_EHR_MLLP_URL must begin with mllps://")
        return self
