"""The OBX segments of a message, each with the order that it stands under."""

from dataclasses import dataclass
from functools import cached_property
from typing import Final

from fqrs_gateway.formats.common.fields import clean
from fqrs_gateway.hl7.message import Message, Segment, malformed
from fqrs_gateway.hl7.times import to_iso

# HL7 table 0085: deleted, and posted to the wrong patient.
_WITHDRAWN: Final = frozenset({"D", "W"})


@dataclass(frozen=True)
class Order:
    """An OBR segment, or the TXA segment of a document."""

    number: int = 0
    placer_id: str | None = None
    filler_id: str | None = None
    observed_at: str | None = None

    @property
    def id(self) -> str | None:
        return self.placer_id or self.filler_id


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

    @property
    def observed_at(self) -> str | None:
        return self.time(14) or self.order.observed_at

    def time(self, field: int) -> str | None:
        return to_iso(self.obx.text(field), self.message_stamp)


def read_observations(message: Message) -> list[Observation]:
    if any(segment.text(1) for segment in message.all("DSC")):
        raise malformed("The message is a fragment (DSC). Send each ECG in one message.")
    stamp = message.header.text(7)
    observations: list[Observation] = []
    order, control = Order(), None
    for number, segment in enumerate(message.segments):
        if segment.name == "ORC":
            control = segment
        elif segment.name == "OBR":
            placer, filler = (segment.text(field) or (control and control.text(field)) for field in (2, 3))
            order = Order(number, clean(placer), clean(filler), to_iso(segment.text(7), stamp))
            control = None
        elif segment.name == "TXA":
            order = Order(
                number,
                order.placer_id or clean(segment.text(14)),
                order.filler_id or clean(segment.text(15)),
                order.observed_at or to_iso(segment.text(4), stamp),
            )
        elif segment.name == "OBX" and segment.text(11).upper() not in _WITHDRAWN:
            observations.append(Observation(segment, order, stamp))
    return observations
