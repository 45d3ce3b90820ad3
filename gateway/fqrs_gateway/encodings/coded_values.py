"""A result as a flat list of coded observations: what the HL7 v2 and FHIR encoders both write."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Final

from fqrs_shared.metadata import Metadata, Notice
from fqrs_shared.result import Interpretation, ModelId, Result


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
    # An earlier version sent it, and it no longer holds.
    withdrawn: bool = False

    @property
    def key(self) -> str:
        return f"{self.code.id}/{self.index}" if self.index else self.code.id


STUDY: Final = Code("11524-6", "EKG study", loinc=True)
HEART_RATE: Final = Code("8867-4", "Heart rate", loinc=True)
SCORE_UNIT: Final = "1"
_CATEGORIES: Final = {
    "none": "No fragmentation",
    "common_variant": "Notching that is common in normal ECGs",
    "abnormal": "Abnormal fragmentation",
}


def findings(result: Result) -> Iterator[Finding]:
    """What holds now, and then what an earlier version sent that no longer does."""
    current = [] if result.is_retracted else list(_current(result))
    yield from current
    held = {finding.key for finding in current}
    for key in result.revision.filed_codes if result.revision else ():
        if key not in held:
            yield _withdrawn(key)


def observation_keys(result: Result) -> tuple[str, ...]:
    return tuple(finding.key for finding in _current(result))


def is_amendment(result: Result) -> bool:
    """Whether the destinations were sent an earlier version."""
    return bool(result.revision and result.revision.filed_codes)


def _withdrawn(key: str) -> Finding:
    name, _, index = key.rpartition("/") if key.startswith("WARNING/") else (key, "", "")
    unknown = Finding(Code(name, name), None, SCORE_UNIT if name.startswith("DETECTOR-") else None)
    like = _catalogue().get(name, unknown)
    blank = "" if isinstance(like.value, str) else None
    return replace(like, value=blank, abnormal=None, note=None, index=int(index or 0) or None, withdrawn=True)


@cache
def _catalogue() -> dict[str, Finding]:
    """One of each finding, for its label and its type."""
    notice = Notice(code="any", message="")
    full = Result.rejected("", Metadata(message_id="any", warnings=(notice,)), notice.code, notice.message)
    full = full.model_copy(update={"status": "scored", "model": ModelId(name="", version="")})
    return {finding.code.id: finding for finding in _current(full)}


def _current(result: Result) -> Iterator[Finding]:
    if result.interpretation:
        yield from _interpretation(result.interpretation)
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
        return result.reason.message if result.is_retracted else f"Not scored: {result.reason.message}"
    hint = " See the warnings." if result.warnings else ""
    if result.interpretation:
        return result.interpretation.text + hint
    text = f"QRS fragmentation {_regions(result)}."
    if review := [name for name, lead in result.fqrs.leads.items() if lead.call == "review"]:
        text += f" Needs review: {', '.join(review)}."
    if result.micro_fragmentation.percent is not None:
        text += f" Micro-fragmentation {result.micro_fragmentation.percent:.1f}%."
    return text + hint


def _regions(result: Result) -> str:
    regions = result.fqrs.regions
    groups = {
        label: ", ".join(name for name, region in regions.items() if region.present is state)
        for label, state in (("present", True), ("absent", False), ("not assessable", None))
    }
    return "; ".join(f"{label}: {names}" for label, names in groups.items() if names)


def _interpretation(interpretation: Interpretation) -> Iterator[Finding]:
    category = interpretation.fragmentation
    yield Finding(
        Code("INTERPRETATION", "QRS fragmentation, beside normal ECGs"),
        Code(category, _CATEGORIES.get(category, "Undetermined")),
        abnormal=None if category == "undetermined" else category == "abnormal",
    )
    yield Finding(
        Code("MICRO-INTERPRETATION", "QRS micro-fragmentation, beside normal ECGs"),
        _word(interpretation.micro_fragmentation),
        abnormal=_micro_flag(interpretation),
    )


def _measurements(result: Result) -> Iterator[Finding]:
    # The flags of a result are research cut points, not normal ranges: 76 bpm is not marked abnormal.
    measured = result.measurements
    yield Finding(HEART_RATE, measured.heart_rate_bpm, "/min")
    yield Finding(Code("8633-0", "QRS duration", loinc=True), measured.qrs_duration_ms, "ms")
    yield Finding(Code("8634-8", "Q-T interval", loinc=True), measured.qt_ms, "ms")
    yield Finding(Code("76634-5", "QTc interval, Fridericia", loinc=True), measured.qtc_ms, "ms")
    yield Finding(Code("TCRT", "Total cosine R to T, as an angle"), measured.tcrt_deg, "deg")


def _fragmentation(result: Result) -> Iterator[Finding]:
    if result.interpretation:
        yield Finding(Code("BURDEN", "Fragmentation burden"), result.fqrs.burden, SCORE_UNIT)
        code = Code("BURDEN-PCTL", "Fragmentation burden, percentile among normal ECGs")
        yield Finding(code, result.fqrs.burden_percentile, "%")
    yield Finding(Code("SCORE-GLOBAL", "fQRS score, all leads"), result.fqrs.global_score, SCORE_UNIT)
    for name, region in result.fqrs.regions.items():
        yield Finding(Code(f"SCORE-{name.upper()}", f"fQRS score, {name}"), region.score, SCORE_UNIT)
        yield _presence(Code(f"FQRS-{name.upper()}", f"Fragmented QRS, {name}"), region.present)
    for name, lead in result.fqrs.leads.items():
        yield Finding(Code(f"SCORE-{name.upper()}", f"fQRS score, lead {name}"), lead.score, SCORE_UNIT)
        call = _word(lead.call) if lead.call else None
        abnormal = False if lead.call == "absent" else None
        yield Finding(Code(f"FQRS-{name.upper()}", f"Fragmented QRS, lead {name}"), call, abnormal=abnormal)
        if lead.above_cut_point is not None:
            code = Code(f"CUT-POINT-{name.upper()}", f"Score against the site's cut point, lead {name}")
            yield Finding(code, _word("above" if lead.above_cut_point else "not_above"))
        # Under a code of its own, since `above` is here the side of lower risk.
        if lead.below_cut_point is not None:
            code = Code(
                f"PROTECTIVE-CUT-{name.upper()}", f"Score against a protective cut point, lead {name}"
            )
            yield Finding(code, _word("not_above" if lead.below_cut_point else "above"))
    yield _presence(Code("MACRO-FRAG", "QRS macro-fragmentation"), result.flags.macro_fragmentation)


def _micro_fragmentation(result: Result) -> Iterator[Finding]:
    micro = result.micro_fragmentation
    abnormal = _micro_flag(result.interpretation) if result.interpretation else None
    yield Finding(Code("MICRO-FRAG", "QRS micro-fragmentation"), micro.percent, "%", abnormal)
    code = Code("MICRO-FRAG-PCTL", "QRS micro-fragmentation, percentile among normal ECGs")
    yield Finding(code, micro.normal_percentile, "%")


def _micro_flag(interpretation: Interpretation) -> bool | None:
    return {"high": True, "normal": False}.get(interpretation.micro_fragmentation)


def _presence(code: Code, present: bool | None) -> Finding:
    value = None if present is None else _word("present" if present else "absent")
    # Most notches are harmless, so only the interpretation is ever flagged as abnormal.
    return Finding(code, value, abnormal=False if present is False else None)


def _notice(code: Code, notice: Notice, index: int | None = None) -> Finding:
    return Finding(code, _word(notice.code), note=notice.message, index=index)


def _word(code: str) -> Code:
    return Code(code, code.replace("_", " ").capitalize())
