"""Redis, Mosquitto, PostgreSQL and Prometheus as shipped, with a gateway and a worker on them."""

import json
import math
import re
import signal
from contextlib import ExitStack, closing
from functools import partial
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
import redis
from cryptography.hazmat.primitives.asymmetric import ec

from fqrs.hl7_receiver import Hl7Receiver
from fqrs_gateway.encodings.cart_message import encode_ecg
from fqrs_gateway.formats import to_message
from fqrs_gateway.transports.mllp.client import MllpClient
from fqrs_gateway.transports.mqtt.connection import MqttError, connect
from fqrs_gateway.transports.mqtt.settings import MqttSettings
from fqrs_shared.network import LOOPBACK
from fqrs_shared.recording import Recording
from fqrs_shared.store import Origin, Store, StoreSettings
from tests.deploy import compose
from tests.deploy.monitoring import alerts, dashboard_queries
from tests.deploy.traffic import new_ecg, scored, store_by_dicom
from tests.http.provider import CLIENT, running_provider, sign_in
from tests.support.servers import ROOT, http_get
from tests.support.waiting import eventually
from tests.transports.ecgs import dicom_dataset
from tests.transports.fhir_servers import StandIn
from tests.transports.test_fhir_delivery import Smart, pem

RESULTS = "ehr/ecg/results"
MAX_QUEUE = 3
# These only have to be there, at zero.
NOT_PROVOKED = ("fqrs_broker_faults_total", "fqrs_watch_failures_total", "fqrs_amendments_total")


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    compose.make_secrets(folder, "cart-1", "cart-2").check_returncode()
    project = compose.Project(folder)
    authority = project.certify()
    (folder / "share/export").mkdir(parents=True)
    project.set(WATCH_SHARE=folder / "share", WATCH_FOLDER="export", WATCH_SINCE="2001-01-01")
    services = project.services("dicom", "folder")
    with ExitStack() as running:
        start = partial(compose.start, running)
        ehr = running.enter_context(closing(Hl7Receiver(lambda _message: None)))
        servers = (
            start(compose.Redis(project, services)),
            start(compose.Postgres(project, services)),
            start(compose.Mosquitto(project, project.services("tls"))),
        )
        results = {"ehr_mllp_url": ehr.url, "hl7_attach_pdf": True}
        # So that there is a certificate to watch.
        results["oidc_tls_ca"] = authority.ca
        gateway = start(compose.Fqrs(project, services["gateway"], max_queue=MAX_QUEUE, **results))
        worker = start(compose.Fqrs(project, services["worker"]))
        prometheus = start(compose.Prometheus(project, services, gateway=gateway, worker=worker))
        for container in (*servers, gateway, worker, prometheus):
            container.wait_until_ready()
        yield SimpleNamespace(
            project=project,
            authority=authority,
            gateway=gateway,
            worker=worker,
            prometheus=prometheus,
            api=running.enter_context(gateway.client()),
        )


@pytest.fixture
def log_in(stack):
    """Connects to the broker as a user, who keeps in `heard` what arrives on `topics`."""
    with ExitStack() as connections:

        def as_user(name, *topics, port=1883, client_id="any", **settings):
            url = f"{'mqtts' if port == 8883 else 'mqtt'}://{LOOPBACK}:{stack.project.ports[port]}"
            login = {"mqtt_username": name, "mqtt_password": compose.logins(stack.project.folder).get(name)}
            heard = []
            user = connect(MqttSettings(mqtt_url=url, **login | settings), client_id, heard.append)
            connections.enter_context(closing(user)).heard = heard
            for topic in topics:
                user.subscribe(topic)
            return user

        yield as_user


def hears_of(user, ecg):
    return eventually(lambda: [each for each in user.heard if ecg.ecg_id.encode() in each.payload])[0]


def test_a_cart_hears_only_its_own_receipts_and_the_ehr_only_results(stack, log_in):
    everything = ("#", "ecg/receipts/+", RESULTS)
    first, ehr = log_in("cart-1", *everything), log_in("ehr", *everything)
    second = log_in("cart-2", *everything, port=8883, mqtt_tls_ca=stack.authority.ca)
    # Each is sent after the one before has been passed on, so anything that leaked is heard before the last.
    for name, cart in [("cart-1", first), ("cart-2", second)] * 2:
        ecg = new_ecg()
        cart.publish(f"ecg/in/{name}", to_message(ecg))
        assert json.loads(hears_of(cart, ecg).payload)["status"] == "accepted"
        assert json.loads(hears_of(ehr, ecg).payload)["status"] == "scored"
    topics = [{message.topic for message in user.heard} for user in (first, second, ehr)]
    assert topics == [{"ecg/receipts/cart-1"}, {"ecg/receipts/cart-2"}, {RESULTS}]


