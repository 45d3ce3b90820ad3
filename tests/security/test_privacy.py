"""One patient goes through every way in and out of `fqrs serve`, well and badly, at the fullest logging."""

import gzip
import json
import re
import socket
from contextlib import ExitStack, suppress

import httpx
import psutil
import pytest
from typer.testing import CliRunner

from fqrs.cli import app
from fqrs.connect import local_actor
from fqrs.hl7_receiver import Hl7Receiver
from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.encodings.cart_message import encode_attachment, encode_ecg
from fqrs_gateway.formats import to_message
from fqrs_gateway.hl7.acknowledgement import acknowledge
from fqrs_gateway.hl7.message import read_header
from fqrs_gateway.transports.mllp.client import MllpClient
from fqrs_gateway.transports.mllp.framing import RECEIVE_BYTES, Framer, frame
from fqrs_shared.metadata import Metadata, Notice, Patient
from fqrs_shared.network import LOOPBACK
from fqrs_shared.store import Store, StoreSettings
from tests.formats.test_every_format import WRITERS
from tests.formats.writers import stepped_ecg
from tests.support.hospital import MqttUser
from tests.support.servers import ServeProcess, http_get
from tests.support.waiting import eventually

NAME, TOKEN = "Quixwell", "a-token-of-some-length"
META = Metadata(
    message_id="Zmessage",
    patient=Patient(id="Zpatient", family_name=NAME, given_name="Ysolde", birth_date="1961-07-23"),
    order_id="Zorder",
    acquired_at="2025-03-04T05:06:07",
)
# The last three are those of the formats' writers.
PRIVATE = re.compile(
    rf"Zmessage|Zpatient|{NAME}|Ysolde|1961-?07-?23|Zorder|2025-?03-?04|{TOKEN}|MRN1|c7-0001|1960-?05",
    re.IGNORECASE,
)


def ecg(seed, **changes):
    return synthetic_ecg(seed, meta=META.model_copy(update=changes))


