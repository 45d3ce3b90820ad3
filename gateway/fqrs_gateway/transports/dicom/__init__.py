"""DICOM storage and echo. pynetdicom is slow to import, so it loads only where a port is set."""

from fqrs_gateway.intake import Intake
from fqrs_gateway.transports.dicom.settings import DicomSettings
from fqrs_gateway.transports.listener import Listener
from fqrs_shared.lifecycle import Presence


def dicom_listener(intake: Intake, _: Presence) -> Listener | None:
    settings = DicomSettings.load()
    if settings.dicom_port is None:
        return None
    from fqrs_gateway.transports.dicom.listener import DicomListener

    return DicomListener(settings, intake)
