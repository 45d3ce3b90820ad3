"""The one rule for whether a result leaves for an EHR."""

from typing import Final

from prometheus_client import Counter

from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_shared.metrics import REGISTRY
from fqrs_shared.result import Result

WITHHELD: Final = Counter(
    "fqrs_results_withheld_total",
    "Results that a destination was not sent, by reason: unidentified, or the kind of data.",
    ("destination", "reason"),
    registry=REGISTRY,
)


def is_fit_for_ehr(data_kind: str, settings: Hl7Settings) -> bool:
    """A service that is itself set up for training or debugging files training and test data too."""
    return data_kind == "patient" or (data_kind in ("training", "test") and settings.hl7_processing_id != "P")


def why_withheld(result: Result, encoding: str, settings: Hl7Settings) -> str | None:
    """None if it is to be sent. HL7 and FHIR go into a chart, so they need a record number; JSON does not."""
    if not is_fit_for_ehr(result.data_kind, settings):
        return result.data_kind
    identifier = result.patient.identifier
    # A retraction must reach the chart that got the result, even if the site's settings changed since.
    filed = identifier and (result.is_retracted or settings.site.accepts(identifier))
    return None if filed or encoding == "json" else "unidentified"


class Filing:
    """The rule as one destination applies it."""

    def __init__(self, destination: str, encoding: str, settings: Hl7Settings) -> None:
        self._destination = destination
        self._encoding = encoding
        self._settings = settings
        WITHHELD.labels(destination, "unidentified")

    def admits(self, result: Result) -> bool:
        """Counts what it holds back."""
        if reason := why_withheld(result, self._encoding, self._settings):
            WITHHELD.labels(self._destination, reason).inc()
        return reason is None
