"""What an EHR reads: the flags, the order, and a result's later versions."""

import json

import hl7
import pytest
from fhir.resources.R4B.bundle import Bundle
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.parser import parse_message

from fqrs_gateway.encodings.coded_values import observation_keys
from fqrs_gateway.encodings.fhir_bundle import encode_bundle, resources
from fqrs_gateway.encodings.oru import control_id, encode_oru
from fqrs_gateway.formats import decode
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_shared.metadata import Notice
from fqrs_shared.result import Interpretation, Result
from fqrs_shared.revision import Revision
from tests.hl7.feed import as_json, bundle, identifier, observation
from tests.hl7.messages import ecg_message
from tests.hl7.results import result

ORDERED = ecg_message(
    pid=f"PID|1||K7^^^GEN&2.999.5&ISO^PI||Roe{'|' * 13}AC4^^^GEN^AN",
    obr=f"PV1|1|E{'|' * 17}V3^^^GEN^VN\rOBR|1|P1^EHR|F2^CART^cart.example^DNS|E1^Resting ECG^L",
)


def of(payload):
    return Result.rejected("0" * 32, decode(payload).meta, "flat", "Flat.")


def fields(value, *names, **settings):
    text = encode_oru(value, Hl7Settings(**settings)).decode()
    assert parse_message(text, VALIDATION_LEVEL.STRICT).validate()
    segments = {line[:3]: line.split("|") + [""] * 50 for line in text.split("\r")}
    return [segments[name[:3]][int(name[4:])] for name in names]


def statuses(value, pdf=None):
    parsed = hl7.parse(encode_oru(value, pdf=pdf).decode())
    return {(str(obx[3]), str(obx[4]), str(obx[2])): str(obx[11]) for obx in parsed.segments("OBX")}


def revised(earlier, kind, **more):
    return Revision(
        version=2, kind=kind, at="2026-01-06T00:00:00+00:00", filed_codes=observation_keys(earlier), **more
    )


@pytest.mark.parametrize(
    ("categories", "expected"),
    [
        (("abnormal", "borderline"), {"INTERPRETATION"}),
        (("common_variant", "high"), {"MICRO-INTERPRETATION", "MICRO-FRAG"}),
        (("undetermined", "undetermined"), set()),
        (None, set()),
    ],
)
def test_only_abnormal_and_high_are_flagged(categories, expected):
    reading = categories and Interpretation(
        fragmentation=categories[0], micro_fragmentation=categories[1], text="T."
    )
    micro = result("scored").micro_fragmentation.model_copy(update={"abnormal": True})
    value = result("scored").model_copy(update={"interpretation": reading, "micro_fragmentation": micro})
    segments = hl7.parse(encode_oru(value).decode()).segments("OBX")
    assert {str(obx[3][0][0]) for obx in segments if str(obx[8]) == "A"} == expected
    flagged = [each for each in resources(value) if '"A"' in json.dumps(each.get("interpretation"))]
    assert {each["code"]["coding"][0]["code"] for each in flagged} == expected
    assert str(segments[1][3][0][0]) == ("INTERPRETATION" if categories else "STATUS")


def test_the_patient_the_visit_and_the_account_go_out_as_they_came():
    found = fields(of(ORDERED), "PID-3", "PID-18", "PV1-2", "PV1-19", "OBR-22")
    assert found[:4] == ["K7^^^GEN&2.999.5&ISO^PI", "AC4^^^GEN^AN", "E", "V3^^^GEN^VN"]
    assert found[4].startswith("20")
    report, *_, patient, _ = resources(of(ORDERED))
    assert patient["identifier"] == [identifier("K7", "PI", assigner={"display": "GEN"})]
    assert report["encounter"]["identifier"]["value"] == "V3"
    assert report["extension"][0]["valueReference"]["identifier"]["value"] == "AC4"
    numbers = [each["identifier"] for each in report["basedOn"]]
    assert [(each["type"]["coding"][0]["code"], each["value"]) for each in numbers] == [
        ("PLAC", "P1"),
        ("FILL", "F2"),
    ]