@pytest.mark.parametrize(
    ("name", "topic"),
    [
        ("cart-1", "ecg/in/cart-2"),
        ("cart-1", "ecg/receipts/cart-1"),
        ("cart-1", RESULTS),
        ("ehr", "ecg/in/ehr"),
    ],
)
def test_nobody_publishes_in_anothers_place(log_in, name, topic):
    with pytest.raises(MqttError, match="Not authorized"):
        log_in(name).publish(topic, b"{}")


@pytest.mark.parametrize("port", [1883, 1884])
@pytest.mark.parametrize("name", [None, "cart-1"])
def test_the_broker_wants_a_right_password(log_in, name, port):
    with pytest.raises(MqttError, match="refused the connection"):
        log_in(name, port=port, mqtt_password="wrong")


def test_clients_that_were_given_the_same_client_id_keep_their_own_sessions(log_in):
    users = [
        log_in("fqrs", port=1884, client_id="factory"),
        log_in("cart-1", client_id="factory"),
        log_in("cart-2", client_id="factory"),
    ]
    for user in users:
        user.subscribe("still/connected")
    assert all(user.alive for user in users)


def test_with_tls_each_way_in_wants_credentials_and_the_options_work(stack):
    project, trusting, sender = stack.project, stack.authority.trusting_client, stack.authority.issue("cart")
    key = ec.generate_private_key(ec.SECP384R1())
    (project.folder / "deploy/secrets/fhir_private_key").write_text(pem(key))
    (project.folder / "deploy/secrets/oidc_client_secret").write_text(CLIENT["oidc_client_secret"])
    with ExitStack() as running:
        provider, fhir = running.enter_context(running_provider()), running.enter_context(StandIn())
        Smart(fhir, key.public_key())
        project.set(
            OIDC_ISSUER=provider.url, OIDC_CLIENT_ID="fqrs", FHIR_URL=fhir.url, FHIR_CLIENT_ID="fqrs-1"
        )
        definition = project.services("tls", "dicom-tls", "fhir", "send-token", "sign-in")["gateway"]
        gateway = compose.Fqrs(project, definition, mqtt_url="off", ehr_fhir_key_id="key-1")
        running.enter_context(gateway)

        message = encode_ecg(new_ecg())
        with MllpClient(LOOPBACK, gateway.port(2575), trusting()) as stranger, pytest.raises(OSError):  # noqa: PT011
            stranger.exchange(message)
        with MllpClient(LOOPBACK, gateway.port(2575), trusting(sender)) as cart:
            assert cart.exchange(message).code == "AA"
        assert store_by_dicom(gateway, dicom_dataset("TLS1")) is None
        assert store_by_dicom(gateway, dicom_dataset("TLS1"), tls=trusting(sender)) == 0

        browser, cart, api = (
            running.enter_context(gateway.client(token, trusting()))
            for token in (None, "http_send_token", "http_token")
        )
        ecg = new_ecg()
        assert cart.post("/v1/ecgs", content=to_message(ecg)).status_code == 202
        page = f"/v1/ecgs/{ecg.ecg_id}?wait_s=30"
        assert [each.get(page).status_code for each in (browser, cart, api)] == [401, 403, 200]
        sign_in(browser, "rita")
        assert browser.get("/console/results").status_code == 200
        eventually(lambda: any(name.startswith("DiagnosticReport/") for name in list(fhir.resources)))
        assert gateway.stop() == 0


def test_a_file_in_the_share_is_scored(stack):
    ecg = new_ecg()
    (stack.gateway.folder / "mnt/share/export/ecg.json").write_bytes(to_message(ecg))
    eventually(lambda: stack.api.get(f"/v1/ecgs/{ecg.ecg_id}").status_code == 200)


def test_the_console_has_the_rights_that_it_needs_in_redis(stack):
    ecg_id = stack.api.post("/console/score", content=to_message(new_ecg())).json()["ecg_id"]
    assert stack.api.get(f"/v1/ecgs/{ecg_id}?wait_s=30").status_code == 200
    for page in ("/", "/console/results", "/console/review", "/console/labels", "/console/dead-letters"):
        assert stack.api.get(page).status_code == 200, page
    assert "may_lose_data" not in stack.gateway.log


