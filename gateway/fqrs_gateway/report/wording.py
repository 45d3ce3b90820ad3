"""What a report says, for screen and paper alike. Every state has a mark and a word besides its colour."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Final

from fqrs_gateway.report.headline import MARKS, Statement, alarming_leads, headline
from fqrs_shared.evidence import Driver, Evidence
from fqrs_shared.leads import REGIONS
from fqrs_shared.metadata import Patient
from fqrs_shared.result import REVIEW_SCORES, Call, LeadScore, Result

STRIKING: Final = ("alarm", "present", "review")
LABEL_NOTICE: Final = (
    "Abnormal means rare among normal ECGs. In the one cohort tested (Chagas disease) it was not shown to "
    "predict death, or to add to QRS duration. Lead scores were learnt from model-labelled ECGs."
)
NO_TRACES: Final = "No traces are kept for this ECG. If its file can be read, score it again to see them."
CALL_KEY: Final = (
    f"{MARKS['present']} {MARKS['alarm']} notched: score above {REVIEW_SCORES[1]:g}",
    f"{MARKS['review']} unsure: {REVIEW_SCORES[0]:g} to {REVIEW_SCORES[1]:g}",
    f"{MARKS['absent']} no notch: below {REVIEW_SCORES[0]:g}",
)
READINGS_KEY: Final = "▲ marks a research cut point (Hnatkova et al.), not a normal limit."
NO_NOTCH: Final = "No single notch is marked."
QRS_KEY: Final = (
    "Single beats lie faintly behind each median. All leads have the same gain. Dashed lines are "
    "the QRS onset and offset.",
    "Rings are notches, listed by wave, time after onset and depth. Grey ones add nothing to the burden.",
    "The Das criteria need visible notches in two contiguous leads; in a wide QRS, more than two in "
    "each. Some normal ECGs meet them.",
)
_CALLS: Final[dict[Call, str]] = {"present": "notched", "review": "unsure", "absent": "no notch"}
_KINDS: Final = {"small": ", fine", "j_wave": ", J wave", "conduction": ", conduction"}
_DIRECTION_OVERRIDES: Final = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
_MISSING: Final = "–"


@dataclass(frozen=True)
class DriverView:
    effect: str
    name: str
    # With its unit and value, which mean little at the bedside.
    detail: str


@dataclass(frozen=True)
class LeadView:
    name: str
    score: str
    call: Statement
    notches: list[str]
    # How common this much notching is in this lead; empty if there is none.
    commonness: str
    drivers: list[DriverView]


@dataclass(frozen=True)
class RegionView:
    name: str
    verdict: Statement
    score: str
    leads: list[LeadView]


@dataclass(frozen=True)
class Reading:
    label: str
    value: str
    unit: str
    # Its category, or the research cut point that it passes.
    remark: str = ""
    alarming: bool = False


@dataclass(frozen=True)
class Wording:
    patient: str
    identity: list[tuple[str, str]]
    headline: Statement
    details: list[str]
    # Empty for a rejected ECG, as are the readings.
    regions: list[RegionView]
    readings: list[Reading]
    micro_fragmentation: str
    warnings: list[str]
    provenance: str
    notice: str


def word(result: Result, evidence: Evidence | None) -> Wording:
    scored = result.status != "rejected"
    return Wording(
        patient=patient_name(result.patient) or "Name not given",
        identity=_identity(result),
        headline=headline(result),
        details=_details(result),
        regions=[_region(name, result, evidence) for name in REGIONS if scored],
        readings=_readings(result) if scored else [],
        micro_fragmentation=_micro_fragmentation(result),
        warnings=[visible(warning.message) for warning in result.warnings],
        provenance=_provenance(result),
        notice=result.notice,
    )


def visible(text: str | None) -> str:
    """Senders' text on one line, without characters that could hide or reorder what is around it."""
    return "".join(
        "\ufffd" if char in _DIRECTION_OVERRIDES or unicodedata.category(char) in ("Cc", "Cs") else char
        for char in " ".join((text or "").split())
    )


def patient_name(patient: Patient) -> str:
    return visible(", ".join(filter(None, (patient.family_name, patient.given_name))))


def clock_time(iso: str | None) -> str:
    """As the cart's clock had it."""
    try:
        moment = datetime.fromisoformat(iso or "")
    except ValueError:
        return visible(iso)
    return moment.isoformat(" ", "minutes") if "T" in (iso or "") else visible(iso)


def leads_called(result: Result, call: Call | None) -> list[str]:
    return [name for name, lead in result.fqrs.leads.items() if lead.call == call]


def caveats(result: Result) -> str:
    """What a list must say beside the headline."""
    if result.reason:
        return f"{result.reason.code.replace('_', ' ').capitalize()}."
    count = len(result.warnings)
    warnings = f"{count} warning{'s' * (count > 1)}." if count else ""
    return f"Partly scored. {warnings}" if result.status == "partial" else warnings


def _details(result: Result) -> list[str]:
    if result.reason:
        return [visible(result.reason.message), f"Reason code: {result.reason.code}"]
    if result.interpretation:
        text = result.interpretation.text.removeprefix(f"{headline(result).text}: ")
        details = [text[:1].upper() + text[1:]]
    else:
        notched = ", ".join(leads_called(result, "present")) or "none"
        details = [f"Notched leads: {notched}. Score it again to compare it with normal ECGs."]
    if above := [name for name, lead in result.fqrs.leads.items() if lead.above_cut_point]:
        details.append(f"Above the site's cut point: {', '.join(above)}.")
    if below := [name for name, lead in result.fqrs.leads.items() if lead.below_cut_point]:
        details.append(f"At or below the site's protective cut point: {', '.join(below)}.")
    details += [f"{visible(name)}: {_score(each.score)}." for name, each in result.detectors.items()]
    return details


