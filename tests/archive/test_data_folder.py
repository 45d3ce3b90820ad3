"""Which data folder has an archive, and `fqrs serve` through a backup and a restore."""

import json
import os

import httpx
import pytest

from fqrs.connect import open_store
from fqrs.embedded.data_folder import DataFolder
from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.archive.sql.engines import parse
from fqrs_gateway.formats import to_message
from tests.archive.helpers import run
from tests.report.cases import identity
from tests.support.servers import ServeProcess

URL = "FQRS_DATABASE_URL"


@pytest.fixture
def folder(tmp_path):
    made = DataFolder(tmp_path / "data 100%?")
    os.close(made.claim())
    return made


def start(folder, **environment):
    chosen = folder.choose_archive(environment)[URL]
    (folder.path / "redis" / "appendonlydir").mkdir(exist_ok=True)
    return chosen


def test_a_new_folder_gets_an_archive_and_keeps_it(folder):
    assert start(folder) == start(folder) == folder.archive_url()
    assert parse(start(folder), None).database == str(folder.archive_file)
    assert folder.archive_file.stat().st_mode & 0o077 == 0


def test_a_folder_that_has_run_without_one_gets_an_archive_only_when_asked(folder):
    assert [start(folder, **{URL: "off"}), start(folder), folder.archive_url()] == ["off", "", None]
    assert start(folder, **{URL: "on"}) == start(folder) == folder.archive_url()


@pytest.mark.parametrize(
    "given", ["postgresql://u:se@cret@db/fqrs", "postgresql://u@db/fqrs?password=secret"]
)
def test_the_folder_notes_another_database_without_its_password(folder, given):
    assert start(folder, **{URL: given}) == given
    assert folder.archive_url().rstrip("?") == "postgresql://u@db/fqrs"


def test_a_running_service_is_saved_and_restored_whole(tmp_path):
    old, waiting = (to_message(synthetic_ecg(seed, meta=identity(f"MRN{seed}"))) for seed in (1, 2))
    saved, exported = tmp_path / "saved.tar", tmp_path / "results.jsonl"
    with ServeProcess() as service, httpx.Client(base_url=f"http://127.0.0.1:{service.http_port}") as http:
        ecg_id = http.post("/v1/ecgs", content=old).json()["ecg_id"]
        result = http.get(f"/v1/ecgs/{ecg_id}?wait_s=30", timeout=70).json()
        assert run("export", "-o", exported, "--data-dir", service.data_dir).exit_code == 0
        assert json.loads(exported.read_text())["fqrs"] == result["fqrs"]
        store = open_store(service.data_dir)
        store.redis.delete(store.key("result", ecg_id), store.key("evidence", ecg_id))
        store.close()
        letter = http.post("/v1/ecgs", content=b"no ECG").json()["dead_letter_id"]
        waiting_id = http.post("/v1/ecgs", content=waiting).json()["ecg_id"]
        assert run("backup", "-o", saved, "--data-dir", service.data_dir).exit_code == 0
        assert "is not empty" in run("restore", saved, "--data-dir", service.data_dir).output
        service.stop()

    restored, content = ServeProcess(), saved.read_bytes()
    flipped = content[:1000] + bytes([content[1000] ^ 1]) + content[1001:]
    for damaged in (content[: len(content) // 2], flipped, b"", b"text"):
        (tmp_path / "damaged").write_bytes(damaged)
        assert (
            "Nothing was restored"
            in run("restore", tmp_path / "damaged", "--data-dir", restored.data_dir).output
        )
    assert run("restore", saved, "--data-dir", restored.data_dir).exit_code == 0
    with restored, httpx.Client(base_url=f"http://127.0.0.1:{restored.http_port}", timeout=70) as http:
        assert http.get(f"/v1/ecgs/{ecg_id}").json()["fqrs"] == result["fqrs"]
        assert "<svg" in http.get(f"/reports/{ecg_id}").text
        assert http.post("/v1/ecgs", content=old).json()["duplicate"]
        assert http.get(f"/v1/ecgs/{waiting_id}?wait_s=30").json()["status"] == "scored"
        assert letter in http.get("/console/dead-letters").text
        restored.stop()
        assert (
            "Erased 1 ECGs"
            in run("erase", "--patient", "MRN1", "--yes", "--data-dir", restored.data_dir).output
        )
        run("export", "-o", exported, "--overwrite", "--data-dir", restored.data_dir)
        assert json.loads(exported.read_text())["ecg_id"] == waiting_id
