"""Where the FHIR server is, and how fqrs signs in to it."""

import re
from pathlib import Path
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from fqrs_shared.network import is_loopback
from fqrs_shared.settings import Settings


class FhirSettings(Settings):
    ehr_fhir_url: str | None = Field(
        None, description="The base URL of a FHIR R4 server. Each result goes there as one transaction."
    )
    ehr_fhir_patients: Literal["create", "match"] = Field(
        "create",
        description="For a record number that the server does not know, `create` adds a Patient and `match` "
        "keeps the result as a dead letter. Neither changes a Patient.",
    )
    ehr_fhir_keep_references: bool = Field(
        False,
        description="ECGs that arrive as FHIR come from this server, so their relative references to an "
        "order or a visit hold there.",
    )
    ehr_fhir_token: SecretStr | None = Field(
        None, description="A bearer token. If it comes from a file, that is read again when it is refused."
    )
    ehr_fhir_client_id: str | None = Field(None, description="The client id for SMART backend services.")
    ehr_fhir_private_key: SecretStr | None = Field(
        None,
        description="Its private key, RSA or EC P-384, as PEM or a JSON Web Key; best in a file, by "
        "`FQRS_EHR_FHIR_PRIVATE_KEY_FILE`. Needs the `oauth` extra.",
    )
    ehr_fhir_key_id: str | None = Field(
        None,
        description="The `kid` under which the key is registered; by default its own, or its thumbprint.",
    )
    ehr_fhir_token_url: str | None = Field(
        None, description="The token endpoint; by default the one in the server's SMART configuration."
    )
    ehr_fhir_scope: str = Field(
        "system/Patient.read system/Patient.write system/DiagnosticReport.write system/Observation.write "
        "system/Device.write",
        description="The scopes that are asked for.",
    )
    ehr_fhir_tls_ca: Path | None = Field(
        None, description="PEM authorities that vouch for the server, in place of the system's."
    )
    ehr_fhir_tls_cert: Path | None = Field(None, description="PEM certificate that fqrs shows to the server.")
    ehr_fhir_tls_key: Path | None = Field(
        None, description="Its PEM key, unless the certificate's file holds it."
    )
    ehr_fhir_timeout_s: float = Field(30, gt=0, description="The longest wait for an answer.")
    ehr_fhir_patience_s: float = Field(
        120,
        gt=0,
        description="How long the server may answer 403, 404, 409 or 500 to one result before it becomes a "
        "dead letter.",
    )

    @field_validator("ehr_fhir_url", "ehr_fhir_token_url")
    @classmethod
    def _plain_address(cls, value: str | None) -> str | None:
        if value is not None and not is_address(value):
            raise ValueError("give an http or https address without a login, as https://host/fhir")
        return value

    @field_validator("ehr_fhir_token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        if token is not None and not is_token(token.get_secret_value()):
            raise ValueError("give the token alone: ASCII, with no space and without the word Bearer")
        return token

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.ehr_fhir_url is None:
            return self
        url = urlsplit(self.ehr_fhir_url)
        if url.query:
            raise ValueError("FQRS_EHR_FHIR_URL is the server's base, and has no query.")
        if bool(self.ehr_fhir_client_id) != bool(self.ehr_fhir_private_key):
            raise ValueError("Set both FQRS_EHR_FHIR_CLIENT_ID and FQRS_EHR_FHIR_PRIVATE_KEY, or neither.")
        if self.ehr_fhir_token and self.ehr_fhir_client_id:
            raise ValueError("Set FQRS_EHR_FHIR_TOKEN or FQRS_EHR_FHIR_CLIENT_ID, not both.")
        addresses = filter(None, (self.ehr_fhir_url, self.ehr_fhir_token_url))
        if (self.ehr_fhir_token or self.ehr_fhir_client_id) and not all(map(keeps_secrets, addresses)):
            raise ValueError("Credentials are set, so FQRS_EHR_FHIR_URL and the token's URL must be https.")
        if url.scheme == "http" and (self.ehr_fhir_tls_ca or self.ehr_fhir_tls_cert or self.ehr_fhir_tls_key):
            raise ValueError("FQRS_EHR_FHIR_TLS_* is set, so FQRS_EHR_FHIR_URL must begin with https://")
        return self


def is_address(text: str) -> bool:
    try:
        url = urlsplit(text)
        has_host = url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0
    except ValueError:
        return False
    return has_host and is_token(text) and "@" not in url.netloc and not url.fragment


def is_token(text: str) -> bool:
    return re.fullmatch(r"[!-~]+", text) is not None


def keeps_secrets(address: str) -> bool:
    url = urlsplit(address)
    return url.scheme == "https" or is_loopback(url.hostname or "")
