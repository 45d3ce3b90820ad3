"""A Compose deployment of the first release is upgraded, asks for the archive, and lives with it."""

from contextlib import ExitStack
from functools import partial
from types import SimpleNamespace

import psycopg
import pytest

from fqrs_shared.network import LOOPBACK
from tests.deploy import compose
from tests.deploy.traffic import new_ecg, scored
from tests.support.servers import http_get
from tests.support.waiting import eventually

IN_CONTAINER = "docker compose exec -T postgres "


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    project = compose.Project(tmp_path_factory.mktemp("project"))
    compose.make_first_release_secrets(project.folder)
    untouched = project.services()
    with ExitStack() as running:
        start = partial(compose.start, running)
        redis = start(compose.Redis(project, untouched))
        worker = start(compose.Fqrs(project, untouched["worker"]))
        with compose.Fqrs(project, untouched["gateway"], mqtt_url="off") as gateway, gateway.client() as api:
            worker.wait_until_ready()
            earlier, metrics = scored(api, new_ecg()), http_get(gateway.port(9101), "/metrics")[1]

        compose.make_secrets(project.folder, "ward-9").check_returncode()
        unasked = project.services()
        redis.stop()
        redis.mount()
        redis.start()

        compose.make_secrets(project.folder, "--archive").check_returncode()
        asked = project.services()
        postgres = start(compose.Postgres(project, asked))
        gateway = start(compose.Fqrs(project, asked["gateway"], mqtt_url="off")).wait_until_ready()
        yield SimpleNamespace(
            project=project,
            before=(untouched, unasked, metrics),
            earlier=earlier,
            postgres=postgres.wait_until_ready(),
            gateway=gateway,
            api=running.enter_context(gateway.client()),
        )


def is_archived(site, result):
    return result["ecg_id"] in site.postgres.exec("psql -Atc 'SELECT ecg_id FROM results' fqrs").stdout


def connect(site, **changes):
    login = {"user": "fqrs", "dbname": "fqrs", "password": site.project.secret("postgres_password")}
    return psycopg.connect(host=LOOPBACK, port=site.postgres.port(5432), autocommit=True, **login | changes)


def test_an_upgrade_starts_without_an_archive_which_when_asked_for_takes_in_earlier_results(site):
    untouched, unasked, metrics = site.before
    assert site.earlier["status"] == "scored"
    assert 'destination="archive"' not in metrics
    assert "postgres" not in untouched
    assert unasked == untouched
    eventually(lambda: is_archived(site, site.earlier))


@pytest.mark.parametrize("wrong", [{"password": "wrong"}, {"user": "postgres"}, {"dbname": "postgres"}])
def test_the_network_reaches_only_the_archive_and_only_with_its_password(site, wrong):
    with pytest.raises(
        psycopg.OperationalError, match=r"password authentication failed|no pg_hba.conf entry"
    ):
        connect(site, **wrong)


def test_the_gateway_is_no_superuser_and_errors_put_no_data_in_the_log(site):
    with connect(site) as database:
        assert database.execute("SHOW is_superuser").fetchone() == ("off",)
        with pytest.raises(psycopg.errors.UniqueViolation):
            database.execute("CREATE TEMP TABLE t (id text UNIQUE); INSERT INTO t VALUES ('Doe'), ('Doe')")
    eventually(lambda: "duplicate key" in site.postgres.log)
    assert "Doe" not in site.postgres.log
    assert site.project.secret("postgres_password") not in site.postgres.log


def test_a_crash_loses_no_result_and_a_start_mends_the_password_and_the_volumes_mode(site):
    with connect(site) as database:
        database.execute("ALTER ROLE fqrs PASSWORD 'another'")
    site.postgres.kill()
    result = scored(site.api, new_ecg())
    assert result["status"] == "scored"
    (site.postgres.folder / "var/lib/postgresql/data/cluster").chmod(0o2770)
    site.postgres.start()
    eventually(lambda: is_archived(site, result))


def test_erase_has_the_rights_that_it_needs(site):
    result = scored(site.api, new_ecg())
    eventually(lambda: is_archived(site, result))
    finished = site.gateway.exec("erase", "--patient", result["patient"]["id"], "--yes")
    assert finished.returncode == 0, finished.stdout + finished.stderr
    assert not is_archived(site, result)


def test_backup_and_restore_work_as_the_page_gives_them(site):
    dump, restore = (
        compose.documented(IN_CONTAINER + name).removeprefix(IN_CONTAINER)
        for name in ("pg_dump", "pg_restore")
    )
    eventually(lambda: is_archived(site, site.earlier))
    site.postgres.exec(dump).check_returncode()
    later = scored(site.api, new_ecg())
    eventually(lambda: is_archived(site, later))
    assert site.gateway.stop() == 0

    file = site.postgres.folder / "archive.dump"
    whole = file.read_bytes()
    file.write_bytes(whole[:-200])
    assert site.postgres.exec(restore).returncode != 0
    assert is_archived(site, later)
    file.write_bytes(whole)
    site.postgres.exec(restore).check_returncode()
    assert (is_archived(site, site.earlier), is_archived(site, later)) == (True, False)
    site.gateway.start()
    eventually(lambda: is_archived(site, later))
