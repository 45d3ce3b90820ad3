"""What is on a FHIR server after results, repeats, corrections and retractions."""

import json
from contextlib import closing

import httpx
import pytest
from fhir.resources.R4B.bundle import Bundle

from fqrs_gateway.delivery.destination import RefusedError
from fqrs_gateway.encodings.coded_values import observation_keys
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_gateway.transports.fhir.destination import FhirDestination
from fqrs_gateway.transports.fhir.settings import FhirSettings
from fqrs_shared.identifiers import Identifier, Order, Patient, Visit
from fqrs_shared.metadata import Notice
from fqrs_shared.result import Result
from fqrs_shared.revision import Revision
from fqrs_shared.store import Origin
from tests.hl7.results import result
from tests.transports.ecgs import dicom_file
from tests.transports.fhir_servers import Medplum, StandIn

SYSTEM = "urn:oid:2.999.1"


@pytest.fixture(scope="module")
def medplum():
    with Medplum() as server:
        yield server


@pytest.fixture(scope="module")
def client():
    with httpx.Client(trust_env=False, timeout=60) as made:
        yield made


class Chart:
    def __init__(self, client, url):
        self._client, self._url = client, url

    def file(self, *results, hl7=None, **settings):
        settings = FhirSettings(ehr_fhir_url=self._url, **settings)
        with closing(FhirDestination(settings, Hl7Settings(**hl7 or {}))) as destination:
            for each in results:
                destination.deliver(each)

    def all(self, kind):
        bundle = self._client.get(f"{self._url}/{kind}?_count=1000").raise_for_status().json()
        return [entry["resource"] for entry in bundle.get("entry", [])]

    def register(self, number, system=SYSTEM, **fields):
        patient = {"resourceType": "Patient", "identifier": [{"system": system, "value": number}], **fields}
        entry = {"resource": patient, "request": {"method": "POST", "url": "Patient"}}
        bundle = {"resourceType": "Bundle", "type": "transaction", "entry": [entry]}
        answer = self._client.post(self._url, json=bundle).raise_for_status().json()
        return answer["entry"][0]["response"]["location"].partition("/_history")[0]

    def subjects(self):
        filed = self.all("DiagnosticReport") + self.all("Observation")
        return {each["subject"]["reference"] for each in filed}


@pytest.fixture(params=["stand-in", "medplum"])
def chart(request, client):
    if request.param == "medplum":
        url = request.getfixturevalue("medplum").url
        client.delete(url)
        yield Chart(client, url)
    else:
        with StandIn() as server:
            yield Chart(client, server.url)


def scored(number="4711", authority="2.999.1", ecg="a", **patient):
    patient = Patient(id=number, authority=authority, **patient)
    return result("scored").model_copy(update={"patient": patient, "ecg_id": ecg * 32})


def test_the_transaction_is_valid_fhir():
    with StandIn() as server:
        Chart(None, server.url).file(result("scored"), result("rejected"))
    assert [Bundle.model_validate(json.loads(each.body)).type for each in server.requests] == [
        "transaction"
    ] * 2


def test_a_repeat_adds_nothing_and_every_reference_leads_somewhere(chart):
    kinds = "Patient", "DiagnosticReport", "Observation", "Device"
    chart.file(scored())
    first = {f"{kind}/{each['id']}" for kind in kinds for each in chart.all(kind)}
    chart.file(scored(), scored())
    assert {f"{kind}/{each['id']}" for kind in kinds for each in chart.all(kind)} == first
    (report,) = chart.all("DiagnosticReport")
    devices = [each["device"] for each in chart.all("Observation")]
    named = {each["reference"] for each in (report["subject"], *report["result"], *devices)}
    assert named == first - {f"DiagnosticReport/{report['id']}"}


@pytest.mark.parametrize("mode", ["create", "match"])
def test_the_ehrs_patient_is_used_and_never_changed(chart, mode):
    chart.register("4711", system="urn:oid:2.999.2")
    theirs = chart.register("4711", name=[{"family": "Right"}], birthDate="1960")
    before = chart.all("Patient")
    chart.file(scored(family_name="Rihgt", birth_date="1960-05-31"), ehr_fhir_patients=mode)
    assert (chart.subjects(), chart.all("Patient")) == ({theirs}, before)


