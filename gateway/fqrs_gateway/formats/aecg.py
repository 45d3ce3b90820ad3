"""HL7 v3 annotated ECG (aECG). The median beat is a derived series, and is never read."""

import re
from datetime import datetime
from typing import Final

from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.assembly import Assembly, Values
from fqrs_gateway.formats.common.doubts import Doubts
from fqrs_gateway.formats.common.units import Hints, rate_from_interval, seconds_per
from fqrs_gateway.formats.common.xml_document import (
    Element,
    content,
    field,
    find,
    find_all,
    number,
    required_number,
)
from fqrs_shared.errors import RejectionError
from fqrs_shared.metadata import Device, Filters, Metadata, Patient
from fqrs_shared.recording import Recording
from fqrs_shared.timestamps import timestamp

_OID: Final = re.compile(r"(?:urn:oid:)?\d+(?:\.\d+)+")
_EPOCH: Final = datetime.fromisoformat("2000-01-01")


def read_aecg(root: Element, hints: Hints) -> Recording:
    rhythms = [
        series
        for series in find_all(root, "component/series")
        if "BEAT" not in content(series, "code/@code").upper()
    ]
    with Assembly(_metadata(root, rhythms[0] if rhythms else None)) as assembly:
        strips = [strip for series in rhythms for strip in find_all(series, "component/sequenceSet")]
        if not strips:
            raise RejectionError("no_waveform", "The aECG file holds no rhythm series.")
        first_s = None
        for index, strip in enumerate(strips):
            sequences = find_all(strip, "component/sequence")
            clock = next((find(each, "value") for each in sequences if _is_time(each)), None)
            rate_hz, start_s = hints.rate_hz(_rate_hz(clock)), _start_s(clock)
            first_s = start_s if first_s is None else first_s
            for sequence in (each for each in sequences if not _is_time(each)):
                if lead := assembly.lead(
                    content(sequence, "code/@code"), content(sequence, "code/@displayName")
                ):
                    microvolts = _microvolts(find(sequence, "value"), lead, hints)
                    assembly.add(lead, microvolts, rate_hz, round(1000 * (start_s - first_s), 3), index)
        return assembly.finish(ragged=True)


def _is_time(sequence: Element) -> bool:
    return content(sequence, "code/@code").upper().startswith("TIME_")


def _rate_hz(clock: Element | None) -> float | None:
    increment, unit = number(clock, "increment/@value"), content(clock, "increment/@unit")
    return None if increment is None or not unit else rate_from_interval(increment * seconds_per(unit))


def _start_s(clock: Element | None) -> float:
    """The head is a timestamp or a quantity. Only differences between strips matter."""
    head = content(clock, "head/@value")
    if moment := timestamp(head):
        return (datetime.fromisoformat(moment).replace(tzinfo=None) - _EPOCH).total_seconds()
    if head and (unit := content(clock, "head/@unit")):
        return fields.required_number(head, "The time of the first sample") * seconds_per(unit)
    return 0.0


def _microvolts(value: Element | None, lead: str, hints: Hints) -> Values:
    if find(value, "digits") is None:
        raise fields.unsupported(f"Lead {lead} of the aECG file is not a list of digits (SLIST_PQ).")
    scale_unit, origin_unit = content(value, "scale/@unit"), content(value, "origin/@unit")
    step = required_number(value, "scale/@value") * hints.microvolts_per(scale_unit or origin_unit)
    origin = number(value, "origin/@value")
    offset = origin * hints.microvolts_per(origin_unit or scale_unit) if origin else 0.0
    return fields.comma_list(content(value, "digits"), lead, None) * step + offset


def _metadata(root: Element, series: Element | None) -> Metadata:
    subject = find(root, ".//trialSubject")
    person = find(subject, "subjectDemographicPerson")
    author = find(series, "author/seriesAuthor")
    doubts = Doubts()
    times = (
        content(root, "effectiveTime/low/@value"),
        content(root, "effectiveTime/center/@value"),
        content(root, "effectiveTime/@value"),
        content(series, "effectiveTime/low/@value"),
    )
    return Metadata(
        message_id="^".join(filter(None, (field(root, "id/@root"), field(root, "id/@extension")))) or None,
        patient=Patient(
            # Mindray's carts leave the subject's id out, and add an element of their own.
            id=field(subject, "id/@extension") or field(person, "PatientID") or _own_root(subject),
            family_name=field(person, "name/family", "name"),
            given_name=field(person, "name/given"),
            birth_date=doubts.birth_date(content(person, "birthTime/@value")),
            sex=fields.sex(content(person, "administrativeGenderCode/@code")),
        ),
        acquired_at=next(filter(None, map(doubts.acquired_at, times)), None),
        device=Device(
            manufacturer=field(author, "manufacturerOrganization/name"),
            model=field(author, "manufacturedSeriesDevice/manufacturerModelName"),
            serial_number=field(
                author,
                "manufacturedSeriesDevice/SerialNumber",
                "manufacturedSeriesDevice/id/@extension",
                "id/@extension",
            ),
        ),
        filters=Filters(
            high_pass_hz=_filter_hz(series, "FILTER_HIGH_PASS"),
            low_pass_hz=_filter_hz(series, "FILTER_LOW_PASS"),
            notch_hz=_filter_hz(series, "FILTER_NOTCH"),
        ),
        source_format="aecg",
        warnings=doubts.warnings,
    )


def _own_root(subject: Element | None) -> str | None:
    """An OID may stand for a whole trial. Any other root without an extension is the subject's id."""
    root = field(subject, "id/@root")
    return None if root is None or _OID.fullmatch(root) or content(subject, "id/@nullFlavor") else root


def _filter_hz(series: Element | None, kind: str) -> float | None:
    for variable in find_all(series, "controlVariable/controlVariable"):
        if content(variable, "code/@code").upper().endswith(kind):
            for value in find_all(variable, ".//value"):
                if value.get("unit", "").strip().lower() == "hz":
                    return fields.frequency_hz(value.get("value"))
    return None
