"""`fqrs serve`: the embedded service as the settings describe it, until it is told to stop."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path

from fqrs.embedded.broker_access import BrokerAccess, BrokerSettings
from fqrs.embedded.data_folder import DataFolder, Endpoints
from fqrs.embedded.service import EmbeddedService, ServeSettings
from fqrs_gateway.transports.dicom.settings import DicomSettings
from fqrs_gateway.transports.fhir.settings import FhirSettings
from fqrs_gateway.transports.folder.settings import WatchSettings
from fqrs_gateway.transports.http.settings import HttpSettings
from fqrs_gateway.transports.mllp.settings import MllpSettings
from fqrs_gateway.transports.mqtt.settings import MqttSettings
from fqrs_shared.lifecycle import stop_on_signals
from fqrs_shared.logs import configure_logging, get_logger
from fqrs_shared.network import PortTakenError, check_exposure, listen
from fqrs_shared.result import RESEARCH_NOTICE
from fqrs_shared.settings import variable

log = get_logger(__name__)


def serve(
    data_dir: Path | None,
    settings: ServeSettings,
    http: HttpSettings,
    mllp: MllpSettings,
    say: Callable[[str], None],
    dicom: DicomSettings | None = None,
) -> None:
    configure_logging("serve")
    stop, folder, mqtt = stop_on_signals(), DataFolder(data_dir), MqttSettings.load()
    check_exposure("http", http.http_host, authenticated=http.is_guarded)
    broker = BrokerAccess(BrokerSettings.load(), mqtt, folder.path / "broker")
    dicom = dicom or DicomSettings.load()
    dicom_port, watched = _dicom_port(dicom), WatchSettings.load().watch_dir
    optional = {
        "Cart logins": broker.carts and f"{len(broker.carts)}, on {broker.host}",
        "DICOM": dicom_port and f"{dicom.dicom_host}:{dicom_port}, called {dicom.dicom_title}",
        "Watched folder": watched,
        "FHIR server": FhirSettings.load().ehr_fhir_url,
    }
    with EmbeddedService(
        folder,
        settings,
        http=(http.http_host, http.http_port),
        mllp=_mllp_address(mllp),
        broker_login=broker.login,
        broker_access=broker,
        environment=_environment(broker, dicom_port),
    ) as service:
        if endpoints := service.start(stop):
            say(_banner(folder, endpoints, settings, mqtt, http, mllp, optional))
            service.supervise(stop)


def _mllp_address(settings: MllpSettings) -> tuple[str, int] | None:
    if settings.mllp_port is None:
        return None
    check_exposure("mllp", settings.mllp_host, authenticated=settings.mllp_tls_client_ca is not None)
    if "mllp_port" not in settings.model_fields_set:
        # Nobody asked for HL7, so another program on its usual port is no reason not to start.
        try:
            listen("mllp", settings.mllp_host, settings.mllp_port).close()
        except PortTakenError as error:
            log.warning("hl7_listener_off", advice=str(error))
            return None
    return settings.mllp_host, settings.mllp_port


def _dicom_port(settings: DicomSettings) -> int | None:
    """Chosen once, so that a restarted gateway has the same."""
    if settings.dicom_port is None:
        return None
    settings.check_exposure()
    try:
        with listen("dicom", settings.dicom_host, settings.dicom_port) as probe:
            return int(probe.getsockname()[1])
    except PortTakenError as error:
        raise PortTakenError(f"{str(error).removesuffix('.')} or --dicom-port.") from None


def _environment(broker: BrokerAccess, dicom_port: int | None) -> dict[str, str]:
    """The children's. A setting that is decided here must not also come from a file."""
    decided = {variable(name): value for name, value in broker.local.items()}
    decided[variable("dicom_port")] = str(dicom_port or "off")
    inherited = {
        name: value for name, value in os.environ.items() if name.removesuffix("_FILE") not in decided
    }
    return inherited | decided


def _banner(
    folder: DataFolder,
    endpoints: Endpoints,
    settings: ServeSettings,
    mqtt: MqttSettings,
    http: HttpSettings,
    mllp: MllpSettings,
    optional: Mapping[str, object],
) -> str:
    scheme = "https" if http.http_tls_cert else "http"
    rows = {
        "Console and API": f"{scheme}://{http.http_host}:{endpoints.http_port}",
        "MQTT": f"{endpoints.mqtt_url}, {mqtt.ecg_topic('<cart>')} -> {mqtt.mqtt_result_topic}",
        "HL7 over MLLP": f"{mllp.mllp_host}:{endpoints.mllp_port}" if endpoints.mllp_port else "off",
        **{name: value for name, value in optional.items() if value},
        "Workers": settings.workers,
        "Data": folder.path,
        "Archive": folder.describe_archive(),
    }
    lines = [f"  {name:<16} {value}" for name, value in rows.items()]
    return "\n".join(["fqrs is ready. Ctrl-C stops it.", *lines, RESEARCH_NOTICE])
