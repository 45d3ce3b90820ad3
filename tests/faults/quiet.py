"""Faults that close no connection and end no process by themselves. None needs root.

Each is a context manager that lasts as the fault does, and checks that the fault really took hold.
"""

import json
import os
import resource
import signal
import time
from contextlib import contextmanager

from fqrs.embedded.append_only_file import cut_all_damage
from fqrs_gateway.intake.suspects import KILLS_GATEWAY, MAX_DEATHS
from fqrs_shared.store.inputs import input_id
from fqrs_worker.loop import WorkerSettings
from tests.faults.traffic import ROGUE_CART, TRANSPORTS
from tests.support.hospital import MqttUser
from tests.support.waiting import eventually

TORN_WRITE = b"*1\r\n$5\r\nMULTI\r\n*4\r\n$4\r\nHSET\r\n$9\r\nfqrs:j" + bytes(3000)
CLOCK_STEP_S = 3600


def _mqtt(service):
    return next(each for each in service.store.destinations() if each.name == "mqtt")


def _all_scored(service):
    live = service.store.status().queues["live"]
    return not (service.carts.outstanding or live.waiting or live.in_progress)


def _limit_files(server, size_bytes):
    """To the server, a disk that is full from here."""
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size_bytes, resource.RLIM_INFINITY))


def _appended_file(redis):
    return max(redis.folder.glob("*/*.incr.aof"), key=lambda path: int(path.name.split(".")[-3]))


@contextmanager
def cut_the_brokers_power(service):
    """While the EHR is away, so that the last results exist in the broker's memory alone."""
    service.ehr.go_down()
    yield
    eventually(lambda: _all_scored(service), service.patience_s)
    service.broker_link.is_silent = True
    service.broker.kill()
    time.sleep(service.settle_s + 1)
    service.broker.start()
    service.broker_link.mend()
    service.ehr.come_up()


@contextmanager
def fill_the_brokers_disk(service):
    """While the EHR is away. The broker is then killed with what it could not save."""
    service.ehr.go_down()
    _limit_files(service.broker, 1)
    yield
    eventually(lambda: _mqtt(service).error, service.patience_s)
    service.broker.kill()
    service.broker.start()
    service.ehr.come_up()


@contextmanager
def overflow_the_ehrs_queue(service):
    service.ehr.go_down()
    with service.broker.reconfigured("max_queued_messages 2"):
        yield
        eventually(lambda: _mqtt(service).error == "broker_dropped", service.patience_s)
    service.ehr.come_up()


@contextmanager
def end_the_ehrs_session(service):
    """As an MQTT 5 client without a session expiry interval does whenever it leaves."""
    eventually(service.is_settled, service.patience_s)
    service.ehr.go_down()
    with MqttUser(service.broker.port, "nothing", client_id="ehr", clean=True):
        pass
    yield
    eventually(lambda: _mqtt(service).unheard, service.patience_s)
    service.ehr.come_up()


@contextmanager
def fill_rediss_disk(service):
    """It gives up in the middle of a write."""
    _limit_files(service.redis, 1000)
    yield
    eventually(lambda: not service.redis.running, service.patience_s)
    service.redis.start()


@contextmanager
def tear_rediss_file(service):
    service.redis.kill()
    with _appended_file(service.redis).open("ab") as file:
        file.write(TORN_WRITE)
    yield
    if service.servers == "system":
        assert cut_all_damage(service.redis.folder, service.redis.folder / "salvage")
    service.redis.start()


@contextmanager
def silence_redis(service):
    """Past every lease. The metrics must say so meanwhile."""
    service.redis.send_signal(signal.SIGSTOP)
    until = time.monotonic() + service.lease_s
    yield
    assert "fqrs_redis_up 0" in service.gateways[0].metrics()
    time.sleep(max(0, until - time.monotonic()))
    service.redis.send_signal(signal.SIGCONT)


@contextmanager
def lose_replies_to_workers(service):
    """Those that hold a job, more often than an ECG may fail."""
    link = service.workers_link
    enough = link.replies_lost + len(service.workers) * (WorkerSettings().max_attempts + 1)
    link.max_reply_bytes = 4096
    yield
    eventually(lambda: link.replies_lost >= enough, service.patience_s)
    link.max_reply_bytes = None


@contextmanager
def step_the_clock_back(service):
    """Redis is left with what a gateway would have written before it died, had the clock been ahead."""
    client, key = service.store.redis, service.store.key
    gateway = eventually(lambda: service.store.status().gateways)[-1]
    process = next(each for each in service.gateways if each.process.pid == gateway.details["pid"])
    record = json.loads(client.hget(key("members"), gateway.name))
    process.kill()
    record |= {name: record[name] + CLOCK_STEP_S for name in ("started_at", "last_seen_at")}
    stepped = client.pipeline().hset(key("members"), gateway.name, json.dumps(record))
    stepped.zadd(key("leases"), {gateway.name: record["last_seen_at"] + service.lease_s}).execute()
    yield
    process.start(wait=False)


@contextmanager
def flood_with_large_ecgs(service):
    """On every transport."""
    service.ecgs.large_to_come = set(range(len(TRANSPORTS)))
    yield
    eventually(lambda: not service.ecgs.large_to_come)


@contextmanager
def send_more_than_redis_holds(service):
    """It must be answered, and cost no report."""
    eventually(lambda: _all_scored(service), service.patience_s)
    client, reports = service.store.redis, service.store.key("evidence")
    limit, before = client.config_get("maxmemory")["maxmemory"], client.zcard(reports)
    client.config_set("maxmemory", client.info("memory")["used_memory"] + 4 * 2**20)
    # A quarter of the reports may go for it, so it must be larger than that.
    size_bytes = 6 * 2**20 + int(client.hget(service.store.key("sizes"), "evidence")) // 7
    service.carts.send_rogue(os.urandom(min(size_bytes, 31 * 2**20)))
    eventually(service.carts.rogue_receipt, service.patience_s)
    assert client.zcard(reports) >= 0.74 * before
    client.config_set("maxmemory", limit)
    yield


@contextmanager
def send_what_kills_gateways(service):
    """Every gateway that begins to read it is killed."""
    payload = os.urandom(16) + bytes(5 * 2**20)
    readers, dead = service.store.key("readers", input_id(payload, ROGUE_CART)), set()
    service.carts.send_rogue(payload)
    yield

    def kill_its_readers():
        for reader in service.store.redis.smembers(readers) - dead:
            dead.add(reader)
            gateway = next(each for each in service.gateways if f"-{each.process.pid}-".encode() in reader)
            gateway.kill()
            gateway.start(wait=False)
        return service.carts.rogue_receipt()

    assert eventually(kill_its_readers, 2 * service.patience_s)["reason"]["code"] == KILLS_GATEWAY
    assert len(dead) == MAX_DEATHS


# The embedded broker has no limit for one client, and MQTT 3.1.1 cannot say that nobody subscribes.
MOSQUITTO_ONLY = (overflow_the_ehrs_queue, end_the_ehrs_session)
FAULTS = (
    cut_the_brokers_power,
    fill_the_brokers_disk,
    *MOSQUITTO_ONLY,
    fill_rediss_disk,
    tear_rediss_file,
    silence_redis,
    lose_replies_to_workers,
    step_the_clock_back,
    flood_with_large_ecgs,
    send_more_than_redis_holds,
    send_what_kills_gateways,
)
