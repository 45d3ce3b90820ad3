import json
import logging
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fqrs_gateway.transports.mqtt.inbound import share_of
from fqrs_gateway.transports.mqtt.settings import MqttSettings
from fqrs_shared import logs, metrics
from fqrs_shared.network import LOOPBACK, PortTakenError, check_exposure, listen
from fqrs_shared.settings import SettingsError
from fqrs_shared.store import Origin, Store, StoreSettings


def test_a_secret_comes_from_a_file_as_an_editor_saved_it(tmp_path, monkeypatch):
    (tmp_path / "secret").write_bytes(b"\xef\xbb\xbfhunter2\r\n")
    monkeypatch.setenv("FQRS_REDIS_PASSWORD_FILE", str(tmp_path / "secret"))
    settings = StoreSettings.load()
    assert settings.redis_password.get_secret_value() == "hunter2"
    assert "hunter2" not in repr(settings)


@pytest.mark.parametrize(
    ("environment", "message"),
    [
        ({"MAX_QUEUE": "many"}, "FQRS_MAX_QUEUE: Input should be a valid integer"),
        ({"REDIS_PASSWORD_FILE": "/nowhere"}, "FQRS_REDIS_PASSWORD_FILE: cannot read"),
        ({"REDIS_PASSWORD": "hunter2", "REDIS_PASSWORD_FILE": __file__}, "not both"),
        ({"REDIS_URL": "http://:hunter2@localhost"}, "FQRS_REDIS_URL is not understood"),
        ({"REDIS_URL": "redis+sentinel://:hunter2@localhost"}, "FQRS_REDIS_URL is not understood"),
        ({"REDIS_TLS_CA": __file__}, "does not start with rediss"),
        ({"MQTT_URL": "mqtt://me:hunter2@localhost:port"}, "FQRS_MQTT_URL: give mqtt://"),
        ({"MQTT_ECG_TOPIC": "ecg/in/+"}, "FQRS_MQTT_ECG_TOPIC: a topic holds no"),
        ({"MQTT_RESULT_TOPIC": "ecg/in/results"}, "would come back in"),
    ],
)
def test_a_wrong_setting_is_named_without_its_value(monkeypatch, environment, message):
    for name, value in environment.items():
        monkeypatch.setenv(f"FQRS_{name}", value)
    with pytest.raises(SettingsError, match=message) as raised:
        Store(), MqttSettings.load()
    assert "hunter2" not in str(raised.value)


def test_an_open_listener_needs_its_own_opt_in(monkeypatch):
    monkeypatch.setenv("FQRS_ALLOW_UNAUTHENTICATED", "Metrics")
    check_exposure("metrics", "0.0.0.0", authenticated=False)
    check_exposure("http", "0.0.0.0", authenticated=True)
    check_exposure("http", "::1", authenticated=False)
    with pytest.raises(SettingsError, match="FQRS_ALLOW_UNAUTHENTICATED=http"):
        check_exposure("http", "0.0.0.0", authenticated=False)


def test_a_taken_port_is_named():
    with socket.create_server((LOOPBACK, 0)) as holder, pytest.raises(PortTakenError, match="FQRS_MLLP_PORT"):
        listen("mllp", *holder.getsockname())


@pytest.mark.parametrize(
    ("template", "topic_filter", "cart"),
    [("ecg/in/{cart}", "ecg/in/#", "ward-3/c7"), ("site/{cart}/ecg", "site/+/ecg", "c7")],
)
def test_the_cart_is_read_from_the_topic(template, topic_filter, cart):
    settings = MqttSettings(mqtt_ecg_topic=template)
    assert (settings.ecg_filter, settings.cart_of(settings.ecg_topic(cart))) == (topic_filter, cart)


@given(st.text())
def test_any_cart_name_becomes_harmless(name):
    cart = Origin("mqtt", name).cart
    assert 0 < len(cart) <= 64
    assert cart.isprintable()
    assert not set(cart) & set("<>\"'\\ =+@#")
    assert Origin("mqtt", cart).cart == cart


@given(st.integers(1, 9), st.integers(1, 9))
def test_every_session_has_exactly_one_holder(gateways, sessions):
    names = [f"g{number}" for number in range(gateways)]
    shares = [share_of(name, names, sessions) for name in names]
    assert sorted(number for share in shares for number in share) == list(range(1, sessions + 1))
    assert max(map(len, shares)) - min(map(len, shares)) <= 1
    assert 1 in shares[-1]


def test_a_label_takes_a_bounded_number_of_values():
    label = metrics.BoundedLabel()
    assert len({label(str(number)) for number in range(1000)}) == 65
    assert label("0") == "0"


def test_logs_hold_neither_exception_texts_nor_other_libraries_messages(caplog):
    caplog.handler.setFormatter(logs.EventFormatter("gateway", as_json=True))
    try:
        int("Jane Doe")
    except ValueError as error:
        logs.get_logger("fqrs_gateway.test").error("decoder_failed", cart="c7", error=error)
        logging.getLogger("pydicom").exception("Invalid name %s", "Jane Doe")
    ours, theirs = map(json.loads, caplog.text.splitlines())
    assert (ours["event"], ours["cart"], ours["error"]) == ("decoder_failed", "c7", "ValueError")
    assert "test_settings.py" in ours["frames"][-1]
    assert (theirs["event"], theirs["logger"]) == ("library_message", "pydicom")
    assert "Jane" not in caplog.text
