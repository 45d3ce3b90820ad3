"""What can be checked of the deployment's files without running them."""

import importlib
import re
import stat
import tomllib

import pytest

from fqrs_shared.settings import Settings, variable
from tests.deploy import compose
from tests.deploy.compose import read_yaml, run
from tests.deploy.monitoring import alerts, dashboard
from tests.support.servers import ROOT, installed

DEPLOY = ROOT / "deploy"
SOURCES = ("fqrs", "gateway", "models", "research", "shared", "worker")


@pytest.fixture(scope="module")
def fields():
    """Every setting by its variable, from each module that defines one."""
    for folder in SOURCES:
        for path in (ROOT / folder).rglob("*.py"):
            if re.search(r"^class \w+\(\w*Settings\)", path.read_text(encoding="utf-8"), re.MULTILINE):
                module = path.relative_to(ROOT if folder == "fqrs" else ROOT / folder).with_suffix("")
                importlib.import_module(".".join(module.parts))
    classes = [each for each in Settings.__subclasses__() if each.__module__.startswith("fqrs")]
    return {variable(name): field for each in classes for name, field in each.model_fields.items()}


def shown(default):
    value = default.get_secret_value() if hasattr(default, "get_secret_value") else default
    return "" if value in (None, "") else f"`{str(value).lower() if isinstance(value, bool) else value}`"


def test_the_settings_page_has_every_setting_with_its_default(fields):
    page = (ROOT / "docs/settings.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(FQRS_\w+)` \| *(.*?) *\| .+ \|$", page, re.MULTILINE)
    assert sorted(rows) == sorted((name, shown(field.default)) for name, field in fields.items())


def test_no_deployment_file_or_page_names_a_setting_that_does_not_exist(fields):
    names = "connecting", "deployment", "filing", "hl7", "monitoring", "runbook", "security"
    pages = [ROOT / f"docs/{name}.md" for name in names]
    files = [path for path in DEPLOY.rglob("*") if path.is_file() and "secrets" not in path.parts]
    text = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docker-compose.yml", *files, *pages))
    named = {name.removesuffix("_FILE") for name in re.findall(r"FQRS_[A-Z0-9_]*[A-Z]\b", text)}
    assert len(named) > 20
    assert named <= fields.keys()


def test_secrets_are_random_private_and_kept(tmp_path):
    def secrets(project):
        return {path.name: path.read_text() for path in (project / "deploy/secrets").iterdir()}

    ours, theirs = tmp_path / "our project", tmp_path / "theirs"
    for project in (ours, theirs):
        compose.make_secrets(project, "ward.1").check_returncode()
    before, logins = secrets(ours), compose.logins(ours)
    assert dict(before.items() & secrets(theirs).items()).keys() == {"kustomization.yaml"}
    assert len(set(before.values())) == len(before)
    assert stat.S_IMODE((ours / "deploy/secrets").stat().st_mode) == 0o700
    compose.make_secrets(ours, "ward.1", "ward-1").check_returncode()
    assert {name for name, text in secrets(ours).items() if text != before[name]} == {"mqtt_users"}
    assert compose.logins(ours).items() > logins.items()
    assert sorted(compose.logins(ours)) == ["ehr", "fqrs", "ward-1", "ward.1"]

    (ours / "deploy/secrets/mqtt_password").unlink()
    compose.make_secrets(ours).check_returncode()
    assert logins["fqrs"] != compose.logins(ours)["fqrs"] == secrets(ours)["mqtt_password"]


@pytest.mark.parametrize("name", ["ward/1", "a:b", "#", "two words", "fqrs-gateway-1", "ehr", "--help", ""])
def test_a_name_that_cannot_be_a_carts_is_refused(tmp_path, name):
    finished = compose.make_secrets(tmp_path, name)
    assert (finished.returncode, "Cannot name a cart" in finished.stderr) == (2, True)


