"""Damaged files of the servers, and the runbook's repairs."""

import os
import random
import time

import pytest
from typer.testing import CliRunner

from fqrs.cli import app
from fqrs.embedded import salvage, subscription_state
from fqrs.embedded.append_only_file import DamagedQueueError, cut_torn_tail, damaged_stretches
from fqrs.embedded.data_folder import DataFolder
from fqrs_shared.store import Store, StoreSettings
from tests.store.helpers import CART, ecg
from tests.support.hospital import MqttUser
from tests.support.servers import EmbeddedBroker, Mosquitto, SystemRedis
from tests.support.waiting import eventually


def command(*words):
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(word), word) for word in words)


def transaction(value):
    return command(b"MULTI") + command(b"SET", b"k", value) + command(b"DEL", b"j") + command(b"EXEC")


def test_a_write_that_is_torn_anywhere_is_found_whole():
    rng = random.Random(3)
    sound = command(b"SELECT", b"0") + b"#TS:1\r\n" + transaction(rng.randbytes(50) + command(b"EXEC"))
    last = transaction(rng.randbytes(50))
    assert list(damaged_stretches(sound + last)) == []
    for kept in range(len(last)):
        for filler in (b"", bytes(len(last) - kept), bytes(4096)):
            if torn := last[:kept] + filler:
                assert list(damaged_stretches(sound + torn)) == [slice(len(sound), len(sound + torn))]


def test_damage_in_the_middle_is_left_to_a_person_and_costs_only_what_it_hit():
    with SystemRedis() as server:
        store = Store(StoreSettings(redis_url=server.url))
        (path,) = server.folder.glob("*/*.incr.aof")
        ends = []
        for number in range(4):
            store.jobs.submit(ecg(number), CART)
            ends.append(path.stat().st_size)
        server.kill()
        with path.open("r+b") as file:
            file.seek(ends[1] + 10)
            file.write(bytes(200))
        damaged = path.read_bytes()
        with pytest.raises(DamagedQueueError, match="fqrs repair-queue"):
            cut_torn_tail(server.folder, server.folder / "salvage")
        assert path.read_bytes() == damaged
        assert CliRunner().invoke(app, ["repair-queue", "--redis-dir", str(server.folder)]).exit_code == 0
        (copy,) = (server.folder / "salvage").iterdir()
        assert copy.read_bytes() == damaged[ends[1] : ends[2]]
        server.start()
        store.close()
        assert [store.jobs.is_waiting(ecg(number).ecg_id) for number in range(4)] == [True, True, False, True]
        store.close()


def queue_results(broker):
    with MqttUser(broker.port, "results", client_id="ehr"):
        pass
    with MqttUser(broker.port, "nothing") as gateway:
        for number in range(3):
            gateway.publish("results", b"%d" % number * 3000).wait_for_publish(30)


@pytest.mark.parametrize("kept", [0, 1], ids=["zeroed", "zeroed tail"])
def test_the_embedded_broker_keeps_its_queue_through_zeroed_files_of_which_copies_are_kept(kept):
    with EmbeddedBroker() as broker:
        queue_results(broker)
        broker.kill()
        (block,) = broker.folder.glob("**/$MQTT_msgs/msgs/*.blk")
        with block.open("ab") as file:
            file.write(b"\x00\x01\x00\x00torn" + bytes(1000))
        for state in broker.folder.glob("**/$MQTT_msgs/obs/*/o.dat"):
            state.write_bytes(state.read_bytes()[:kept] + bytes(8))
        broker.start()
        with MqttUser(broker.port, "results", client_id="ehr") as ehr:
            eventually(lambda: {message.payload[:1] for message in ehr.messages} == {b"0", b"1", b"2"})
        copies = [copy.read_bytes() for copy in (broker.folder / "salvage").iterdir()]
        assert any(b"torn" in copy for copy in copies)


def test_subscriptions_work_again_once_the_embedded_brokers_queue_is_beyond_repair():
    with EmbeddedBroker() as broker:
        queue_results(broker)
        broker.kill()
        next(broker.folder.glob("**/$MQTT_msgs/meta.inf")).write_bytes(bytes(500))
        broker.start()
        queue_results(broker)
        with MqttUser(broker.port, "results", client_id="ehr") as ehr:
            eventually(lambda: len(ehr.messages) == 3, 20)
        copies = broker.folder / "salvage"
        salvage.forget_old(copies, 60)
        assert any(b"2" * 3000 in block.read_bytes() for block in copies.glob("**/*.blk"))
        salvage.forget_old(copies, -1)
        assert not any(copies.iterdir())


def leave_unacknowledged(broker):
    """Gives the subscription's state, once the broker has noted the three that the EHR never confirmed."""
    queue_results(broker)
    ehr = MqttUser(broker.port, "results", client_id="ehr")
    ehr.client.manual_ack_set(True)
    with ehr:
        states = list(broker.folder.glob("**/$MQTT_msgs/obs/*/o.dat"))
        (state,) = eventually(lambda: [each for each in states if each.read_bytes()[6:7] == b"\3"])
        broker.kill()
    return state


def test_what_was_unacknowledged_when_the_clock_stepped_back_is_sent_again_and_any_tear_is_found():
    with EmbeddedBroker() as broker:
        state = leave_unacknowledged(broker)
        sound = state.read_bytes()
        assert subscription_state.mended(sound, time.time()) == sound
        for kept in range(len(sound)):
            assert (
                subscription_state.mended(sound[:kept], time.time()) == subscription_state.NOTHING_DELIVERED
            )
        # The five bytes of its time, a day ahead.
        ahead = 2 * (int(time.time()) + 86_400)
        spelt = bytes(ahead >> 7 * place & 0x7F | 0x80 * (place < 4) for place in range(5))
        state.write_bytes(sound[:7] + spelt + sound[12:])
        broker.start()
        with MqttUser(broker.port, "results", client_id="ehr") as ehr:
            eventually(lambda: {message.payload[:1] for message in ehr.messages} == {b"0", b"1", b"2"}, 20)


def test_a_zeroed_version_mark_is_not_taken_for_a_later_version(tmp_path):
    (tmp_path / "fqrs-data-version").write_bytes(bytes(2))
    os.close(DataFolder(tmp_path).claim())
    assert (tmp_path / "fqrs-data-version").read_text() == "1\n"


def test_mosquitto_starts_again_once_its_damaged_database_is_moved_aside():
    with Mosquitto() as broker:
        queue_results(broker)
        broker.stop()
        database = broker.folder / "mosquitto.db"
        database.write_bytes(database.read_bytes()[:5000])
        broker.start(wait=False)
        assert broker.process.wait(60) != 0
        database.rename(database.with_suffix(".db.damaged"))
        broker.start()
        queue_results(broker)
