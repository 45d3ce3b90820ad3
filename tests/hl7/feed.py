"""A feed into a real store, and the same ECG as each standard would carry it."""

import io
import json

import pydicom
from pydicom import Dataset

from fqrs_gateway.encodings.filing import why_withheld
from fqrs_gateway.hl7.settings import Hl7Settings
from fqrs_gateway.intake import Intake
from fqrs_shared.codec import decode_recording, decode_result
from fqrs_shared.evidence import Evidence
from fqrs_shared.recording import Recording
from fqrs_shared.result import ModelId, Result
from tests.formats.binary_writers import dicom, dicom_group
from tests.hl7.messages import CODES, counts, ecg_file, message, msh, rate, waves
from tests.store.helpers import CART

TIME = "2026-01-05T09:30:00+01:00"


class Feed:
    def __init__(self, store, memory=None, **settings):
        self.store, self.settings = store, Hl7Settings(**settings)
        self.intake = Intake(store, memory, self.settings)

    def offer(self, payload, origin=CART):
        """Without scoring."""
        return self.intake.submit(payload, origin)

    def send(self, payload, origin=CART):
        receipt = self.offer(payload, origin)
        while job := self.store.jobs.take("w1"):
            self.score(job)
        return receipt

    def score(self, job):
        recording = decode_recording(job.frame)
        model = ModelId(name="m", version="1")
        result = Result.about(job.ecg_id, recording.meta, status="scored", model=model)
        return self.store.jobs.finish("w1", job, result, Evidence(recording))

    def results(self, destination="ehr"):
        """What the destination is owed, acknowledged."""
        results, batch = [], []
        while batch := self.store.deliveries.take(destination, "g1", batch):
            results += [decode_result(each.frame) for each in batch if each.only in (None, destination)]
        return results

    def chart(self):
        return [each for each in self.results() if not why_withheld(each, "hl7", self.settings)]


def story(results):
    return [
        (
            each.patient.id,
            each.version,
            each.revision.cause if each.is_retracted else each.patient.family_name,
        )
        for each in results
    ]


def oru(mrn="K7", name="Roe", order="A1", status="", obx="R", seed=0, time="20260105093000", number="M1"):
    """`seed` None leaves the samples out."""
    request = f"OBR|1|{order}||ECG12^Resting ECG^L|||{time}+0100{'|' * 18}{status}"
    lines = ["OBX|1|NA|131330^II^MDC||||||||R"] if seed is None else [rate(), *waves(counts(seed))]
    pid = f"PID|1||{mrn if '^' in mrn or not mrn else mrn + '^^^GEN^MR'}||{name}^Ann"
    lines = [line.replace("|||||R", f"|||||{obx}") for line in lines]
    return message(*lines, header=msh(control_id=number), pid=pid, obr=request)


def identifier(value, kind="MR", system="urn:oid:2.999.5", **fields):
    coding = {"system": "http://terminology.hl7.org/CodeSystem/v2-0203", "code": kind}
    return {"type": {"coding": [coding]}, "system": system, "value": value, **fields}


def observation(leads=None, **fields):
    components = [
        {
            "code": {"coding": [{"system": "urn:oid:2.16.840.1.113883.6.24", "code": str(CODES[lead])}]},
            "valueSampledData": {"origin": {"code": "uV"}, "period": 2, "data": " ".join(map(str, values))},
        }
        for lead, values in (counts() if leads is None else leads).items()
    ]
    code = {"coding": [{"system": "http://loinc.org", "code": "11524-6"}]}
    resource = {"resourceType": "Observation", "status": "final", "code": code, "component": components}
    return resource | {"subject": {"identifier": identifier("K7")}, "effectiveDateTime": TIME} | fields


def bundle(*resources):
    return {
        "resourceType": "Bundle",
        "type": "collection",
        "entry": [{"resource": each} for each in resources],
    }


def as_json(document):
    return json.dumps(document).encode()


def item(**attributes):
    dataset = Dataset()
    for keyword, value in attributes.items():
        setattr(dataset, keyword, value)
    return dataset


def dicom_file(**attributes):
    """A 12-lead object, unless the attributes say otherwise. None takes one out."""
    leads = {lead: values * 5 for lead, values in counts().items()}
    dataset = pydicom.dcmread(io.BytesIO(dicom(Recording(leads, 500), [dicom_group(leads, 500)])))
    defaults = {"SOPClassUID": "1.2.840.10008.5.1.4.1.1.9.1.1", "PatientID": "K7", "PatientName": "Roe^Ann"}
    for keyword, value in (defaults | attributes).items():
        delattr(dataset, keyword) if value is None else setattr(dataset, keyword, value)
    dataset.save_as(buffer := io.BytesIO())
    return buffer.getvalue()


def rejection_note(title, instance="1.2.3.4", **attributes):
    reference = item(ReferencedSOPClassUID="1.2.840.10008.5.1.4.1.1.9.1.1", ReferencedSOPInstanceUID=instance)
    return dicom_file(
        SOPClassUID="1.2.840.10008.5.1.4.1.1.88.59",
        SOPInstanceUID="1.2.3.99",
        WaveformSequence=None,
        ConceptNameCodeSequence=[item(CodeValue=title, CodingSchemeDesignator="DCM")],
        ContentSequence=[item(ReferencedSOPSequence=[reference])],
        **attributes,
    )


def json_message(name="Roe", **fields):
    return ecg_file(
        **{"patient": {"id": "K7", "family_name": name}, "order_id": "A1", "acquired_at": TIME} | fields
    )
