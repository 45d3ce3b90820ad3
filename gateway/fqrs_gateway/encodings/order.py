"""Where a result stands among the EHR's orders: its ORC and OBR segments."""

from typing import Final

from fqrs_gateway.encodings.coded_values import STUDY
from fqrs_gateway.hl7.identifiers import ei
from fqrs_gateway.hl7.settings import LOCAL_CODES, Hl7Settings
from fqrs_gateway.hl7.times import now_stamp, to_stamp
from fqrs_gateway.hl7.writer import Atom, Field, segment
from fqrs_shared.identifiers import Identifier, Order, Service
from fqrs_shared.metadata import Metadata
from fqrs_shared.result import Result

# HL7 table 0396, by the names that FHIR gives the same systems.
CODING_SYSTEMS: Final = {
    "http://loinc.org": "LN",
    "http://snomed.info/sct": "SCT",
    "http://www.ama-assn.org/go/cpt": "C4",
}
_STUDY: Final = Service(code=STUDY.id, text=STUDY.label, system="LN")
_OWN_SERVICE: Final = Service(code="FQRS", text="QRS fragmentation analysis", system=LOCAL_CODES)


def order_of(ecg: Result | Metadata) -> Order:
    """A bare `order_id` is the placer's number, unless it is known for something else."""
    order = ecg.order or Order()
    others = [each.value for each in (order.filler, order.accession) if each]
    if (
        order.placer
        or not ecg.order_id
        or ecg.order_id in (*others, (order.reference or "").rpartition("/")[2])
    ):
        return order
    return order.model_copy(update={"placer": Identifier(value=ecg.order_id)})


def own_service(settings: Hl7Settings) -> Service | None:
    """What the site calls a result of fqrs, if not by the name of the order."""
    if settings.hl7_service:
        code, text, system, *_ = (*settings.hl7_service.split("^"), "", "")
        return Service(code=code, text=text or None, system=system or None)
    return _OWN_SERVICE if settings.hl7_order_mode == "child" else None


def order_segments(result: Result, status: str, settings: Hl7Settings) -> list[str]:
    order, mode, own = order_of(result), settings.hl7_order_mode, own_service(settings)
    placer, filler = ei(order.placer), ei(order.filler or order.accession)
    is_child = mode == "child" and bool(placer or filler)
    is_same = mode == "same" and bool(filler)
    numbers: dict[int, Field] = {
        2: () if is_child else placer,
        3: filler if is_same else (result.ecg_id, "FQRS"),
    }
    parent = (placer, filler) if is_child or (filler and not is_same) else None
    # Version 2.3 alone requires one.
    quantity = 1 if settings.hl7_version == "2.3" else None
    request: dict[int, Field] = {
        4: coded(own or order.service or _STUDY),
        7: to_stamp(result.acquired_at),
        # A generated order, which the EHR did not place.
        11: "G" if is_child else None,
        18: order.accession.value if order.accession else None,
        # As it leaves, so that a later version never bears an earlier time.
        22: now_stamp(),
        24: "EC",
        25: status,
        27: quantity,
        29: parent,
        50: coded(order.service) if own and order.service and settings.hl7_version >= "2.5.1" else None,
    }
    return [
        segment("ORC", {1: "CH" if is_child else "RE", **numbers, 7: quantity, 8: parent}),
        segment("OBR", {1: 1, **numbers, **request}),
    ]


def coded(service: Service) -> tuple[Atom, ...]:
    return service.code, service.text, CODING_SYSTEMS.get(service.system or "", service.system)
