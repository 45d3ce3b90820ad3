"""A full Redis, lost replies, a clock that steps, and results out of their line."""

import json
import os

import pytest

from fqrs_shared.errors import RejectionError
from fqrs_shared.leads import STANDARD_LEADS
from fqrs_shared.metadata import Notice
from fqrs_shared.recording import Recording
from fqrs_shared.store.connection import NoRoomError
from tests.store.helpers import CART, delivered, ecg, score_all

BAD = Notice(code="bad", message="Bad.")
HOUR_S = 3600


@pytest.fixture
def with_reports(store):
    """Forty of 40 kB. Gives a function that leaves Redis this much room."""
    for number in range(40):
        store.jobs.submit(ecg(number, samples=20_000), CART)
    score_all(store)
    limit = store.redis.config_get("maxmemory")["maxmemory"]

    def leave(free_bytes):
        memory = store.redis.info("memory")
        used_bytes = memory["used_memory"] - memory["mem_not_counted_for_evict"]
        store.redis.config_set("maxmemory", used_bytes + free_bytes)

    yield leave
    store.redis.config_set("maxmemory", limit)


def reports(store):
    return store.redis.zcard(store.key("evidence"))


def test_junk_that_does_not_fit_is_noted_without_its_content_and_costs_no_report(store, with_reports):
    with_reports(2_000_000)
    letter, _ = store.dead_letters.add_input(os.urandom(5_000_000), CART, BAD, {}, None)
    assert (letter.size_bytes, store.dead_letters.payload(letter.id), reports(store)) == (5_000_000, b"", 40)
    assert "no room" in store.dead_letters.get(letter.id).message


def test_a_large_ecg_waits_for_room_unless_it_could_never_fit(store, with_reports):
    with_reports(1_000_000)
    long = ecg(99, samples=300_000)
    twelve = Recording(
        {lead: ecg(n, samples=300_000).leads["I"] for n, lead in enumerate(STANDARD_LEADS)}, 500
    )
    with pytest.raises(RejectionError, match="too large"):
        store.jobs.submit(twelve, CART)
    with_reports(-50_000)
    for _ in range(3):
        with pytest.raises(NoRoomError):
            store.jobs.submit(long, CART)
    assert reports(store) == 40


def test_an_ordinary_ecg_displaces_large_junk_first_and_then_few_reports(store, with_reports):
    store.dead_letters.add_input(os.urandom(1_500_000), CART, BAD, {}, None)
    with_reports(-100_000)
    store.jobs.submit(ecg(100), CART)
    assert (list(store.dead_letters), reports(store)) == ([], 40)
    with_reports(-100_000)
    store.jobs.submit(ecg(101), CART)
    assert 28 <= reports(store) < 40


def test_only_failures_and_deaths_count_against_an_ecg(store):
    store.jobs.submit(ecg(), CART)
    assert [store.jobs.take("w1").attempt for _ in range(8)] == [1] * 8
    failed = store.jobs.take("w1")
    assert [store.jobs.take("w1", failed).attempt for _ in range(3)] == [2] * 3
    store.members.leave("w1")
    assert store.jobs.take("w2").attempt == 3
    # It was only cut off, and is back.
    store.members.heartbeat("worker", "w1", {})
    assert store.jobs.take("w2", store.jobs.take("w2")).attempt == 3


def test_a_step_back_of_the_clock_lengthens_no_lease_and_shortens_none(open_store):
    store, patient = open_store(lease_s=5), open_store(lease_s=300)
    store.members.heartbeat("gateway", "dead", {})
    patient.members.heartbeat("worker", "slow", {})
    record = json.loads(store.redis.hget(store.key("members"), "dead"))
    record |= {name: record[name] + HOUR_S for name in ("started_at", "last_seen_at")}
    store.redis.hset(store.key("members"), "dead", json.dumps(record))
    store.redis.zincrby(store.key("leases"), HOUR_S, "dead")
    store.members.heartbeat("gateway", "new", {})
    now, leases = store.status().at, dict(store.redis.zrange(store.key("leases"), 0, -1, withscores=True))
    assert leases[b"dead"] <= now + 5
    assert leases[b"slow"] > now + 200
    assert all(member.started_at <= now for member in store.members.alive())


@pytest.mark.parametrize(("error", "backlog", "unheard"), [("broker_dropped", 3, 0), (None, 0, 3)])
def test_parked_results_come_again_and_only_owed_ones_outlast_the_retention(store, error, backlog, unheard):
    store.deliveries.register(["ehr"])
    for number in range(3):
        store.jobs.submit(ecg(number), CART)
    ids = [job.ecg_id for job in score_all(store)]
    store.deliveries.park("ehr", store.deliveries.take("ehr", "g1"), error)
    (state,) = store.destinations()
    assert (state.backlog, state.unheard, state.error, delivered(store)) == (backlog, unheard, error, [])
    assert (store.redis.ttl(store.key("result", ids[0])) == -1) == bool(error)
    first, _ = store.deliveries.first_parked("ehr")
    store.deliveries.unpark("ehr", first)
    assert sorted([first.ecg_id, *(each.ecg_id for each in delivered(store))]) == sorted(ids)
    assert all(store.redis.ttl(store.key("result", ecg_id)) > 0 for ecg_id in ids)
    assert (store.destinations()[0].error, store.deliveries.first_parked("ehr")) == (None, None)


def test_an_owed_result_that_has_expired_becomes_a_dead_letter(store):
    store.jobs.submit(ecg(), CART)
    (job,) = score_all(store)
    store.redis.delete(store.key("result", job.ecg_id))
    store.deliveries.park("ehr", store.deliveries.take("ehr", "g1"), "broker_dropped")
    assert [(x.kind, x.code, x.ecg_id) for x in store.dead_letters] == [
        ("refused", "broker_dropped", job.ecg_id)
    ]


def test_a_held_input_passes_on_from_a_dead_gateway_and_leaves_nothing(store):
    payload = os.urandom(1000)
    assert store.inputs.hold(payload, "ward/7")
    assert store.inputs.hold(payload, "ward/7")
    assert store.inputs.take("g1").payload == payload
    assert store.inputs.take("g2") is None
    store.members.leave("g1")
    held = store.inputs.take("g2")
    assert (held.cart, held.payload) == ("ward/7", payload)
    store.inputs.release(held)
    assert store.redis.keys("*input*") == []
