import random

import pytest

from fqrs_gateway.formats import decode
from fqrs_shared.codec import decode_result
from fqrs_shared.metadata import Notice, Patient
from fqrs_shared.store import StoreUnavailableError
from tests.hl7.feed import (
    Feed,
    as_json,
    bundle,
    dicom_file,
    identifier,
    item,
    json_message,
    observation,
    oru,
    rejection_note,
    story,
)
from tests.hl7.messages import attachment, ecg_file, message, msh
from tests.store.helpers import CONSOLE

FILED = ("K7", 1, "Roe")


def fhir(name="Roe", **fields):
    person = {
        "resourceType": "Patient",
        "id": "p",
        "identifier": [identifier("K7")],
        "name": [{"family": name}],
    }
    return as_json(observation(id="o1", subject={"reference": "#p"}, contained=[person], **fields))


def document(event, *observations, name="Roe", numbers="D1|"):
    txa = f"TXA|1|CD|AP|20260105093000||||||||{numbers}"
    return message(
        *observations, header=msh(f"MDM^{event}", control_id=event), pid=f"PID|||K7||{name}", obr=txa
    )


@pytest.mark.parametrize(
    ("first", "notice", "cause"),
    [
        (oru(), oru(obx="W", status="C"), "wrong_patient"),
        (oru(), oru(obx="D", seed=None), "deleted"),
        (oru(), oru(obx="W", seed=None, name="Other", time=""), "wrong_patient"),
        (oru(order=""), oru(order="", obx="D", seed=None), "deleted"),
        (oru(), oru(status="X"), "cancelled"),
        (document("T02", attachment(ecg_file())), document("T11"), "deleted"),
        (fhir(), fhir(status="entered-in-error"), "deleted"),
        (fhir(), fhir(status="cancelled", leads={}), "cancelled"),
        (
            fhir(),
            as_json(
                {
                    "resourceType": "Bundle",
                    "entry": [{"request": {"method": "DELETE", "url": "Observation/o1"}}],
                }
            ),
            "deleted",
        ),
        (dicom_file(), rejection_note("113038"), "wrong_patient"),
        (json_message(), json_message(status="wrong_patient"), "wrong_patient"),
        (
            json_message(),
            as_json({"status": "deleted", "patient": {"id": "K7"}, "order_id": "A1"}),
            "deleted",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_notice_retracts_once_and_a_resend_revives_nothing(feed, first, notice, cause):
    ecg_id = feed.send(first).ecg_id
    receipts = [feed.send(each) for each in (notice, notice, first)]
    assert [(each.ecg_id, each.duplicate) for each in receipts] == [(ecg_id, False), *[(ecg_id, True)] * 2]
    assert story(feed.chart()) == [FILED, ("K7", 2, cause)]
    assert feed.store.results.get(ecg_id).result.reason.code == "retracted"
    assert not feed.store.dead_letters.recent()


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (oru(), oru(name="Rowe", status="C")),
        (oru(), oru(name="Rowe")),
        (oru(), oru(name="Rowe", obx="C", seed=1)),
        (oru(), oru(name="Rowe", status="C", order="A2")),
        (oru(), oru(name="Rowe", status="C", time="20260105103000")),
        (
            document("T02", attachment(ecg_file())),
            document("T10", attachment(ecg_file(1)), name="Rowe", numbers="D2|D1"),
        ),
        (fhir(), fhir("Rowe", status="amended")),
        (dicom_file(), dicom_file(PatientName="Rowe^Ann")),
        (json_message(), json_message("Rowe", status="corrected")),
    ],
    ids=lambda _: "",
)
def test_a_correction_amends_the_same_result_once(feed, first, second):
    assert len({feed.send(each).ecg_id for each in (first, second, second, first)}) == 1
    assert story(feed.chart()) == [FILED, ("K7", 2, "Rowe")]


def test_a_correction_follows_a_retraction_and_late_resends_change_nothing(feed):
    messages = oru(), oru(obx="W", number="M2"), oru(name="Rowe", status="C", number="M3")
    for each in messages * 2:
        feed.send(each)
    assert story(feed.chart()) == [FILED, ("K7", 2, "wrong_patient"), ("K7", 3, "Rowe")]


@pytest.mark.parametrize(
    "other",
    [
        oru(obx="W", mrn="K8"),
        oru(obx="W", mrn="K7^^^ELSEWHERE^MR"),
        oru(obx="W", mrn="K7^^^GEN^VN"),
        oru(obx="W", seed=1),
        oru(obx="W", seed=None, order="A2"),
        oru(obx="D", seed=None, time="20260105094500"),
        oru(obx="W").replace(b"|P|", b"|T|"),
        oru(status="C", number="M2"),
        message("OBX|1|TX|1||Sinus rhythm||||||D", "OBX|2|TX|2||Normal||||||F", pid="PID|||K7"),
        message("OBX|1|NM|K||4.1||||||W", pid="PID|||K7", obr="OBR|1|A1||2823-3^Potassium^LN"),
        rejection_note("113039"),
    ],
    ids=lambda _: "",
)
def test_what_is_about_something_else_leaves_the_result(feed, other):
    feed.send(oru())
    feed.send(other)
    assert story(feed.chart()) == [FILED]


def test_a_notice_that_is_only_looked_at_changes_nothing(feed):
    feed.send(oru())
    assert feed.send(oru(obx="W"), CONSOLE).reason.code == "withdrawn"
    assert story(feed.chart()) == [FILED]


def test_of_serial_ecgs_under_one_order_only_the_named_one_goes(feed):
    ids = [feed.send(oru(seed=seed, time=f"202601050{seed}3000")).ecg_id for seed in range(3)]
    assert feed.send(oru(obx="D", seed=None, time="20260105013000")).ecg_id == ids[1]
    assert feed.send(oru(seed=7, status="C", time="20260105073000")).ecg_id not in ids
    assert [each.is_retracted for each in feed.chart()] == [False, False, False, True, False]


def test_a_corrected_id_moves_the_ecg_to_the_other_chart_and_back(feed):
    messages = oru(), oru("K8", status="C", number="M2"), oru(status="C", number="M3")
    first, second, third, *_ = (feed.send(each).ecg_id for each in messages * 2)
    chart = feed.chart()
    assert first == third != second
    assert story(chart) == [
        *(FILED, ("K7", 2, "wrong_patient"), ("K8", 1, "Roe")),
        *(("K8", 2, "wrong_patient"), ("K7", 3, "Roe")),
    ]
    assert (chart[1].revision.replaced_by, chart[2].revision.replaces) == (second, first)


def test_a_notice_that_overtakes_the_scoring_keeps_the_ecg_out_of_the_chart(feed):
    ecg_id = feed.offer(oru()).ecg_id
    held = feed.store.jobs.take("w1")
    assert feed.offer(oru(obx="W", seed=None)).ecg_id == ecg_id
    assert not feed.score(held).counted
    assert (feed.chart(), story(feed.results("archive"))) == ([], [("K7", 2, "wrong_patient")])
    feed.send(oru(name="Rowe", status="C"))
    assert [each.revision.filed_codes for each in feed.chart()] == [()]


def test_a_correction_that_overtakes_the_scoring_is_the_only_result(feed):
    feed.offer(oru())
    held = feed.store.jobs.take("w1")
    feed.offer(oru(name="Rowe", status="C"))
    assert not feed.score(held).counted
    assert feed.send(oru()).duplicate
    assert story(feed.chart()) == [("K7", 2, "Rowe")]


@pytest.mark.parametrize("seed", [0, None])
def test_a_notice_that_overtakes_its_ecg_stops_that_and_not_a_retake(feed, seed):
    early = feed.send(oru(obx="W", seed=seed))
    assert (early.action, early.reason.code) == ("ignore", "unmatched_notice")
    retake = feed.send(oru(seed=1, time="20260105093500"))
    assert feed.send(oru()).action == "retract"
    assert [each.ecg_id for each in feed.chart()] == [retake.ecg_id]
    assert feed.intake.replay(early.dead_letter_id, "ana").status == "accepted"


@pytest.mark.parametrize("seed", range(8))
def test_whatever_the_order_of_arrival_and_scoring_a_wrong_ecg_ends_in_no_chart(feed, seed):
    rng = random.Random(seed)
    for each in rng.sample([oru(), oru(), oru(obx="W", number="M2"), oru(obx="W", number="M2")], 4):
        rng.choice([feed.offer, feed.send])(each)
    feed.send(b"{}")
    assert story(feed.chart()) in ([], [FILED, ("K7", 2, "wrong_patient")])


def test_a_result_that_was_never_scored_is_corrected_too(feed):
    refused = feed.send(oru().replace(b"uV^uV^UCUM", b""))
    assert feed.send(oru(status="C")).ecg_id == refused.ecg_id
    assert [(each.status, each.version) for each in feed.chart()] == [("rejected", 1), ("scored", 2)]


class Archive:
    """Stands in for the archive, whose own tests use the real one."""

    def __init__(self):
        self.results, self.merges, self.is_away = {}, [], False

    def _find(self, fits):
        if self.is_away:
            raise StoreUnavailableError("Away.")
        return [each for each in self.results.values() if fits(each)]

    def latest(self, ecg_id):
        return next(iter(self._find(lambda each: each.ecg_id == ecg_id)), None)

    def of_patient(self, patient):
        return self._find(lambda each: each.patient.id == patient.id)

    def of_order(self, order_id):
        return self._find(lambda each: each.order_id == order_id)

    def of_document(self, document_id):
        return self._find(lambda each: each.document_id == document_id)

    def merge(self, merge):
        self.merges.append((merge.merged.id, merge.surviving.id))


def test_a_result_that_only_the_archive_holds_is_recognised_and_amended_also_after_an_outage(store):
    feed = Feed(store, archive := Archive())
    feed.send(oru())
    archive.results = {each.ecg_id: each for each in feed.results()}
    store.redis.flushall()
    assert feed.send(oru()).duplicate
    archive.is_away = True
    waiting = [feed.send(each) for each in (oru(obx="W", number="M2"), oru(name="Rowe", status="C"))]
    assert {each.reason.code for each in waiting} == {"archive_unavailable"}
    feed.send(oru("K9", seed=2))
    feed.intake.resume()
    assert story(feed.chart()) == [("K9", 1, "Roe")]
    archive.is_away = False
    feed.intake.resume()
    feed.send(b"{}")
    assert story(feed.chart()) == [("K7", 2, "wrong_patient"), ("K7", 3, "Rowe")]
    assert [letter.code for letter in store.dead_letters] == ["unsupported_format"]


def test_a_merge_reaches_the_archive_by_record_number_unless_it_is_training(store):
    feed = Feed(store, archive := Archive())
    pairs = "MRG|V3^^^GEN^VN~K6^^^GEN^MR", "PID|2||K9", "MRG|K8"
    merge = message(*pairs, header=msh("ADT^A40"), pid="PID|1||K7^^^GEN^MR", obr=None)
    assert [feed.send(each).action for each in (merge.replace(b"|P|", b"|T|"), merge)] == ["ignore", "merge"]
    assert archive.merges == [("K6", "K7"), ("K8", "K9")]
    assert Feed(store).send(merge).action == "ignore"


def test_a_person_assigns_an_unidentified_ecg_and_can_undo_that(feed):
    store, intake = feed.store, feed.intake
    unknown = feed.send(oru("V5^^^GEN^VN")).ecg_id
    assert [each.result.ecg_id for each in store.results.recent(unidentified=True)] == [unknown]
    assert intake.assign(unknown, Patient(id="V5", id_type="VN"), "ana").reason.code == "unacceptable_id"
    first = intake.assign(unknown, Patient(id="K7"), "ana").ecg_id
    assert intake.assign(unknown, Patient(id="K7"), "ana").duplicate
    assert {intake.assign(each, Patient(id="K8"), "bo").reason.code for each in (unknown, first)} == {
        "not_assignable"
    }
    assert feed.send(oru("V5^^^GEN^VN")).duplicate
    intake.retract(first, "wrong_patient", "bo")
    second = intake.assign(first, Patient(id="K8", family_name="Poe"), "bo").ecg_id
    chart = feed.chart()
    assert story(chart) == [FILED, ("K7", 2, "wrong_patient"), ("K8", 1, "Poe")]
    assert [(each.status, each.order_id) for each in chart[::2]] == [("scored", "A1"), ("scored", None)]
    assert store.results.evidence(second).strip.meta.patient.id == "K8"
    assert not store.results.recent(unidentified=True)
    assert {(each.actor, each.action, each.subject) for each in store.audit.recent()} >= {
        ("ana", "assign_patient", first),
        ("bo", "retract_result", first),
    }


def test_the_senders_notice_follows_an_assignment(feed):
    unknown = feed.send(oru("V5^^^GEN^VN")).ecg_id
    feed.intake.assign(unknown, Patient(id="K7"), "ana")
    feed.send(oru("V5^^^GEN^VN", obx="D", number="M2"))
    assert story(feed.chart()) == [FILED, ("K7", 2, "deleted")]


def test_a_later_version_waits_for_the_gateway_that_holds_an_earlier_one(feed):
    deliveries, turn = feed.store.deliveries, feed.store.amendments.turn
    feed.send(oru())
    held = deliveries.take("ehr", "g1")
    feed.send(oru(obx="W"))
    (later,) = deliveries.take("ehr", "g2")
    assert turn("ehr", "g2", later, 2) == "wait"
    feed.store.redis.zrem(feed.store.key("leases"), "g1")
    assert turn("ehr", "g2", later, 2) == "wait"
    assert deliveries.take("ehr", "g2") == [*held, later]
    assert turn("ehr", "g2", later, 2) == "now"


def test_a_refused_result_cannot_be_replayed_over_its_retraction(feed):
    deliveries, turn = feed.store.deliveries, feed.store.amendments.turn
    feed.send(oru())
    deliveries.refuse("ehr", deliveries.take("ehr", "g1")[0], Notice(code="ehr_refused", message="No."))
    feed.send(oru(obx="W"))
    feed.intake.replay(feed.store.dead_letters.recent()[0].id, "ana")
    owed = deliveries.take("ehr", "g1")
    assert [turn("ehr", "g1", each, decode_result(each.frame).version) for each in owed] == [
        "now",
        "superseded",
    ]


def test_a_sender_cannot_choose_an_id_or_amend_another_patients_result(feed):
    ecg_id = feed.send(json_message()).ecg_id
    forged = json_message(seed=1, patient={"id": "K8"}, status="corrected", amends=ecg_id)
    assert ecg_id not in (decode(forged).ecg_id, feed.send(forged).ecg_id)
    assert not any(each.revision for each in feed.chart())


def test_a_coerced_dicom_object_moves_but_a_reused_uid_does_not(feed):
    coerced = [item(ReasonForTheAttributeModification="CORRECT")]
    feed.send(dicom_file())
    feed.send(dicom_file(PatientID="K8", OriginalAttributesSequence=coerced))
    feed.send(dicom_file(PatientID="K9"))
    assert story(feed.chart()) == [FILED, ("K7", 2, "wrong_patient"), ("K8", 1, "Roe"), ("K9", 1, "Roe")]


def test_a_withdrawn_report_takes_its_observation_along(feed):
    feed.send(fhir())
    report = {
        "resourceType": "DiagnosticReport",
        "status": "entered-in-error",
        "result": [{"reference": "Observation/o1"}],
    }
    feed.send(as_json(bundle(report)))
    assert story(feed.chart()) == [FILED, ("K7", 2, "deleted")]
