"""`fqrs demo`: the whole service in a temporary folder, a few ECGs in, and what the EHR gets."""

import os
import queue
import tempfile
import textwrap
from collections.abc import Iterator
from contextlib import closing
from importlib import metadata
from pathlib import Path
from typing import Final

from rich.console import Console

from fqrs.cart import Carts, Exchange
from fqrs.embedded.data_folder import DataFolder, Endpoints
from fqrs.embedded.service import EmbeddedService, ServeSettings
from fqrs.hl7_receiver import Hl7Receiver
from fqrs.simulation import simulated_patient
from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.encodings.cart_message import encode_ecg
from fqrs_gateway.formats import to_message
from fqrs_gateway.transports.mllp.client import MllpClient
from fqrs_gateway.transports.mqtt.settings import MqttSettings
from fqrs_shared.lifecycle import stop_on_signals
from fqrs_shared.network import LOOPBACK
from fqrs_shared.result import RESEARCH_NOTICE, Result
from fqrs_shared.settings import ENV_PREFIX, variable

_TIMEOUT_S: Final = 120.0
_CART: Final = "demo-cart"
_TEXT_COLUMNS: Final = 66
_ORU_LINES_SHOWN: Final = 9


class DemoError(Exception):
    """The service did not do what the demonstration is there to show."""


def run_demo(console: Console) -> None:
    stop = stop_on_signals()
    # The user's own settings could send these ECGs to a real EHR.
    for name in [name for name in os.environ if name.upper().startswith(ENV_PREFIX)]:
        del os.environ[name]
    console.print(
        "Starting Redis, an MQTT broker, a gateway and a worker. A first start compiles for a while."
    )
    received: queue.Queue[bytes] = queue.Queue()
    with (
        tempfile.TemporaryDirectory(prefix="fqrs-demo-") as folder,
        closing(Hl7Receiver(received.put)) as ehr,
    ):
        settings = {
            "ehr_mllp_url": ehr.url,
            "log_level": "error",
            "metrics_port": "0",
        }
        with EmbeddedService(
            DataFolder(Path(folder)),
            ServeSettings(workers=1, mqtt_port=0),
            http=(LOOPBACK, 0),
            mllp=(LOOPBACK, 0),
            environment={**os.environ, **{variable(name): value for name, value in settings.items()}},
        ) as service:
            if (endpoints := service.start(stop)) is None:
                raise KeyboardInterrupt
            _show_mqtt(console, endpoints)
            _show_hl7(console, endpoints, received)
            service.kill()
    console.print(f"\n{RESEARCH_NOTICE}")
    console.print(
        "Next: `fqrs serve` keeps this running, with a console, and `fqrs score FILE` needs no service."
    )


def _inputs() -> dict[str, bytes]:
    # By its path, since pydicom's own helper may turn to the network.
    real = metadata.distribution("pydicom").locate_file("pydicom/data/test_files/waveform_ecg.dcm")
    notched = synthetic_ecg(2, notched_leads=("V2", "V3", "V4"), meta=simulated_patient("notched"))
    return {
        "A real ECG: the DICOM file that pydicom ships": Path(str(real)).read_bytes(),
        "Simulated, smooth QRS": to_message(synthetic_ecg(1, meta=simulated_patient("smooth"))),
        "Simulated, notches in V2 to V4": to_message(notched),
        "Simulated, too short to score": to_message(
            synthetic_ecg(3, duration_s=1, meta=simulated_patient("short"))
        ),
        "Not an ECG at all": b"Hello",
    }


def _show_mqtt(console: Console, endpoints: Endpoints) -> None:
    settings = MqttSettings.load(mqtt_url=endpoints.mqtt_url)
    console.rule(f"MQTT: {settings.ecg_topic(_CART)} -> {settings.mqtt_result_topic}")
    with Carts(settings, [_CART]) as carts:
        for title, payload in _inputs().items():
            exchange = carts.send(_CART, payload)
            if not exchange.done.wait(_TIMEOUT_S):
                raise DemoError(f"No answer came for this input: {title}.")
            console.print(title, style="bold")
            for line in _describe(exchange):
                console.print(f"  {line}")


def _describe(exchange: Exchange) -> Iterator[str]:
    assert exchange.receipt is not None
    receipt, result = exchange.receipt, exchange.result
    yield f"receipt    {receipt.status}" + (
        f": {receipt.reason.code}, kept as a dead letter" if receipt.reason else ""
    )
    if result and exchange.latency_s:
        latency_ms = 1000 * exchange.latency_s
        yield f"EHR topic  {result.status}, patient {result.patient.id}, after {latency_ms:.0f} ms"
        yield from (f"           {line}" for line in _findings(result))


def _findings(result: Result) -> Iterator[str]:
    if result.reason:
        yield f"{result.reason.code}: {result.reason.message}"
        return
    measured = result.measurements
    yield from textwrap.wrap(result.interpretation.text if result.interpretation else "", _TEXT_COLUMNS)
    regions = [f"{name} (fragmented)" for name, region in result.fqrs.regions.items() if region.present]
    yield f"Regions by the Das criteria: {', '.join(regions) or 'none'}"
    yield (
        f"{_number(measured.heart_rate_bpm, 0)} bpm, QRS {_number(measured.qrs_duration_ms, 0)} ms, "
        f"QTc {_number(measured.qtc_ms, 0)} ms, notch burden {_number(result.fqrs.burden, 1)}"
    )


def _number(value: float | None, digits: int) -> str:
    return "–" if value is None else f"{value:.{digits}f}"


def _show_hl7(console: Console, endpoints: Endpoints, received: queue.Queue[bytes]) -> None:
    assert endpoints.mllp_port is not None
    console.rule("HL7 v2 over MLLP, in and out")
    meta = simulated_patient("hl7")
    message = encode_ecg(synthetic_ecg(4, notched_leads=("II",), meta=meta))
    with MllpClient(LOOPBACK, endpoints.mllp_port) as cart:
        answer = cart.exchange(message)
    if answer.outcome != "accepted":
        raise DemoError(f"The HL7 message was not accepted: {answer.text}")
    console.print("Simulated, inferior notches, as an ORU^R01 with waveforms", style="bold")
    console.print(f"  The cart got {answer.code}, and the EHR:")
    segments = _wait_for(f"{meta.patient.id}".encode(), received).decode().splitlines()
    for line in segments[:_ORU_LINES_SHOWN]:
        console.print(f"  {line}", soft_wrap=False, no_wrap=True, overflow="ellipsis")
    console.print(f"  and {len(segments) - _ORU_LINES_SHOWN} more segments")


def _wait_for(text: bytes, received: queue.Queue[bytes]) -> bytes:
    try:
        while text not in (message := received.get(timeout=_TIMEOUT_S)):
            pass
    except queue.Empty:
        raise DemoError("No HL7 result reached the EHR.") from None
    return message
