"""Chest leads that are one lead under two names."""

from fqrs_shared.leads import LIMB_LEADS, STANDARD_LEADS
from fqrs_shared.metadata import Notice
from fqrs_worker.analysis.kernel import Indices, Signals
from fqrs_worker.analysis.quality.findings import Found


def check_copies(raw: Signals, rows: Indices) -> Found:
    seen: dict[bytes, str] = {}
    for row in rows[rows >= len(LIMB_LEADS)]:
        lead = STANDARD_LEADS[row]
        if (twin := seen.setdefault(raw[row].tobytes(), lead)) != lead:
            yield Notice(
                code="copied_lead", message=f"Lead {lead} is a copy of {twin}: one of them is mislabelled."
            )
