"""A result as an ORU^R01 message."""

import base64
import hashlib
from collections.abc import Iterator
from typing import Final

from fqrs_gateway.encodings.coded_values import Code, Finding, findings, is_amendment, summary
from fqrs_gateway.encodings.order import order_segments
from fqrs_gateway.encodings.patient import pid_segment, pv1_segments
from fqrs_gateway.hl7.settings import LOCAL_CODES, Hl7Settings
from fqrs_gateway.hl7.times import to_stamp
from fqrs_gateway.hl7.writer import ORU_R01, Field, charset_of, encode, escape, header, segment
from fqrs_shared.result import Result

# Preliminary, since no clinician has verified it. A rejection is preliminary too: X would cancel the order.
_PRELIMINARY: Final = "P"
# The others of HL7 table 0085.
_CORRECTED: Final = "C"
_DELETED: Final = "D"
_WRONG_PATIENT: Final = "W"
_NOT_OBTAINED: Final = "X"
_CONTROL_ID_LENGTH: Final = 20
# Strict receivers hold any text in OBX-5 to the length of the type ST.
_SUMMARY_LENGTH: Final = 199
_CONTINUED: Final = " (See the note.)"
_LINK: Final = Code("REPORT-URL", "Link to the report")
_PDF: Final = Code("REPORT-PDF", "Report")


def control_id(result: Result) -> str:
    """The same on every retry, so that the EHR can drop a repeat; another for another outcome."""
    outcome = f"{result.ecg_id} {result.status} {result.reason and result.reason.code} {result.model}"
    version = f" {result.version}" if result.version > 1 else ""
    return hashlib.sha256((outcome + version).encode()).hexdigest()[:_CONTROL_ID_LENGTH]


def encode_oru(result: Result, settings: Hl7Settings | None = None, pdf: bytes | None = None) -> bytes:
    """`pdf` is the report to attach. It is empty if reports are attached, but this result has none."""
    settings = settings or Hl7Settings.load()
    observed_at = to_stamp(result.acquired_at)
    status = _CORRECTED if is_amendment(result) or result.is_retracted else _PRELIMINARY
    # A name alone must not be left for the EHR to match.
    patient = [pid_segment(result.patient, result.visit, settings.site), *pv1_segments(result.visit)]
    body = [*(patient if result.patient.id else []), *order_segments(result, status, settings)]
    notes = [result.notice, *([summary(result)] if result.is_retracted else [])]
    body += [segment("NTE", {1: number, 2: "L", 3: note}) for number, note in enumerate(notes, 1)]
    coded_type = "CE" if settings.hl7_version < "2.6" else "CWE"
    is_wrong_patient = result.revision is not None and result.revision.cause == "wrong_patient"
    withdrawn = _WRONG_PATIENT if is_wrong_patient else _DELETED
    for number, finding in enumerate(_findings(result, pdf), 1):
        fields = _observation(finding, coded_type, withdrawn if finding.withdrawn else status)
        body.append(segment("OBX", {1: number, **fields, 14: observed_at}))
        if finding.note:
            body.append(segment("NTE", {1: 1, 2: "L", 3: finding.note}))
    parties = (
        settings.hl7_sending_application,
        settings.hl7_sending_facility,
        settings.hl7_receiving_application,
        settings.hl7_receiving_facility,
    )
    fields = {field: tuple(party.split("^")) for field, party in enumerate(parties, 3)}
    fields |= {10: control_id(result), 11: settings.hl7_processing_id, 18: charset_of([*body, *parties])}
    return encode([header(fields, ORU_R01, settings.hl7_version), *body])


def _findings(result: Result, pdf: bytes | None) -> Iterator[Finding]:
    retracted = result.is_retracted
    line = _shortened(text := summary(result))
    yield Finding(Code("SUMMARY", "Summary"), line, note=None if line == text else text, withdrawn=retracted)
    yield from findings(result)
    yield Finding(
        Code("SOFTWARE", "Software version"), f"fqrs {result.software_version}", withdrawn=retracted
    )
    if result.report_url:
        yield Finding(_LINK, result.report_url)
    if pdf:
        yield Finding(_PDF, base64.b64encode(pdf).decode())
    # Only a result that reached the analysis had a report, in either form.
    if result.revision and "MODEL" in result.revision.filed_codes and not result.model:
        yield from (Finding(code, "", withdrawn=True) for code in (_LINK, _PDF)[: 1 + (pdf is not None)])


def _shortened(text: str) -> str:
    """The sentences that fit one value, or else the words."""
    if len(escape(text)) <= _SUMMARY_LENGTH:
        return text
    room = _SUMMARY_LENGTH - len(_CONTINUED)
    while len(escape(text)) > room:
        text = text[: min(room, len(text) - 1)]
    sentences, stop, _ = text.rpartition(". ")
    return (sentences + "." if stop else text.rpartition(" ")[0] or text) + _CONTINUED


def _observation(finding: Finding, coded_type: str, status: str) -> dict[int, Field]:
    value = finding.value
    fields: dict[int, Field] = {
        2: "NM" if finding.unit else "TX" if isinstance(value, str) else coded_type,
        3: _coded(finding.code),
        4: finding.index or 1,
        5: _coded(value) if isinstance(value, Code) else value,
        6: (finding.unit, finding.unit, "UCUM") if finding.unit else None,
        8: None if finding.abnormal is None else "A" if finding.abnormal else "N",
        11: _NOT_OBTAINED if value is None and not finding.withdrawn else status,
    }
    if finding.code == _PDF and isinstance(value, str):
        fields |= {2: "ED", 5: (None, "AP", "PDF", "Base64", value) if value else None}
    return fields


def _coded(code: Code) -> tuple[str, str, str]:
    return code.id, code.label, "LN" if code.loinc else LOCAL_CODES
