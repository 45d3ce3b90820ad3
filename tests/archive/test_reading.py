"""Lists, histories and labels: the same answers from Redis, from the archive and from both."""

import random

import pytest

from fqrs_gateway.archive import Query, Records
from fqrs_gateway.archive.labels import Labels
from fqrs_gateway.archive.query import fold
from fqrs_gateway.archive.reviews import LabelConflictError
from fqrs_gateway.archive.sql import lists
from fqrs_shared.metadata import Patient
from fqrs_shared.record_numbers import Site
from tests.archive.helpers import add, ids
from tests.hl7.feed import oru

PEOPLE = [
    ("Müller", "Anna"),
    ("MULLER-LANG", "Jo"),
    ("O'Brien", "Łukasz"),
    ("van der Berg", "Anna Mia"),
    ("100%", None),
]
# Who among PEOPLE each text finds.
TEXTS = {
    "mül": {0, 1}, "Muller, a": {0}, "anna": {0, 3}, "anna müller": {0}, "muller lang": {1}, "obri": {2},
    "LUK": {2}, "van der berg anna": {3}, ", jo": {1}, "%": set(), "100%": {4}, "ller": set(), ",": set(),
    "\0\ud800": set(),
}  # fmt: skip
SAID = [("none", "normal"), ("abnormal", "normal"), ("abnormal", "high"), None]


def pages(records, query):
    found, before = [], None
    while rows := records.find(query, before, 7).rows:
        found += [row.result.ecg_id for row in rows]
        before = rows[-1].scored_at
    return found


def test_any_combination_of_filters_finds_just_what_meets_them_all(hospital, monkeypatch):
    store, rng, made = hospital.store, random.Random(3), []
    for number in range(40):
        if number == 30:
            hospital.catch_up()
        person, fields = rng.randrange(5), {"id": f"P{number}" if number % 7 else None}
        fields |= {"said": rng.choice(SAID), "cart": rng.choice("ab"), "review": rng.random() < 0.5}
        ecg_id = add(store, number, family_name=PEOPLE[person][0], given_name=PEOPLE[person][1], **fields)
        made.insert(
            0, {**fields, "ecg_id": ecg_id, "person": person, "at": store.results.get(ecg_id).scored_at}
        )
    filters = [
        *(({"text": text}, lambda x, who=who: x["person"] in who) for text, who in TEXTS.items()),
        ({"text": " p12 "}, lambda x: x["id"] == "P12"),
        ({"text": "o33"}, lambda x: x["id"] == "P33"),
        ({}, lambda _: True),
    ]
    narrowing = [
        ({"fragmentation": "abnormal"}, lambda x: x["said"] in SAID[1:3]),
        ({"micro": "normal"}, lambda x: x["said"] in SAID[:2]),
        ({"cart": "a"}, lambda x: x["cart"] == "a"),
        ({"needs_review": True}, lambda x: x["review"]),
        ({"unidentified": True}, lambda x: x["id"] is None),
        ({"since": made[30]["at"], "until": made[5]["at"]}, lambda x: x in made[6:31]),
    ]
    cases = [[each] for each in filters + narrowing]
    cases += [
        [rng.choice([filters[0], filters[2], filters[-1]]), *rng.sample(narrowing, 2)] for _ in range(12)
    ]

    def check(records):
        for case in cases:
            query = Query(**{name: value for given, _ in case for name, value in given.items()})
            assert pages(records, query) == [x["ecg_id"] for x in made if all(fits(x) for _, fits in case)], (
                query
            )
        assert records.carts() == ["a", "b"]

    check(Records(store))
    check(hospital.records)
    hospital.years_later()
    # As in a large archive, where names are found through their indexes.
    monkeypatch.setattr(lists, "_FEW", 12)
    check(hospital.records)


def test_folding_is_stable():
    rng = random.Random(0)
    for _ in range(500):
        folded = fold("".join(chr(rng.randrange(0x500)) for _ in range(12)))
        assert fold(folded) == folded
        assert folded.isprintable()


def test_a_review_lasts_whether_it_comes_before_or_after_the_archive_has_the_result(hospital):
    first, second, third = (add(hospital.store, number, review=True) for number in range(3))
    hospital.records.mark_reviewed(first)
    hospital.years_later()
    hospital.records.mark_reviewed(second)
    assert ids(hospital.records.find(Query(needs_review=True))) == [third]


def test_a_history_goes_by_id_and_authority_and_follows_merges(hospital):
    store, records = hospital.store, hospital.records
    ours, foreign, nameless, _ = (
        add(store, 1, id="7", family_name="Roe"),
        add(store, 2, id="7", family_name="Roe", authority="OTHER"),
        add(store, 3, id="7", family_name="Roe", authority=None),
        add(store, 4, id="8", family_name="Roe"),
    )
    old, older, _ = add(store, 5, id="a"), add(store, 6, id="b"), add(store, 7, id="A")

    def history(patient_id, authority="gen", records=records):
        return ids(records.history(Patient(id=patient_id, authority=authority)))

    assert history("7") == history("7", records=Records(store)) == [ours]
    hospital.merge("b", "a")
    hospital.catch_up()
    hospital.merge("a", "7")
    for _ in ("waiting in Redis", "archived"):
        assert history("7") == history("b") == [older, old, ours]
        assert (history("7", "OTHER"), history("7", None)) == ([foreign], [nameless])
        hospital.years_later()
    at_site = Records(store, hospital.archive, Site(authorities=("GEN",)))
    assert history("7", records=at_site) == [older, old, nameless, ours]


@pytest.mark.parametrize("is_archived", [False, True])
def test_labels_replace_nothing_silently_and_remember_a_retraction(hospital, is_archived):
    if not is_archived:
        hospital.labels = Labels(hospital.store, 10)
    labels, ecg_id = hospital.labels, hospital.feed.send(oru()).ecg_id
    first = hospital.label(ecg_id, "Ada", replaces=None)
    verified = hospital.label(ecg_id, "Ada", False, reader_id="s1", replaces=None)
    for stale in (None, verified.at):
        with pytest.raises(LabelConflictError):
            hospital.label(ecg_id, "ADA", False, replaces=stale)
    second = hospital.label(ecg_id, "ada", None, replaces=first.at)
    hospital.feed.send(oru(obx="W", number="M2"))
    labels.note_retractions()
    hospital.years_later() if is_archived else hospital.store.redis.delete(f"fqrs:result:{ecg_id}")

    (labelled,) = labels.newest()
    assert (labelled.reviews, labelled.earlier) == ([verified, second], [first])
    assert labelled.review_by("Renamed", "s1") == verified
    assert labelled.retraction.revision.cause == "wrong_patient"
    assert [labels.remove(ecg_id), labels.remove(ecg_id), labels.usage()] == [True, False, (0, 0)]


def test_an_old_ecg_that_is_scored_again_for_a_look_shows_what_the_ehr_was_told(hospital):
    ecg_id = add(hospital.store, 1, id_type="MR")
    hospital.years_later()
    assert add(hospital.store, 1, id_type="PI", said=("abnormal", "high"), announce=False) == ecg_id
    records = hospital.records
    assert records.get(ecg_id).result.interpretation.fragmentation == "none"
    assert records.evidence(ecg_id).strip.meta.patient.id_type == "MR"
    assert ids(records.find(Query(fragmentation="abnormal"))) == []
