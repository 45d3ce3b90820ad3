from contextlib import contextmanager

from fqrs_gateway.delivery.destination import RefusedError, RetryLaterError
from fqrs_gateway.delivery.dispatcher import Dispatcher
from tests.store.helpers import CART, ecg, score_all
from tests.support.waiting import eventually


class Scripted:
    """Raises what `failures` holds for a patient, each once."""

    def __init__(self, name, **failures):
        self.name, self.failures, self.got = name, failures, []

    def deliver(self, result):
        if self.failures.get(result.patient.id):
            raise self.failures[result.patient.id].pop()
        self.got.append(result.patient.id)

    def close(self):
        pass


class Forgetting(Scripted):
    settle_s, interrupted = 600, False

    def was_interrupted(self):
        interrupted, self.interrupted = self.interrupted, False
        return interrupted


@contextmanager
def dispatching(store, *destinations):
    store.deliveries.register(destination.name for destination in destinations)
    for number in range(4):
        store.jobs.submit(ecg(number), CART)
    score_all(store)
    dispatchers = [Dispatcher(store, "g1", destination) for destination in destinations]
    for dispatcher in dispatchers:
        dispatcher.start()
    yield
    for dispatcher in dispatchers:
        dispatcher.stop()


def test_order_is_kept_through_retries_and_what_can_never_go_is_set_aside(store, intake):
    ehr = Scripted(
        "ehr", P0=[RetryLaterError("busy")] * 3, P1=[RefusedError("ehr_refused", "No.")], P2=[KeyError()]
    )
    other = Scripted("other")
    with dispatching(store, ehr, other):
        eventually(lambda: ehr.got == ["P0", "P3"])
        letters = list(store.dead_letters)
        assert [letter.code for letter in letters] == ["delivery_failed", "ehr_refused"]
        assert intake.replay(letters[1].id, "ana").status == "accepted"
        eventually(lambda: not any(each.backlog for each in store.status().destinations))
    assert ehr.got == ["P0", "P3", "P1"]
    assert other.got == ["P0", "P1", "P2", "P3"]


def test_a_destination_that_is_down_delays_no_other(store):
    down, up = Scripted("down", P0=[RetryLaterError("unreachable")] * 999), Scripted("up")
    with dispatching(store, down, up):
        expected = [(4, "unreachable"), (0, None)]
        eventually(lambda: [(each.backlog, each.error) for each in store.status().destinations] == expected)
    assert (down.got, len(up.got)) == ([], 4)


def test_what_a_broker_may_have_forgotten_is_sent_again(store):
    broker = Forgetting("mqtt")
    with dispatching(store, broker):
        eventually(lambda: len(broker.got) == 4)
        assert store.status().destinations[0].backlog == 4
        broker.settle_s, broker.interrupted = 0.01, True
        eventually(lambda: store.status().destinations[0].backlog == 0)
    assert broker.got == ["P0", "P1", "P2", "P3"] * 2
