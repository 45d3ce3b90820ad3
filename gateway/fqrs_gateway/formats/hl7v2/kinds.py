"""What kind of message it is, by its header, and whose business, by its orders."""

from collections.abc import Sequence
from typing import Final, Literal

from fqrs_gateway.formats.concern import NotAnEcgError, names_an_ecg
from fqrs_gateway.formats.hl7v2.identity import read_merges
from fqrs_gateway.formats.hl7v2.observations import Observation, Order
from fqrs_gateway.hl7.message import Message, parse, read_header, version_of
from fqrs_gateway.hl7.settings import LOCAL_CODES
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import DataKind, Metadata

Department = Literal["ecg", "other", "unknown"]

# Other events carry no document.
_EVENTS: Final = {"ORU": ("R01", "W01", ""), "MDM": ("T02", "T04", "T06", "T08", "T10", "T01", "T11", "")}
# Admissions, orders, appointments, billing, laboratory, pharmacy and master files: any feed has them.
_ROUTINE: Final = frozenset(
    {"ADT", "ORM", "OMG", "OMI", "OML", "OMP", "OMD", "OMS", "OMN", "ORR", "ORG", "ORL", "SIU", "BAR", "DFT"}
    | {"OUL", "RDE", "RDS", "RAS", "RGV", "VXU", "MFN", "PPR", "REF", "NMD", "ORU", "MDM"}
)
# A40, and the events that it replaced.
_MERGES: Final = frozenset({"A40", "A18", "A30", "A34", "A36"})
# HL7 table 0103: debugging, non-production testing, training and validation.
_NOT_PRODUCTION: Final = frozenset("DNTV")
_ED_LABELS_CHARS: Final = 60
_OLDEST_VERSION: Final = (2, 3)
_NEWEST_VERSION: Final = (2, 8)
# HL7 table 0074. The last three say nothing either way.
_ELECTROCARDIAC: Final = "EC"
_ANY_DEPARTMENT: Final = ("", "OTH", "ICU", "PHY")


def parse_concerning(payload: bytes) -> Message:
    """As `parse`, except that a fault in an admission message is no more our business than the message."""
    try:
        return parse(payload)
    except RejectionError as error:
        header = read_header(payload)
        kind, event = (header.text(9, part).upper() if header else "" for part in (1, 2))
        if kind == "ADT" and event not in ("", *_MERGES) and error.code != "multiple_messages":
            raise NotAnEcgError("unsupported_message_type", "ECGs come as ORU or MDM.", Metadata()) from None
        raise


def data_kind(message: Message) -> DataKind:
    return "training" if message.header.text(11).upper() in _NOT_PRODUCTION else "patient"


def check_kind(message: Message, envelope: Metadata) -> None:
    """Raises RejectionError unless the message is of a kind that can hold an ECG, or withdraw one."""
    header = message.header
    kind, event = header.text(9, 1).upper(), header.text(9, 2).upper()
    if event not in _EVENTS.get(kind, ()):
        code, text = "unsupported_message_type", f"MSH-9 is {kind[:10]!r}; ECGs come as ORU or MDM."
        if kind in _EVENTS:
            code, text = "unsupported_event", f"{kind} with the event {event[:10]!r} carries no ECG."
        # A cart that sends its ECGs under the wrong type must hear of it, or they would be lost.
        if kind not in _ROUTINE or _holds_an_ecg(message):
            raise RejectionError(code, text)
        is_merge = kind == "ADT" and (event or "".join(evn.text(1) for evn in message.all("EVN"))) in _MERGES
        raise NotAnEcgError(code, text, envelope, read_merges(message) if is_merge else ())
    if not _OLDEST_VERSION <= version_of(header)[:2] <= _NEWEST_VERSION:
        raise RejectionError(
            "unsupported_hl7_version", f"MSH-12 is {header.text(12)[:10]!r}; versions 2.3 to 2.8 are read."
        )
    if any(obx.text(3, 3) == LOCAL_CODES for obx in message.all("OBX")[:1]):
        raise NotAnEcgError("own_result", "The message is a result of fqrs, routed back to it.", envelope)


def department(orders: Sequence[Order], carriers: Sequence[Observation]) -> Department:
    labels = [label for order in orders for label in order.labels]
    named = [item.obx.text(3, part) for item in carriers for part in (1, 2)]
    if names_an_ecg(*labels, *named) or any(order.department == _ELECTROCARDIAC for order in orders):
        return "ecg"
    if all(_is_anothers(order) for order in orders):
        return "other"
    # With no word on what it is, it is taken for what this port is for.
    return "unknown" if labels else "ecg"


def _is_anothers(order: Order) -> bool:
    is_loinc = order.service is not None and (order.service.system or "").upper() == "LN"
    return is_loinc or order.department not in _ANY_DEPARTMENT


def _holds_an_ecg(message: Message) -> bool:
    """An alarm (ORU^R40) may bring a strip along, which is a monitor's."""
    if message.header.text(9, 2).upper() == "R40":
        return False
    service = [obr.text(4, part) for obr in message.all("OBR")[:1] for part in (1, 2)]
    return any(
        obx.text(2).upper() in ("ED", "NA", "MA")
        and "PDF" not in obx.raw(5)[:_ED_LABELS_CHARS].upper()
        and names_an_ecg(*service, obx.text(3, 1), obx.text(3, 2))
        for obx in message.all("OBX")
    )
