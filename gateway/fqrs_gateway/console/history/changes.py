"""What changed between two ECGs of a patient. A difference within a measure's repeatability is no change."""

from collections.abc import Sequence
from dataclasses import dataclass

from fqrs_gateway.console.history.measures import BURDEN, MEASURES, QRS, Measure
from fqrs_gateway.report.wording import clock_time, leads_called
from fqrs_shared.result import Result


@dataclass(frozen=True)
class Difference:
    measure: Measure
    earlier: float
    later: float

    @property
    def is_change(self) -> bool:
        return self.measure.distance(self.earlier, self.later) > self.measure.limit

    @property
    def text(self) -> str:
        verb, write = "rose" if self.later > self.earlier else "fell", self.measure.text
        return f"{self.measure.name} {verb} from {write(self.earlier)} to {write(self.later)}."


def difference(measure: Measure, earlier: Result, later: Result) -> Difference | str:
    """Or else why the two cannot be compared."""
    before, after = measure.read(earlier), measure.read(later)
    if may_be_two_people(earlier, later):
        return "the birth dates differ"
    if before is None or after is None:
        return "not measured in both"
    if measure is not QRS:
        if _is_paced(earlier) != _is_paced(later):
            return "only one is paced"
        if len({each.filters.low_pass_hz for each in (earlier, later)} - {None}) > 1:
            return "the carts' filters differ"
        if _has_swapped_arms(earlier) != _has_swapped_arms(later):
            return "the arm electrodes seem swapped in one"
    if measure is BURDEN:
        if (earlier.model, _reference(earlier)) != (later.model, _reference(later)):
            return "another model or normal reference"
        if leads_called(earlier, None) != leads_called(later, None):
            return "other leads were scored"
    return Difference(measure, before, after)


def may_be_two_people(one: Result, other: Result) -> bool:
    """A mistyped id puts an ECG in someone else's history. A birth date may be just a year."""
    first, second = one.patient.birth_date or "", other.patient.birth_date or ""
    return not (first.startswith(second) or second.startswith(first))


def changed(earlier: Result, later: Result) -> list[Difference]:
    found = (difference(measure, earlier, later) for measure in MEASURES)
    return [each for each in found if isinstance(each, Difference) and each.is_change]


def describe(earlier: Result, later: Result) -> tuple[str, ...]:
    steady, obstacles = [], dict[str, list[Measure]]()
    for measure in MEASURES:
        found = difference(measure, earlier, later)
        if isinstance(found, str):
            obstacles.setdefault(found, []).append(measure)
        elif not found.is_change:
            steady.append(measure)
    return (
        f"Compared with that of {clock_time(earlier.acquired_at)}.",
        *(each.text for each in changed(earlier, later)),
        *([f"No change beyond repeatability in {_listed(steady, 'or')}."] if steady else []),
        *(f"Not compared: {_listed(measures, 'and')} ({why})." for why, measures in obstacles.items()),
    )


def summarise(earlier: Result, later: Result) -> str:
    """For a row of a table."""
    skipped = [each for each in MEASURES if isinstance(difference(each, earlier, later), str)]
    if len(skipped) == len(MEASURES):
        return "Not compared."
    said = " ".join(each.text for each in changed(earlier, later)) or "Within repeatability."
    return f"{said} Not compared: {_listed(skipped, 'and')}." if skipped else said


def _listed(measures: Sequence[Measure], joint: str) -> str:
    *others, last = (each.name if each is QRS else each.name.lower() for each in measures)
    return f"{', '.join(others)} {joint} {last}" if others else last


def _is_paced(result: Result) -> bool:
    return bool(result.interpretation and result.interpretation.conduction == "paced")


def _has_swapped_arms(result: Result) -> bool:
    return any(warning.code == "swapped_arm_electrodes" for warning in result.warnings)


def _reference(result: Result) -> str | None:
    return result.interpretation.reference if result.interpretation else None
