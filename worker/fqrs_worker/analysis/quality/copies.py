"""Chest leads that are one lead under two names."""

from fqrs_shared.leads import LIMB_LEADS, STANDARD_LEADS
from fqrs_shared.metadata import Notice
from fqrs_worker.analysis.kernel import Indices, Signals
from fqrs_worker.analysis.quality.findings import Found


def check_copies(raw: Signals, rows: Indices) -> Found:
    seen: dict[bytes, str] = {}
    chest = rows[rows >= len(LIMB_LEADS)].tolist()
    if len({raw[row, ::100].tobytes() for row in chest}) == len(chest):
        return
    for row in chest:
        lead = STANDARD_LEADS[row]
        if (twin := seen.setdefault(raw[row].tobytes(), lead)) != lead:
            yield Notice(
                code="copied_lead", message=f"Lead {lead} is a copy of {twin}: one of them is mislabelled."
            )
