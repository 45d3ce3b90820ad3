"""`fqrs serve`, and the commands that talk to it, as a user runs them."""

import json
import signal
import socket
import stat
import subprocess
import sys

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

import fqrs
from fqrs.cli import app
from fqrs.embedded.data_folder import DataFolder
from fqrs.simulation import simulated_patient
from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.formats import to_message
from fqrs_shared.network import LOOPBACK
from fqrs_shared.settings import SettingsError
from tests.faults.quiet import TORN_WRITE
from tests.support.hospital import MqttUser
from tests.support.servers import ServeProcess, clean_environment, http_get
from tests.support.waiting import eventually

RESULTS, RECEIPTS = "ehr/ecg/results", "ecg/receipts/c7"


@pytest.fixture(scope="module")
def service():
    with ServeProcess(lease_s=2) as process:
        eventually(lambda: "fqrs is ready" in process.log)
        yield process


def command(service, *arguments):
    return CliRunner().invoke(app, [*map(str, arguments), "--data-dir", str(service.data_dir)])


def children(service):
    return psutil.Process(service.process.pid).children(recursive=True)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_an_ecg_from_a_plain_client_reaches_the_ehr_topic_as_the_library_scores_it(service):
    recording = synthetic_ecg(5, notched_leads=["V2", "V3"], meta=simulated_patient("plain"))
    with MqttUser(service.mqtt_port, RESULTS, RECEIPTS) as user:
        user.publish("ecg/in/c7", to_message(recording))
        assert user.wait_for(RECEIPTS)["ecg_id"] == recording.ecg_id
        result = user.wait_for(RESULTS, ecg_id=recording.ecg_id)
    assert result | {"report_url": None} == fqrs.analyze(recording).to_dict()
    assert http_get(service.http_port, result["report_url"].partition(str(service.http_port))[2])[0] == 200

    (worker,) = json.loads(command(service, "status", "--format", "json").stdout)["workers"]
    pages = service.metrics() + http_get(worker["details"]["metrics_port"], "/metrics")[1]
    samples = [sample for family in text_string_to_metric_families(pages) for sample in family.samples]
    assert all(sample.name.startswith("fqrs_") for sample in samples)
    counted = {
        value for sample in samples if sample.value for value in (sample.name, *sample.labels.values())
    }
    assert {
        "decode",
        "enqueue",
        "wait",
        "analyze",
        "finish",
        "deliver",
        "c7",
        "V2",
        "fqrs_workers",
    } <= counted
    assert "SIM-plain" not in pages + service.log


def test_send_prints_the_result_also_for_a_resend_and_fails_on_a_rejection(service, tmp_path):
    (tmp_path / "good").write_bytes(to_message(synthetic_ecg(6, meta=simulated_patient("send"))))
    (tmp_path / "bad").write_text("hello")
    first, second, bad = (command(service, "send", tmp_path / name) for name in ("good", "good", "bad"))
    assert [each.exit_code for each in (first, second, bad)] == [0, 0, 1]
    assert json.loads(first.stdout)["fqrs"] == json.loads(second.stdout)["fqrs"]
    assert "already received" in second.stderr
    assert "unsupported_format" in bad.stderr


def test_simulate_counts_what_comes_back(service):
    arguments = ["simulate", "--rate=50", "--count=6", "--notched=1", f"--mqtt-url={service.mqtt_url}"]
    run = subprocess.run([sys.executable, "-m", "fqrs", *arguments], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "6 accepted, 0 rejected, 6 results on the EHR topic, 0 unanswered" in run.stdout
    assert "of 6 ECGs with notches" in run.stdout


def test_it_is_closed_to_the_network_and_its_data_to_other_users(service):
    listening = {
        (process.name(), connection.laddr.ip)
        for process in children(service)
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }
    assert {address for _, address in listening} == {LOOPBACK}
    assert not any("valkey" in name for name, _ in listening)
    assert stat.S_IMODE(service.data_dir.stat().st_mode) == 0o700
    with pytest.raises(SettingsError, match="in use by another"):
        DataFolder(service.data_dir).claim()


def test_every_child_that_dies_is_restarted(service, tmp_path):
    victims = children(service)
    for victim in victims:
        victim.kill()
    eventually(lambda: all(map(is_gone, victims)))
    service.wait_until_ready()
    (tmp_path / "ecg").write_bytes(to_message(synthetic_ecg(7)))
    assert command(service, "send", tmp_path / "ecg").exit_code == 0


def test_an_acknowledged_ecg_survives_sigkill_and_no_stop_leaves_an_orphan():
    recording = synthetic_ecg(8, meta=simulated_patient("durable"))
    with ServeProcess(workers=0) as service:
        with MqttUser(service.mqtt_port, RESULTS, RECEIPTS, client_id="ehr") as user:
            user.publish("ecg/in/c7", to_message(recording))
            user.wait_for(RECEIPTS, status="accepted")
        orphans = children(service)
        service.kill()
        eventually(lambda: all(map(is_gone, orphans)))
        assert "No `fqrs serve` is running" in command(service, "status").stderr

        service.command.append("--workers=1")
        service.start()
        with MqttUser(service.mqtt_port, RESULTS, client_id="ehr") as user:
            assert user.wait_for(RESULTS)["ecg_id"] == recording.ecg_id
        orphans = children(service)
        assert service.stop(signal.SIGINT) == 0
        assert all(map(is_gone, orphans))
        assert "Traceback" not in service.log


@pytest.mark.parametrize(
    ("settings", "message"),
    [({}, "is already in use"), ({"model": "nonesuch"}, "The worker could not start")],
    ids=["taken port", "unknown model"],
)
def test_a_start_that_cannot_succeed_says_why(settings, message):
    service = ServeProcess(**settings)
    with socket.create_server((LOOPBACK, 0 if settings else service.mqtt_port)):
        try:
            assert service.start(wait=False).process.wait(120) == 2
            assert message in service.log
            assert "Traceback" not in service.log
        finally:
            service.close()


def test_a_data_folder_of_a_later_version_is_refused(tmp_path):
    (tmp_path / "fqrs-data-version").write_text("2\n")
    with pytest.raises(SettingsError, match="later fqrs"):
        DataFolder(tmp_path).claim()


def test_the_demo_shows_both_paths_and_ignores_the_users_settings(tmp_path):
    run = subprocess.run(
        [sys.executable, "-m", "fqrs", "demo"],
        env=clean_environment(mqtt_result_topic="off"),
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert (run.returncode, run.stderr) == (0, "")
    for expected in ("patient 642341", "(fragmented)", "kept as a dead letter", "The cart got AA", "ORU^R01"):
        assert expected in run.stdout


def test_it_starts_after_a_power_cut_has_zeroed_the_last_write_and_keeps_what_it_cuts():
    with ServeProcess(workers=0) as process:
        with MqttUser(process.mqtt_port, RECEIPTS) as cart:
            cart.publish("ecg/in/c7", to_message(synthetic_ecg(1)))
            ecg_id = cart.wait_for(RECEIPTS)["ecg_id"]
        running = children(process)
        process.kill()
        eventually(lambda: all(map(is_gone, running)))
        with next(process.data_dir.glob("redis/*/*.incr.aof")).open("ab") as file:
            file.write(TORN_WRITE)
        process.start()
        assert http_get(process.http_port, f"/v1/ecgs/{ecg_id}")[0] == 202
        assert any(copy.read_bytes().endswith(TORN_WRITE) for copy in process.data_dir.glob("salvage/*"))
