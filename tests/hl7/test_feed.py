import base64

import pytest

from fqrs_gateway.formats import decode, to_message
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_shared.identifiers import Identifier
from fqrs_shared.metadata import Filters
from fqrs_shared.metrics import REGISTRY
from fqrs_shared.settings import SettingsError
from tests.hl7.feed import Feed, as_json, bundle, dicom_file, identifier, item, json_message, observation, oru
from tests.hl7.messages import (
    OBR,
    assert_leads,
    attachment,
    counts,
    ecg_file,
    ecg_message,
    joined,
    message,
    msh,
    rate,
    rejection,
    waves,
)

PDF = b"%PDF-1.4\n%%EOF\n"
TEST_LABEL = {"security": [{"code": "HTEST"}]}


def flagged(flag, leads=slice(None)):
    lines = waves()
    lines[leads] = [line.replace("|||||R", f"||{flag}|||R") for line in lines[leads]]
    return message(rate(), *lines)


def person(*identifiers, **fields):
    return {"resourceType": "Patient", "id": "p9", "identifier": identifiers, **fields}


def about(*resources, reference="Patient/p9"):
    return as_json(bundle(observation(subject={"reference": reference}), *resources))


def typed(kind):
    return [item(IdentifierTypeCode=kind)]


@pytest.mark.parametrize(
    ("payload", "expected"),
    [
        (oru("V1^^^GEN^VN"), (None, None)),
        (oru("A1^^^GEN^AN~123^^^^SS"), (None, None)),
        (oru("123^^^^SS~N4^^^NHS^NH~K7^^^GEN^pi"), ("K7", "PI")),
        (oru("N4^^^NHS^NH"), ("N4", "NH")),
        (oru("K6^^^GEN^MR^^^20200101~K7^^^GEN^MR"), ("K7", "MR")),
        (ecg_message(pid="PID||V1|V1^^^^VN"), (None, None)),
        (message(attachment(ecg_file(patient={"id": "V1"})), pid="PID|||V1^^^^VN"), (None, None)),
        (about(), (None, None)),
        (about(person(identifier("K7")), reference="Patient/p9/_history/4"), ("K7", "MR")),
        (about(person(identifier("K6", use="old"), identifier("K7"))), ("K7", "MR")),
        (about(person(identifier("K6", period={"end": "2019"}), identifier("V1", "VN"))), (None, None)),
        (about(person(identifier("K7")), reference="https://elsewhere.example/Patient/p9"), (None, None)),
        (about(reference="Patient?identifier=urn:oid:2.999.5%7CK7"), ("K7", None)),
        (dicom_file(IssuerOfPatientIDQualifiersSequence=typed("VN")), (None, None)),
        (
            dicom_file(
                IssuerOfPatientIDQualifiersSequence=typed("SS"),
                OtherPatientIDsSequence=[item(PatientID="K8")],
            ),
            ("K8", None),
        ),
        (json_message(patient={"id": "V1", "id_type": "vn"}), (None, None)),
        (json_message(patient={"other_ids": [{"value": 7, "type": "MR"}]}), ("7", "MR")),
    ],
    ids=lambda _: "",
)
def test_only_a_record_number_is_filed_under_and_the_rest_is_scored_as_unidentified(feed, payload, expected):
    result = feed.store.results.get(feed.send(payload).ecg_id).result
    assert (result.patient.id, result.patient.id_type) == expected
    assert (len(feed.chart()), result.is_unidentified) == ((1, False) if expected[0] else (0, True))
    assert decode(to_message(decode(payload))).meta.patient == result.patient


@pytest.mark.parametrize(
    ("settings", "ids", "expected"),
    [
        ({"authority": "WEST"}, "K7^^^GEN^MR~W2^^^west^PI", "W2"),
        ({"authority": "WEST,urn:oid:2.999.8"}, "K7^^^GEN^MR~W2^^^&2.999.8&ISO^MR", "W2"),
        ({"authority": "WEST"}, "K7^^^GEN^MR", None),
        ({"authority": "WEST"}, "K7^", "K7"),
        ({"authority": "WEST", "strict": True}, "K7^", None),
        ({"type": "ss"}, "K7^^^GEN^MR~123^^^^SS", "123"),
    ],
)
def test_the_site_chooses_the_id(store, settings, ids, expected):
    feed = Feed(store, **{f"patient_id_{name}": value for name, value in settings.items()})
    assert store.results.get(feed.send(oru(ids)).ecg_id).result.patient.id == expected


def test_no_site_files_under_a_visit_number():
    with pytest.raises(SettingsError, match="FQRS_PATIENT_ID_TYPE: VN"):
        Hl7Settings.load(patient_id_type="MR,vn")


