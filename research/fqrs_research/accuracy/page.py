"""Runs every comparison and fills in the accuracy page."""

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Final

from fqrs_research.accuracy import measurements
from fqrs_research.accuracy.beats import compare_beats
from fqrs_research.accuracy.categories import count_headlines, count_patterns
from fqrs_research.accuracy.cells import markdown
from fqrs_research.accuracy.cohorts import Cohorts, load_cohorts
from fqrs_research.accuracy.deaths import relate_to_death
from fqrs_research.accuracy.peers import peer_delineators
from fqrs_research.accuracy.reference import load_reference
from fqrs_research.accuracy.repeats import compare_repeats
from fqrs_research.accuracy.scores import judge_models
from fqrs_research.accuracy.signal_faults import count_signal_faults
from fqrs_research.accuracy.steadiness import disturb
from fqrs_research.ecg_folder import EcgFolder
from fqrs_shared.result import Result

PICTURE_NAME: Final = "survival.png"


def accuracy_page(
    folder: EcgFolder, with_peers: bool, cohorts_root: Path | None = None, picture_folder: Path | None = None
) -> str:
    """Without cohorts, the sections that need them are left out."""
    reference = load_reference(folder)
    cohorts = load_cohorts(cohorts_root, folder.read) if cohorts_root else {}
    scores = judge_models(reference)
    steadiness, faults = disturb(reference, scores.model)
    tables = {
        "headlines": count_headlines(reference, cohorts),
        "patterns": count_patterns(reference),
        "beats": compare_beats(reference, peer_delineators() if with_peers else {}),
        "cart": measurements.compare_with_cart(reference),
        "agreement": scores.agreement,
        "calibration": scores.calibration,
        "micro": measurements.describe_micro_fragmentation(reference),
        "halves": measurements.compare_halves(reference),
        "steadiness": steadiness,
        "faults": faults,
        "outcomes": measurements.count_outcomes(reference),
    }
    return _fill(
        "page.md",
        **{name: markdown(rows) for name, rows in tables.items()},
        validation=validation_section(cohorts, picture_folder) if cohorts else "",
        signals=_signals_section(cohorts) if cohorts else "",
        record_count=len(reference.records),
        held_out_count=sum(record.held_out for record in reference.records),
        scored_leads=scores.scored_leads,
    )


def validation_section(cohorts: Cohorts, picture_folder: Path | None) -> str:
    deaths = relate_to_death(cohorts["samitrop"], picture_folder and picture_folder / PICTURE_NAME)
    picture = f"![Survival in SaMi-Trop, with and without abnormal fragmentation]({PICTURE_NAME})\n\n"
    return _fill(
        "validation.md",
        patients=len(cohorts["samitrop"]),
        death_count=sum(each.facts["died"] == "1" for each in cohorts["samitrop"]),
        deaths=markdown(deaths.rows),
        verdict=deaths.verdict,
        picture=picture if picture_folder else "",
        repeats=markdown(compare_repeats(cohorts)),
    )


def _signals_section(cohorts: Cohorts) -> str:
    sets = {"MIMIC": "mimic", "SaMi-Trop": "samitrop", "Athletes": "athletes", "PTB": "ptb"}
    groups: dict[str, Sequence[Result]] = {
        name: [each.result for each in cohorts[folder]] for name, folder in sets.items()
    }
    for name, grade in (("Graded acceptable", "1"), ("Graded unacceptable", "0")):
        groups[name] = [each.result for each in cohorts["graded"] if each.facts["acceptable"] == grade]
    return _fill("signals.md", faults=markdown(count_signal_faults(groups)))


def _fill(template: str, **values: object) -> str:
    return Template(files(__package__).joinpath(template).read_text(encoding="utf-8")).substitute(values)
