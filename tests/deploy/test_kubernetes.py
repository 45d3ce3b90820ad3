"""The manifests as kubectl builds them, and a gateway that runs on its pod's settings."""

import base64
import os
import re
from contextlib import ExitStack

import kubernetes_validate
import pytest
import yaml

from fqrs_gateway.encodings.cart_message import encode_ecg
from fqrs_gateway.formats import to_message
from fqrs_gateway.transports.mllp.client import MllpClient
from fqrs_shared.network import LOOPBACK, free_port
from tests.deploy import compose
from tests.deploy.traffic import new_ecg
from tests.support.servers import ROOT, http_get, installed

KUBERNETES_VERSION = "1.33"


def build(project, *folders):
    # Some builds of kubectl first ask the current cluster for its version, so it gets one that is not there.
    nowhere = {
        "clusters": [{"name": "none", "cluster": {"server": f"http://{LOOPBACK}:{free_port()}"}}],
        "contexts": [{"name": "none", "context": {"cluster": "none"}}],
        "current-context": "none",
    }
    (project / "kubeconfig").write_text(yaml.safe_dump(nowhere))
    kubectl, environment = installed("kubectl"), os.environ | {"KUBECONFIG": str(project / "kubeconfig")}
    texts = [compose.run(kubectl, "kustomize", project / each, env=environment).stdout for each in folders]
    documents = [document for text in texts for document in yaml.safe_load_all(text)]
    return {(each["kind"], each["metadata"]["name"]): each for each in documents}


def pods(cluster):
    specs = {
        name: each.get("spec", {})
        for (_, name), each in cluster.items()
        if "template" in each.get("spec", ())
    }
    return {name: spec["template"]["spec"] for name, spec in specs.items()}


def data(cluster, kind, name, optional=False):
    if optional and (kind, name) not in cluster:
        return {}
    found = cluster[kind, name]["data"]
    return (
        {key: base64.b64decode(value).decode() for key, value in found.items()} if kind == "Secret" else found
    )


def contents(cluster, pod):
    """Its container, that one's environment, and the text of its files by their paths."""
    (container,) = pod["containers"]
    environment, files, volumes = {}, {}, {volume["name"]: volume for volume in pod["volumes"]}
    for source in container.get("envFrom", ()):
        environment |= data(cluster, "ConfigMap", **source["configMapRef"])
    environment |= {each["name"]: each["value"] for each in container.get("env", ())}
    for mount in container["volumeMounts"]:
        volume = volumes.get(mount["name"], {})
        found = data(cluster, "ConfigMap", **volume["configMap"]) if "configMap" in volume else {}
        if secret := volume.get("secret"):
            found = data(cluster, "Secret", secret["secretName"], secret.get("optional"))
        files |= {f"{mount['mountPath']}/{name}": text for name, text in found.items()}
    return container, environment, files


def assert_pods_mount_the_secrets_that_they_read(cluster):
    for pod in pods(cluster).values():
        _, environment, files = contents(cluster, pod)
        named = re.findall(r"/run/\w+/(?!tls_)\w+", " ".join([*environment.values(), *files.values()]))
        assert set(named) == {path for path in files if path.startswith("/run/")}


def test_the_manifests_fit_the_schemas():
    paths = [*ROOT.glob("deploy/kubernetes/*.yaml"), ROOT / "deploy/postgres/kubernetes.yaml"]
    for document in (document for path in paths for document in yaml.safe_load_all(path.read_text())):
        if not document["apiVersion"].startswith("keda.sh/"):
            kubernetes_validate.validate(document, KUBERNETES_VERSION, strict=True)


def test_with_the_archive_and_every_option_the_manifests_fit_the_schemas_and_each_other(tmp_path):
    compose.make_secrets(tmp_path).check_returncode()
    for name in ("fhir_private_key", "oidc_client_secret"):
        (tmp_path / "deploy/secrets" / name).write_text("the site's own")
    path = tmp_path / "deploy/kustomization.yaml"
    path.write_text(path.read_text().replace("# - ", "- "))
    listed = yaml.safe_load(path.read_text())
    assert {ROOT / "deploy" / each for each in listed["resources"] + listed["components"]} == {
        each for each in ROOT.glob("deploy/kubernetes/*") if each.suffix != ".env"
    }
    cluster = build(tmp_path, "deploy", "deploy/postgres")
    for (kind, _), document in cluster.items():
        assert kind == "Namespace" or document["metadata"]["namespace"] == "fqrs"
    for kind in ("Deployment", "Service", "NetworkPolicy"):
        kubernetes_validate.validate(cluster[kind, "gateway"], KUBERNETES_VERSION, strict=True)
    assert pods(cluster).keys() == {"gateway", "worker", "redis", "mosquitto", "postgres"}
    assert_pods_mount_the_secrets_that_they_read(cluster)
    for name in pods(cluster).keys() - {"worker"}:
        opened = {port["containerPort"] for port in pods(cluster)[name]["containers"][0]["ports"]} - {9101}
        served = {port["port"] for port in cluster["Service", name]["spec"]["ports"]}
        rules = cluster["NetworkPolicy", name]["spec"]["ingress"]
        assert opened == served == {port["port"] for rule in rules for port in rule["ports"]}
    (rule,) = cluster["NetworkPolicy", "postgres"]["spec"]["ingress"]
    assert rule["from"] == [{"podSelector": {"matchLabels": {"app": "gateway"}}}]


def test_an_upgrade_builds_on_the_earlier_secrets_and_has_no_archive_unasked(tmp_path):
    compose.make_first_release_secrets(tmp_path)
    cluster = build(tmp_path, "deploy")
    assert_pods_mount_the_secrets_that_they_read(cluster)
    assert "FQRS_DATABASE_URL" not in contents(cluster, pods(cluster)["gateway"])[1]
    compose.make_secrets(tmp_path).check_returncode()
    with pytest.raises(AssertionError, match="secrets"):
        build(tmp_path, "deploy/postgres")


def test_a_gateway_that_starts_without_broker_and_database_passes_its_probes_and_takes_ecgs(tmp_path):
    compose.make_secrets(tmp_path).check_returncode()
    project, cluster = compose.Project(tmp_path), build(tmp_path, "deploy", "deploy/postgres")
    container, environment, files = contents(cluster, pods(cluster)["gateway"])
    mounts = {inside: tmp_path / inside.rpartition("/")[2] for inside in files}
    for inside, path in mounts.items():
        path.write_text(files[inside])
    environment["FQRS_HTTP_PORT"] = "8080"
    definition = {"command": container["args"], "environment": environment, "mounts": mounts}
    with ExitStack() as running:
        compose.start(running, compose.Redis(project, project.services()))
        gateway = compose.Fqrs(project, definition)
        gateway.probe = container["startupProbe"]["httpGet"]["path"]
        running.enter_context(gateway)
        assert http_get(gateway.port(9101), "/readyz")[0] == 503
        assert "archive_unavailable" in gateway.log
        assert "readinessProbe" not in container
        assert http_get(gateway.port(9101), container["livenessProbe"]["httpGet"]["path"])[0] == 200
        with gateway.client() as api, MllpClient(LOOPBACK, gateway.port(2575)) as cart:
            assert api.post("/v1/ecgs", content=to_message(new_ecg())).status_code == 202
            assert cart.exchange(encode_ecg(new_ecg())).code == "AA"
