"""Runs every comparison and fills in the accuracy page."""

from importlib.resources import files
from string import Template

from fqrs_research.accuracy import measurements
from fqrs_research.accuracy.beats import compare_beats
from fqrs_research.accuracy.cells import markdown
from fqrs_research.accuracy.peers import peer_delineators
from fqrs_research.accuracy.reference import load_reference
from fqrs_research.accuracy.scores import judge_models
from fqrs_research.accuracy.steadiness import disturb
from fqrs_research.ecg_folder import EcgFolder


def accuracy_page(folder: EcgFolder, with_peers: bool) -> str:
    reference = load_reference(folder)
    scores = judge_models(reference)
    steadiness, faults = disturb(reference, scores.model)
    tables = {
        "beats": compare_beats(reference, peer_delineators() if with_peers else {}),
        "cart": measurements.compare_with_cart(reference),
        "agreement": scores.agreement,
        "calibration": scores.calibration,
        "regions": measurements.regions_in_normals(reference),
        "micro": measurements.describe_micro_fragmentation(reference),
        "halves": measurements.compare_halves(reference),
        "steadiness": steadiness,
        "faults": faults,
        "outcomes": measurements.count_outcomes(reference),
    }
    return Template(files(__package__).joinpath("page.md").read_text(encoding="utf-8")).substitute(
        {name: markdown(rows) for name, rows in tables.items()},
        record_count=len(reference.records),
        held_out_count=sum(record.held_out for record in reference.records),
        scored_leads=scores.scored_leads,
    )