@pytest.mark.parametrize(
    "subjects",
    [
        [{"identifier": identifier("K7")}, {"identifier": identifier("K7", system="urn:oid:2.999.6")}],
        [{"reference": "Patient/1"}, {"reference": "Patient/2"}],
        [{"reference": "Patient/K7"}, {"identifier": identifier("K7")}],
        [{"reference": "Patient/p9", "identifier": identifier("K8")}] * 2,
    ],
)
def test_leads_of_two_patients_are_no_ecg(subjects):
    halves = (dict(list(counts().items())[start::2]) for start in (0, 1))
    parts = (observation(leads, subject=subject) for leads, subject in zip(halves, subjects, strict=True))
    assert rejection(as_json(bundle(*parts, person(identifier("K7"))))).code == "patient_mismatch"


@pytest.mark.parametrize(
    ("payload", "action", "code"),
    [
        (oru().replace(b"|P|", b"|D|"), "ignore", "training_data"),
        (oru(seed=None).replace(b"|P|", b"|T^A|"), "ignore", "training_data"),
        (flagged("TEST", slice(1)), "withhold", "test_data"),
        (flagged("N~INV"), "withhold", "invalid_data"),
        (oru(obx="X"), "withhold", "invalid_data"),
        (oru(status="X"), "ignore", "withdrawn"),
        (ecg_message(obr=f"ORC|CA|A1\r{OBR}"), "ignore", "withdrawn"),
        (ecg_message(obr="OBR|1|||69121^MDC_OBS_WAVE_CTS^MDC"), "ignore", "monitor_data"),
        (ecg_message(obr="OBR|1|||182777000^monitoring of patient^SCT"), "ignore", "monitor_data"),
        (
            message(attachment(PDF, code="RAD"), obr="OBR|1|||CXR^Chest X-ray^L"),
            "ignore",
            "unsupported_format",
        ),
        (ecg_message(obr="OBR|1|||AN1^Anaesthesia record^L"), "ignore", "monitor_data"),
        (
            message(attachment(PDF, subtype="PDF"), header=msh("ORM^O01")),
            "ignore",
            "unsupported_message_type",
        ),
        (message("stray line", header=msh("ADT^A08")), "ignore", "unsupported_message_type"),
        (message("OBX|1|NA|SPE||1^2", obr="OBR|1|||24351-9^Electrophoresis^LN"), "ignore", "missing_leads"),
        (message("OBX|1|NM|K||4.1", "PID|2||B", obr="OBR|1|||UE^Electrolytes"), "ignore", "no_ecg"),
        (message(header=msh("SIU^S12", version="2.2")), "ignore", "unsupported_message_type"),
        (message("OBX|1|TX|SUMMARY^^99FQRS||x", attachment(PDF)), "ignore", "own_result"),
        (as_json(observation(meta=TEST_LABEL)), "withhold", "test_data"),
        (as_json(observation(status="cancelled")), "ignore", "withdrawn"),
        (as_json(observation({}, code={"text": "Potassium"})), "ignore", "no_waveform"),
        (dicom_file(QualityControlSubject="YES"), "withhold", "test_data"),
        (dicom_file(SOPClassUID="1.2.840.10008.5.1.4.1.1.2", WaveformSequence=None), "ignore", "no_waveform"),
        (dicom_file(SOPClassUID="1.2.840.10008.5.1.4.1.1.9.2.1", Modality="HD"), "ignore", "no_ecg"),
        (json_message(data_kind="Demo"), "withhold", "test_data"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_patients_ecg_is_answered_and_counted_and_goes_nowhere(feed, payload, action, code):
    def counted():
        return REGISTRY.get_sample_value("fqrs_inputs_not_filed_total", {"reason": code}) or 0

    before, receipt = counted(), feed.send(payload)
    assert (receipt.action, receipt.reason.code, counted() - before) == (action, code, 1)
    assert (feed.results(), feed.store.dead_letters.recent()) == ([], [])


@pytest.mark.parametrize(
    "payload",
    [
        message(attachment(b"\x01\x02\x03" * 9, code="X"), obr="OBR|1|||K12^Resting^L"),
        message(attachment(b"<Discharge><cut", code="X"), obr="OBR|1|||DS^Discharge letter^L"),
        ecg_message(header=msh("ORM^O01")),
    ],
    ids=lambda _: "",
)
def test_what_may_be_an_ecg_is_kept_and_reaches_no_chart(feed, payload):
    assert feed.send(payload).dead_letter_id
    assert not feed.results()


def test_a_test_signal_does_not_hide_the_real_ecg_and_a_test_service_files_it(feed):
    feed.send(flagged("DEMO"))
    assert not feed.send(ecg_message()).duplicate
    assert [each.data_kind for each in feed.chart()] == ["patient"]
    rehearsal = Feed(feed.store, hl7_processing_id="T")
    rehearsal.send(oru().replace(b"|P|", b"|T|"))
    assert [each.data_kind for each in rehearsal.chart()] == ["training"]


def test_an_invalid_lead_is_left_out_with_a_warning():
    recording = decode(flagged("INV", slice(7, None)))
    assert "V6" not in recording.leads
    assert (recording.meta.data_kind, recording.meta.warnings[0].code) == ("patient", "invalid_channel")


def test_each_standard_keeps_the_numbers_of_an_order_and_a_visit_apart():
    request = {"resourceType": "ServiceRequest", "id": "s", "code": {"coding": [{"code": "E1"}]}}
    request["identifier"] = [identifier("F2", "FILL"), identifier("P1", "PLAC")]
    links = {"basedOn": [{"reference": "ServiceRequest/s"}], "encounter": {"identifier": {"value": "V3"}}}
    for payload in (
        ecg_message(obr=f"PV1|1|E{'|' * 17}V3\rORC|RE|P1\rOBR|1||F2^CART|E1"),
        as_json(bundle(observation(**links), request)),
        dicom_file(
            PlacerOrderNumberImagingServiceRequest="P1",
            FillerOrderNumberImagingServiceRequest="F2",
            AdmissionID="V3",
            ProcedureCodeSequence=[item(CodeValue="E1")],
        ),
        json_message(
            order={"placer": "P1", "filler": {"value": "F2"}, "service": {"code": "E1"}},
            visit={"number": "V3"},
        ),
    ):
        order, visit = decode(payload).meta.order, decode(payload).meta.visit
        assert (order.placer.value, order.filler.value, order.service.code) == ("P1", "F2", "E1")
        assert visit.number.value == "V3"


def test_a_senders_own_field_of_a_later_name_is_still_passed_over():
    meta = decode(json_message(status="ok", order="A1")).meta
    assert (meta.status, meta.warnings[0].code) == ("final", "unknown_fields")
    assert rejection(b'{"status": "cancelled"}').code == "unsupported_format"


@pytest.mark.parametrize("label", ["Diag{mode 3-99 Hz} 0.15{IIR_4}-100{x2} Hz", "0,15 Hz - 100 Hz"])
def test_what_braces_enclose_is_no_frequency(label):
    filters = f"OBX|1|ST|68162^MDC_ATTR_FILTER_LABEL_STRING^MDC|1.1.1.0.2|{label}"
    payload = message(filters, rate(unit="{sample}/s"), *waves(unit="uV{rti}"))
    assert assert_leads(payload).meta.filters == Filters(high_pass_hz=0.15, low_pass_hz=100)


@pytest.mark.parametrize("end", ["\r", "\r\n"])
def test_where_cr_ends_segments_lf_is_data(end):
    payload = message(rate(), *waves(), "NTE|1||see\nECG|", obr=f"{OBR}||||||Fell\nat\nbed", end=end)
    assert assert_leads(payload).ecg_id == decode(ecg_message()).ecg_id
    assert rejection(payload.replace(b"Fell", b"\nPID|2||K8||")).code == "multiple_patients"


@pytest.mark.parametrize(
    "printout", ["^^^^{}", "^AP^PDF^^{}", "^AP^PDF^B64^{}", "^AP^PDF^Base64^{}*cut"], ids=lambda _: ""
)
def test_a_faulty_printout_costs_no_ecg(printout):
    text = base64.b64encode(ecg_file()).decode()
    wrapped = attachment(f"{text[:76]}\\X000d\\\\X000a\\{text[76:]}")
    assert_leads(message(f"OBX|1|ED|PDF||{printout.format(base64.b64encode(PDF).decode())}", wrapped))


@pytest.mark.parametrize(
    ("calibration", "limits", "zero"),
    [("", "0&4095", 2048), ("1&2000", "0&4095", 2000), ("", "-2048&2047", 0)],
)
def test_an_unsigned_channel_has_its_zero_in_the_middle(calibration, limits, zero):
    definition = f"OBX|1|CD|ECG|1|1^I^1&uv^{calibration}^500^{limits}~2^II"
    samples = f"OBX|2|NA|ECG|1|{joined([zero, zero + 4])}~{joined([zero - 3, zero])}"
    assert_leads(message(definition, samples), {"I": [0, 4], "II": [-3, 0]})


def test_an_oid_is_one_authority_however_it_is_spelt():
    payload = message(attachment(as_json(observation())), pid="PID|||K7^^^GEN&2.999.5&ISO^MR")
    expected = Identifier(value="K7", type="MR", authority="GEN", system="urn:oid:2.999.5")
    assert decode(payload).meta.patient.identifier == expected
    assert rejection(payload.replace(b"2.999.5", b"2.999.6")).code == "patient_mismatch"


def test_an_attachments_time_takes_the_messages_offset_and_keeps_its_id():
    plain = message(attachment(ecg_file(acquired_at="2026-01-04T22:10:00")))
    recording = decode(plain.replace(b"20260105093100", b"20260105093100-0500"))
    assert recording.meta.acquired_at == "2026-01-04T22:10:00-05:00"
    assert recording.ecg_id == decode(plain).ecg_id == decode(to_message(recording)).ecg_id


def test_a_fhir_code_that_contradicts_its_display_is_refused_by_name():
    resource = observation()
    resource["component"][2]["code"]["coding"][0]["display"] = "Lead site V4"
    assert "lead V1 and lead V4" in rejection(as_json(resource)).message
