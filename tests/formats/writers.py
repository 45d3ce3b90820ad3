"""Writes a recording in each text format, from its description and with none of the readers' code."""

import base64
import json
import zlib

import numpy as np
import pytest

from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.formats import NO_HINTS, decode
from fqrs_shared.errors import RejectionError
from fqrs_shared.leads import STANDARD_LEADS
from fqrs_shared.recording import Recording

STEP_UV = 5
MDC_CODES = dict(zip(STANDARD_LEADS, (1, 2, 61, 62, 63, 64, 3, 4, 5, 6, 7, 8), strict=True))


def stepped_ecg(seed=0, **options):
    """Eight leads in whole steps, which every format can hold exactly."""
    ecg = synthetic_ecg(seed, **options)
    leads = {name: np.round(samples / STEP_UV) * STEP_UV for name, samples in ecg.leads.items()}
    return Recording(leads, ecg.sampling_rate_hz)


def counts(samples):
    return np.round(np.asarray(samples) / STEP_UV).astype(np.int64)


def joined(values, separator=" "):
    return separator.join(map(str, values))


def assert_same_samples(actual, expected, atol=0.0):
    assert actual.sampling_rate_hz == expected.sampling_rate_hz
    for name, samples in expected.leads.items():
        np.testing.assert_allclose(actual.leads[name], samples, atol=atol, rtol=0, err_msg=name)


def warning_codes(recording):
    return [notice.code for notice in recording.meta.warnings]


def message(ecg, **changes):
    document = {
        "message_id": "c7-0001",
        "patient": {"id": "MRN1"},
        "order_id": "A1",
        "acquired_at": "2026-01-05T09:30:00+01:00",
        "sampling_rate_hz": ecg.sampling_rate_hz,
        "unit": "uV",
        "leads": {name: samples.tolist() for name, samples in ecg.leads.items()},
    }
    return json.dumps(document | changes, ensure_ascii=False).encode()


def csv_table(ecg, separator=",", decimal="."):
    header = ["time (s)", *(f"{name} (mV)" for name in ecg.leads)]
    times = np.arange(ecg.sample_count) / ecg.sampling_rate_hz
    rows = np.column_stack([times, *(samples / 1000 for samples in ecg.leads.values())])
    lines = [separator.join(f"{value:.3f}".replace(".", decimal) for value in row) for row in rows]
    return "\n".join(["Patient ID: MRN1", separator.join(header), *lines, ""]).encode()


def fhir_component(name, samples, rate_hz):
    return {
        "code": {
            "coding": [{"system": "urn:oid:2.16.840.1.113883.6.24", "code": str(131328 + MDC_CODES[name])}]
        },
        "valueSampledData": {
            "origin": {
                "value": -0.5,
                "unit": "millivolt",
                "system": "http://unitsofmeasure.org",
                "code": "mV",
            },
            "period": 1000 / rate_hz,
            "factor": STEP_UV / 1000,
            "dimensions": 1,
            "data": joined(counts(samples + 500)),
        },
    }


def fhir_observation(ecg):
    return {
        "resourceType": "Observation",
        "status": "final",
        "subject": {"identifier": {"value": "MRN1"}},
        "basedOn": [{"identifier": {"value": "A1"}}],
        "effectiveDateTime": "2026-01-05T09:30:00+01:00",
        "component": [fhir_component(*lead, ecg.sampling_rate_hz) for lead in ecg.leads.items()],
    }


def fhir(ecg):
    return json.dumps(fhir_observation(ecg)).encode()


def aecg_sequence_set(leads, rate_hz, head="20260105093000.000"):
    sequences = "".join(
        f"""<component><sequence><code code="MDC_ECG_LEAD_{name.upper()}"/><value xsi:type="SLIST_PQ">
        <origin value="-100" unit="uV"/><scale value="{STEP_UV / 1000}" unit="mV"/>
        <digits>{joined(counts(samples + 100))}</digits></value></sequence></component>"""
        for name, samples in reversed(leads.items())
    )
    return f"""<component><sequenceSet><component><sequence><code code="TIME_ABSOLUTE"/>
    <value xsi:type="GLIST_TS"><head value="{head}"/><increment value="{1000 / rate_hz}" unit="ms"/></value>
    </sequence></component>{sequences}</sequenceSet></component>"""


