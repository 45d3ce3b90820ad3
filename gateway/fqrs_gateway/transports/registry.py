"""Every way in and out besides HTTP, which is always on. A new transport is a file and a line here.

Each function reads its own settings, and gives None if they leave it off.
"""

from collections.abc import Callable
from typing import Final

from fqrs_gateway.delivery.destination import Destination
from fqrs_gateway.intake import Intake
from fqrs_gateway.transports.dicom import dicom_listener
from fqrs_gateway.transports.fhir import fhir_destination
from fqrs_gateway.transports.folder import folder_listener
from fqrs_gateway.transports.listener import Listener
from fqrs_gateway.transports.mllp.destination import mllp_destination
from fqrs_gateway.transports.mllp.listener import mllp_listener
from fqrs_gateway.transports.mqtt.destination import mqtt_destination
from fqrs_gateway.transports.mqtt.inbound import mqtt_listener
from fqrs_shared.lifecycle import Presence

LISTENERS: Final[tuple[Callable[[Intake, Presence], Listener | None], ...]] = (
    mllp_listener,
    mqtt_listener,
    dicom_listener,
    folder_listener,
)
DESTINATIONS: Final[tuple[Callable[[], Destination | None], ...]] = (
    mqtt_destination,
    mllp_destination,
    fhir_destination,
)
