"""`fqrs export`, `resend` and `erase`."""

import csv
import gzip
import json
import time
from datetime import UTC, datetime

import pytest
from sqlalchemy import func, select

from fqrs.batch.rows import Layout
from fqrs.records.opening import audit_trail
from fqrs.records.times import Span
from fqrs_gateway.archive.sql import schema
from fqrs_shared.metadata import Notice, Patient
from fqrs_shared.result import Result
from tests.archive.helpers import Hospital, add, ids
from tests.hl7.feed import json_message, oru, story
from tests.store.helpers import BACKFILL, CART, ecg


def moment(hospital, ecg_id):
    return datetime.fromtimestamp(hospital.records.get(ecg_id).scored_at - 2e-6, UTC).isoformat()


def test_times_are_dates_moments_or_how_long_ago():
    assert Span.of("2026-03-01T01:00+01:00", "2026-03-02T00:00Z") == (1772323200, 1772409600)
    assert Span.of("2026-03-01", None).since == time.mktime((2026, 3, 1, 0, 0, 0, 0, 0, -1))
    assert Span.of("36h", None).since == pytest.approx(time.time() - 129_600, abs=60)


def test_export_writes_the_latest_versions_as_fqrs_score_would(hospital, tmp_path):
    first, second = add(hospital.store, 1), add(hospital.store, 2, id="=1+1")
    corrected = hospital.feed.send(oru()).ecg_id
    hospital.feed.send(oru(name="Rowe", status="C", number="M2"))
    hospital.feed.send(oru("K8", order="A8", seed=2))
    hospital.feed.send(oru("K8", order="A8", obx="D", seed=None, number="M3"))
    for merge in (("P1", "X"), ("X", "Y"), ("K7", "Z"), ("Z", "K7")):
        hospital.merge(*merge)
    hospital.years_later()

    done = hospital.run("export", "-o", lines := tmp_path / "all.jsonl")
    assert "1 were retracted" in done.output
    results = list(map(Result.model_validate_json, lines.read_text().splitlines()))
    assert results == [hospital.records.get(each).result for each in (first, second, corrected)]
    assert lines.stat().st_mode & 0o077 == 0

    span = "--since", moment(hospital, second), "--until", moment(hospital, corrected)
    hospital.run("export", "-o", table := tmp_path / "some.csv", *span)
    assert table.read_text().startswith(Layout("csv").header)
    assert [row["patient_id"] for row in csv.DictReader(table.read_text().splitlines())] == ["'=1+1"]

    for arguments, why in ((["-o", lines], "--overwrite"), (["--since", "03/01/2026"], "is no time")):
        refused = hospital.run("export", *arguments)
        assert (refused.exit_code, why in refused.output) == (1, True)
    hospital.run("export", "-o", lines, "--overwrite", "--follow-merges")
    assert [json.loads(each)["patient"]["id"] for each in lines.read_text().splitlines()] == [
        "Y",
        "=1+1",
        "K7",
    ]


def test_resend_takes_a_span_and_a_destination(hospital):
    store, feed = hospital.store, hospital.feed
    add(store, 1)
    start = add(store, 2)
    feed.send(oru())
    feed.send(oru(obx="D", seed=None, number="M2"))
    end = add(store, 3)
    hospital.years_later()
    store.deliveries.register(["ehr", "other"])
    span = "--since", moment(hospital, start), "--until", moment(hospital, end)

    assert "2 results would be sent to ehr, other" in hospital.run("resend", *span, "--dry-run").output
    assert "there are: ehr, other" in hospital.run("resend", *span, "--destination", "archive").output
    assert "FQRS_DATABASE_URL" in hospital.run("resend", *span, env={"FQRS_DATABASE_URL": "off"}).output
    assert hospital.run("resend", *span, "--destination", "ehr").exit_code == 0
    assert story(feed.results("ehr")) == [("P2", 1, None), ("K7", 2, "deleted")]
    assert feed.results("other") == []
    assert [each.action for each in store.audit.recent()] == ["resend_results"]


def test_resend_without_an_archive_sends_what_redis_holds(store, tmp_path):
    hospital = Hospital(store, f"sqlite:///{tmp_path}/unused")
    add(store, 1)
    add(store, 2, announce=False)
    assert len(hospital.feed.results()) == 1
    assert hospital.run("resend", "--since", "1h", env={"FQRS_DATABASE_URL": "off"}).exit_code == 0
    assert story(hospital.feed.results()) == [("P1", 1, None)]