def bad_inputs():
    """Each has the name where a reader's or a library's complaint would quote it."""
    good = json.loads(to_message(ecg(0)))
    for field in ("unit", "sampling_rate_hz", "acquired_at", "leads", "patient", NAME):
        yield json.dumps(good | {field: NAME}).encode()
    yield json.dumps(good | {"leads": {"I": [NAME]}}).encode()
    yield json.dumps(good | {"leads": {NAME: [0]}}).encode()
    yield json.dumps(good | {"warnings": [{"code": NAME, "message": NAME}], "order_id": "Zorder 2"}).encode()
    yield from (
        text.encode() for text in (f"<{NAME}/>", f"<a>&{NAME};</a>", f"I,II\n{NAME},1\n", f'{{"{NAME}')
    )
    yield gzip.compress(NAME.encode())[:-3]
    yield f"MSH|^~\\&|CART||||||ADT^A01|Zmessage|P|2.5\rPID|1||Zpatient||{NAME}\r".encode()
    yield encode_attachment(to_message(ecg(0)), META.model_copy(update={"patient": Patient(id="Zpatient 2")}))
    for write in WRITERS.values():
        whole = write(stepped_ecg(duration_s=1))
        yield from (whole, whole[: len(whole) * 3 // 4])


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    token = tmp_path_factory.mktemp("secrets") / "token"
    token.write_text(TOKEN)
    with ExitStack() as running:
        ehr = running.enter_context(RefusingEhr())
        settings = {"http_token_file": token, "ehr_mllp_url": ehr.url, "log_level": "debug"}
        process = running.enter_context(ServeProcess(**settings))
        address, bearer = f"http://{LOOPBACK}:{process.http_port}", {"Authorization": f"Bearer {TOKEN}"}
        process.api = running.enter_context(
            httpx.Client(base_url=address, headers=bearer, trust_env=False, timeout=120)
        )
        process.store = Store(StoreSettings(redis_url=process.redis_url))
        running.callback(process.store.close)
        yield process


class RefusingEhr(Hl7Receiver):
    """Refuses every result, and quotes the patient as real ones do."""

    def __init__(self):
        super().__init__(lambda _message: None)

    def finish_request(self, connection, _address):
        framer = Framer(lambda _size: True)
        with suppress(OSError):
            while chunk := connection.recv(RECEIVE_BYTES):
                for arrival in framer.feed(chunk):
                    reason = Notice(code="unknown", message=f"No patient Zpatient {NAME}")
                    connection.sendall(
                        frame(acknowledge(read_header(arrival.payload), "rejected", reason)[0])
                    )

    def __exit__(self, *_):
        self.close()


def command(service, *arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "--data-dir", str(service.data_dir)])
    return result.output


def send_everything(service):
    payloads = [to_message(ecg(1)), encode_ecg(ecg(2)), *bad_inputs()]
    with (
        MqttUser(service.mqtt_port, "ecg/receipts/#") as cart,
        MllpClient(LOOPBACK, service.mllp_port) as engine,
    ):
        for payload in payloads:
            cart.publish("ecg/in/cart", payload)
            service.api.post("/v1/ecgs", content=payload)
            service.api.post("/console/score", content=payload)
            engine.exchange(payload if payload.startswith(b"MSH") else encode_attachment(payload, META))
        eventually(lambda: len(cart.messages) >= len(payloads))
    return b"".join(message.payload for message in cart.messages).decode()


def misuse_the_ports(service):
    message = encode_ecg(ecg(3))[:600]
    for port in (service.mllp_port, service.http_port, service.mqtt_port):
        for payload in (message, frame(message)[:-2], f"GET /{NAME} HTTP/1.1\r\n{NAME}\r\n\r\n".encode()):
            with socket.create_connection((LOOPBACK, port)) as connection:
                connection.sendall(payload)


def read_and_search(service):
    api, ecg_id = service.api, ecg(1).ecg_id
    for form in ("json", "hl7", "fhir"):
        assert NAME in api.get(f"/v1/ecgs/{ecg_id}?wait_s=30&format={form}").text
    assert NAME in api.get(f"/reports/{ecg_id}").text
    assert NAME in api.post("/console/search", data={"query": "Zpatient"}, follow_redirects=True).text
    for path in (f"/{NAME}", f"/reports/{NAME}", f"/v1/ecgs/{NAME}", f"/v1/ecgs/{ecg_id}?format={NAME}"):
        assert api.get(path).is_client_error
    assert api.post(f"/console/dead-letters/{NAME}/replay").is_client_error
    assert api.get(f"/reports/{NAME}", headers={"Authorization": f"Bearer {NAME}"}).status_code == 401


def metrics(service):
    ports = [service.http_port, *(each.details["metrics_port"] for each in service.store.status().workers)]
    return "".join(http_get(port, "/metrics")[1] for port in ports)


def lose_redis(service):
    (server,) = [each for each in psutil.Process(service.process.pid).children() if "valkey" in each.name()]
    server.kill()
    service.api.post("/v1/ecgs", content=to_message(ecg(4)))
    eventually(lambda: service.api.post("/v1/ecgs", content=to_message(ecg(4))).status_code == 202)


def test_no_log_metric_or_listing_holds_patient_data_or_a_secret(service):
    assert NAME in send_everything(service), "receipts quote the input, so a leak had its chance"
    misuse_the_ports(service)
    read_and_search(service)
    eventually(lambda: service.store.status().dead_letters["refused"])
    command(service, "dead-letters", "replay", "--kind", "refused")
    lose_redis(service)
    outputs = {
        "log": service.log,
        "metrics": metrics(service),
        "status": command(service, "status", "--format", "json"),
        "dead letters": command(service, "dead-letters", "list", "--format", "json", "--limit", 999),
        "audit": command(service, "audit"),
        "Redis's keys": str(service.store.redis.keys()),
        **{path.name: path.read_text(errors="replace") for path in service.data_dir.glob("logs/*")},
    }
    lines = [f"{name}: {line}" for name, text in outputs.items() for line in text.splitlines()]
    assert [line[:300] for line in lines if PRIVATE.search(line)] == []
    events = set(re.findall(r'"event": "(\w+)"', service.log))
    assert events >= {"received", "input_rejected", "job_finished", "delivered", "result_refused", "audit"}
    assert events >= {"mllp_unframed_message", "mllp_incomplete_message", "http_request", "child_exited"}
    assert {"mqtt", "mllp", "http", "console"} <= set(
        re.findall(r'transport="(\w+)"} [1-9]', outputs["metrics"])
    )
    assert "fqrs_result_warnings_total{" in outputs["metrics"]


def test_the_audit_trail_names_who_read_replayed_and_purged_in_redis_and_in_the_log(service):
    ecg_id = service.api.post("/v1/ecgs", content=to_message(ecg(5))).json()["ecg_id"]
    letter = service.api.post("/v1/ecgs", content=b"for the audit").json()["dead_letter_id"]
    with httpx.Client(base_url=service.api.base_url, trust_env=False, timeout=120) as browser:
        assert browser.get(f"/v1/ecgs/{ecg_id}").status_code == 401
        browser.post("/login", data={"name": "Reader", "token": TOKEN})
        assert browser.get(f"/v1/ecgs/{ecg_id}?wait_s=30").status_code == 200
        browser.post(f"/console/dead-letters/{letter}/replay")
    assert command(service, "dead-letters", "purge", letter) == "Purged 1.\n"
    records = [each for each in service.store.audit.recent() if each.subject in (ecg_id, letter)]
    assert [(each.actor, each.action) for each in reversed(records)] == [
        (f"Reader@{LOOPBACK}", "read_result"),
        (f"Reader@{LOOPBACK}", "replay_dead_letter"),
        (local_actor(), "purge_dead_letter"),
    ]
    assert f'"actor": "Reader@{LOOPBACK}", "action": "read_result", "subject": "{ecg_id}"' in service.log


def test_every_stored_file_and_the_redis_socket_are_closed_to_other_users(service):
    service.api.post("/v1/ecgs", content=to_message(ecg(6)))
    private = [
        service.data_dir,
        *(service.data_dir / name for name in ("redis.sock", "redis", "broker", "logs")),
    ]
    private += [path for name in ("redis", "broker") for path in (service.data_dir / name).rglob("*")]
    assert any(path.suffix == ".aof" for path in private)
    assert [path for path in private if path.exists() and path.stat().st_mode & 0o077] == []
