import pytest

from fqrs_gateway.transports.mllp import MllpListener, MllpSettings
from tests.hl7.feed import Feed
from tests.support.certificates import Authority


@pytest.fixture
def listen(intake):
    listeners = []

    def start(through=intake, **settings):
        listeners.append(MllpListener(MllpSettings(mllp_port=0, **settings), through))
        listeners[-1].start()
        return listeners[-1]

    yield start
    for listener in listeners:
        listener.stop()


@pytest.fixture
def hospital(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("hospital"))


@pytest.fixture
def stranger(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("stranger"))


@pytest.fixture
def feed(store):
    store.deliveries.register(["ehr", "archive"])
    return Feed(store)