def test_erase_leaves_nothing_of_one_patient_and_all_of_the_others(hospital, redis_server, monkeypatch):
    store, feed, records = hospital.store, hospital.feed, hospital.records
    name = "Zzyzxton"
    gone = [add(store, 1, id="MRN-77", family_name=name), add(store, 2, id="OLD-55", family_name=name)]
    hospital.label(gone[0])
    hospital.merge("OLD-55", "MRN-77")
    hospital.years_later()
    gone += [feed.send(oru("V5^^^GEN^VN", name=name, seed=3)).ecg_id]
    gone += [feed.intake.assign(gone[-1], Patient(id="MRN-77", authority="GEN"), "ana").ecg_id]
    hospital.catch_up()
    store.deliveries.register(["ehr"])
    gone += [add(store, 3, id="MRN-77"), add(store, 4, id="MRN-77", announce=False)]
    kept = add(store, 5, id="MRN-771")
    store.deliveries.refuse("ehr", store.deliveries.take("ehr", "g1")[0], Notice(code="no", message="No."))
    for payload in (
        f"{name};MRN-77;1;2".encode(),
        "MRN-77".encode("utf-16"),
        gzip.compress(json_message(patient={"id": "MRN-77"}, sampling_rate_hz=-1)),
        b"unreadable, of MRN-771",
    ):
        assert feed.offer(payload).dead_letter_id
    store.jobs.submit(ecg(6, "MRN-77"), CART)
    store.jobs.submit(ecg(7, "OLD-55").with_meta(patient=Patient(id="OLD-55", authority="GEN")), BACKFILL)
    in_hand = store.jobs.take("w1")
    store.redis.set(store.key("search", "token"), name)

    assert hospital.run("erase", "--patient", "MRN-77", input="n\n").exit_code == 1
    assert all(map(records.get, gone))
    done = hospital.run("erase", "--patient", "MRN-77", "--yes", "--reference", "request 12")
    assert (done.exit_code, "cannot reach" in done.output) == (0, True), done.output
    assert not feed.score(in_hand).counted
    assert store.jobs.take("w1") is None
    hospital.catch_up()

    assert [(records.get(each), records.evidence(each)) for each in gone] == [(None, None)] * len(gone)
    assert [each.ecg_id for each in feed.results()] == [kept]
    assert [store.dead_letters.payload(each.id) for each in store.dead_letters] == [b"unreadable, of MRN-771"]
    tables = (
        schema.results,
        schema.frames,
        schema.traces,
        schema.earlier_versions,
        schema.merges,
        schema.reviews,
    )
    counts = [hospital.archive.database.read(select(func.count()).select_from(each))[0][0] for each in tables]
    assert counts == [1, 1, 1, 0, 0, 0]
    files = [each for each in redis_server.folder.rglob("*") if each.is_file()]
    assert any("aof" in each.name for each in files)
    if file := hospital.archive.database.file:
        files += file.parent.iterdir()
    assert [each for each in files if name.lower().encode() in each.read_bytes().lower()] == []

    store.redis.delete(store.key("audit"))
    monkeypatch.setenv("FQRS_DATABASE_URL", hospital.url)
    monkeypatch.setenv("FQRS_REDIS_URL", redis_server.url)
    trail, _ = audit_trail(store, None, 100)
    assert [x.subject for x in trail if x.action == "erase_patient"] == ["request 12: 9 ECGs, 4 dead letters"]
    assert "MRN-77" not in str(trail)


def test_erase_never_guesses_between_authorities(hospital):
    store = hospital.store
    _, foreign = add(store, 1, id="77"), add(store, 2, id="77", authority="OTHER")
    letter = hospital.feed.offer(b"12,77,5").dead_letter_id
    hospital.catch_up()
    refused = hospital.run("erase", "--patient", "77", "--yes")
    assert (refused.exit_code, "--authority" in refused.output, hospital.archive.results.count()) == (
        1,
        True,
        2,
    )
    assert (
        "FQRS_DATABASE_URL" in hospital.run("erase", "--patient", "77", env={"FQRS_DATABASE_URL": ""}).output
    )

    done = hospital.run("erase", "--patient", "77", "--authority", "gen", "--yes")
    assert letter in done.output
    assert store.dead_letters.get(letter)
    assert ids(hospital.records.history(Patient(id="77", authority="OTHER"))) == [foreign]
    assert hospital.archive.results.count() == 1


def test_erasing_a_patient_keeps_the_retraction_that_another_chart_needs(hospital):
    feed = hospital.feed
    misfiled = feed.send(oru()).ecg_id
    feed.intake.retract(misfiled, "wrong_patient", "ana")
    feed.intake.assign(misfiled, Patient(id="K9", authority="GEN"), "ana")
    hospital.catch_up()
    hospital.run("erase", "--patient", "K9", "--yes")
    assert hospital.records.get(misfiled).result.is_retracted
    assert (hospital.records.evidence(misfiled), hospital.archive.results.earlier(misfiled)) == (None, [])
    assert hospital.archive.results.count() == 1


def test_an_erased_result_no_longer_counts_as_waiting_for_a_subscriber(store, tmp_path):
    with Hospital(store, f"sqlite:///{tmp_path}/a") as hospital:
        store.deliveries.register(["mqtt"])
        for number in (1, 2):
            add(store, number)
            store.deliveries.park("mqtt", store.deliveries.take("mqtt", "g1"), None)
        hospital.run("erase", "--patient", "P1", "--yes")
        assert {each.name: each.unheard for each in store.destinations()}["mqtt"] == 1
