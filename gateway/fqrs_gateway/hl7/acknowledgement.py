"""Acknowledgements in original and enhanced mode: those we give, and those we get."""

import re
import secrets
from dataclasses import dataclass
from typing import Final, Literal

from fqrs_gateway.hl7.charsets import UTF_8, codec_for
from fqrs_gateway.hl7.message import Message, Segment, parse, version_of
from fqrs_gateway.hl7.settings import DEFAULT_VERSION, LOCAL_CODES
from fqrs_gateway.hl7.writer import Field, charset_of, encode, header, segment
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Notice

Outcome = Literal["accepted", "rejected", "retry"]

# HL7 table 0357.
_CONDITIONS: Final = {
    "100": "Segment sequence error",
    "101": "Required field missing",
    "102": "Data type error",
    "200": "Unsupported message type",
    "201": "Unsupported event code",
    "202": "Unsupported processing id",
    "203": "Unsupported version id",
    "204": "Unknown key identifier",
    "207": "Application internal error",
}
_CONDITION_BY_REASON: Final = {
    "malformed_hl7": "100",
    "multiple_messages": "100",
    "no_ecg": "101",
    "missing_leads": "101",
    "missing_sampling_rate": "101",
    "missing_unit": "101",
    "unsupported_message_type": "200",
    "unsupported_event": "201",
    "training_data": "202",
    "unsupported_hl7_version": "203",
    "patient_mismatch": "204",
}
_HEADER_FIELD_BY_CONDITION: Final = {"200": 9, "201": 9, "202": 11, "203": 12}
_PERMANENT_CONDITIONS: Final = frozenset(map(str, (*range(100, 105), *range(200, 206))))
# A locked record, and the receiver's own failure.
_PASSING_CONDITIONS: Final = ("206", "207")
_VERDICT: Final = re.compile(rb"(?:\A|(?<=[\r\n\x0b]))(?:MSA|ERR)[!-/:-@\[-`{-~][^\r\n\x1c]*")
_MAX_SALVAGED_SEGMENTS: Final = 16
_MSA_TEXT_LENGTH: Final = 80
_ERR_TEXT_LENGTH: Final = 250


@dataclass(frozen=True)
class Acknowledgement:
    code: str
    control_id: str
    # From HL7 table 0357, where the receiver gave one.
    condition: str
    # The receiver's own words, which may hold patient data.
    text: str

    @property
    def outcome(self) -> Outcome:
        if self.code in ("AA", "CA"):
            return "accepted"
        if self.condition in _PERMANENT_CONDITIONS:
            return "rejected"
        return (
            "rejected" if self.code in ("AE", "CR") and self.condition not in _PASSING_CONDITIONS else "retry"
        )


def read_acknowledgement(payload: bytes) -> Acknowledgement | None:
    message = _parse(payload) or _parse(_salvaged(payload))
    if message is None:
        return None
    msa = next(iter(message.all("MSA")), None)
    if msa is None:
        return None
    condition, text = msa.text(6), msa.text(3)
    for err in message.all("ERR"):
        if err.text(4).upper() not in ("W", "I"):
            condition = err.text(3) or err.text(1, 4, 1) or condition
            text = err.text(8) or err.text(7) or text or err.text(3, 2) or err.text(1, 4, 2)
            break
    return Acknowledgement(msa.text(1).upper(), msa.text(2), condition, text)


def _parse(payload: bytes) -> Message | None:
    try:
        return parse(payload)
    except RejectionError:
        return None


def _salvaged(payload: bytes) -> bytes:
    """The segments that matter, under a plain header: they are clear whatever else is wrong with a reply."""
    lines = _VERDICT.findall(payload)[:_MAX_SALVAGED_SEGMENTS]
    separator = lines[0][3:4] if lines else b"|"
    return b"\r".join([b"MSH" + separator + b"^~\\&", *lines])


def acknowledge(received: Segment | None, outcome: Outcome, reason: Notice | None = None) -> list[bytes]:
    """The messages that answer one whose header is `received`: none, one or two, as MSH-15 and 16 ask."""
    condition = (
        "207" if outcome == "retry" else _CONDITION_BY_REASON.get(reason.code if reason else "", "102")
    )
    return [_encode(received, code, condition, reason) for code in _codes(received, outcome, condition)]


def _codes(received: Segment | None, outcome: Outcome, condition: str) -> list[str]:
    application = {"accepted": "AA", "retry": "AR", "rejected": "AE"}[outcome]
    if outcome == "rejected" and condition in _HEADER_FIELD_BY_CONDITION:
        application = "AR"
    wishes = [received.text(field).upper() if received else "" for field in (15, 16)]
    # Anything but a value of table 0155 is a header that slipped by a field, not a wish for silence.
    if not any(wish in ("AL", "NE", "ER", "SU") for wish in wishes):
        return [application]
    commit_wanted, application_wanted = (
        wish in ("AL", "SU" if outcome == "accepted" else "ER") for wish in wishes
    )
    if not commit_wanted:
        return [application] if application_wanted else []
    if outcome == "accepted":
        return ["CA", application] if application_wanted else ["CA"]
    return ["CE" if outcome == "retry" else "CR"]


def _encode(received: Segment | None, code: str, condition: str, reason: Notice | None) -> bytes:
    version = (version_of(received) if received else ()) or tuple(map(int, DEFAULT_VERSION.split(".")))
    failed = code not in ("AA", "CA")
    explanation = f"{reason.code}: {reason.message}" if failed and reason else ""
    # MSA-3 was withdrawn in 2.7.
    text = explanation[:_MSA_TEXT_LENGTH] if version < (2, 7) else None
    body = [segment("MSA", {1: code, 2: (received and received.text(10)) or "UNKNOWN", 3: text})]
    if failed:
        body.append(_err(version, condition, reason))
    fields: dict[int, Field] = {3: "FQRS", 10: secrets.token_hex(10)}
    codec, event = "utf-8", ""
    if received:
        for ours, theirs in ((3, 5), (4, 6), (5, 3), (6, 4)):
            if received.raw(theirs):
                fields[ours] = tuple(received.text(theirs, part) for part in (1, 2, 3))
        fields[11], event = received.text(11) or "P", received.text(9, 2)
        if received.text(15) or received.text(16):
            fields[15] = fields[16] = "NE"
        declared = received.text(18)
        if codec_for(declared) not in (None, "ascii", "utf-8"):
            codec, fields[18] = codec_for(declared) or codec, declared
        elif codec_for(declared) == "utf-8":
            fields[18] = UTF_8
    fields.setdefault(18, charset_of([*body, str(fields)]))
    return encode([header(fields, ("ACK", event or "R01", "ACK"), ".".join(map(str, version))), *body], codec)


def _err(version: tuple[int, ...], condition: str, reason: Notice | None) -> str:
    field = _HEADER_FIELD_BY_CONDITION.get(condition)
    place = ("MSH", 1, field) if field else (None, None, None)
    coded = (condition, _CONDITIONS[condition], "HL70357")
    if version < (2, 5):
        return segment("ERR", {1: (*place, (*coded, *((reason.code, None, LOCAL_CODES) if reason else ())))})
    fields: dict[int, Field] = {2: place, 3: coded, 4: "E"}
    if reason:
        fields |= {5: (reason.code, None, LOCAL_CODES), 8: reason.message[:_ERR_TEXT_LENGTH]}
    return segment("ERR", fields)
