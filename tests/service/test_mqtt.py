"""The gateway's MQTT side on both brokers, driven by a plain paho client."""

import resource
from contextlib import ExitStack, closing, contextmanager

import pytest

from fqrs_gateway.delivery.destination import RetryLaterError
from fqrs_gateway.formats import to_message
from fqrs_gateway.intake import Intake, admission
from fqrs_gateway.transports.mqtt import connection
from fqrs_gateway.transports.mqtt.connection import connect
from fqrs_gateway.transports.mqtt.destination import MqttDestination
from fqrs_gateway.transports.mqtt.inbound import REACHES_BROKER, MqttInbound
from fqrs_gateway.transports.mqtt.settings import MqttSettings
from fqrs_shared.lifecycle import Presence
from fqrs_shared.metadata import Metadata, Patient
from fqrs_shared.result import Result
from tests.faults.link import Link
from tests.store.helpers import ecg, score_all
from tests.support.hospital import MqttUser
from tests.support.servers import EmbeddedBroker, Mosquitto
from tests.support.waiting import eventually

RECEIPTS = "ecg/receipts/c7"
MQTT_5_CONNECT = b"\x00\x04MQTT\x05"
RESULT = Result.rejected("f" * 32, Metadata(patient=Patient(id="P1")), "flat", "Flat.")


@pytest.fixture(params=[EmbeddedBroker, Mosquitto])
def broker(request):
    with request.param() as server:
        yield server


@pytest.fixture
def cart(broker):
    with MqttUser(broker.port, "ecg/receipts/#") as user:
        yield user


@contextmanager
def receiving(store, broker, **settings):
    presence = Presence(store, "gateway", lambda: {REACHES_BROKER: inbound.reaches_broker})
    inbound = MqttInbound(MqttSettings(mqtt_url=broker.url, **settings), Intake(store), presence)
    with ExitStack() as running:
        for part in (presence, inbound):
            part.start()
            running.callback(part.stop)
        eventually(lambda: inbound.ready)
        yield inbound


def message(number):
    return to_message(ecg(number, message_id=str(number)))


def test_bad_large_and_oddly_addressed_input_all_get_receipts(store, broker, cart):
    with receiving(store, broker):
        for payload in (b"", b"\xff{", message(1) + b" " * 9_000_000):
            cart.publish("ecg/in/c7", payload)
        cart.publish("ecg/in/ward/<c8>", message(2))
        assert cart.wait_for("ecg/receipts/ward/<c8>")["status"] == "accepted"
        cart.wait_for(RECEIPTS, status="accepted")
    assert [receipt["status"] for receipt in cart.received(RECEIPTS)] == ["rejected", "rejected", "accepted"]
    assert [(each.qos, each.retain) for each in cart.messages] == [(1, False)] * 4
    assert {each.name for each in store.status().carts} == {"ward/_c8_", "c7"}


def test_the_broker_keeps_what_a_full_queue_or_an_absent_gateway_cannot_take(open_store, broker, cart):
    store = open_store(max_queue=1)
    with receiving(store, broker):
        for number in range(3):
            cart.publish("ecg/in/c7", message(number))
        cart.wait_for(RECEIPTS, message_id="0")
    cart.publish("ecg/in/c7", message(3)).wait_for_publish(30)
    assert len(cart.received(RECEIPTS)) == 1
    scored = []
    with receiving(store, broker):
        eventually(lambda: scored.extend(score_all(store)) or len(scored) == 4)
        eventually(
            lambda: len({each["message_id"] for each in cart.received(RECEIPTS, status="accepted")}) == 4
        )


def test_gateways_share_the_input_where_they_can_and_take_over_from_one_that_leaves(store, broker, cart):
    shares = [[2], [1]] if isinstance(broker, Mosquitto) else [[], [1]]

    def send(numbers):
        for number in numbers:
            cart.publish("ecg/in/c7", message(number))
        for number in numbers:
            cart.wait_for(RECEIPTS, message_id=str(number))

    with receiving(store, broker, mqtt_sessions=2) as first:
        with receiving(store, broker) as second:
            eventually(lambda: [each.session_numbers for each in (first, second) if each.ready] == shares)
            send(range(6))
        send(range(6, 12))
    assert store.status().totals["accepted"] == 12
    assert store.status().totals["duplicate"] == 0


@pytest.mark.parametrize(
    ("result_format", "mark"), [("json", b'"ecg_id"'), ("HL7", b"ORU^R01"), ("fhir", b"Bundle")]
)
def test_the_ehr_topic_carries_the_chosen_format(result_format, mark):
    with EmbeddedBroker() as broker, MqttUser(broker.port, "to/ehr") as ehr:
        settings = MqttSettings(
            mqtt_url=broker.url, mqtt_result_topic="to/ehr", mqtt_result_format=result_format
        )
        with closing(MqttDestination(settings)) as destination:
            destination.deliver(RESULT)
            (heard,) = eventually(lambda: ehr.messages)
            assert mark in heard.payload
            assert RESULT.ecg_id.encode() in heard.payload
            assert not destination.was_interrupted()
            broker.kill()
            eventually(destination.was_interrupted)


