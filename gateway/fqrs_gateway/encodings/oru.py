"""A result as an ORU^R01 message."""

import hashlib
from collections.abc import Iterator
from typing import Final

from fqrs_gateway.encodings.coded_values import STUDY, Code, Finding, findings, summary
from fqrs_gateway.encodings.patient import pid_segment
from fqrs_gateway.hl7.settings import LOCAL_CODES, Hl7Settings
from fqrs_gateway.hl7.times import to_stamp
from fqrs_gateway.hl7.writer import ORU_R01, Field, charset_of, encode, header, segment
from fqrs_shared.result import Result

# Preliminary, since no clinician has verified it. A rejection is preliminary too: X would cancel the order.
_PRELIMINARY: Final = "P"
_NOT_OBTAINED: Final = "X"
_CONTROL_ID_LENGTH: Final = 20


def control_id(result: Result) -> str:
    """The same on every retry, so that the EHR can drop a repeat; another for another outcome."""
    outcome = f"{result.ecg_id} {result.status} {result.reason and result.reason.code} {result.model}"
    return hashlib.sha256(outcome.encode()).hexdigest()[:_CONTROL_ID_LENGTH]


def encode_oru(result: Result, settings: Hl7Settings | None = None) -> bytes:
    settings = settings or Hl7Settings.load()
    observed_at = to_stamp(result.acquired_at)
    # A name alone must not be left for the EHR to match.
    body = [pid_segment(result.patient)] if result.patient.id else []
    request = {2: result.order_id, 3: (result.ecg_id, "FQRS"), 4: _coded(STUDY), 7: observed_at}
    # Version 2.3 alone requires a quantity.
    quantity = 1 if settings.hl7_version == "2.3" else None
    body += [
        segment("OBR", {1: 1, **request, 24: "EC", 25: _PRELIMINARY, 27: quantity}),
        segment("NTE", {1: 1, 2: "L", 3: result.notice}),
    ]
    coded_type = "CE" if settings.hl7_version < "2.6" else "CWE"
    for number, finding in enumerate(_findings(result), 1):
        body.append(segment("OBX", {1: number, **_observation(finding, coded_type), 14: observed_at}))
        if finding.note:
            body.append(segment("NTE", {1: 1, 2: "L", 3: finding.note}))
    parties = (
        settings.hl7_sending_application,
        settings.hl7_sending_facility,
        settings.hl7_receiving_application,
        settings.hl7_receiving_facility,
    )
    fields: dict[int, Field] = {field: tuple(party.split("^")) for field, party in enumerate(parties, 3)}
    fields |= {10: control_id(result), 11: settings.hl7_processing_id, 18: charset_of([*body, *parties])}
    return encode([header(fields, ORU_R01, settings.hl7_version), *body])


def _findings(result: Result) -> Iterator[Finding]:
    yield Finding(Code("SUMMARY", "Summary"), summary(result))
    yield from findings(result)
    yield Finding(Code("SOFTWARE", "Software version"), f"fqrs {result.software_version}")
    if result.report_url:
        yield Finding(Code("REPORT-URL", "Link to the report"), result.report_url)


def _observation(finding: Finding, coded_type: str) -> dict[int, Field]:
    value = finding.value
    return {
        2: "NM" if finding.unit else "TX" if isinstance(value, str) else coded_type,
        3: _coded(finding.code),
        4: finding.index or 1,
        5: _coded(value) if isinstance(value, Code) else value,
        6: (finding.unit, finding.unit, "UCUM") if finding.unit else None,
        8: None if finding.abnormal is None else "A" if finding.abnormal else "N",
        11: _NOT_OBTAINED if value is None else _PRELIMINARY,
    }


def _coded(code: Code) -> tuple[str, str, str]:
    return code.id, code.label, "LN" if code.loinc else LOCAL_CODES
