"""Delivers results to the EHR as ORU^R01 over MLLP."""

import ssl
from time import monotonic
from typing import Final
from urllib.parse import urlsplit

from fqrs_gateway.delivery.destination import RefusedError, RetryLaterError
from fqrs_gateway.encodings.filing import Filing
from fqrs_gateway.encodings.oru import control_id, encode_oru
from fqrs_gateway.hl7.acknowledgement import Acknowledgement
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_gateway.transports.mllp.client import MllpClient
from fqrs_gateway.transports.mllp.settings import EhrMllpSettings
from fqrs_shared.result import Result
from fqrs_shared.tls import client_context

_UNCLEAR: Final = (
    "The EHR's answers were no acknowledgement of this result. It may have filed it all the same."
)


class MllpDestination:
    name = "mllp"

    def __init__(self, settings: EhrMllpSettings, hl7: Hl7Settings) -> None:
        url = urlsplit(settings.ehr_mllp_url or "")
        files = settings.ehr_mllp_tls_ca, settings.ehr_mllp_tls_cert, settings.ehr_mllp_tls_key
        tls = client_context("ehr_mllp", *files) if url.scheme == "mllps" else None
        self._client = MllpClient(url.hostname or "", url.port or 0, tls, settings.ehr_mllp_timeout_s)
        self._hl7 = hl7
        self._filing = Filing(self.name, "hl7", hl7)
        self._patience_s = settings.ehr_mllp_patience_s
        self._deferred: tuple[str, float] | None = None
        self._given_up_in_a_row = 0

    def deliver(self, result: Result) -> None:
        if not self._filing.admits(result):
            return
        message_id = control_id(result)
        answer = self._send(encode_oru(result, self._hl7), message_id)
        if answer.outcome == "retry" and self._is_worth_retrying(message_id):
            raise RetryLaterError("ehr_busy")
        self._deferred = None
        self._given_up_in_a_row = self._given_up_in_a_row + 1 if answer.outcome == "retry" else 0
        if answer.outcome != "accepted":
            details = " ".join(filter(None, (answer.code, answer.condition[:20], answer.text[:500])))
            raise RefusedError("ehr_refused", f"The EHR answered {details}")

    def close(self) -> None:
        self._client.close()

    def _is_worth_retrying(self, message_id: str) -> bool:
        """Many receivers answer AR to what they will never take, which would block all that follows it.

        If the next result fares no better, the receiver is down instead, so the patience doubles.
        """
        if self._deferred is None or self._deferred[0] != message_id:
            self._deferred = message_id, monotonic()
        return monotonic() - self._deferred[1] < self._patience_s * (1 << self._given_up_in_a_row)

    def _send(self, message: bytes, message_id: str) -> Acknowledgement:
        try:
            return self._client.exchange(message)
        except ssl.SSLError:
            raise RetryLaterError("ehr_tls_failed") from None
        except OSError as error:
            # Silence may be an outage, however long. An answer that cannot be understood will not improve.
            if self._client.heard_odd_reply and not self._is_worth_retrying(message_id):
                self._deferred = None
                raise RefusedError("ehr_answer_unclear", _UNCLEAR) from None
            raise RetryLaterError(
                "ehr_timeout" if isinstance(error, TimeoutError) else "ehr_unreachable"
            ) from None


def mllp_destination() -> MllpDestination | None:
    """The destination that the environment describes; None where FQRS_EHR_MLLP_URL is not set."""
    settings = EhrMllpSettings.load()
    return MllpDestination(settings, Hl7Settings.load()) if settings.ehr_mllp_url else None
