"""The units, and the commands that docs/deployment.md gives for them."""

import getpass
import os
import shutil
import sys

from fqrs_gateway.archive import ArchiveSettings
from tests.archive.postgres import Postgres
from tests.deploy.compose import documented, postgres_programs, run
from tests.support.servers import ROOT, clean_environment, installed

UNITS = ROOT / "deploy/systemd"


def test_systemd_has_nothing_to_say_about_the_units(tmp_path):
    for unit in UNITS.glob("*.service"):
        text = unit.read_text().replace("/opt/fqrs/bin/fqrs", f"{sys.executable} -m fqrs")
        (tmp_path / unit.name.replace("@", "@1")).write_text(text)
    units = list(tmp_path.iterdir())
    (tmp_path / "fqrs-gateway.service.d").mkdir()
    shutil.copy(UNITS / "folder.conf", tmp_path / "fqrs-gateway.service.d")
    finished = run(installed("systemd-analyze"), "verify", "--man=no", *units)
    assert len(units) == 3
    assert "fqrs" not in finished.stdout + finished.stderr


def test_only_a_file_of_its_own_switches_the_archive_on():
    assert [path.name for path in UNITS.iterdir() if "FQRS_DATABASE_URL" in path.read_text()] == [
        "archive.env"
    ]
    reading = {
        path.name for path in UNITS.iterdir() if "EnvironmentFile=-/etc/fqrs/archive.env" in path.read_text()
    }
    assert reading == {"fqrs.service", "fqrs-gateway.service"}


def test_the_pages_commands_make_an_archive_that_the_settings_reach(tmp_path):
    server = Postgres()
    server.command += ["-k", str(server.folder)]
    data = server.folder / "data"
    # Peer authentication, as Debian has it, but for the user who runs this test.
    (data / "pg_hba.conf").write_text("local all all peer map=test\nhost all all all trust\n")
    (data / "pg_ident.conf").write_text(f"test {getpass.getuser()} fqrs\ntest {getpass.getuser()} postgres\n")
    port = {"PGPORT": str(server.port)}
    administrator = os.environ | port | {"PATH": postgres_programs(), "PGHOST": str(server.folder)}
    with server:
        # Its first user is called fqrs, and has to make way.
        run("createuser", "-U", "fqrs", "--superuser", "postgres", env=administrator)
        administrator["PGUSER"] = "postgres"
        run("psql", "-c", "ALTER ROLE fqrs RENAME TO first", env=administrator)
        for program in ("createuser", "createdb"):
            run(*documented(f"sudo -u postgres {program}").split()[3:], env=administrator)

        settings = (UNITS / "archive.env").read_text().replace("/var/run/postgresql", str(server.folder))
        (tmp_path / "archive.env").write_text(settings)
        line = documented("sudo -u fqrs sh").removeprefix("sudo -u fqrs ").replace("/etc/fqrs", str(tmp_path))
        line = line.replace("/opt/fqrs/bin/fqrs", "printenv").replace("status", "FQRS_DATABASE_URL")
        url = run("sh", "-c", line, env=clean_environment()).stdout.strip()
        archive = ArchiveSettings(database_url=f"{url}&port={server.port}").archive()
        try:
            archive.database.prepare()
        finally:
            archive.database.close()
        owners = "SELECT tableowner FROM pg_tables WHERE tablename = 'results'"
        assert run("psql", "-Atc", owners, "fqrs", env=administrator).stdout == "fqrs\n"
