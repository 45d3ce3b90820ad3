import json

import hl7
import pytest
from fhir.resources.R4B.bundle import Bundle
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.parser import parse_message, parse_segment

from fqrs_gateway.encodings.coded_values import findings
from fqrs_gateway.encodings.fhir_bundle import encode_bundle
from fqrs_gateway.encodings.oru import control_id, encode_oru
from fqrs_gateway.formats.hl7v2.identity import read_identity
from fqrs_gateway.hl7.message import parse
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_shared.result import RESEARCH_NOTICE
from tests.conftest import ROOT
from tests.hl7.results import KINDS, LINK, PATIENT, result


def observations(kind):
    parsed = hl7.parse(encode_oru(result(kind)).decode())
    return parsed, {str(obx[3][0][0]): obx for obx in parsed.segments("OBX")}


def resources(value):
    entries = json.loads(encode_bundle(value))["entry"]
    return {
        each["code"]["coding"][0]["code"]
        if each["resourceType"] == "Observation"
        else each["resourceType"]: each
        for each in (entry["resource"] for entry in entries)
    }


@pytest.mark.parametrize(
    ("kind", "version"),
    [
        *((kind, "2.5.1") for kind in KINDS),
        *(("partial", version) for version in ("2.3", "2.6")),
        *(("rejected", version) for version in ("2.3.1", "2.4", "2.5", "2.7")),
    ],
)
def test_hl7apy_validates_the_oru(kind, version):
    text = encode_oru(result(kind), Hl7Settings(hl7_version=version)).decode()
    parsed = parse_message(text, VALIDATION_LEVEL.STRICT)
    assert parsed.validate()
    assert (parsed.name, parsed.version) == ("ORU_R01", version)
    assert parsed.to_er7().count("\rOBX|") == text.count("\rOBX|")


def test_hl7apy_validates_each_segment_of_version_2_8():
    # Its grouping takes an OBX of 2.8 for that of an order document, whatever precedes it.
    for line in encode_oru(result("partial"), Hl7Settings(hl7_version="2.8")).decode().split("\r")[:-1]:
        assert parse_segment(line, "2.8", validation_level=VALIDATION_LEVEL.STRICT).validate()


def test_the_oru_carries_the_results_values():
    scored = result("scored")
    parsed, obx = observations("scored")
    expected = {
        "8867-4": (scored.measurements.heart_rate_bpm, "/min"),
        "8633-0": (scored.measurements.qrs_duration_ms, "ms"),
        "8634-8": (scored.measurements.qt_ms, "ms"),
        "76634-5": (scored.measurements.qtc_ms, "ms"),
        "TCRT": (scored.measurements.tcrt_deg, "deg"),
        "MICRO-FRAG": (scored.micro_fragmentation.percent, "%"),
        **{f"SCORE-{name.upper()}": (each.score, "1") for name, each in scored.fqrs.leads.items()},
        **{f"SCORE-{name.upper()}": (each.score, "1") for name, each in scored.fqrs.regions.items()},
    }
    assert {code: (float(str(obx[code][5])), str(obx[code][6][0][0])) for code in expected} == expected
    assert [str(obx["FQRS-ANTERIOR"][field]) for field in (5, 8)] == ["present^Present^99FQRS", ""]
    assert [str(obx["FQRS-INFERIOR"][field]) for field in (5, 8)] == ["absent^Absent^99FQRS", "N"]
    assert str(obx["SUMMARY"][5]).startswith("Abnormal QRS fragmentation")
    assert scored.interpretation.text in str(parsed)
    assert str(obx["DETECTOR-scar"][5]) == "0.00001"
    assert str(obx["MODEL"][5]) == f"{scored.model.name} {scored.model.version}"
    assert parsed.unescape(str(obx["REPORT-URL"][5])) == LINK
    assert {str(each[11]) for each in obx.values()} == {"P"} == {parsed["OBR.F25"]}
    assert (parsed["OBR.F2"], parsed["OBR.F3"], parsed["NTE.F3"]) == ("A^1", scored.ecg_id, RESEARCH_NOTICE)


