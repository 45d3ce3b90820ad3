"""Commands that run or exercise the service."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from fqrs.cart import Exchange

app = typer.Typer()

DataDir = Annotated[
    Path | None,
    typer.Option(help="The data folder of `fqrs serve`.  [default: FQRS_DATA_DIR, or ~/.local/share/fqrs]"),
]
MqttUrl = Annotated[
    str | None,
    typer.Option(help="The broker.  [default: FQRS_MQTT_URL, or that of the running `fqrs serve`]"),
]
Timeout = Annotated[float, typer.Option(min=0, help="Seconds to wait for each answer.")]


@contextmanager
def service_errors(*others: type[Exception]) -> Iterator[None]:
    """A wrong setting ends with status 2, and a server that cannot be reached with 1."""
    from fqrs_shared.settings import SettingsError
    from fqrs_shared.store import StoreUnavailableError

    expected: tuple[type[Exception], ...] = (SettingsError, StoreUnavailableError, *others)
    try:
        yield
    except expected as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2 if isinstance(error, SettingsError) else 1) from None


@app.command()
def demo() -> None:
    """Run the whole service for a moment, send it ECGs and show what reaches the EHR."""
    from rich.console import Console

    from fqrs.demo import DemoError, run_demo
    from fqrs_gateway.transports.mqtt.connection import MqttError

    with service_errors(DemoError, MqttError):
        run_demo(Console(markup=False, highlight=False, emoji=False, soft_wrap=True))


@app.command()
def serve(
    data_dir: DataDir = None,
    workers: Annotated[int | None, typer.Option(min=0, help="Worker processes.  [default: 2]")] = None,
    mqtt_port: Annotated[int | None, typer.Option(min=0, max=65535, help="[default: 1883]")] = None,
    mllp_port: Annotated[int | None, typer.Option(min=0, max=65535, help="For HL7.  [default: 2575]")] = None,
    dicom_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="For DICOM storage, as FQRS.  [default: off]")
    ] = None,
    http_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="For the console and the API.  [default: 8080]")
    ] = None,
) -> None:
    """Run everything on this machine: Redis, an MQTT broker, a gateway and workers."""
    from fqrs.embedded import serve as embedded
    from fqrs.embedded.service import ServeSettings
    from fqrs_gateway.transports.dicom.settings import DicomSettings
    from fqrs_gateway.transports.http.settings import HttpSettings
    from fqrs_gateway.transports.mllp.settings import MllpSettings

    with service_errors():
        settings = ServeSettings.load(workers=workers, mqtt_port=mqtt_port)
        http, mllp = HttpSettings.load(http_port=http_port), MllpSettings.load(mllp_port=mllp_port)
        embedded.serve(data_dir, settings, http, mllp, typer.echo, DicomSettings.load(dicom_port=dicom_port))


@app.command()
def gateway() -> None:
    """Take ECGs in and send results out, on FQRS_REDIS_URL and FQRS_MQTT_URL."""
    from fqrs_shared.lifecycle import stop_on_signals
    from fqrs_shared.logs import configure_logging

    stop = stop_on_signals()
    from fqrs_gateway.service import Gateway

    with service_errors():
        configure_logging("gateway")
        Gateway(stop).run()


@app.command()
def worker() -> None:
    """Score ECGs from the queue at FQRS_REDIS_URL. Run one for each core, on any hosts."""
    from fqrs_shared.lifecycle import stop_on_signals
    from fqrs_shared.logs import configure_logging
    from fqrs_worker.service import run_worker

    with service_errors():
        configure_logging("worker")
        run_worker(stop_on_signals())


@app.command()
def send(
    files: Annotated[list[Path], typer.Argument(help="ECG files in any supported format.")],
    cart: Annotated[str, typer.Option(help="The name to send as.")] = "fqrs-send",
    wait: Annotated[bool, typer.Option(help="Wait for the result, or only for the receipt.")] = True,
    timeout: Timeout = 60,
    mqtt_url: MqttUrl = None,
    data_dir: DataDir = None,
) -> None:
    """Act as a cart: send files over MQTT, and print each result as it reaches the EHR topic."""
    from fqrs.cart import Carts
    from fqrs.connect import broker_settings
    from fqrs_gateway.formats import read_payload
    from fqrs_gateway.transports.mqtt.connection import MqttError
    from fqrs_shared.errors import RejectionError

    all_well = True
    with (
        service_errors(MqttError),
        _explaining_logins(),
        Carts(broker_settings(mqtt_url, data_dir), [cart], await_results=wait) as carts,
    ):
        for path in files:
            try:
                exchange = carts.send(cart, read_payload(path))
            except (OSError, RejectionError) as error:
                typer.echo(f"{path}: {getattr(error, 'strerror', error)}", err=True)
                all_well = False
            else:
                exchange.done.wait(timeout)
                if wait and exchange.receipt and exchange.receipt.duplicate:
                    exchange.answer = _stored_result(exchange.receipt.ecg_id, timeout, data_dir)
                all_well &= _report(path, exchange)
    raise typer.Exit(0 if all_well else 1)


@contextmanager
def _explaining_logins() -> Iterator[None]:
    from fqrs_gateway.transports.mqtt.connection import MqttError

    try:
        yield
    except MqttError as error:
        if error.code != "subscription_refused":
            raise
        advice = "A cart's login can read only its own receipts: give its name as --cart, and --no-wait."
        raise MqttError(error.code, f"The broker refused a subscription. {advice}") from None


def _stored_result(ecg_id: str | None, timeout_s: float, data_dir: Path | None) -> bytes | None:
    """A resent ECG is not announced again, but where the store is within reach, its result is there."""
    from fqrs.connect import local_actor, open_store
    from fqrs_shared.settings import SettingsError
    from fqrs_shared.store import StoreUnavailableError

    with suppress(SettingsError, StoreUnavailableError):
        store = open_store(data_dir)
        if ecg_id and (stored := store.results.wait(ecg_id, timeout_s)):
            store.audit.record(local_actor(), "read_result", ecg_id)
            return stored.result.to_json().encode()
    return None


def _report(path: Path, exchange: "Exchange") -> bool:
    """The result, or else the receipt, goes to standard output; what it means, to standard error."""
    receipt, result = exchange.receipt, exchange.result
    if receipt is None:
        typer.echo(f"{path}: no receipt came. Is a gateway connected to this broker?", err=True)
        return False
    answer = exchange.answer.decode(errors="replace").replace("\r", "\n") if exchange.answer else None
    typer.echo(answer or receipt.model_dump_json())
    if reason := receipt.reason or (result and result.reason):
        typer.echo(f"{path}: rejected ({reason.code}): {reason.message}", err=True)
    elif receipt.duplicate:
        typer.echo(f"{path}: already received, so not announced again.", err=True)
    elif not exchange.done.is_set():
        typer.echo(f"{path}: accepted, but no result came. `fqrs status` shows queue and workers.", err=True)
    return exchange.done.is_set() and not reason


@app.command()
def simulate(
    rate: Annotated[float, typer.Option(min=0.001, help="ECGs a second, from all carts together.")] = 2,
    count: Annotated[int, typer.Option(min=0, help="ECGs to send; 0 goes on until Ctrl-C.")] = 20,
    carts: Annotated[int, typer.Option(min=1, max=1000, help="How many carts take turns.")] = 3,
    notched: Annotated[float, typer.Option(min=0, max=1, help="The fraction that has notches.")] = 0.3,
    seed: Annotated[int, typer.Option(help="Chooses the waveforms. The patients are new each run.")] = 0,
    timeout: Timeout = 60,
    mqtt_url: MqttUrl = None,
    data_dir: DataDir = None,
) -> None:
    """Send synthetic ECGs at a steady rate, and count what comes back. The results do reach the EHR."""
    from rich.console import Console

    from fqrs.cart import Carts
    from fqrs.connect import broker_settings
    from fqrs.simulation import Simulation
    from fqrs_gateway.transports.mqtt.connection import MqttError
    from fqrs_shared.lifecycle import stop_on_signals

    names = [f"sim-{number + 1}" for number in range(carts)]
    simulation, stop = Simulation(rate, count or None, notched, seed, timeout), stop_on_signals()
    with (
        service_errors(MqttError),
        Carts(broker_settings(mqtt_url, data_dir), names) as fleet,
        Console(stderr=True).status("Sending") as status,
    ):
        tally = simulation.run(fleet, names, stop, lambda so_far: status.update(f"Sent {so_far.sent}"))
    typer.echo(tally.summary())
    raise typer.Exit(1 if tally.outcomes["unanswered"] and not stop.is_set() else 0)
