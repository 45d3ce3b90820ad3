"""Inputs that cost much once they are read, and those that kill their reader."""

import gzip
import sys

import pytest

from fqrs_gateway.formats import to_message
from fqrs_gateway.intake import admission, isolation
from fqrs_gateway.intake.suspects import KILLS_GATEWAY, MAX_DEATHS
from fqrs_gateway.transports.budget import FREE_BYTES, SHARED_BYTES, Budget
from fqrs_shared.errors import CostlyInputError
from fqrs_shared.store.inputs import input_id
from tests.store.helpers import CART, ecg

ORDINARY = to_message(ecg(1))


def packed(message):
    return gzip.compress(message + b" " * 5_000_000, 1)


def test_a_small_input_that_unpacks_large_is_costly_and_is_read_like_any_other(intake):
    with admission.ordinary_only():
        assert intake.submit(ORDINARY, CART).status == "accepted"
        with pytest.raises(CostlyInputError):
            intake.submit(packed(ORDINARY), CART)
    receipt = intake.submit(packed(ORDINARY), CART)
    assert (receipt.ecg_id, receipt.duplicate) == (ecg(1).ecg_id, True)
    assert intake.store.redis.keys("*readers*") == []


def test_a_costly_rejection_keeps_its_reason_and_its_patient(intake):
    faulty = b'{"patient": {"id": "P9"}, "sampling_rate_hz": 500, "unit": "stone", "leads": {"I": [1, 2]}}'
    here, apart = intake.submit(faulty, CART), intake.submit(packed(faulty), CART)
    assert apart.reason == here.reason
    assert intake.store.results.get(apart.ecg_id).result.patient.id == "P9"


def test_an_ordinary_ecg_passes_while_costly_ones_are_told_to_wait(intake, monkeypatch):
    monkeypatch.setattr(admission, "_PATIENCE_S", 0.01)
    with admission._costly_lane:
        refused = intake.submit(packed(ORDINARY), CART)
        assert (refused.status, refused.reason.code) == ("retry", "busy")
        assert intake.submit(ORDINARY, CART).status == "accepted"


def test_an_input_that_kills_its_reader_becomes_a_dead_letter(intake, monkeypatch):
    monkeypatch.setattr(isolation, "_COMMAND", (sys.executable, "-Sc", "import os; os.kill(os.getpid(), 9)"))
    assert intake.submit(packed(ORDINARY), CART).status == "rejected"
    assert [(each.code, each.cart) for each in intake.store.dead_letters] == [(KILLS_GATEWAY, CART.cart)]


def test_once_a_gateway_has_vanished_even_a_small_killer_is_found_and_can_be_replayed(store, intake):
    store.members.heartbeat("gateway", "vanished", {})
    store.redis.zadd(store.key("leases"), {"vanished": 1})
    store.members.heartbeat("worker", "w1", {})
    for number in range(MAX_DEATHS):
        store.inputs.begin_reading(input_id(ORDINARY, CART.cart), CART, f"dead-{number}", MAX_DEATHS)
    assert intake.submit(to_message(ecg(2)), CART).status == "accepted"
    receipt = intake.submit(ORDINARY, CART)
    assert receipt.reason.code == KILLS_GATEWAY
    assert intake.replay(receipt.dead_letter_id, "ana").ecg_id == ecg(1).ecg_id


def test_all_listeners_share_one_amount_for_large_messages_beside_that_for_ordinary_ones():
    http, mllp = Budget(), Budget()
    assert http.grow("large", SHARED_BYTES)
    assert not mllp.grow("another", 2 * FREE_BYTES)
    assert mllp.grow("another", FREE_BYTES)
    http.release("large")
    assert mllp.grow("another", 2 * FREE_BYTES)
    mllp.release("another")
