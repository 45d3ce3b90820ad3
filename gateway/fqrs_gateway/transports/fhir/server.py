"""The FHIR server's two interactions, and what each of its answers means for a result."""

import re
from typing import Any, Final

import orjson

from fqrs_gateway.delivery.destination import RefusedError, RetryLaterError
from fqrs_gateway.encodings.fhir_bundle import Resource
from fqrs_gateway.transports.fhir.credentials import credentials_for
from fqrs_gateway.transports.fhir.settings import FhirSettings
from fqrs_gateway.transports.fhir.web import Answer, Web

_FHIR_JSON: Final = "application/fhir+json"
_UNAUTHORIZED: Final = 401
# Wrong for one result, or for all of them while the server or its permissions are out of order.
_UNCLEAR: Final = (403, 404, 409, 500)
# These are about the address, the moment or the way there, and never about one result.
_NOT_THE_RESULTS_FAULT: Final = (405, 406, 407, 408, 415, 421, 423, 425, 426, 429)
_MAX_OUTCOME_CHARS: Final = 8_000


class UnclearRefusalError(RefusedError):
    """Worth trying again for a while."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__("fhir_refused", message)
        self.status = status


class FhirServer:
    """Its methods raise `RetryLaterError` or `RefusedError`."""

    def __init__(self, settings: FhirSettings) -> None:
        self._base = (settings.ehr_fhir_url or "").rstrip("/")
        self._web = Web(settings)
        self._credentials = credentials_for(settings, self._web)

    def transact(self, bundle: Resource) -> list[Resource]:
        """The responses, in the order of the entries."""
        headers = {"Content-Type": f"{_FHIR_JSON}; charset=utf-8", "Prefer": "return=minimal"}
        responses = _parts(self._post(self._base, headers, content=orjson.dumps(bundle)), "response")
        # A server that runs a transaction as a batch answers 200 even if entries failed.
        for response in responses:
            if failed := re.match(r"[3-5]\d\d", str(response.get("status"))):
                outcome = response.get("outcome")
                raise _failure(Answer(int(failed[0]), outcome if isinstance(outcome, dict) else {}, 0))
        return responses

    def find_patients(self, token: str) -> list[Resource]:
        """By POST, since URLs end up in access logs."""
        found = self._post(f"{self._base}/Patient/_search", {}, data={"identifier": token})
        return [each for each in _parts(found, "resource") if each.get("resourceType") == "Patient"]

    def close(self) -> None:
        self._web.close()

    def _post(self, url: str, headers: dict[str, str], **body: Any) -> Resource:
        for _ in range(2):
            token = self._credentials.token()
            login = {"Authorization": f"Bearer {token}"} if token else {}
            answer = self._web.ask("POST", url, {"Accept": _FHIR_JSON, **headers, **login}, **body)
            if answer.status != _UNAUTHORIZED or answer.retry_after_s:
                break
            self._credentials.discard()
            if self._credentials.token() == token:
                break
        # A sign-in page or a proxy can say 200 as well.
        if answer.is_success and answer.document.get("resourceType") == "Bundle":
            return answer.document
        raise _failure(answer)


def _parts(bundle: Resource, name: str) -> list[Resource]:
    entries = bundle.get("entry")
    parts = (
        [entry.get(name) for entry in entries if isinstance(entry, dict)] if isinstance(entries, list) else []
    )
    return [part for part in parts if isinstance(part, dict)]


def _failure(answer: Answer) -> Exception:
    status = answer.status
    if answer.is_success:
        return RetryLaterError("fhir_unexpected_answer")
    about_the_result = 400 <= status <= 500 and status not in (_UNAUTHORIZED, *_NOT_THE_RESULTS_FAULT)
    has_outcome = answer.document.get("resourceType") == "OperationOutcome"
    # Without an outcome, one of the unclear ones comes from a wrong address or from a proxy.
    if answer.retry_after_s or not about_the_result or (status in (403, 404) and not has_outcome):
        return RetryLaterError(f"fhir_http_{status}", after_s=answer.retry_after_s)
    message = f"The FHIR server answered {status} without an OperationOutcome."
    if has_outcome:
        outcome = {name: value for name, value in answer.document.items() if name != "text"}
        message = f"The FHIR server answered {status}: {orjson.dumps(outcome).decode()[:_MAX_OUTCOME_CHARS]}"
    return (
        UnclearRefusalError(status, message) if status in _UNCLEAR else RefusedError("fhir_refused", message)
    )
