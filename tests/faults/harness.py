"""Breaks a loaded service of real processes in every way, and counts what became of each ECG.

A killed process is started again, as systemd or Kubernetes would. Nothing else helps the service recover.
"""

import random
import signal
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from fqrs_gateway.transports.mqtt.settings import MqttSettings
from fqrs_shared.network import free_port
from fqrs_shared.store import Store, StoreSettings
from tests.faults import quiet
from tests.faults.link import Link
from tests.faults.peers import Share
from tests.faults.traffic import ROGUE_CART, Carts, Ecgs, Ehr
from tests.support.servers import (
    EmbeddedBroker,
    EmbeddedRedis,
    GatewayProcess,
    Mosquitto,
    SystemRedis,
    WorkerProcess,
)
from tests.support.waiting import eventually

SERVERS = {"embedded": (EmbeddedRedis, EmbeddedBroker), "system": (SystemRedis, Mosquitto)}
LEASE_S = 2.0
RECOVERY_TIMEOUT_S = 90.0


@dataclass
class Report:
    sent: int = 0
    acknowledged: int = 0
    # Acknowledged, but missing at a destination.
    lost: int = 0
    # Deliveries whose order or values were not those of their patient's ECG.
    on_wrong_patient: int = 0
    # ECGs with several ids, and ids with several ECGs.
    id_conflicts: int = 0
    dead_letters: int = 0
    repeated_deliveries: dict = field(default_factory=dict)
    # For each fault, the times from its start until every ECG sent so far was at every destination.
    recovery_s: dict = field(default_factory=lambda: defaultdict(list))

    @property
    def passed(self):
        flaws = self.lost + self.on_wrong_patient + self.id_conflicts + self.dead_letters
        return self.acknowledged == self.sent and not flaws


class Gateway(GatewayProcess):
    def __init__(self, **settings):
        self.dicom_port = free_port()
        super().__init__(mllp_port=free_port(), dicom_port=self.dicom_port, **settings)


class Service:
    """The processes under test, and the faults. Each fault is a context manager that lasts as it does."""

    lease_s, patience_s = LEASE_S, RECOVERY_TIMEOUT_S

    def __init__(self, running, servers, ecgs, gateways, rng):
        self._rng, self.servers, self.ecgs = rng, servers, ecgs
        self.redis, self.broker = (running.enter_context(kind()) for kind in SERVERS[servers])
        self.ehr = Ehr(ecgs, self.broker.port)
        running.callback(self.ehr.go_down)
        self.broker_link = running.enter_context(Link(self.broker.url))
        self.workers_link = running.enter_context(Link(self.redis.url))
        # As `fqrs serve` sets it, or else the default.
        self.settle_s = 0 if servers == "embedded" else MqttSettings.model_fields["mqtt_settle_s"].default
        settings = {
            "redis_url": self.redis.url,
            "lease_s": LEASE_S,
            "mqtt_url": self.broker_link.url,
            "mqtt_sessions": gateways,
            "mqtt_settle_s": self.settle_s,
            "ehr_mllp_url": self.ehr.mllp_url,
            "ehr_fhir_url": self.ehr.fhir_url,
        }
        share = Share(running)
        self.workers = [WorkerProcess(redis_url=self.workers_link.url, lease_s=LEASE_S) for _ in range(2)]
        self.gateways = [Gateway(**settings, **share.settings) for _ in range(gateways)]
        for part in self.workers + self.gateways:
            running.callback(part.close)
            part.start(wait=False)
        self.wait_until_ready()
        self.carts = running.enter_context(Carts(ecgs, self.broker.port, self.gateways, share))
        self.store = Store(StoreSettings(redis_url=self.redis.url))
        running.callback(self.store.close)

    def wait_until_ready(self):
        for process in (self.redis, self.broker, *self.workers, *self.gateways):
            process.wait_until_ready()

    def kill_a_worker(self):
        return self._killed(self._rng.choice(self.workers))

    def kill_a_gateway(self):
        return self._killed(self._rng.choice(self.gateways))

    def kill_redis(self):
        return self._killed(self.redis)

    def kill_the_broker(self):
        return self._killed(self.broker)

    def kill_everything(self):
        return self._killed(self.redis, self.broker, *self.workers, *self.gateways)

    @contextmanager
    def _killed(self, *processes):
        for process in processes:
            process.send_signal(signal.SIGKILL)
        for process in processes:
            process.process.wait()
        yield
        time.sleep(self._rng.uniform(0, 0.5))
        for process in self._rng.sample(processes, len(processes)):
            process.start(wait=False)

    @contextmanager
    def freeze_a_worker(self):
        """Until its lease has ended and the other has done its work. Then it wakes with a stale result."""
        worker = self._rng.choice(self.workers)
        worker.send_signal(signal.SIGSTOP)
        yield
        while not self._holds_a_job(worker) and not self.is_settled():
            worker.send_signal(signal.SIGCONT)
            time.sleep(0.005)
            worker.send_signal(signal.SIGSTOP)
        eventually(lambda: len(self.store.status().workers) == 1 and self.is_settled(), RECOVERY_TIMEOUT_S)
        worker.send_signal(signal.SIGCONT)

    def _holds_a_job(self, worker):
        holders = self.store.redis.xpending(self.store.key("jobs", "live"), "workers")["consumers"]
        return any(f"-{worker.process.pid}-".encode() in holder["name"] for holder in holders)

    @contextmanager
    def take_the_ehr_down(self):
        self.ehr.go_down()
        yield
        eventually(lambda: any(each.error and each.backlog for each in self.store.status().destinations))
        self.ehr.come_up()

    @contextmanager
    def resend_messages(self):
        earlier = sorted(self.carts.acknowledged.copy())
        self.carts.send(self._rng.sample(earlier, min(len(earlier), 30)))
        yield

    @contextmanager
    def fill_redis(self):
        """Until a sender has been told to wait, and the workers have emptied the queue regardless."""
        client, before = self.store.redis, self.carts.pushed_back
        limit = client.config_get("maxmemory")["maxmemory"]
        client.config_set("maxmemory", 1)
        yield
        eventually(lambda: self.carts.pushed_back > before and not self.store.status().queues["live"].waiting)
        client.config_set("maxmemory", limit)

    def is_settled(self):
        return not self.carts.outstanding and not self.ehr.missing(self.carts.acknowledged.copy())