def _identity(result: Result) -> list[tuple[str, str]]:
    patient, device = result.patient, result.device
    issuer = f" ({patient.authority})" if patient.authority else ""
    fields = {
        "Data": None if result.data_kind == "patient" else f"{result.data_kind}, not for a chart",
        "Patient id": patient.id + issuer if patient.id else "not given",
        "Born": patient.birth_date,
        "Sex": patient.sex,
        "Acquired": clock_time(result.acquired_at) or "not given",
        "Order": result.order_id,
        "Cart": " ".join(filter(None, (device.manufacturer, device.model))),
    }
    return [(label, visible(value)) for label, value in fields.items() if value]


def _region(name: str, result: Result, evidence: Evidence | None) -> RegionView:
    region = result.fqrs.regions[name]
    verdicts = {
        True: Statement("Das: met", "present"),
        False: Statement("Das: not met", "absent"),
        None: Statement("Das: undetermined", "unknown"),
    }
    drivers = evidence.drivers if evidence else {}
    leads = [
        _lead(lead, result.fqrs.leads[lead], drivers.get(lead, ()), lead in alarming_leads(result))
        for lead in REGIONS[name]
    ]
    return RegionView(name.capitalize(), verdicts[region.present], _score(region.score), leads)


def _lead(name: str, lead: LeadScore, drivers: tuple[Driver, ...], alarming: bool) -> LeadView:
    call = Statement("not scored", "unknown")
    if lead.call:
        call = Statement(_CALLS[lead.call], "alarm" if alarming and lead.call == "present" else lead.call)
    share = lead.normal_share_percent
    return LeadView(
        name=name,
        score=_score(lead.score),
        call=call,
        notches=[
            f"{each.wave} {each.time_ms:.0f} ms {each.depth_uv:.0f} µV{_KINDS.get(each.kind or '', '')}"
            for each in lead.notches or ()
        ],
        commonness=f"{_share(share).capitalize()} of normal ECGs have as much"
        if lead.burden and share is not None
        else "",
        drivers=[_driver(driver) for driver in drivers],
    )


def _share(percent: float) -> str:
    return "under 1%" if percent < 1 else "over 99%" if percent > 99 else f"{percent:.0f}%"


def _driver(driver: Driver) -> DriverView:
    name = driver.label.partition(" (")[0]
    return DriverView(f"{driver.effect:+.1f}", name, f"{driver.label}: {driver.value:.3g}")


def _score(score: float | None) -> str:
    """A third decimal where two would land on a threshold, and so seem to contradict the call."""
    if score is None:
        return _MISSING
    return (
        f"{score:.3f}" if round(score, 2) in REVIEW_SCORES and score not in REVIEW_SCORES else f"{score:.2f}"
    )


def _readings(result: Result) -> list[Reading]:
    measured, flags = result.measurements, result.flags

    def reading(
        label: str, value: float | None, unit: str, above: bool | None = None, cut: str = ""
    ) -> Reading:
        if value is None:
            return Reading(label, _MISSING, "", "not measured")
        return Reading(label, f"{value:.0f}", unit, f"▲ above {cut}" if above else "")

    return [
        reading("Heart rate", measured.heart_rate_bpm, "bpm", flags.heart_rate_above_75_bpm, "75"),
        reading("QRS", measured.qrs_duration_ms, "ms", flags.qrs_above_120_ms, "120"),
        reading("QT", measured.qt_ms, "ms"),
        reading("QTc Fridericia", measured.qtc_ms, "ms", flags.qtc_above_450_ms, "450"),
        reading("TCRT", measured.tcrt_deg, "°", flags.tcrt_above_110_deg, "110"),
        *_graded_readings(result),
    ]


def _graded_readings(result: Result) -> Iterator[Reading]:
    said, fqrs, percent = result.interpretation, result.fqrs, result.micro_fragmentation.percent
    if said and fqrs.burden is not None and fqrs.burden_percentile is not None:
        # Rounded down, so that it never seems to pass a limit which it does not.
        place = f"percentile {min(int(fqrs.burden_percentile), 99)}" if fqrs.burden else ""
        yield Reading("Notch burden", f"{fqrs.burden:.1f}", "", place, said.fragmentation == "abnormal")
    if percent is None:
        yield Reading("Micro-fragmentation", _MISSING, "", "not measured")
    else:
        category = said.micro_fragmentation if said else ""
        yield Reading("Micro-fragmentation", f"{percent:.1f}", "%", category, category == "high")


def _micro_fragmentation(result: Result) -> str:
    micro = result.micro_fragmentation
    if micro.percent is None:
        return "Not measured: see the warnings."
    text = f"Components 4 to 6 hold {micro.percent:.1f}% of the QRS"
    if micro.normal_percentile is None:
        return f"{text}."
    return f"{text}; {_share(100 - micro.normal_percentile)} of normal ECGs have as much or more."


def _provenance(result: Result) -> str:
    model = [f"Model {visible(result.model.name)} {result.model.version}"] if result.model else []
    said = result.interpretation
    model += [f"reference {visible(said.reference)}"] if said and said.reference else []
    return " · ".join([*model, f"fqrs {result.software_version}", f"ECG {result.ecg_id}"])
