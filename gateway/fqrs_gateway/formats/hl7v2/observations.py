"""The OBX segments of a message, each with the order that it stands under, and what their statuses say."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Final

from fqrs_gateway.formats.common.fields import clean
from fqrs_gateway.hl7.identifiers import read_ei
from fqrs_gateway.hl7.message import Message, Segment, malformed
from fqrs_gateway.hl7.times import to_iso
from fqrs_shared import identifiers
from fqrs_shared.identifiers import Identifier, Service
from fqrs_shared.metadata import SourceStatus

# HL7 table 0085.
_BY_OBSERVATION_STATUS: Final[dict[str, SourceStatus]] = {
    "W": "wrong_patient",
    "D": "deleted",
    "C": "corrected",
}
# HL7 tables 0123 (OBR-25), 0119 (ORC-1), 0038 (ORC-5) and 0273 (TXA-19).
_BY_RESULT_STATUS: Final[dict[str, SourceStatus]] = {"X": "cancelled", "C": "corrected", "M": "corrected"}
_CANCELLING_CONTROLS: Final = frozenset({"CA", "OC", "CR"})
_CANCELLED: Final = "CA"
_BY_DOCUMENT_EVENT: Final[dict[str, SourceStatus]] = {
    "T08": "corrected",
    "T10": "corrected",
    "T11": "deleted",
}
# IHE PCD writes a measurement's status in OBX-8.
_TEST_FLAGS: Final = frozenset({"DEMO", "TEST", "CAL"})
_INVALID_FLAGS: Final = frozenset({"INV", "NAV"})
_NOT_OBTAINED: Final = "X"
# These name the form of IHE PCD's data, which nobody orders.
_WAVEFORM_SECTIONS: Final = frozenset({"69121", "69122"})


@dataclass(frozen=True)
class Order:
    """An OBR segment, or the TXA segment of a document."""

    number: int = 0
    placer: Identifier | None = None
    filler: Identifier | None = None
    observed_at: str | None = None
    service: Service | None = None
    # Every code and text that says what was done.
    labels: tuple[str, ...] = ()
    department: str = ""
    document_id: str | None = None
    status: SourceStatus = "final"

    @property
    def placer_id(self) -> str | None:
        return clean(self.placer and self.placer.value)

    @property
    def id(self) -> str | None:
        return self.placer_id or clean(self.filler and self.filler.value)

    def over(self, attached: identifiers.Order | None) -> identifiers.Order | None:
        """For a result: what the message says, completed by what its attachment does."""
        stated = {name: getattr(self, name) for name in ("placer", "filler", "service", "observed_at")}
        update = {name: value for name, value in stated.items() if value}
        return (attached or identifiers.Order()).model_copy(update=update) if update else attached


@dataclass(frozen=True, eq=False)
class Observation:
    obx: Segment
    order: Order
    message_stamp: str

    @cached_property
    def value_type(self) -> str:
        return self.obx.text(2).upper()

    @cached_property
    def sub_id(self) -> str:
        return self.obx.text(4)

    @cached_property
    def status(self) -> SourceStatus:
        own = _BY_OBSERVATION_STATUS.get(self.obx.text(11).upper(), "final")
        is_outweighed = own == "final" or (own == "corrected" and self.order.status != "final")
        return self.order.status if is_outweighed else own

    @cached_property
    def _flags(self) -> set[str]:
        return {flag.text().upper() for flag in self.obx.repetitions(8)}

    @property
    def is_withdrawn(self) -> bool:
        return self.status not in ("final", "corrected")

    @property
    def is_test(self) -> bool:
        return not _TEST_FLAGS.isdisjoint(self._flags)

    @property
    def is_invalid(self) -> bool:
        return not _INVALID_FLAGS.isdisjoint(self._flags) or self.obx.text(11).upper() == _NOT_OBTAINED

    @property
    def observed_at(self) -> str | None:
        return self.time(14) or self.order.observed_at

    def time(self, field: int) -> str | None:
        return to_iso(self.obx.text(field), self.message_stamp)


def read_observations(message: Message) -> tuple[list[Observation], list[Order]]:
    if any(segment.text(1) for segment in message.all("DSC")):
        raise malformed("The message is a fragment (DSC). Send each ECG in one message.")
    stamp = message.header.text(7)
    observations: list[Observation] = []
    status = _BY_DOCUMENT_EVENT.get(message.header.text(9, 2).upper(), "final")
    orders: list[Order] = []
    order, control = Order(status=status), None
    for number, segment in enumerate(message.segments):
        if segment.name == "ORC":
            control = segment
        elif segment.name == "OBR":
            orders.append(order := _request(number, segment, control, stamp, status))
            control = None
        elif segment.name == "TXA":
            orders[-1:] = [order := _document(number, segment, order, stamp)]
        elif segment.name == "OBX":
            observations.append(Observation(segment, order, stamp))
    return observations, orders or [order]


def _request(number: int, obr: Segment, orc: Segment | None, stamp: str, status: SourceStatus) -> Order:
    placer, filler = (_number(obr, field) or _number(orc, field) for field in (2, 3))
    if orc and (orc.text(1).upper() in _CANCELLING_CONTROLS or orc.text(5).upper() == _CANCELLED):
        status = "cancelled"
    elif status != "deleted":
        status = _BY_RESULT_STATUS.get(obr.text(25).upper(), status)
    code, text, system = (clean(obr.text(4, part)) for part in (1, 2, 3))
    is_ordered = (code or text) and code not in _WAVEFORM_SECTIONS
    return Order(
        number,
        placer,
        filler,
        to_iso(obr.text(7), stamp),
        Service(code=code, text=text, system=system) if is_ordered else None,
        tuple(filter(None, (obr.text(4, part) for part in (1, 2, 4, 5)))),
        obr.text(24).upper(),
        status=status,
    )


def _document(number: int, txa: Segment, order: Order, stamp: str) -> Order:
    status = "deleted" if txa.text(19).upper() == _CANCELLED else order.status
    # A replacement has a number of its own, and names the document that it replaces.
    replaced = _number(txa, 13) if status == "corrected" else None
    document = replaced or _number(txa, 12)
    return replace(
        order,
        number=number,
        placer=order.placer or _number(txa, 14),
        filler=order.filler or _number(txa, 15),
        observed_at=order.observed_at or to_iso(txa.text(4), stamp),
        labels=(*order.labels, *filter(None, (txa.text(2, 1), txa.text(2, 2), txa.text(25)))),
        document_id=document.value if document else None,
        status=status,
    )


def _number(segment: Segment | None, field: int) -> Identifier | None:
    values = segment.repetitions(field) if segment else []
    return read_ei(values[0]) if values and clean(values[0].text()) else None