def aecg(ecg, sequence_sets=None):
    median = aecg_sequence_set({name: np.ones(9) for name in STANDARD_LEADS}, 1000)
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<AnnotatedECG xmlns="urn:hl7-org:v3" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
<effectiveTime><low value="20260105093000"/></effectiveTime>
<componentOf><timepointEvent><componentOf><subjectAssignment><subject><trialSubject>
<id root="1.2.3" extension="MRN1"/>
<subjectDemographicPerson><name><given>Zoë</given><family>Müller</family></name>
<administrativeGenderCode code="F"/><birthTime value="19600531"/></subjectDemographicPerson>
</trialSubject></subject></subjectAssignment></componentOf></timepointEvent></componentOf>
<component><series><code code="RHYTHM"/>
<controlVariable><controlVariable><code code="MDC_ECG_CTL_VBL_ATTR_FILTER_LOW_PASS"/>
<component><controlVariable>
<value value="40" unit="Hz"/></controlVariable></component></controlVariable></controlVariable>
{sequence_sets or aecg_sequence_set(ecg.leads, ecg.sampling_rate_hz)}
<derivation><derivedSeries><code code="REPRESENTATIVE_BEAT"/>{median}</derivedSeries></derivation>
</series></component></AnnotatedECG>""".encode()


def _muse_waveform(kind, leads, rate_hz, offsets_ms):
    blocks = []
    for name, samples in leads.items():
        data = counts(samples).astype("<i2").tobytes()
        blocks.append(
            f"""<LeadData><LeadTimeOffset>{offsets_ms.get(name, 0)}</LeadTimeOffset>
            <LeadSampleCountTotal>{len(samples)}</LeadSampleCountTotal>
            <LeadAmplitudeUnitsPerBit>{STEP_UV}.00</LeadAmplitudeUnitsPerBit>
            <LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits><LeadID>{name}</LeadID>
            <LeadDataCRC32>{zlib.crc32(data)}</LeadDataCRC32>
            <WaveFormData>{base64.encodebytes(data).decode()}</WaveFormData></LeadData>"""
        )
    return f"""<Waveform><WaveformType>{kind}</WaveformType><SampleBase>{rate_hz / 10:g}</SampleBase>
    <SampleExponent>1</SampleExponent><HighPassFilter>16</HighPassFilter><LowPassFilter>40</LowPassFilter>
    <ACFilter>None</ACFilter>{"".join(blocks)}</Waveform>"""


def muse(ecg, offsets_ms=None):
    extra = {"V3R": np.zeros(ecg.sample_count)}
    return f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<!DOCTYPE RestingECG SYSTEM "restecg.dtd">
<RestingECG><PatientDemographics><PatientID>MRN1</PatientID><DateofBirth>05-31-1960</DateofBirth>
<Gender>FEMALE</Gender><PatientLastName>Müller</PatientLastName><PatientFirstName>Zoë</PatientFirstName>
</PatientDemographics><TestDemographics><AcquisitionDevice>MAC55</AcquisitionDevice>
<AcquisitionTime>09:30:00</AcquisitionTime><AcquisitionDate>01-05-2026</AcquisitionDate></TestDemographics>
<Order><RequisitionNumber>A1</RequisitionNumber></Order>
{_muse_waveform("Median", dict.fromkeys(ecg.leads, np.ones(9)), 500, {})}
{_muse_waveform("Rhythm", extra | ecg.leads, ecg.sampling_rate_hz, offsets_ms or {})}
</RestingECG>""".encode("latin-1")


def cardiosoft(ecg):
    leads = "".join(
        f'<WaveformData lead="{name}">{joined(counts(samples), ",")}</WaveformData>\n'
        for name, samples in ecg.leads.items()
    )
    return f"""<?xml version="1.0" encoding="ISO8859-1"?>
<CardiologyXML><ObservationDateTime><Hour>9</Hour><Minute>30</Minute><Second>0</Second>
<Day>5</Day><Month>1</Month><Year>2026</Year></ObservationDateTime>
<PatientVisit><OrderNumber>A1</OrderNumber></PatientVisit>
<PatientInfo><PID>MRN1</PID><Name><FamilyName>Müller</FamilyName><GivenName>Zoë</GivenName></Name>
<BirthDateTime><Day>31</Day><Month>5</Month><Year>1960</Year></BirthDateTime><Gender>FEMALE</Gender></PatientInfo>
<FilterSetting><LowPass units="Hz">40</LowPass></FilterSetting>
<RestingECGMeasurements><MedianSamples><WaveformData lead="I">1,1</WaveformData></MedianSamples>
</RestingECGMeasurements><StripData><SampleRate units="Hz">{ecg.sampling_rate_hz:g}</SampleRate>
<ChannelSampleCountTotal>{ecg.sample_count}</ChannelSampleCountTotal>
<Resolution units="uVperLsb">{STEP_UV}</Resolution>{leads}</StripData></CardiologyXML>""".encode("latin-1")


