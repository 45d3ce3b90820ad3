import subprocess
import sys

import pytest

from fqrs_shared.metadata import Patient
from fqrs_shared.network import free_port
from tests.store.helpers import CART, ecg
from tests.support.servers import EmbeddedRedis, WorkerProcess, http_get
from tests.support.waiting import eventually


def faulty_worker(redis_server, **settings):
    return WorkerProcess(["tests.service.faulty_worker"], redis_url=redis_server.url, lease_s=1, **settings)


@pytest.mark.parametrize("fault", ["crash", "hang", "raise"])
def test_a_poison_ecg_is_set_aside_and_its_neighbours_are_scored(redis_server, store, fault):
    ecgs = [ecg(1), ecg(2).with_meta(patient=Patient(id=fault, family_name="Doe")), ecg(3)]
    with faulty_worker(redis_server, max_attempts=2, job_timeout_s=0.5) as worker:
        for recording in ecgs:
            store.jobs.submit(recording, CART)
        restarts = 0

        def all_done():
            nonlocal restarts
            if not worker.running:
                restarts += 1
                worker.start(wait=False)
            return not any(store.jobs.is_waiting(recording.ecg_id) for recording in ecgs)

        eventually(all_done)
        assert restarts == (0 if fault == "raise" else 2)
        assert "Doe" not in worker.log
    results = [store.results.get(recording.ecg_id).result for recording in ecgs]
    assert [result.status for result in results] == ["scored", "rejected", "scored"]
    assert (results[1].reason.code, results[1].patient.id) == ("analysis_failed", fault)
    assert [(letter.kind, letter.ecg_id) for letter in store.dead_letters] == [("poison", ecgs[1].ecg_id)]


def test_the_time_limit_is_for_each_ecg_and_not_for_a_run_of_them_or_a_rest():
    program = """
import time
from fqrs_worker.watchdog import Watchdog
watchdog = Watchdog(1)
watchdog.start()
for _ in range(100):
    with watchdog.watching():
        time.sleep(0.02)
time.sleep(1.6)
print("alive", flush=True)
with watchdog.watching():
    sum(range(10**12))  # Holds the interpreter.
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60)
    assert (ended.stdout, ended.returncode) == ("alive\n", 1)
    assert "Timeout" in ended.stderr


def test_the_ecg_in_hand_is_finished_before_the_worker_stops(redis_server, store):
    slow, later = ecg(1, "slow"), ecg(2)
    with faulty_worker(redis_server) as worker:
        store.jobs.submit(slow, CART)
        eventually(lambda: store.status().queues["live"].in_progress)
        worker.process.terminate()
        eventually(lambda: http_get(worker.probe_port, "/readyz")[0] != 200)
        store.jobs.submit(later, CART)
        assert worker.process.wait(60) == 0
    assert store.results.get(slow.ecg_id).result.status == "scored"
    assert store.status().workers == []
    assert store.jobs.take("next").attempt == 1


def test_workers_with_the_same_settings_take_successive_ports(redis_server, store):
    port = free_port()
    with faulty_worker(redis_server, metrics_port=port), faulty_worker(redis_server, metrics_port=port):
        eventually(lambda: len(store.status().workers) == 2)
        ports = {worker.details["metrics_port"] for worker in store.status().workers}
        assert [http_get(each, "/healthz")[0] for each in ports] == [200, 200]


def test_a_worker_waits_for_redis_and_warns_if_it_is_not_durable():
    redis_server = EmbeddedRedis("--appendonly", "no")
    worker = faulty_worker(redis_server)
    try:
        worker.start(wait=False)
        eventually(lambda: "Cannot reach Redis" in worker.log)
        assert [http_get(worker.probe_port, path)[0] for path in ("/healthz", "/readyz")] == [200, 503]
        redis_server.start()
        assert "Set appendonly yes" in worker.wait_until_ready().log
    finally:
        worker.close()
        redis_server.close()
