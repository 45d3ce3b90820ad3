"""Leads that were not recorded at the same time."""

from typing import Final

from fqrs_shared.errors import RejectionError
from fqrs_worker.analysis.beats.delineation import Bounds
from fqrs_worker.analysis.beats.peaks import Detection
from fqrs_worker.analysis.kernel import MS_PER_SAMPLE, ROW, Indices, median
from fqrs_worker.analysis.quality.findings import Fault, Found

MAX_GROUP_SHIFT_MS: Final = 24.0
MAX_RATE_CHANGE: Final = 0.1


def check_in_step(detection: Detection) -> Found:
    """A lead from another moment has about as many beats as the rest; a loose electrode has its own."""
    rows, count = detection.rows_out_of_step, len(detection.beats)
    shifted = (abs(detection.counts_out_of_step - count) <= 1 + MAX_RATE_CHANGE * count) | (count == 0)
    yield Fault("leads_not_simultaneous", rows[shifted])
    yield Fault("detached_lead", rows[~shifted])


def check_simultaneous(bounds: Bounds, rows: Indices) -> None:
    """Older carts record the limb and the chest leads in turn, which can line up but for a shift."""
    limbs, chest = rows[rows < ROW["V1"]], rows[rows >= ROW["V1"]]
    if min(len(limbs), len(chest)) < 3:
        return
    onset, offset = (
        median(edges[limbs]) - median(edges[chest]) for edges in (bounds.lead_onsets, bounds.lead_offsets)
    )
    shift_ms = min(abs(onset), abs(offset)) * MS_PER_SAMPLE
    if onset * offset > 0 and shift_ms > MAX_GROUP_SHIFT_MS:
        raise RejectionError(
            "leads_not_simultaneous",
            f"The QRS of the limb leads lies {shift_ms:.0f} ms from that of the chest leads: "
            "they were not recorded at the same time.",
        )
