"""What readiness, the status and the metrics say of disks, certificates and a silent Redis."""

import threading
from datetime import UTC, datetime, timedelta

import pytest
import trustme

from fqrs.status_text import describe
from fqrs_shared import metrics, prompt
from fqrs_shared.metadata import Metadata
from fqrs_shared.probes import is_ready
from fqrs_shared.result import Result
from fqrs_shared.vitals import certificates, disks, watch
from tests.support.waiting import eventually


@pytest.fixture(autouse=True)
def no_known_certificates(monkeypatch):
    monkeypatch.setattr(certificates, "_expiries", {})


def issue(path, *not_after):
    issued = (trustme.CA().issue_cert("host", not_after=each) for each in not_after)
    path.write_bytes(b"".join(each.private_key_and_cert_chain_pem.bytes() for each in issued))
    return str(path)


def test_a_chain_expires_with_its_first_certificate_and_a_bundle_with_its_last(tmp_path):
    # X.509 spells years from 2050 in another way.
    dates = datetime(2049, 5, 6, 7, 8, 9, tzinfo=UTC), datetime(2051, 1, 2, tzinfo=UTC)
    both = issue(tmp_path / "both.pem", *dates)
    names = "FQRS_HTTP_TLS_CERT", "FQRS_MLLP_TLS_CLIENT_CA"
    certificates.note_configured(dict.fromkeys(names, both) | {"FQRS_MQTT_TLS_CA": __file__})
    assert certificates.expiries() == {
        name: date.timestamp() for name, date in zip(names, dates, strict=True)
    }


def test_the_status_names_a_full_disk_a_certificate_and_a_failing_check(store, tmp_path, monkeypatch):
    monkeypatch.setenv("FQRS_DISK_PATHS", str(tmp_path))
    monkeypatch.setenv("FQRS_HTTP_TLS_CERT", issue(tmp_path / "c.pem", datetime.now(UTC) + timedelta(days=5)))
    monkeypatch.setattr(watch, "_WORTH_SAYING_AFTER_S", 0)
    vitals = watch.Vitals(lambda: {"mqtt_session": False})
    assert vitals.checks()["disk"]
    monkeypatch.setattr(disks, "FULL_BYTES", 2**60)
    vitals.start()
    store.members.heartbeat("gateway", "g1", {"problems": eventually(vitals.problems)})
    vitals.stop()
    assert not vitals.checks()["disk"]
    for words in (f"{tmp_path} is full", "FQRS_HTTP_TLS_CERT expires in 5 days", "holds an MQTT session"):
        assert words in describe(store.status())


def test_a_probe_can_ignore_the_broker_and_nothing_else():
    checks = {"redis": True, "mqtt": False, "mqtt_session": False}
    assert not is_ready(checks)
    assert is_ready(checks, ["mqtt"])
    assert not is_ready(checks | {"redis_writes": False}, ["mqtt"])


def test_a_silent_redis_is_asked_once_and_holds_up_no_probe(monkeypatch):
    monkeypatch.setattr(prompt, "_PATIENCE_S", 0.05)
    asked, answering = [], threading.Event()
    ask = prompt.Prompt(lambda: asked.append(1) or answering.wait(60))
    assert [ask() for _ in range(20)] == [None] * 20
    assert len(eventually(lambda: asked)) == 1
    answering.set()
    assert eventually(ask)


def test_live_results_are_counted_by_their_interpretation():
    def count():
        labels = {"marker": "fragmentation", "category": "undetermined"}
        return metrics.REGISTRY.get_sample_value("fqrs_interpretations_total", labels)

    before, result = count(), Result.rejected("f" * 32, Metadata(), "flat", "Flat.")
    for queue in ("live", "backfill"):
        metrics.observe_result(result, queue, Metadata())
    assert count() == before + 1
