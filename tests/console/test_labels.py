import csv
import io
import itertools
import re
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import pytest

from fqrs_gateway.console.labels import Labels
from fqrs_gateway.formats import read_file
from fqrs_research.ecg_folder import EcgFolder
from fqrs_research.leads.dataset import Sources, load_dataset
from fqrs_worker.analysis import analyze
from tests.console.helpers import TOKEN, add_result, audited, html, listed, save_labels, text
from tests.report.cases import fragmented


def table(client):
    return list(csv.DictReader(io.StringIO(client.get("/console/labels.csv").text)))


def checked(client, ecg_id):
    return {
        each.name: each.get("value")
        for each in html(client.get(f"/reports/{ecg_id}")).xpath("//input[@checked]")
    }


def browser_of(client, name):
    browser = httpx.Client(base_url=client.base_url, timeout=120, trust_env=False)
    browser.post("/login", data={"name": name, "token": TOKEN})
    return closing(browser)


def test_training_reads_the_export_as_it_is_after_the_results_have_expired(
    client, store, open_store, tmp_path
):
    first, second = add_result(store, "P1", family_name="Secret"), add_result(store, None)
    scored = store.results.get(first).result
    save_labels(client, first, V2="present", V3="present", V4="unsure")
    save_labels(client, second, I="present")
    open_store(evidence_max_mb=0).tidy()
    store.redis.delete(store.key("result", first))
    assert (store.results.get(first), store.results.evidence(second)) == (None, None)

    zipfile.ZipFile(io.BytesIO(client.get("/console/labels.zip").content)).extractall(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"labels.csv", f"{first}.json", f"{second}.json"}
    assert b"Secret" not in (tmp_path / f"{first}.json").read_bytes()
    assert analyze(read_file(tmp_path / f"{first}.json")).fqrs.leads["V2"] == scored.fqrs.leads["V2"]
    dataset = load_dataset(Sources(EcgFolder(tmp_path, read_file), [tmp_path / "labels.csv"]), ["peak_count"])
    assert (len(dataset.rows), dataset.votes.sum(), len(set(dataset.patients))) == (21, 3, 2)
    assert ("export_labels", "table_and_ecgs") in audited(store)
    with browser_of(client, "Ada") as ada:
        assert checked(ada, first)["V4"] == "unsure"


def said_of(client, lead):
    return [(row["reader"], row["label"]) for row in table(client) if row["lead"] == lead]


def test_the_next_user_of_a_shared_browser_sees_no_answer(client, store):
    ecg_id = add_result(store, to_review=["V1"])
    saved = client.get(save_labels(client, ecg_id, "Ada", V1="present", V2="unsure").headers["location"])
    assert "Read by Ada. Notched: V1. Cannot tell: V2. Differs from the model in V3." in text(saved)
    assert "V1" not in checked(client, ecg_id)
    with browser_of(client, "Bo") as bo:
        for who, path in itertools.product((client, bo), (f"/reports/{ecg_id}?saved=1", "/console/labels")):
            assert not re.search("Read by|notched in", text(who.get(path)))
        assert "Read by" not in bo.get(f"/reports/{ecg_id}.html").text
    with browser_of(client, "ada") as ada:
        assert checked(ada, ecg_id)["V1"] == "present"
        assert "Ada: notched in V1" in text(ada.get("/console/labels"))
        assert "Read by Ada" in ada.get(f"/reports/{ecg_id}.html").text
    assert "Read by Ada" in client.get(f"/reports/{ecg_id}.html").text


def test_saving_over_answers_that_the_form_did_not_show_needs_a_second_word(client, store):
    ecg_id = add_result(store)
    save_labels(client, ecg_id, "Ada", V1="present")
    assert save_labels(client, ecg_id, "Ada", V1="present").status_code == 303
    asked = save_labels(client, ecg_id, " ada ")
    assert (asked.status_code, "V1" in text(asked), said_of(client, "V1")) == (409, False, [("Ada", "1")])
    form = dict(html(asked).xpath("//main//form")[0].fields)
    assert client.post(asked.url, data=form).status_code == 303
    assert client.post(asked.url, data=form | {"V1": "unsure"}).status_code == 409
    save_labels(client, ecg_id, "Bo", V1="present")
    assert said_of(client, "V1") == [("ada", "0"), ("Bo", "1")]


def test_a_retracted_ecg_leaves_the_export_and_takes_no_label(client, store, intake):
    kept, wrong = add_result(store, "P1"), add_result(store, "P2")
    for ecg_id in (kept, wrong):
        save_labels(client, ecg_id)
    intake.retract(wrong, "wrong_patient", "someone")
    assert {row["record"] for row in table(client)} == {kept}
    assert save_labels(client, wrong, "Bo").status_code == 409


def test_no_cell_is_a_formula(client, store):
    save_labels(client, add_result(store, "=1+1", authority="H"), "@reader")
    assert {(row["patient"], row["reader"]) for row in table(client)} == {("'=1+1^H", "'@reader")}


@pytest.mark.parametrize("fault", [{"reader": " "}, {"reader": "x" * 65}, {"V1": ""}, {"V1": "maybe"}])
def test_an_incomplete_form_saves_nothing(client, store, fault):
    ecg_id = add_result(store, to_review=["V1"])
    assert save_labels(client, ecg_id, **fault).status_code == 422
    assert table(client) == []
    assert store.results.get(ecg_id).needs_review


def test_at_the_bound_new_labels_are_refused_and_none_is_dropped(client, store, start_console):
    first, second = add_result(store, "P1"), add_result(store, "P2", to_review=["V1"])
    save_labels(client, first)
    small = start_console(labels_max_mb=1.5 * Labels(store, 0).usage()[1] / 1e6)
    refusal = save_labels(small, second)
    assert (refusal.status_code, "FQRS_LABELS_MAX_MB" in refusal.text) == (507, True)
    assert store.results.get(second).needs_review
    assert small.post("/console/labels/remove", data={"ecg_id": first}).status_code == 422
    assert listed(small.get("/console/labels")) == ["P1"]

    small.post("/console/labels/remove", data={"ecg_id": [first, "unknown"], "confirm": "on"})
    assert Labels(store, 0).usage() == (0, 0)
    assert [subject for action, subject in audited(store) if action == "remove_labels"] == [first]
    assert save_labels(small, second).status_code == 303


def test_readers_who_save_at_once_are_all_kept(store):
    labels, (result, evidence) = Labels(store, 10), fragmented()
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda number: labels.save(result, evidence, f"r{number}", {"I": True}), range(8)))
    assert len(labels.get(result.ecg_id).reviews) == 8
    labels.remove(result.ecg_id)
    assert labels.usage() == (0, 0)


def test_labels_of_a_later_version_are_refused_and_left_alone(client, store):
    ecg_id = add_result(store)
    save_labels(client, ecg_id)
    store.redis.hset(store.key("labels", "ecg", ecg_id), "version", 2)
    before = store.redis.hgetall(store.key("labels", "ecg", ecg_id))
    for response in (client.get("/console/labels.csv"), save_labels(client, ecg_id, "Bo")):
        assert (response.status_code, "from a later fqrs" in response.text) == (500, True)
    assert store.redis.hgetall(store.key("labels", "ecg", ecg_id)) == before