LOUD_FAULTS = (
    Service.kill_a_worker,
    Service.kill_a_gateway,
    Service.kill_redis,
    Service.kill_the_broker,
    Service.kill_everything,
    Service.freeze_a_worker,
    Service.take_the_ehr_down,
    Service.resend_messages,
    Service.fill_redis,
)
FAULTS = (*LOUD_FAULTS, *quiet.FAULTS)
# Each half of a fault's ECGs must include every transport.
MIN_ECGS_PER_FAULT = 12


def run(
    servers, *, ecgs, faults=FAULTS, rounds=1, gateways=1, seed=0, on_fault=lambda name, recovery_s: None
):
    """Every fault `rounds` times in a seeded order, with the ECGs spread evenly over them."""
    rng, report = random.Random(seed), Report()
    faults = [fault for fault in faults if servers == "system" or fault not in quiet.MOSQUITTO_ONLY]
    schedule = [fault for _ in range(rounds) for fault in rng.sample(faults, len(faults))]
    if ecgs < MIN_ECGS_PER_FAULT * len(schedule):
        raise ValueError(f"{rounds} rounds need {MIN_ECGS_PER_FAULT * len(schedule)} ECGs or more.")
    with ExitStack() as running:
        service = Service(running, servers, Ecgs(seed), gateways, rng)
        for step, fault in enumerate(schedule):
            numbers = range(report.sent, ecgs * (step + 1) // len(schedule))
            report.sent += len(numbers)
            recovery_s = _strike(service, fault, numbers, rng)
            on_fault(fault.__name__, recovery_s)
            if recovery_s is None:
                break
            report.recovery_s[fault.__name__].append(recovery_s)
        _count(service, report)
    return report


def _strike(service, fault, numbers, rng):
    """In the middle of a burst; a second burst follows while the fault lasts. None if it never recovers."""
    first, second = numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]
    service.carts.send(first)
    enough = rng.uniform(0.3, 0.9) * len(first)
    eventually(lambda: len(service.carts.acknowledged.intersection(first)) >= enough, RECOVERY_TIMEOUT_S)
    struck = time.monotonic()
    with fault(service):
        service.carts.send(second)
    try:
        eventually(service.is_settled, RECOVERY_TIMEOUT_S)
    except AssertionError:
        return None
    recovery_s = time.monotonic() - struck
    service.wait_until_ready()
    return recovery_s


def _count(service, report):
    ehr, acknowledged = service.ehr, service.carts.acknowledged
    pairs = {(n, ecg_id) for got in ehr.deliveries.values() for n, ids in list(got.items()) for ecg_id in ids}
    report.acknowledged = len(acknowledged)
    report.lost = len(ehr.missing(acknowledged))
    report.on_wrong_patient = len(ehr.wrong)
    report.id_conflicts = 2 * len(pairs) - len({n for n, _ in pairs}) - len({ecg_id for _, ecg_id in pairs})
    report.dead_letters = sum(letter.cart != ROGUE_CART for letter in service.store.dead_letters)
    for name, got in ehr.deliveries.items():
        report.repeated_deliveries[name] = sum(len(ids) - 1 for ids in list(got.values()))
