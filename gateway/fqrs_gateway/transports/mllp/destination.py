"""Delivers results to the EHR as ORU^R01 over MLLP."""

import ssl
from typing import Final
from urllib.parse import urlsplit

from fqrs_gateway.delivery.destination import RefusedError, RetryLaterError
from fqrs_gateway.encodings.filing import Filing
from fqrs_gateway.encodings.oru import control_id
from fqrs_gateway.hl7.acknowledgement import Acknowledgement
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_gateway.transports.mllp.client import MllpClient
from fqrs_gateway.transports.mllp.settings import EhrMllpSettings
from fqrs_gateway.transports.patience import Patience
from fqrs_gateway.transports.pdf import OruWriter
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
        self._write = OruWriter(hl7)
        self._filing = Filing(self.name, "hl7", hl7)
        self._patience = Patience(settings.ehr_mllp_patience_s)

    def deliver(self, result: Result) -> None:
        if not self._filing.admits(result):
            return
        message_id = control_id(result)
        answer = self._send(self._write(result), message_id)
        if answer.outcome != "retry":
            self._patience.reset()
        # Many receivers answer AR to what they will never take.
        elif self._patience.allows_retry(message_id):
            raise RetryLaterError("ehr_busy")
        if answer.outcome != "accepted":
            details = " ".join(filter(None, (answer.code, answer.condition[:20], answer.text[:500])))
            raise RefusedError("ehr_refused", f"The EHR answered {details}")

    def close(self) -> None:
        self._client.close()
        self._write.close()

    def _send(self, message: bytes, message_id: str) -> Acknowledgement:
        try:
            return self._client.exchange(message)
        except ssl.SSLError:
            raise RetryLaterError("ehr_tls_failed") from None
        except OSError as error:
            # Silence may be an outage, however long. An answer that cannot be understood will not improve.
            if self._client.heard_odd_reply and not self._patience.allows_retry(message_id):
                raise RefusedError("ehr_answer_unclear", _UNCLEAR) from None
            raise RetryLaterError(
                "ehr_timeout" if isinstance(error, TimeoutError) else "ehr_unreachable"
            ) from None


def mllp_destination() -> MllpDestination | None:
    """The destination that the environment describes; None where FQRS_EHR_MLLP_URL is not set."""
    settings = EhrMllpSettings.load()
    return MllpDestination(settings, Hl7Settings.load()) if settings.ehr_mllp_url else None
