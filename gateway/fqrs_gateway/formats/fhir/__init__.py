"""FHIR JSON (STU3 to R5): Observations with SampledData, alone, contained or in a Bundle."""

from fqrs_gateway.formats.fhir.reader import read_fhir

__all__ = ["read_fhir"]