def test_the_patient_survives_whatever_the_name_holds():
    assert read_identity(parse(encode_oru(result("rejected")))).patient == PATIENT.model_copy(
        update={"id_type": "MR", "system": "urn:oid:1.2.3"}
    )
    assert b"PID" not in encode_oru(result("anonymous"))


def test_what_was_not_measured_has_no_value_and_a_warning():
    parsed, obx = observations("partial")
    assert [(str(obx[code][5]), str(obx[code][11])) for code in ("SCORE-V5", "MICRO-FRAG")] == [("", "X")] * 2
    notes = [parsed.unescape(str(note[3])) for note in parsed.segments("NTE")]
    assert {warning.message for warning in result("partial").warnings} < set(notes)
    found = resources(result("partial"))
    assert "valueQuantity" not in found["SCORE-V5"]
    assert found["SCORE-V5"]["dataAbsentReason"]


def test_a_rejection_gives_its_reason_and_no_numbers():
    _, obx = observations("rejected")
    assert str(obx["REASON"][5][0][0]) == "missing_unit"
    assert "NM" not in {str(each[2]) for each in obx.values()}
    assert resources(result("rejected"))["DiagnosticReport"]["conclusion"].startswith(
        "Not scored: No unit ~ none."
    )


def test_the_control_id_is_the_same_for_a_retry_and_differs_after_a_replay():
    scored = result("scored")
    failed = result("rejected").model_copy(update={"ecg_id": scored.ecg_id})
    assert observations("scored")[0]["MSH.F10"] == control_id(scored) != control_id(failed)


@pytest.mark.parametrize("kind", KINDS)
def test_fhir_resources_validates_the_bundle_and_its_references_resolve(kind):
    data = encode_bundle(result(kind))
    bundle = Bundle.model_validate_json(data)
    by_url = {entry.fullUrl: entry.resource for entry in bundle.entry}
    report = bundle.entry[0].resource
    assert len(by_url) == len(bundle.entry)
    assert len(report.result) == len(list(findings(result(kind))))
    for observation in (by_url[reference.reference] for reference in report.result):
        assert (observation.status, observation.subject) == ("preliminary", report.subject)
        assert by_url[observation.device.reference].deviceName[0].name == "fqrs"
    subject = report.subject and by_url[report.subject.reference].identifier[0].value
    assert subject == result(kind).patient.id
    assert RESEARCH_NOTICE in report.conclusion
    assert not any(blank in data for blank in (b"null", b"[]", b"{}", b'""'))


def test_the_bundle_carries_the_results_values():
    scored = result("scored")
    found = resources(scored)
    assert found["8633-0"]["valueQuantity"]["value"] == scored.measurements.qrs_duration_ms
    assert found["SCORE-V2"]["valueQuantity"]["value"] == scored.fqrs.leads["V2"].score
    assert found["DiagnosticReport"]["presentedForm"][0]["url"] == LINK
    assert found["DiagnosticReport"]["basedOn"][0]["identifier"]["value"] == "A^1"
    assert found["Device"]["version"][1]["value"] == scored.model.version
    assert found["8633-0"]["effectiveDateTime"] == "2026-01-05T09:30:00+01:00"
    local = resources(scored.model_copy(update={"acquired_at": "2026-01-05T09:30:00"}))
    assert local["8633-0"]["effectiveDateTime"] == "2026-01-05"


def test_every_code_is_documented():
    page = (ROOT / "docs" / "hl7.md").read_text(encoding="utf-8")
    codes = {code for kind in KINDS for code in observations(kind)[1]}
    families = ("SCORE-", "FQRS-", "DETECTOR-")
    assert not [code for code in codes if f"`{code}`" not in page and not code.startswith(families)]
