"""The encodings under the names that settings and queries give them."""

from collections.abc import Callable
from functools import partial

from fqrs_gateway.encodings.fhir_bundle import encode_bundle
from fqrs_gateway.encodings.oru import encode_oru
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_shared.result import Result


def encoders(hl7: Hl7Settings) -> dict[str, Callable[[Result], bytes]]:
    return {
        "json": lambda result: result.to_json().encode(),
        "fhir": partial(encode_bundle, settings=hl7),
        "hl7": partial(encode_oru, settings=hl7),
    }
