"""HTTP exchanges with the FHIR server and its token endpoint, bounded in size and time."""

import ssl
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, Final
from urllib.parse import urlsplit

import httpx
import orjson

from fqrs_gateway.delivery.destination import RetryLaterError
from fqrs_gateway.transports.fhir.settings import FhirSettings
from fqrs_shared import __version__
from fqrs_shared.network import is_loopback
from fqrs_shared.tls import client_context

_MAX_ANSWER_BYTES: Final = 4 * 2**20
_LONGEST_RETRY_AFTER_S: Final = 3600


@dataclass(frozen=True)
class Answer:
    status: int
    # Empty unless the body is a JSON object.
    document: dict[str, Any]
    retry_after_s: float

    @property
    def is_success(self) -> bool:
        return 200 <= self.status < 300


class Web:
    """It follows no redirect, which would take patient data and tokens to a host that nobody chose."""

    def __init__(self, settings: FhirSettings) -> None:
        url = urlsplit(settings.ehr_fhir_url or "")
        files = settings.ehr_fhir_tls_ca, settings.ehr_fhir_tls_cert, settings.ehr_fhir_tls_key
        self._timeout_s = settings.ehr_fhir_timeout_s
        self._client = httpx.Client(
            verify=client_context("ehr_fhir", *files),
            timeout=self._timeout_s,
            headers={"User-Agent": f"fqrs/{__version__}", "Accept-Encoding": "identity"},
            # The environment's proxy is used only where it can see nothing.
            trust_env=url.scheme == "https" and not is_loopback(url.hostname or ""),
        )

    def ask(self, method: str, url: str, headers: dict[str, str], **body: Any) -> Answer:
        """Raises `RetryLaterError` if no answer comes."""
        deadline, content = time.monotonic() + self._timeout_s, bytearray()
        try:
            with self._client.stream(method, url, headers=headers, **body) as response:
                for piece in response.iter_bytes():
                    content += piece
                    if len(content) > _MAX_ANSWER_BYTES:
                        break
                    if time.monotonic() > deadline:
                        raise RetryLaterError("fhir_timeout")
        except httpx.TimeoutException:
            raise RetryLaterError("fhir_timeout") from None
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            raise RetryLaterError("fhir_tls_failed" if _is_about_tls(error) else "fhir_unreachable") from None
        return Answer(response.status_code, _json_object(content), retry_after_s(response.headers))

    def close(self) -> None:
        self._client.close()


def retry_after_s(headers: httpx.Headers) -> float:
    """Seconds or a date (RFC 9110, 10.2.3). A date is compared with the server's clock, if it shows that."""
    value, wait_s = headers.get("Retry-After", "").strip(), 0.0
    if value.isascii() and value.replace(".", "", 1).isdigit():
        wait_s = float(value)
    elif until := _moment(value):
        wait_s = (until - (_moment(headers.get("Date", "")) or datetime.now(UTC))).total_seconds()
    return min(max(wait_s, 0), _LONGEST_RETRY_AFTER_S)


def _moment(text: str) -> datetime | None:
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _json_object(content: bytearray) -> dict[str, Any]:
    with suppress(orjson.JSONDecodeError):
        if isinstance(document := orjson.loads(content.removeprefix(b"\xef\xbb\xbf")), dict):
            return document
    return {}


def _is_about_tls(error: BaseException | None) -> bool:
    while error is not None and not isinstance(error, ssl.SSLError):
        error = error.__cause__ or error.__context__
    return error is not None