def test_redis_keeps_a_queue_through_sigkill_and_gives_each_user_only_its_part(tmp_path):
    compose.make_secrets(tmp_path).check_returncode()
    project = compose.Project(tmp_path)
    with compose.Redis(project, project.services()) as server:
        url, password = f"redis://{LOOPBACK}:{server.port(6379)}", project.secret("redis_password")
        store = Store(StoreSettings(redis_url=url, redis_username="fqrs", redis_password=password))
        live, archived = new_ecg(), new_ecg()
        store.jobs.submit(live, Origin("mqtt", "cart"))
        store.jobs.submit(archived, Origin("backfill", "backfill", announce=False), backfill=True)
        server.kill()
        store.close()
        server.start()
        eventually(lambda: server.log.count("Ready to accept") == 2)
        assert store.jobs.take("worker").ecg_id == live.ecg_id
        assert store.durability_risks() == []
        with pytest.raises(redis.exceptions.NoPermissionError):
            store.redis.flushall()
        with pytest.raises(redis.AuthenticationError):
            redis.Redis.from_url(url, protocol=2, retry=None).ping()
        scaler = redis.Redis.from_url(
            url, username="scaler", password=project.secret("redis_scaler_password")
        )
        streams = re.findall(r'stream: "(.*?)"', (ROOT / "deploy/kubernetes/autoscaling.yaml").read_text())
        assert [scaler.xlen(stream) for stream in streams] == [1, 1]
        with pytest.raises(redis.exceptions.NoPermissionError):
            scaler.hgetall(store.key("job", live.ecg_id))


def values(stack, query):
    status, text = http_get(stack.prometheus.port(9090), f"/api/v1/query?{urlencode({'query': query})}")
    assert status == 200, f"{query}: {text}"
    numbers = (float(series["value"][1]) for series in json.loads(text)["data"]["result"])
    return [number for number in numbers if not math.isnan(number)]


def has_data(stack, query):
    """Many series exist from the start, so a plain rate must also have risen."""
    found = values(stack, query)
    is_rate = re.match(r"(60 \* )?sum[^<>=]*\((rate|increase)\((?!.* bool )", query)
    return any(found) if is_rate and not any(name in query for name in NOT_PROVOKED) else bool(found)


def fill_the_queue(stack):
    stack.worker.send_signal(signal.SIGSTOP)
    try:
        answers = [stack.api.post("/v1/ecgs", content=to_message(new_ecg())) for _ in range(MAX_QUEUE + 1)]
    finally:
        stack.worker.send_signal(signal.SIGCONT)
    assert answers[-1].status_code == 503


def send_good_and_bad(stack):
    ecg = new_ecg()
    flat = Recording({name: 0 * samples for name, samples in ecg.leads.items()}, 500, ecg.meta)
    # A birth date that cannot be read gives a warning.
    warned = ecg.with_meta(patient={"id": "MRN1", "birth_date": "spring"})
    for recording in (flat, warned, new_ecg().with_meta(patient={})):
        scored(stack.api, recording)
    stack.api.post("/v1/ecgs", content=f"No ECG {ecg.ecg_id}")
    with MllpClient(LOOPBACK, stack.gateway.port(2575)) as engine:
        engine.exchange(b"MSH|^~\\&|ADT|WARD|||20260105120000||ADT^A01|1|P|2.5.1\rPID|1||MRN2\r")
    store_by_dicom(stack.gateway, dicom_dataset(), title="OTHER")


def test_every_panel_and_every_alert_finds_data_in_a_loaded_service(stack):
    expressions = [rule["expr"] for rule in alerts()]
    # With `bool`, a comparison gives 0 or 1 and so shows that both of its sides have matching series.
    waiting = {re.sub(r" (<|>|==) ", r" \1 bool ", expression) for expression in expressions}
    waiting |= {*dashboard_queries(), 'ALERTS{alertname="FqrsInputsRejected", alertstate="firing"}'}
    waiting.add('ALERTS{alertname="FqrsSendersHeldBack", alertstate="pending"}')
    waiting |= set(re.findall(r"fqrs_\w+(?:\{.*?\})?", " ".join(waiting)))
    eventually(lambda: values(stack, "count(up == 1) == 2"))
    fill_the_queue(stack)

    def all_found():
        send_good_and_bad(stack)
        scraped_at = values(stack, "min(timestamp(up))")
        eventually(lambda: values(stack, "min(timestamp(up))") > scraped_at)
        waiting.difference_update([query for query in waiting if has_data(stack, query)])
        return not waiting

    eventually(all_found, what=waiting)
    exported = "".join(http_get(part.port(9101), "/metrics")[1] for part in (stack.gateway, stack.worker))
    names = set(re.findall(r"^# TYPE (fqrs_(?!process_)\w+)", exported, re.MULTILINE))
    documented = re.findall(r"^\| `(fqrs_\w+)`", (ROOT / "docs/monitoring.md").read_text(), re.MULTILINE)
    assert names == set(documented)
