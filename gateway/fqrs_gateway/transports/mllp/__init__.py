"""HL7's minimal lower layer protocol: the listener for carts, and the connection to the EHR."""

from fqrs_gateway.transports.mllp.client import MllpClient
from fqrs_gateway.transports.mllp.destination import MllpDestination, mllp_destination
from fqrs_gateway.transports.mllp.listener import MllpListener
from fqrs_gateway.transports.mllp.settings import EhrMllpSettings, MllpSettings

__all__ = [
    "EhrMllpSettings",
    "MllpClient",
    "MllpDestination",
    "MllpListener",
    "MllpSettings",
    "mllp_destination",
]
