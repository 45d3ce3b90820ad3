"""What reaches the archive, and what leaves it."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from fqrs_gateway.archive import ArchiveSettings, Query, Records
from fqrs_gateway.archive.archiver import without_archive
from fqrs_gateway.archive.entries import Entry
from fqrs_gateway.archive.errors import ArchiveUnavailableError
from fqrs_gateway.archive.labels import Labels
from fqrs_gateway.archive.sql import Database, schema
from fqrs_shared.codec import encode_result
from fqrs_shared.metadata import Patient
from fqrs_shared.settings import SettingsError
from tests.archive.helpers import Hospital, add, ids
from tests.hl7.feed import oru, story
from tests.support.servers import GatewayProcess, http_get
from tests.support.waiting import eventually


def test_the_migrations_build_the_schema_and_a_later_one_is_refused(hospital):
    with hospital.archive.database.writing() as connection:
        context = MigrationContext.configure(connection)
        assert context.get_current_revision() == schema.REVISION
        assert compare_metadata(context, schema.metadata) == []
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(SettingsError, match="later fqrs"):
        (later := Database(hospital.url)).prepare()
    later.close()


@pytest.mark.parametrize("url", ["mysql://u:secret@h/d", "secret", "sqlite://", "sqlite://secret/a.db", "on"])
def test_a_wrong_url_is_named_and_not_quoted(url):
    with pytest.raises(SettingsError, match="FQRS_DATABASE_URL") as refusal:
        ArchiveSettings(database_url=url).archive()
    assert "secret" not in str(refusal.value)


def test_a_result_and_its_traces_outlast_redis_unchanged(hospital):
    ecg_id = add(hospital.store, 1, family_name="Nul\0", review=True)
    stored, traces = hospital.records.get(ecg_id), hospital.store.archiving.traces([ecg_id])[0]
    hospital.catch_up()
    assert [(each.name, each.backlog, each.error) for each in hospital.store.destinations()] == [
        ("archive", 0, None)
    ]
    assert hospital.store.archiving.owed(10) == []
    hospital.years_later()
    assert hospital.records.get(ecg_id) == stored
    assert hospital.archive.results.traces(ecg_id) == traces
    assert hospital.records.get("0" * 32) is hospital.records.evidence("0" * 32) is None


@pytest.mark.parametrize("evidence_max_mb", [0, 0.002])
def test_traces_that_the_cache_drops_wait_for_the_archive(open_store, tmp_path, evidence_max_mb):
    store = open_store(evidence_max_mb=evidence_max_mb)
    with Hospital(store, f"sqlite:///{tmp_path}/a") as hospital:
        ecg_ids = [add(store, number) for number in range(4)]
        assert store.results.evidence(ecg_ids[0]) is None
        store.redis.delete(*(store.key("result", each) for each in ecg_ids))
        hospital.catch_up()
        assert not store.redis.exists(store.key("archive", "traces"))
        hospital.years_later()
        assert [hospital.records.evidence(each).strip.ecg_id for each in ecg_ids] == ecg_ids
        assert {hospital.records.get(each).cart for each in ecg_ids} == {"cart-1"}


def test_resends_corrections_and_retractions_find_an_ecg_that_only_the_archive_has(hospital):
    feed = hospital.feed
    ecg_id = feed.send(oru()).ecg_id
    hospital.years_later()
    assert feed.send(oru()).duplicate
    assert feed.send(oru(name="Rowe", status="C", number="M2")).ecg_id == ecg_id
    hospital.years_later()
    assert ids(hospital.records.find(Query(text="rowe"))) == [ecg_id]
    assert ids(hospital.records.find(Query(text="roe"))) == []
    assert feed.send(oru(obx="D", seed=None, number="M3")).action == "retract"
    hospital.years_later()
    assert feed.send(oru()).duplicate
    versions = [*hospital.archive.results.earlier(ecg_id), hospital.records.get(ecg_id).result]
    assert story(versions) == [("K7", 1, "Roe"), ("K7", 2, "Rowe"), ("K7", 3, "deleted")]


def test_versions_may_come_twice_in_any_order_and_from_several_gateways(hospital):
    hospital.feed.send(oru())
    hospital.feed.send(oru(name="Rowe", status="C", number="M2"))
    first, second = hospital.feed.results()
    entries = [Entry(each, encode_result(each), b"traces", 5, "mqtt", "c", False) for each in (second, first)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(hospital.archive.writer.write, [entries, entries[:1], entries[1:], entries[::-1]]))
    assert hospital.archive.results.get(first.ecg_id).result == second
    assert hospital.archive.results.earlier(first.ecg_id) == [first]


def test_a_damaged_result_becomes_a_dead_letter_and_holds_up_no_other(hospital):
    store = hospital.store
    store.redis.xadd(store.key("results"), {"ecg_id": "f" * 32, "result": b"FQs\x01?", "received_at": 1})
    ecg_id = add(store, 1)
    hospital.catch_up()
    assert [(each.code, each.destination) for each in store.dead_letters] == [
        ("unreadable_result", "archive")
    ]
    assert hospital.archive.results.get(ecg_id)


def test_a_new_archive_takes_in_what_redis_holds(store, url):
    announced, looked_at = add(store, 1), add(store, 2, announce=False)
    store.redis.delete(store.key("results"), store.key("index", "unannounced"))
    before = Records(store)
    review = Labels(store, 1).save(
        before.get(announced).result, before.evidence(announced), "Ada", {"I": True}
    )
    store.audit.record("ada\0", "read_result", announced)
    with Hospital(store, url) as hospital:
        hospital.catch_up()
        assert ids(hospital.records.find(Query())) == [looked_at, announced]
        hospital.years_later()
        assert ids(hospital.records.find(Query())) == [announced]
        assert hospital.records.evidence(announced)
        assert hospital.labels.get(announced).reviews == [review]
        assert [each.subject for each in hospital.archive.audit.recent(5).values()] == [announced]


def test_each_retention_ends_its_own_part_and_none_ends_labels(hospital):
    store, archive = hospital.store, hospital.archive
    ancient, labelled, old, new = ecg_ids = [add(store, number) for number in range(4)]
    hospital.label(labelled)
    hospital.merge("X0", "P0")
    hospital.merge("X3", "P3")
    rows = [hospital.records.get(each) for each in ecg_ids]
    store.redis.delete(store.key("results"), store.key("index", "all"))
    for row, days in zip(rows, (40, 40, 20, 5), strict=True):
        at = time.time() - days * 86_400
        archive.writer.write([Entry(row.result, encode_result(row.result), b"t", at, "mqtt", "c", False)])
    store.redis.xadd(store.key("audit"), {"actor": "a", "action": "b", "subject": "old"}, "1000-0")
    store.audit.record("a", "b", "new")
    hospital.catch_up()
    assert (archive.results.count(), len(archive.audit.recent(5))) == (4, 2)

    days = {
        "archive_retention_days": 30,
        "archive_trace_retention_days": 10,
        "archive_audit_retention_days": 1,
    }
    with Hospital(store, hospital.url, **days) as limited:
        limited.years_later()
    assert archive.results.get(ancient) is None
    assert [archive.results.get(each).has_evidence for each in (old, new)] == [False, True]
    assert hospital.labels.get(labelled).evidence().strip.ecg_id == labelled
    assert [each.merged.id for each in archive.results.merges()] == ["X3"]
    assert [each.subject for each in archive.audit.recent(5).values()] == ["new"]


@pytest.mark.parametrize("fault", ["crash", "freeze"])
def test_while_postgresql_is_away_ecgs_go_on_and_nothing_is_lost(open_store, postgres, fault):
    store = open_store(evidence_max_mb=0)
    with Hospital(store, postgres.new_database()) as hospital:
        records, old = hospital.records, add(store, 1)
        hospital.years_later()
        postgres.crash() if fault == "crash" else postgres.signal_all(signal.SIGSTOP)
        try:
            new = hospital.feed.send(oru()).ecg_id
            hospital.archiver.start()
            hospital.merge("P1", "K7")
            assert story(hospital.feed.chart()) == [("K7", 1, "Roe")]
            with pytest.raises(ArchiveUnavailableError):
                records.get(old)
            assert records.get(new)
            assert records.evidence(new)
            for found in (records.find(Query()), records.history(Patient(id="K7", authority="GEN"))):
                assert (ids(found), found.is_partial) == ([new], True)
            eventually(lambda: ("archive", 1, "archive_unavailable") in backlogs(store))
        finally:
            postgres.start() if fault == "crash" else postgres.signal_all(signal.SIGCONT)
        eventually(lambda: ("archive", 0, None) in backlogs(store))
        hospital.archiver.stop()
        store.redis.flushall()
        assert ids(records.history(Patient(id="K7", authority="GEN"))) == [new, old]
        assert records.evidence(new)


def test_a_gateway_starts_without_its_database_and_catches_up(store, redis_server, postgres):
    url = postgres.new_database()
    postgres.crash()
    try:
        gateway = GatewayProcess(redis_url=redis_server.url, database_url=url).start()
        ecg_id = add(store, 1)
        eventually(lambda: 'fqrs_destination_backlog{destination="archive"} 1.0' in gateway.metrics())
        assert http_get(gateway.http_port, f"/v1/ecgs/{'0' * 32}")[0] == 503
    finally:
        postgres.start()
    with closing(gateway):
        eventually(lambda: backlogs(store) == [("archive", 0, None)])
        store.redis.delete(store.key("result", ecg_id))
        statuses = [http_get(gateway.http_port, f"/v1/ecgs/{each}")[0] for each in (ecg_id, "0" * 32)]
        assert statuses == [200, 404]


def backlogs(store):
    return [(each.name, each.backlog, each.error) for each in store.destinations()]


def test_a_batch_in_hand_does_not_bring_back_what_was_erased(hospital):
    row = hospital.records.get(add(hospital.store, 1))
    entry = Entry(row.result, encode_result(row.result), None, row.scored_at, "mqtt", "c", False)
    assert hospital.run("erase", "--patient", "P1", "--yes").exit_code == 0
    hospital.archive.writer.write([entry])
    assert hospital.archive.results.count() == 0
    hospital.archive.writer.write([replace(entry, scored_at=time.time() + 1)])
    assert hospital.archive.results.count() == 1


@pytest.mark.parametrize(
    ("url", "owed", "is_retired"), [("off", 0, True), ("off", 1, False), (None, 0, False)]
)
def test_an_archive_is_forgotten_only_if_it_was_turned_off_and_is_owed_nothing(store, url, owed, is_retired):
    store.archiving.register()
    for number in range(owed):
        add(store, number)
    without_archive(store, ArchiveSettings(database_url=url), "g1")
    add(store, 5)
    assert (store.destinations() == [], store.archiving.owed(9) == []) == (is_retired, is_retired)


def test_a_backlog_and_what_a_dead_gateway_held_are_written_in_batches(store, tmp_path):
    with Hospital(store, f"sqlite:///{tmp_path}/a") as hospital:
        hospital.catch_up()
        for number in range(12):
            add(store, number)
        assert len(store.archiving.take("dead", 5)) == 5
        store.members.leave("dead")
        counts = [(hospital.archiver.step(), hospital.archive.results.count())[1] for _ in range(2)]
        assert counts == [5, 12]
