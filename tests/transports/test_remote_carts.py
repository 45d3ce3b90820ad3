"""`fqrs serve` as a hospital sets it up: carts with logins over TLS, DICOM, a folder and a FHIR server."""

import json
import queue
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager

import pytest
from typer.testing import CliRunner

from fqrs.cli import app
from fqrs.embedded.broker_access import BrokerAccess, BrokerSettings
from fqrs_gateway.transports.mqtt.connection import MqttError, connect
from fqrs_gateway.transports.mqtt.settings import MqttSettings
from fqrs_shared.network import free_port
from fqrs_shared.settings import SettingsError
from tests.support.certificates import Authority
from tests.support.servers import ServeProcess, clean_environment
from tests.support.waiting import eventually
from tests.transports.ecgs import dicom_dataset, dicom_file
from tests.transports.fhir_servers import StandIn
from tests.transports.test_dicom import store_statuses

PASSWORDS = {"c7": 'p$1:"\\é', "ward-3/c.8": "second", "ehr": "third"}
CARTS = f"# Ward 3\r\nc7:{PASSWORDS['c7']}\r\n\r\n ward-3/c.8 : second\r\n"
# The certificate does not name the address by which the gateway reaches the broker.
NAME = "localhost"


@pytest.fixture(scope="module")
def hospital(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hospital")
    authority = Authority(folder)
    cert, key = authority.issue(NAME)
    (folder / "carts").write_text(CARTS, encoding="utf-8-sig")
    (folder / "share").mkdir()
    with StandIn() as fhir:
        service = ServeProcess(
            broker_tls_cert=cert,
            broker_tls_key=key,
            broker_carts_file=folder / "carts",
            broker_ehr_password=PASSWORDS["ehr"],
            watch_dir=folder / "share",
            watch_poll_s=0.1,
            watch_settle_s=0,
            ehr_fhir_url=fhir.url,
            log_level="debug",
        )
        service.ca, service.share, service.fhir, service.dicom_port = (
            authority.ca,
            folder / "share",
            fhir,
            free_port(),
        )
        service.command.append(f"--dicom-port={service.dicom_port}")
        with service:
            yield service


@contextmanager
def logged_in(hospital, user, password=None):
    settings = MqttSettings(
        mqtt_url=f"mqtts://{NAME}:{hospital.mqtt_port}",
        mqtt_tls_ca=hospital.ca,
        mqtt_username=user,
        mqtt_password=password or PASSWORDS.get(user),
    )
    heard = queue.Queue()
    with closing(connect(settings, str(id(heard)), heard.put)) as link:
        link.next = lambda: json.loads(heard.get(timeout=120).payload)
        link.heard = heard
        yield link


def test_each_cart_sends_as_itself_and_hears_only_its_own_receipts(hospital):
    with ExitStack() as links:
        first, second, ehr = (links.enter_context(logged_in(hospital, user)) for user in PASSWORDS)
        for topic in ("ecg/receipts/ward-3/c.8", "ecg/receipts/#", "ecg/in/#", "ehr/ecg/results", "#"):
            with pytest.raises(MqttError, match="refused a subscription"):
                first.subscribe(topic)
        with pytest.raises(MqttError, match="refused a subscription"):
            ehr.subscribe("ecg/in/#")
        first.subscribe("ecg/receipts/c7")
        second.subscribe("ecg/receipts/ward-3/c.8")
        ehr.subscribe("ehr/ecg/results")
        first.post("ecg/in/ward-3/c.8", dicom_file("UNDER-ANOTHER-NAME"))
        first.post("ehr/ecg/results", b"{}")
        for link, name in ((first, "c7"), (second, "ward-3/c.8")):
            link.post(f"ecg/in/{name}", dicom_file(name))
            receipt, result = link.next(), ehr.next()
            assert (result["ecg_id"], result["patient"]["id"]) == (receipt["ecg_id"], name)
        assert first.heard.empty()


@pytest.mark.parametrize(("user", "password"), [(None, None), ("c7", "second"), ("anyone", "x")])
def test_nobody_gets_in_without_a_login(hospital, user, password):
    with pytest.raises(MqttError, match="refused the connection"), logged_in(hospital, user, password):
        pass


def test_the_machines_own_commands_need_no_settings(hospital, tmp_path):
    (tmp_path / "ecg.dcm").write_bytes(dicom_file("LOCAL"))
    command = [sys.executable, "-m", "fqrs", "send", tmp_path / "ecg.dcm", "--data-dir", hospital.data_dir]
    run = subprocess.run(command, env=clean_environment(), capture_output=True, text=True, timeout=180)
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout)["patient"]["id"] == "LOCAL"


def test_fqrs_send_says_how_to_use_a_carts_login(hospital, tmp_path, monkeypatch):
    (tmp_path / "ecg.dcm").write_bytes(dicom_file("REMOTE"))
    for name, value in {"TLS_CA": hospital.ca, "USERNAME": "c7", "PASSWORD": PASSWORDS["c7"]}.items():
        monkeypatch.setenv(f"FQRS_MQTT_{name}", str(value))
    command = ["send", str(tmp_path / "ecg.dcm"), f"--mqtt-url=mqtts://{NAME}:{hospital.mqtt_port}"]
    refused = CliRunner().invoke(app, command)
    assert (refused.exit_code, "--cart, and --no-wait" in refused.output) == (1, True)
    sent = CliRunner().invoke(app, [*command, "--cart=c7", "--no-wait"])
    assert (sent.exit_code, json.loads(sent.stdout)["status"]) == (0, "accepted")


def test_dicom_and_the_folder_reach_the_fhir_server_and_no_log_names_a_patient(hospital):
    (hospital.share / "Quixote_77123.dcm").write_bytes(dicom_file("77123"))
    assert store_statuses(hospital.dicom_port, dicom_dataset("77124"))[0].Status == 0

    def filed():
        reports = [each for name, each in list(hospital.fhir.resources.items()) if "DiagnosticReport" in name]
        return {each["subject"]["identifier"]["value"] for each in reports}

    eventually(lambda: filed() >= {"77123", "77124"})
    assert f":{hospital.dicom_port}, called FQRS" in hospital.log
    assert not any(secret in hospital.log for secret in ("Quixote", "Müller", "M\\u00fcller", "third"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"broker_host": "0.0.0.0"}, "open to the network unprotected"),
        ({"broker_host": "0.0.0.0", "broker_carts": "a:hunter2"}, "open to the network unprotected"),
        ({"broker_host": "0.0.0.0", "broker_tls_cert": __file__}, "open to the network unprotected"),
        ({"broker_tls_cert": __file__}, "FQRS_BROKER_TLS_CERT.*cannot be used"),
        ({"broker_carts": "# none yet"}, "names no cart"),
        ({"broker_carts": "a:b\nhunter2"}, "line 2 is not name:password"),
        ({"broker_carts": "*:hunter2"}, "line 1 is not name:password"),
        ({"broker_carts": "a:b\na:hunter2"}, "line 2 is taken"),
    ],
)
def test_a_wrong_setting_is_named_without_its_value(tmp_path, settings, message):
    with pytest.raises(SettingsError, match=message) as raised:
        BrokerAccess(BrokerSettings.load(**settings), MqttSettings(), tmp_path)
    assert "hunter2" not in str(raised.value)
