"""A FHIR R4 server as a destination. httpx is slow to import, so it loads only where a URL is set."""

from fqrs_gateway.delivery.destination import Destination
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_gateway.transports.fhir.settings import FhirSettings


def fhir_destination() -> Destination | None:
    settings = FhirSettings.load()
    if settings.ehr_fhir_url is None:
        return None
    from fqrs_gateway.transports.fhir.destination import FhirDestination

    return FhirDestination(settings, Hl7Settings.load())
