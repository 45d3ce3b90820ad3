import pytest

from tests.archive.helpers import Hospital
from tests.archive.postgres import Postgres


@pytest.fixture(scope="session")
def postgres():
    with Postgres("-c", "fsync=off") as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    """Of an empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/archive.sqlite"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def hospital(store, url):
    with Hospital(store, url) as made:
        yield made