def test_the_sites_authority_links_a_number_that_names_none(chart):
    theirs = chart.register("4711")
    chart.file(scored(authority=None), hl7={"patient_id_authority": "GENERAL,2.999.1"})
    assert chart.subjects() == {theirs}


def test_a_number_never_lands_on_another_authoritys_patient_or_on_a_part_of_itself(chart):
    others = {chart.register("4711"), chart.register("47")}
    numbers = [
        ("4711", None),
        ("4711", "NORTH"),
        ("4711", "SOUTH"),
        ("47,11", "2.999.1"),
        ("47&x=ü #", "2.999.1"),
    ]
    results = [scored(*number, ecg=str(index)) for index, number in enumerate(numbers)]
    chart.file(*results, *results)
    assert len(chart.subjects() - others) == len(chart.all("Patient")) - 2 == len(numbers)


def test_a_correction_and_a_retraction_change_what_was_filed(chart, intake, store, worker):
    def file(receipt):
        chart.file(store.results.wait(receipt.ecg_id, 120).result)

    def states():
        return {
            each["id"]: each["status"] for each in chart.all("DiagnosticReport") + chart.all("Observation")
        }

    file(first := intake.submit(dicom_file(), Origin("dicom", "c")))
    filed = states()
    file(intake.submit(dicom_file(PatientName="Miller^Zoe"), Origin("dicom", "c")))
    assert states() == dict.fromkeys(filed, "corrected")
    file(intake.retract(first.ecg_id, "wrong_patient", "test"))
    assert states().keys() >= filed.keys()
    assert set(states().values()) == {"entered-in-error"}
    assert not any("valueQuantity" in each for each in chart.all("Observation"))


def test_matching_files_nothing_without_one_fitting_patient(chart):
    merged = [{"type": "replaced-by", "other": {"reference": chart.register("0")}}]
    for number, fields in (("2", {}), ("2", {}), ("3", {"birthDate": "1999-09-09"}), ("4", {"link": merged})):
        chart.register(number, **fields)
    for number, code in zip("1234", ("unknown", "ambiguous", "mismatch", "unknown"), strict=True):
        with pytest.raises(RefusedError) as raised:
            chart.file(scored(number, birth_date="1960-05-31"), ehr_fhir_patients="match")
        assert raised.value.code == f"fhir_patient_{code}"
    assert (chart.subjects(), len(chart.all("Patient"))) == (set(), 5)


def test_a_retraction_arrives_though_its_number_no_longer_finds_one_patient(chart):
    chart.register("4711")
    chart.file(first := scored(), ehr_fhir_patients="match")
    chart.register("4711")
    revision = Revision(
        version=2, kind="retracted", at="2026-01-06T00:00:00+00:00", filed_codes=observation_keys(first)
    )
    reason = Notice(code="retracted", message="This result is retracted.")
    fields = {"ecg_id": first.ecg_id, "patient": first.patient, "reason": reason, "revision": revision}
    chart.file(Result(status="rejected", **fields), ehr_fhir_patients="match")
    filed = chart.all("DiagnosticReport") + chart.all("Observation")
    assert {(each["status"], each["subject"]["identifier"]["value"]) for each in filed} == {
        ("entered-in-error", "4711")
    }


@pytest.mark.parametrize("kept", [False, True])
def test_the_senders_relative_references_are_not_taken_for_this_servers(client, kept):
    order = Order(placer=Identifier(value="A1"), reference="ServiceRequest/7")
    sent = scored().model_copy(update={"order": order, "visit": Visit(reference="Encounter/7")})
    with StandIn() as server:
        (chart := Chart(client, server.url)).file(sent, ehr_fhir_keep_references=kept)
        (report,) = chart.all("DiagnosticReport")
    assert report["basedOn"][0]["identifier"]["value"] == "A1"
    assert ("encounter" in report) == kept
    assert (
        (b"ServiceRequest/7" in server.requests[0].body)
        == (b"Encounter/7" in server.requests[0].body)
        == kept
    )


def test_results_without_a_patient_and_test_data_are_not_sent():
    with StandIn() as server:
        Chart(None, server.url).file(result("anonymous"), scored().model_copy(update={"data_kind": "test"}))
    assert server.requests == []
