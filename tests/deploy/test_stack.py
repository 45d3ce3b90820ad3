"""The shipped Redis, Mosquitto and Prometheus configurations, with a gateway and a worker on them."""

import itertools
import json
import math
import re
import signal
from contextlib import ExitStack, closing
from types import SimpleNamespace
from urllib.parse import urlencode

import httpx
import pytest
import redis

from fqrs.simulation import simulated_ecg, simulated_patient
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
from tests.support.certificates import Authority
from tests.support.servers import ROOT, http_get
from tests.support.waiting import eventually

RESULTS = "ehr/ecg/results"
MAX_QUEUE = 3
_numbers = itertools.count()


def new_ecg():
    number = next(_numbers)
    return simulated_ecg(number, number % 2 == 0, simulated_patient(str(number)))


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    compose.make_secrets(folder, "cart-1", "cart-2").check_returncode()
    project, authority = compose.Project(folder), Authority(folder)
    for name, path in zip(("cert", "key", "client_ca"), (*authority.issue(), authority.ca), strict=True):
        (folder / f"deploy/secrets/tls_{name}").write_bytes(path.read_bytes())
    with ExitStack() as running:

        def start(container):
            running.callback(container.close)
            return container.start(wait=False)

        servers = start(compose.Redis(project)), start(compose.Mosquitto(project))
        gateway = start(compose.Fqrs(project, "gateway", max_queue=MAX_QUEUE))
        worker = start(compose.Fqrs(project, "worker"))
        prometheus = start(compose.Prometheus(project, gateway=gateway, worker=worker))
        for container in (*servers, gateway, worker, prometheus):
            container.wait_until_ready()
        token = {"Authorization": f"Bearer {project.secret('http_token')}"}
        address = f"http://{LOOPBACK}:{gateway.port(8080)}"
        api = running.enter_context(
            httpx.Client(base_url=address, headers=token, trust_env=False, timeout=60)
        )
        yield SimpleNamespace(
            project=project,
            authority=authority,
            gateway=gateway,
            worker=worker,
            prometheus=prometheus,
            api=api,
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


def test_the_tls_overlay_leaves_no_way_in_without_credentials(stack):
    trusting, sender = stack.authority.trusting_client, stack.authority.issue("cart")
    with compose.Fqrs(stack.project, "gateway", tls=True, mqtt_url="off") as gateway:
        message = encode_ecg(new_ecg())
        with MllpClient(LOOPBACK, gateway.port(2575), trusting()) as stranger, pytest.raises(OSError):  # noqa: PT011
            stranger.exchange(message)
        with MllpClient(LOOPBACK, gateway.port(2575), trusting(sender)) as cart:
            assert cart.exchange(message).code == "AA"
        with httpx.Client(verify=trusting(), trust_env=False, timeout=60) as browser:
            address = f"https://{LOOPBACK}:{gateway.port(8080)}/openapi.json"
            assert browser.get(address).status_code == 401
            assert browser.get(address, headers=stack.api.headers).status_code == 200
        assert gateway.stop() == 0


def test_the_console_has_the_rights_that_it_needs_in_redis(stack):
    ecg_id = stack.api.post("/console/score", content=to_message(new_ecg())).json()["ecg_id"]
    assert stack.api.get(f"/v1/ecgs/{ecg_id}?wait_s=30").status_code == 200
    for page in ("/", "/console/results", "/console/review", "/console/labels", "/console/dead-letters"):
        assert stack.api.get(page).status_code == 200, page
    assert "may_lose_data" not in stack.gateway.log


def test_redis_keeps_a_queue_through_sigkill_and_gives_each_user_only_its_part(tmp_path):
    compose.make_secrets(tmp_path).check_returncode()
    project = compose.Project(tmp_path)
    with compose.Redis(project) as server:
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
    return (
        any(found) if re.match(r"(60 \* )?sum[^<>=]*\((rate|increase)\((?!.* bool )", query) else bool(found)
    )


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
    for recording in (flat, warned):
        receipt = stack.api.post("/v1/ecgs", content=to_message(recording)).json()
        if receipt["ecg_id"]:
            stack.api.get(f"/v1/ecgs/{receipt['ecg_id']}?wait_s=30")
    stack.api.post("/v1/ecgs", content=f"No ECG {next(_numbers)}")


def test_every_panel_and_every_alert_finds_data_in_a_loaded_service(stack):
    expressions = [rule["expr"] for rule in alerts()]
    # With `bool`, a comparison gives 0 or 1 and so shows that both of its sides have matching series.
    waiting = {re.sub(r" (>|==) ", r" \1 bool ", expression) for expression in expressions}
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
