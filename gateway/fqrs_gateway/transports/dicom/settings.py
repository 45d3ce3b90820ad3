"""Settings of the DICOM storage receiver."""

import re
from pathlib import Path
from typing import Any, Final

from pydantic import Field, field_validator

from fqrs_shared.network import LOOPBACK, check_exposure
from fqrs_shared.settings import Port, Settings

# The value representation AE: printable ASCII without the backslash.
_TITLE: Final = re.compile(r"[ -\[\]-~]{1,16}")
_TITLE_RULE: Final = "a title has 1 to 16 ASCII characters, and no backslash"


class DicomSettings(Settings):
    dicom_port: Port | None = Field(
        None, description="The port for DICOM storage and echo. Off unless given."
    )
    dicom_host: str = Field(LOOPBACK, description="The address on which DICOM is received.")
    dicom_title: str = Field("FQRS", description="The AE title that senders must call.")
    dicom_allowed_titles: str | None = Field(
        None, description="The calling AE titles that may send, with commas. By default any may."
    )
    dicom_tls_cert: Path | None = Field(None, description="PEM certificate chain. Switches TLS on.")
    dicom_tls_key: Path | None = Field(
        None, description="Its PEM key, unless the certificate's file holds it."
    )
    dicom_tls_client_ca: Path | None = Field(
        None, description="PEM authorities. Senders must then show a certificate that one of them signed."
    )
    dicom_max_connections: int = Field(32, ge=1, description="Further connections are closed at once.")
    dicom_idle_timeout_s: float = Field(
        60, gt=0, description="Silence after which an association is aborted."
    )

    @field_validator("dicom_port", mode="before")
    @classmethod
    def _off(cls, value: Any) -> Any:
        return None if str(value).lower() == "off" else value

    @field_validator("dicom_title")
    @classmethod
    def _one_title(cls, title: str) -> str:
        if not _TITLE.fullmatch(title.strip()):
            raise ValueError(_TITLE_RULE)
        return title.strip()

    @field_validator("dicom_allowed_titles")
    @classmethod
    def _some_titles(cls, text: str | None) -> str | None:
        # A list of no titles would let everyone in.
        if text is not None and not all(map(_TITLE.fullmatch, _split(text) or [""])):
            raise ValueError(f"give titles with commas between them; {_TITLE_RULE}")
        return text

    @property
    def allowed_titles(self) -> list[str]:
        return _split(self.dicom_allowed_titles or "")

    def check_exposure(self) -> None:
        """A calling title is only a claim, so it does not count as authentication."""
        check_exposure("dicom", self.dicom_host, authenticated=self.dicom_tls_client_ca is not None)


def _split(text: str) -> list[str]:
    return [title for part in re.split(r"[,\r\n]", text) if (title := part.strip())]