def test_a_result_that_the_broker_refuses_or_nobody_hears_is_not_counted_as_delivered(tmp_path):
    (tmp_path / "acl").write_text("topic readwrite allowed\n")
    with Mosquitto(f"acl_file {tmp_path / 'acl'}") as broker:
        for topic, code in (("forbidden", "publish_refused"), ("allowed", "no_subscriber")):
            settings = MqttSettings(
                mqtt_url=broker.url, mqtt_result_topic=topic, mqtt_require_subscriber=True
            )
            with (
                closing(MqttDestination(settings)) as destination,
                pytest.raises(RetryLaterError, match=code),
            ):
                destination.deliver(RESULT)


def test_posting_keeps_no_answers(broker):
    arrived = []
    with closing(connect(MqttSettings(mqtt_url=broker.url), "poster", arrived.append)) as poster:
        poster.subscribe(RECEIPTS)
        for _ in range(5):
            poster.post(RECEIPTS, b"{}")
        eventually(lambda: len(arrived) == 5)
        assert poster._answers == {}


@pytest.mark.parametrize("qos", [0, 1])
def test_a_retained_ecg_is_taken_once_also_when_its_result_has_expired(store, broker, cart, qos):
    def restart_and_send(number):
        with receiving(store, broker):
            cart.client.publish(f"ecg/in/c{number}", message(number), qos, retain=True)
            cart.wait_for(f"ecg/receipts/c{number}")
        return [job.origin.cart for job in score_all(store)]

    cart.client.publish("ecg/in/early", message(9), 1, retain=True).wait_for_publish(30)
    assert sorted(restart_and_send(1)) == ["c1", "early"]
    store.redis.delete(*store.redis.keys("fqrs:result:*"), *store.redis.keys("fqrs:seen:*"))
    assert restart_and_send(2) == ["c2"]


def test_a_bedside_ecg_overtakes_large_ones(store, broker, cart):
    with receiving(store, broker):
        with admission._costly_lane:
            cart.publish("ecg/in/holter", message(1) + b" " * 20_000_000)
            cart.publish("ecg/in/c7", message(2))
            cart.wait_for(RECEIPTS, status="accepted")
            assert store.status().large_inputs == 1
        assert cart.wait_for("ecg/receipts/holter")["ecg_id"] == ecg(1).ecg_id
        eventually(lambda: not store.status().large_inputs)


def test_a_broker_that_has_gone_silent_proves_nothing(monkeypatch):
    with (
        Mosquitto() as broker,
        Link(broker.url) as link,
        closing(MqttDestination(MqttSettings(mqtt_url=link.url))) as destination,
    ):
        destination.deliver(RESULT)
        assert (destination.examine(), destination.was_interrupted()) == (None, False)
        monkeypatch.setattr(connection, "_PING_TIMEOUT_S", 0.1)
        link.is_silent = True
        destination.examine()
        assert destination.was_interrupted()


@pytest.mark.parametrize("restarts", [1, 2])
def test_a_broker_that_restarts_during_the_handshake_is_not_taken_for_one_without_mqtt_5(store, restarts):
    left = [True] * restarts

    def restart(request):
        if dies := MQTT_5_CONNECT in request and bool(left) and left.pop():
            link.mend()
        return dies

    with Mosquitto() as broker, Link(broker.url) as link:
        link.hangs_up_on = restart
        with receiving(store, link, mqtt_sessions=2) as inbound:
            assert (left, inbound.session_numbers) == ([], [1, 2])


def test_a_broker_that_hangs_up_on_mqtt_5_gets_the_older_protocol(store):
    with Mosquitto() as broker, Link(broker.url) as link, MqttUser(broker.port, RECEIPTS) as cart:
        link.hangs_up_on = lambda request: MQTT_5_CONNECT in request
        with receiving(store, link, mqtt_sessions=2) as inbound:
            cart.publish("ecg/in/c7", message(1))
            cart.wait_for(RECEIPTS, status="accepted")
            assert inbound.session_numbers == [1]


def test_readiness_names_a_broker_that_refuses_receipts_and_a_session_that_nobody_holds(store, tmp_path):
    (tmp_path / "acl").write_text("topic readwrite ecg/in/#\n")
    with Mosquitto(f"acl_file {tmp_path / 'acl'}") as broker, receiving(store, broker) as inbound:
        assert all(inbound.checks().values())
        with MqttUser(broker.port, "ecg/in/none") as cart:
            cart.publish("ecg/in/c7", message(1))
            eventually(lambda: not inbound.checks()["mqtt_writes"])
        store.members.heartbeat("gateway", "newer-but-stuck", {REACHES_BROKER: True})
        eventually(lambda: inbound.checks()["mqtt"] and not inbound.checks()["mqtt_session"])


def test_a_probe_finds_an_idle_broker_that_cannot_write_and_reaches_no_subscriber():
    with (
        EmbeddedBroker() as broker,
        MqttUser(broker.port, "#") as everything,
        closing(connect(MqttSettings(mqtt_url=broker.url), "prober")) as prober,
    ):
        for _ in range(20):
            prober.probe("$fqrs/probe")
        assert everything.messages == []
        resource.prlimit(broker.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
        with pytest.raises(connection.MqttError):
            prober.probe("$fqrs/probe")
