"""TLS and credentials towards Redis and the broker, right and wrong. Secrets come from files."""

import re
import subprocess
from contextlib import closing
from types import SimpleNamespace
from urllib.parse import quote

import pytest

from fqrs_gateway.transports.mqtt.connection import MqttError, connect
from fqrs_gateway.transports.mqtt.settings import MqttSettings
from fqrs_shared.network import LOOPBACK, free_port
from fqrs_shared.settings import SettingsError, variable
from fqrs_shared.store import Store, StoreSettings, StoreUnavailableError
from tests.support.certificates import Authority
from tests.support.servers import EmbeddedBroker, Mosquitto, SystemRedis, installed
from tests.support.waiting import eventually

PASSWORD = "right p@ss:word/1"
WRONG_PASSWORD = "wrong-password"
# What each changes in working settings, and what the operator is then told.
FAULTS = {
    "wrong password": ({"password": WRONG_PASSWORD}, "refused the (credentials|connection)"),
    "no login": ({"username": None, "password": None}, "refused the (credentials|connection)"),
    "server of another authority": ({"tls_ca": "stranger_ca"}, "certificate verify failed"),
    "server unknown to the system": ({"tls_ca": None}, "certificate verify failed"),
    "server of another name": ({"host": "localhost"}, "mismatch"),
    "no client certificate": ({"tls_cert": None, "tls_key": None}, ""),
    "client of another authority": ({"tls_cert": "stranger_cert", "tls_key": "stranger_key"}, ""),
    "no TLS": ({"secure": "", "tls_ca": None, "tls_cert": None, "tls_key": None}, ""),
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    hospital, stranger = (Authority(tmp_path_factory.mktemp("authority")) for _ in range(2))
    names = [f"{owner}_{part}" for owner in ("server", "client", "stranger") for part in ("cert", "key")]
    paths = (*hospital.issue(), *hospital.issue("fqrs"), *stranger.issue("fqrs"))
    return SimpleNamespace(ca=hospital.ca, stranger_ca=stranger.ca, **dict(zip(names, paths, strict=True)))


@pytest.fixture(scope="module")
def redis_port(files):
    options = {
        "tls-port": (port := free_port()),
        "tls-cert-file": files.server_cert,
        "tls-key-file": files.server_key,
        "tls-ca-cert-file": files.ca,
        "requirepass": "not the user's",
    }
    arguments = [part for name, value in options.items() for part in (f"--{name}", str(value))]
    with SystemRedis(*arguments, "--user", "fqrs", "on", f">{PASSWORD}", "~fqrs:*", "+@all"):
        yield port


@pytest.fixture(scope="module")
def mqtt_port(files):
    passwords, port = files.ca.with_name("passwords"), free_port()
    subprocess.run([installed("mosquitto_passwd"), "-b", "-c", passwords, "fqrs", PASSWORD], check=True)
    listener = [f"listener {port} {LOOPBACK}", "require_certificate true", f"cafile {files.ca}"]
    identity = [f"certfile {files.server_cert}", f"keyfile {files.server_key}"]
    with Mosquitto(*listener, *identity, f"password_file {passwords}", "allow_anonymous false") as broker:
        eventually(lambda: "running" in broker.log)
        yield port


def use_redis():
    with closing(Store(StoreSettings.load())) as store:
        store.audit.record("test", "connect", "redis")
        return store.audit.recent(1)[0].action == "connect"


def use_mqtt():
    heard = []
    with closing(connect(MqttSettings.load(), "test", heard.append)) as connection:
        connection.subscribe("echo")
        connection.publish("echo", b"hello")
        return eventually(lambda: heard)[0].payload == b"hello"


@pytest.fixture(params=["redis", "mqtt"])
def use_server(request, files, tmp_path, monkeypatch):
    """Uses the server with working settings, but for the given changes."""
    server, port = request.param, request.getfixturevalue(f"{request.param}_port")

    def use(secure="s", host=LOOPBACK, password=PASSWORD, **changes):
        settings = {"username": "fqrs", "tls_ca": "ca", "tls_cert": "client_cert", "tls_key": "client_key"}
        settings |= {"url": f"{server}{secure}://{host}:{port}", **changes}
        if password:
            (tmp_path / "password").write_text(f"{password}\n")
            settings["password_file"] = tmp_path / "password"
        for name, value in settings.items():
            if value is not None:
                monkeypatch.setenv(variable(f"{server}_{name}"), str(vars(files).get(value, value)))
        return use_redis() if server == "redis" else use_mqtt()

    return use


def test_the_right_certificates_and_password_get_through(use_server):
    assert use_server()


@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_one_is_refused_without_showing_a_password(use_server, fault):
    changes, cause = FAULTS[fault]
    with pytest.raises((StoreUnavailableError, MqttError)) as refusal:
        use_server(**changes)
    assert re.search(cause, str(refusal.value))
    assert not re.search(f"{PASSWORD}|{WRONG_PASSWORD}", str(refusal.value))


def test_certificates_with_a_plain_address_are_a_mistake_and_not_ignored(use_server):
    with pytest.raises(SettingsError, match="Certificates are set"):
        use_server(secure="")


def test_a_file_that_is_no_certificate_is_named(use_server):
    with pytest.raises(SettingsError, match="_TLS_CA"):
        use_server(tls_ca="client_key")


def test_the_embedded_broker_takes_only_its_login(monkeypatch):
    with EmbeddedBroker(("cart", PASSWORD)) as broker:
        monkeypatch.setenv(
            "FQRS_MQTT_URL", f"mqtt://cart:{quote(PASSWORD, safe='')}@{LOOPBACK}:{broker.port}"
        )
        assert use_mqtt()
        for login in ("", f"cart:{WRONG_PASSWORD}@"):
            monkeypatch.setenv("FQRS_MQTT_URL", f"mqtt://{login}{LOOPBACK}:{broker.port}")
            with pytest.raises(MqttError, match="refused the connection"):
                use_mqtt()