def schiller(ecg):
    leads = "".join(
        f"""<channel><name>{name.upper()}</name><data>{joined(counts(samples), ",")},</data>
        <datastype>COMMASEPARATE</datastype><samplecount>{len(samples)}</samplecount></channel>"""
        for name, samples in ecg.leads.items()
    )
    text = f"""<?xml version="1.0" encoding="UTF-8"?>
<com.xiriuz.sema.xml.schillerEDI.SchillerEDI><patdata><id>MRN1</id><lastname>Müller</lastname>
<firstname>Zoë</firstname><birthdate>19600531</birthdate><gender>FEMALE</gender></patdata>
<examdescript><startdatetime><date>20260105</date><time>093000000</time></startdatetime><order_id>A1</order_id>
</examdescript><eventdata><event><wavedata><type>ECG_AVERAGES</type></wavedata><wavedata><type>ECG_RHYTHMS</type>
<resolution><samplerate><exponent>1</exponent><value>{ecg.sampling_rate_hz:g}</value></samplerate>
<yres><unitperbit>{STEP_UV}.0</unitperbit><units>UV</units></yres></resolution>{leads}</wavedata>
<filters_data><filter><name>MYOGRAM</name><value>40</value></filter></filters_data>
</event></eventdata></com.xiriuz.sema.xml.schillerEDI.SchillerEDI>"""
    return text.replace("\n", "\r\r\n").encode("utf-8-sig")


def _lzw(data):
    table = {bytes([value]): value for value in range(256)}
    codes, run = [], b""
    for byte in data:
        if (longer := run + bytes([byte])) in table:
            run = longer
            continue
        codes.append(table[run])
        if len(table) < 1023:
            table[longer] = len(table)
        run = bytes([byte])
    bits = "".join(f"{code:010b}" for code in (*codes, table[run], 1023))
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def _xli(values):
    curvature = -np.diff(values, 2)
    words = np.concatenate([values[:2], curvature[1:] + 64, [64]]).astype(">i2").view(np.uint8)
    chunk = _lzw(words[0::2].tobytes() + words[1::2].tobytes())
    return (
        len(chunk).to_bytes(4, "little")
        + b"\1\0"
        + int(curvature[0]).to_bytes(2, "little", signed=True)
        + chunk
    )


def philips(ecg, compressed=True):
    leads = {name: counts(samples) for name, samples in ecg.all_leads().items()}
    if compressed:
        i, ii, iii, avr, avl, avf = list(leads.values())[:6]
        leads.update(
            III=ii - i - iii, aVR=-avr - (i + ii) // 2, aVL=(i - iii) // 2 - avl, aVF=(ii + iii) // 2 - avf
        )
    data = b"".join(_xli(each) if compressed else each.astype("<i2").tobytes() for each in leads.values())
    return f"""<?xml version="1.0" encoding="utf-16"?>
<restingecgdata xmlns="http://www3.medical.philips.com"><documentinfo><documenttype>PhilipsECG</documenttype>
<documentversion>1.04</documentversion></documentinfo><orderinfo><ordernumber>A1</ordernumber></orderinfo>
<dataacquisition date="2026-01-05" time="09:30:00"><signalcharacteristics>
<samplingrate>{ecg.sampling_rate_hz:g}</samplingrate><resolution>{STEP_UV}</resolution></signalcharacteristics>
</dataacquisition><patient><generalpatientdata><patientid>MRN1</patientid><name><lastname>Müller</lastname>
<firstname>Zoë</firstname></name><age><dateofbirth>1960-05-31</dateofbirth></age><sex>Female</sex>
</generalpatientdata></patient><waveforms><parsedwaveforms dataencoding="Base64" lowpass="40"
{'compression="XLI"' * compressed} numberofleads="12" leadlabels="{joined(leads)}"
durationperchannel="{ecg.duration_s * 1000:.0f}">{base64.encodebytes(data).decode()}</parsedwaveforms>
</waveforms></restingecgdata>""".encode("utf-16")


def refusal(payload, hints=NO_HINTS):
    with pytest.raises(RejectionError) as caught:
        decode(payload, hints)
    return caught.value
