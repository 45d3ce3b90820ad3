"""Readers for every supported ECG format, chosen by content. Any input gives a recording or a rejection."""

from fqrs_gateway.formats.common.assembly import IdentifiedRejectionError
from fqrs_gateway.formats.common.leads import canonical_lead, check_lead_list
from fqrs_gateway.formats.common.limits import MAX_INPUT_BYTES
from fqrs_gateway.formats.common.units import NO_HINTS, Hints, microvolts_per
from fqrs_gateway.formats.detect import decode
from fqrs_gateway.formats.files import read_file, read_payload
from fqrs_gateway.formats.message.model import EcgMessage, to_message

__all__ = [
    "MAX_INPUT_BYTES",
    "NO_HINTS",
    "EcgMessage",
    "Hints",
    "IdentifiedRejectionError",
    "canonical_lead",
    "check_lead_list",
    "decode",
    "microvolts_per",
    "read_file",
    "read_payload",
    "to_message",
]