OWN, PARENT = f"{'0' * 32}^FQRS", "P1&EHR^F2&CART&cart.example&DNS"


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, ["RE", "P1^EHR", OWN, "E1^Resting ECG^L", PARENT, ""]),
        ({"hl7_service": "Q1^fQRS^L"}, ["RE", "P1^EHR", OWN, "Q1^fQRS^L", PARENT, "E1^Resting ECG^L"]),
        (
            {"hl7_order_mode": "child"},
            ["CH", "", OWN, "FQRS^QRS fragmentation analysis^99FQRS", PARENT, "E1^Resting ECG^L"],
        ),
        (
            {"hl7_order_mode": "same"},
            ["RE", "P1^EHR", "F2^CART^cart.example^DNS", "E1^Resting ECG^L", "", ""],
        ),
    ],
)
def test_where_the_result_stands_among_the_orders(settings, expected):
    names = "ORC-1", "OBR-2", "OBR-3", "OBR-4", "OBR-29", "OBR-50", "ORC-2", "ORC-3", "ORC-8"
    assert fields(of(ORDERED), *names, **settings) == [*expected, *expected[1:3], expected[4]]


def test_a_filler_or_a_resource_id_never_passes_for_the_placer():
    assert fields(of(ecg_message(obr="OBR|1||F2")), "OBR-2", "OBR-29") == ["", "^F2"]
    referring = of(as_json(bundle(observation(basedOn=[{"reference": "ServiceRequest/s1"}]))))
    assert fields(referring, "OBR-2", "PID-3") == ["", "K7^^^&2.999.5&ISO^MR"]
    assert resources(referring)[0]["basedOn"][0]["reference"] == "ServiceRequest/s1"


def test_the_site_completes_a_bare_record_number():
    site = {"patient_id_authority": "GEN,2.999.5", "patient_id_type": "PI"}
    assert fields(of(ecg_message(pid="PID|||K7")), "PID-3", **site) == ["K7^^^GEN&2.999.5&ISO^PI"]


@pytest.mark.parametrize(("cause", "status"), [("wrong_patient", "W"), ("cancelled", "D")])
def test_a_retraction_withdraws_everything_that_was_sent(cause, status):
    first = result("partial")
    retraction = first.retracted(revised(first, "retracted", cause=cause), "Retracted.")
    sent = {(code.split("^")[0], *rest) for code, *rest in statuses(first, b"%PDF-")}
    assert {(code.split("^")[0], *rest) for code, *rest in statuses(retraction, b"")} == sent
    assert set(statuses(retraction).values()) == {status}
    assert fields(retraction, "OBR-3", "OBR-25") == [*fields(first, "OBR-3"), "C"]
    assert control_id(retraction) != control_id(first)
    Bundle.model_validate_json(encode_bundle(retraction))
    before, after = (
        {each["id"]: each for each in resources(value) if "status" in each} for value in (first, retraction)
    )
    assert {name: each["status"] for name, each in after.items()} == dict.fromkeys(before, "entered-in-error")
    assert not any(key.startswith("value") for each in after.values() for key in each)
    on_topic = retraction.to_dict()
    assert (on_topic["status"], on_topic["fqrs"]["global_score"], on_topic["beats"]) == ("rejected", None, [])


def test_a_correction_replaces_each_value_and_deletes_a_warning_that_is_gone():
    first = result("scored").model_copy(update={"warnings": (Notice(code="mains_hum", message="Hum."),)})
    second = first.model_copy(update={"warnings": (), "revision": revised(first, "corrected")})
    after = statuses(second)
    assert after.keys() == statuses(first).keys()
    assert {code[:7] for (code, *_), status in after.items() if status == "D"} == {"WARNING"}
    assert set(after.values()) - {"X"} == {"C", "D"}
    report, *others = resources(second)
    (gone,) = (each["id"] for each in others if each.get("status") == "entered-in-error")
    assert (report["status"], gone in str(report["result"])) == ("corrected", False)


@pytest.mark.parametrize("known", [{}, {"acquired_at": None, "patient": result("anonymous").patient}])
def test_the_heart_rate_has_what_the_vital_signs_profile_demands(known):
    (rate,) = (
        each
        for each in resources(result("scored").model_copy(update=known))
        if "8867-4" in str(each.get("code"))
    )
    assert rate["category"][0]["coding"][0]["code"] == "vital-signs"
    assert rate["subject"]
    assert len({"effectiveDateTime", "_effectiveDateTime"} & rate.keys()) == 1
    assert (rate["valueQuantity"]["code"], rate["valueQuantity"]["system"]) == (
        "/min",
        "http://unitsofmeasure.org",
    )
