"""Inputs that cost much once they are read, and those that kill their reader."""

import gzip
import sys

import numpy as np
import pytest

from fqrs_gateway.formats import NO_HINTS, to_message
from fqrs_gateway.intake import admission, isolation
from fqrs_gateway.intake.suspects import KILLS_GATEWAY, MAX_DEATHS
from fqrs_gateway.transports.budget import FREE_BYTES, SHARED_BYTES, Budget
from fqrs_shared.errors import CostlyInputError
from fqrs_shared.store.inputs import input_id
from tests.formats.costly import RARE_LETTER, largest_message
from tests.store.helpers import CART, ecg

ORDINARY = to_message(ecg(1))


def packed(message):
    return gzip.compress(message + b" " * 5_000_000, 1, mtime=0)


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


HOARDER = "import time; kept = b'x' * 2**27; time.sleep(600)"


@pytest.mark.parametrize(
    ("program", "timeout_s", "code", "cause"),
    [
        (HOARDER, 60, "input_too_large", "100 MiB of memory"),
        (
            f"import subprocess, sys; subprocess.run([sys.executable, '-Sc', {HOARDER!r}])",
            60,
            "input_too_large",
            "100 MiB",
        ),
        ("import time; time.sleep(600)", 0.1, KILLS_GATEWAY, "over 0.1 s"),
    ],
)
def test_a_reader_past_its_limits_is_ended_and_the_input_is_kept(
    intake, monkeypatch, program, timeout_s, code, cause
):
    monkeypatch.setattr(isolation, "_COMMAND", (sys.executable, "-Sc", program))
    monkeypatch.setattr(isolation, "MAX_READER_MIB", 100)
    monkeypatch.setattr(isolation, "_TIMEOUT_S", timeout_s)
    receipt = intake.submit(packed(ORDINARY), CART)
    assert receipt.reason.code == code
    assert cause in receipt.reason.message
    assert intake.store.dead_letters.payload(receipt.dead_letter_id) == packed(ORDINARY)


def test_the_largest_message_fits_the_reader_with_fractions_gaps_and_a_rare_letter():
    recording = isolation.decode_apart(largest_message("-1.5,null,1.5,7.5", RARE_LETTER), NO_HINTS)
    assert (recording.duration_s, recording.meta.patient.family_name) == (600, RARE_LETTER)
    np.testing.assert_array_equal(recording.leads["V6"][-4:], [-1.5, np.nan, 1.5, 7.5])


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
