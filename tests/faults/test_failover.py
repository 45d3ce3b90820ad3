"""A real Sentinel failover under a running gateway and worker."""

import signal
from contextlib import ExitStack, closing

import pytest
import redis

from fqrs.hl7_receiver import Hl7Receiver
from fqrs.simulation import simulated_patient
from fqrs_gateway.encodings.cart_message import encode_attachment
from fqrs_gateway.formats import to_message
from fqrs_gateway.transports.mllp import MllpClient
from fqrs_shared.network import LOOPBACK, free_port
from fqrs_shared.store import Store, StoreSettings, StoreUnavailableError
from tests.store.helpers import CART, ecg
from tests.support.servers import GatewayProcess, Process, SystemRedis, WorkerProcess, accepts, installed
from tests.support.waiting import eventually

QUICK_SYNC = ("--repl-diskless-sync-delay", "0")


class Sentinel(Process):
    def __init__(self, master):
        program = installed("redis-server")
        super().__init__()
        self.port = free_port()
        (self.folder / "sentinel.conf").write_text(
            f"bind {LOOPBACK}\nport {self.port}\ndir {self.folder}\n"
            f"sentinel monitor ecg {LOOPBACK} {master.port} 1\n"
            "sentinel down-after-milliseconds ecg 1500\nsentinel failover-timeout ecg 5000\n"
        )
        self.command = [program, str(self.folder / "sentinel.conf"), "--sentinel"]

    def is_ready(self):
        return accepts(self.port)

    def linked_replicas(self):
        with redis.Redis(LOOPBACK, self.port, protocol=2) as client:
            return sum(each["master-link-status"] == "ok" for each in client.sentinel_slaves("ecg"))


def replica_of(master, running):
    replica = running.enter_context(SystemRedis("--replicaof", LOOPBACK, str(master.port), *QUICK_SYNC))
    with redis.Redis.from_url(replica.url, protocol=2) as client:
        eventually(lambda: client.info("replication")["master_link_status"] == "up")
    return replica


def test_no_acknowledged_ecg_is_lost_when_the_master_dies():
    with ExitStack() as running:
        master = running.enter_context(SystemRedis(*QUICK_SYNC))
        for _ in range(2):
            replica_of(master, running)
        sentinel = running.enter_context(Sentinel(master))
        heard = []
        ehr = running.enter_context(closing(Hl7Receiver(heard.append)))
        settings = {"redis_url": f"redis+sentinel://{LOOPBACK}:{sentinel.port}/ecg", "lease_s": 2}
        worker = WorkerProcess(["tests.service.faulty_worker"], **settings)
        gateway = GatewayProcess(
            mllp_port=free_port(), ehr_mllp_url=ehr.url, redis_wait_replicas=1, **settings
        )
        running.enter_context(worker)
        running.enter_context(gateway)
        cart = running.enter_context(MllpClient(LOOPBACK, gateway.mllp_port))
        eventually(lambda: sentinel.linked_replicas() == 2)

        outcomes = set()

        def accepted(number):
            meta = simulated_patient(f"{number}-x").model_copy(update={"acquired_at": None})
            outcome = cart.exchange(
                encode_attachment(to_message(ecg(number).with_meta(**dict(meta))), meta)
            ).outcome
            outcomes.add(outcome)
            return outcome == "accepted"

        for number in range(30):
            if number == 10:
                worker.send_signal(
                    signal.SIGSTOP
                )  # So that the queue holds acknowledged ECGs at the failure.
            if number == 20:
                master.kill()
                worker.send_signal(signal.SIGCONT)
            eventually(lambda number=number: accepted(number))
        eventually(lambda: all(f"SIM-{number}-x".encode() in b"".join(heard) for number in range(30)))
        assert outcomes == {"accepted", "retry"}
        assert "+switch-master" in sentinel.log


def test_nothing_is_acknowledged_that_no_replica_holds_not_even_as_a_duplicate(monkeypatch):
    monkeypatch.setattr("fqrs_shared.store.connection._REPLICA_TIMEOUT_MS", 100)
    with ExitStack() as running:
        master = running.enter_context(SystemRedis(*QUICK_SYNC))
        store = running.enter_context(
            closing(Store(StoreSettings(redis_url=master.url, redis_wait_replicas=1)))
        )
        for _ in range(2):
            with pytest.raises(StoreUnavailableError, match="0 of 1 Redis replicas"):
                store.jobs.submit(ecg(), CART)
        monkeypatch.setattr("fqrs_shared.store.connection._REPLICA_TIMEOUT_MS", 9_000)
        replica = replica_of(master, running)
        assert store.jobs.submit(ecg(), CART) is True
        with closing(Store(StoreSettings(redis_url=replica.url))) as copy:
            assert copy.jobs.is_waiting(ecg().ecg_id)