def test_compose_reads_the_files_and_only_tls_leaves_loopback(tmp_path):
    def open_ports(services):
        ports = [port for service in services.values() for port in service.get("ports", ())]
        return {int(port["published"]) for port in ports if "127.0.0.1" not in str(port)}

    compose.make_secrets(tmp_path).check_returncode()
    project = compose.Project(tmp_path)
    with pytest.raises(AssertionError, match=r"name a folder|give the date|name where"):
        project.services("folder")
    files = {path.name.split(".")[1]: path.read_text() for path in DEPLOY.glob("compose.*.yml")}
    project.set(**dict.fromkeys(re.findall(r"\$\{(\w+):\?", "".join(files.values())), "/given"))
    services = project.services(*(option for option in files if "tls" not in option))
    assert open_ports(services) == set()
    assert open_ports(project.services(*files)) == {2576, 2762, 8443, 8883}
    assert not services["worker"].keys() & {"ports", "container_name"}, "it could not be scaled"
    (network,) = services["postgres"]["networks"]
    assert {name for name, each in services.items() if network in each["networks"]} == {"gateway", "postgres"}
    assert read_yaml("docker-compose.yml")["networks"][network] == {"internal": True}


def test_asking_for_the_archive_and_undoing_that_keeps_the_rest_of_dot_env(tmp_path):
    def after(*arguments):
        compose.make_secrets(tmp_path, *arguments).check_returncode()
        return dict(line.split("=") for line in (tmp_path / ".env").read_text().splitlines())

    (tmp_path / ".env").write_text('COMPOSE_PROFILES="mine"\nOTHER=two * words')
    assert after("--no-archive") == after("ward-1") == {"COMPOSE_PROFILES": '"mine"', "OTHER": "two * words"}
    asked = after("--archive")
    assert (asked["COMPOSE_PROFILES"], asked["OTHER"]) == ("mine,archive", "two * words")
    (tmp_path / "deploy/secrets/postgres_password").unlink()
    assert after() == asked
    assert after("--no-archive") == after() == {"COMPOSE_PROFILES": "mine", "OTHER": "two * words"}

    (tmp_path / ".env").write_text("ARCHIVE_URL=postgresql://fqrs@own/fqrs\n")
    own = after("--archive")
    assert (own["ARCHIVE_URL"], "COMPOSE_PROFILES" in own) == ("postgresql://fqrs@own/fqrs", False)


def test_the_image_holds_every_package_and_runs_without_root():
    allowed = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert {*SOURCES, "README.md", "pyproject.toml", "requirements.lock"} <= set(allowed)
    (extras,) = re.findall(r'^ARG EXTRAS="(.*)"', (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert {"postgres", "oauth"} <= set(extras.split(",")) <= declared.keys()
    assert int(re.findall(r"^USER (\d+)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)[-1]) > 0


def test_promtool_passes_the_configuration_and_the_rules_tests():
    folder, promtool = DEPLOY / "prometheus", installed("promtool")
    run(promtool, "check", "config", folder / "prometheus.yml")
    run(promtool, "test", "rules", *folder.glob("tests/*.yml"))


def test_every_alert_has_a_test_that_fires_it_and_an_entry_in_the_runbook():
    names = [rule["alert"] for rule in alerts()]
    tests = "".join(path.read_text() for path in DEPLOY.glob("prometheus/tests/*.yml"))
    assert set(re.findall(r'alertname="(\w+)"', tests)) == set(names)
    entries = re.findall(r"^### (Fqrs\w+)", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE)
    assert sorted(entries) == sorted(names)
    for rule in alerts():
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{rule['alert'].lower()}"


def test_grafana_is_pointed_at_the_dashboard_and_its_panels_do_not_overlap():
    grafana = read_yaml("docker-compose.yml")["services"]["grafana"]
    mounts = {volume.split(":")[1]: ROOT / volume.split(":")[0] for volume in grafana["volumes"]}
    (provider,) = read_yaml("deploy/grafana/provisioning/dashboards/fqrs.yml")["providers"]
    assert (mounts[provider["options"]["path"]] / "fqrs.json").is_file()
    places = [panel["gridPos"] for panel in dashboard()["panels"]]
    cells = [(at["x"] + x, at["y"] + y) for at in places for x in range(at["w"]) for y in range(at["h"])]
    assert len(cells) == len(set(cells))
