"""A result as a flat list of coded observations: what the HL7 v2 and FHIR encoders both write."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

from fqrs_shared.metadata import Notice
from fqrs_shared.result import Result


@dataclass(frozen=True)
class Code:
    """A LOINC code, or one of ours. Ours keep to the 20 characters that HL7 2.5 allows."""

    id: str
    label: str
    loinc: bool = False


@dataclass(frozen=True)
class Finding:
    code: Code
    # None where it could not be measured.
    value: float | str | Code | None
    # UCUM; None for what is not a number.
    unit: str | None = None
    abnormal: bool | None = None
    note: str | None = None
    # Tells apart findings that share a code.
    index: int | None = None


STUDY: Final = Code("11524-6", "EKG study", loinc=True)
SCORE_UNIT: Final = "1"


def findings(result: Result) -> Iterator[Finding]:
    yield Finding(Code("STATUS", "Analysis status"), _word(result.status))
    if result.reason:
        yield _notice(Code("REASON", "Why the ECG was not scored"), result.reason)
    for index, warning in enumerate(result.warnings, 1):
        yield _notice(Code("WARNING", "Analysis warning"), warning, index)
    if result.status != "rejected":
        yield from _measurements(result)
        yield from _fragmentation(result)
        yield from _micro_fragmentation(result)
    for name, detector in result.detectors.items():
        code = Code(f"DETECTOR-{'-'.join(name.split())}", f"Score of the {name} detector")
        yield Finding(code, detector.score, SCORE_UNIT, note=f"Model {name} {detector.version}")
    if result.model:
        yield Finding(Code("MODEL", "Model name and version"), f"{result.model.name} {result.model.version}")
    if result.message_id:
        yield Finding(Code("MESSAGE-ID", "Id of the message that brought the ECG"), result.message_id)


def summary(result: Result) -> str:
    """One line for a person who reads nothing else."""
    if result.reason:
        return f"Not scored: {result.reason.message}"
    regions = result.fqrs.regions
    groups = {
        label: ", ".join(name for name, region in regions.items() if region.present is state)
        for label, state in (("present", True), ("absent", False), ("not assessable", None))
    }
    text = f"QRS fragmentation {'; '.join(f'{label}: {names}' for label, names in groups.items() if names)}."
    if review := [name for name, lead in result.fqrs.leads.items() if lead.call == "review"]:
        text += f" Needs review: {', '.join(review)}."
    if result.micro_fragmentation.percent is not None:
        text += f" Micro-fragmentation {result.micro_fragmentation.percent:.1f}%."
    return text + (" See the warnings." if result.warnings else "")


def _measurements(result: Result) -> Iterator[Finding]:
    # The flags of a result are research cut points, not normal ranges: 76 bpm is not marked abnormal.
    measured = result.measurements
    yield Finding(Code("8867-4", "Heart rate", loinc=True), measured.heart_rate_bpm, "/min")
    yield Finding(Code("8633-0", "QRS duration", loinc=True), measured.qrs_duration_ms, "ms")
    yield Finding(Code("8634-8", "Q-T interval", loinc=True), measured.qt_ms, "ms")
    yield Finding(Code("76634-5", "QTc interval, Fridericia", loinc=True), measured.qtc_ms, "ms")
    yield Finding(Code("TCRT", "Total cosine R to T, as an angle"), measured.tcrt_deg, "deg")


def _fragmentation(result: Result) -> Iterator[Finding]:
    yield Finding(Code("SCORE-GLOBAL", "fQRS score, all leads"), result.fqrs.global_score, SCORE_UNIT)
    for name, region in result.fqrs.regions.items():
        yield Finding(Code(f"SCORE-{name.upper()}", f"fQRS score, {name}"), region.score, SCORE_UNIT)
        yield _presence(Code(f"FQRS-{name.upper()}", f"Fragmented QRS, {name}"), region.present)
    for name, lead in result.fqrs.leads.items():
        yield Finding(Code(f"SCORE-{name.upper()}", f"fQRS score, lead {name}"), lead.score, SCORE_UNIT)
        call = _word(lead.call) if lead.call else None
        abnormal = {"present": True, "absent": False}.get(lead.call or "")
        yield Finding(Code(f"FQRS-{name.upper()}", f"Fragmented QRS, lead {name}"), call, abnormal=abnormal)
        if lead.above_cut_point is not None:
            code = Code(f"CUT-POINT-{name.upper()}", f"Score against the site's cut point, lead {name}")
            yield Finding(code, _word("above" if lead.above_cut_point else "not_above"))
    yield _presence(Code("MACRO-FRAG", "QRS macro-fragmentation"), result.flags.macro_fragmentation)


def _micro_fragmentation(result: Result) -> Iterator[Finding]:
    micro = result.micro_fragmentation
    yield Finding(Code("MICRO-FRAG", "QRS micro-fragmentation"), micro.percent, "%", micro.abnormal)
    code = Code("MICRO-FRAG-PCTL", "QRS micro-fragmentation, percentile among normal ECGs")
    yield Finding(code, micro.normal_percentile, "%")


def _presence(code: Code, present: bool | None) -> Finding:
    return Finding(
        code, None if present is None else _word("present" if present else "absent"), abnormal=present
    )


def _notice(code: Code, notice: Notice, index: int | None = None) -> Finding:
    return Finding(code, _word(notice.code), note=notice.message, index=index)


def _word(code: str) -> Code:
    return Code(code, code.replace("_", " ").capitalize())
