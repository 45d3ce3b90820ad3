"""Simulated ECGs, and results altered to a state that a test needs whatever the model says."""

from functools import cache

from fqrs.synthetic import synthetic_ecg
from fqrs_shared.metadata import Metadata, Patient
from fqrs_worker.analysis import examine

MARKUP = "<img src=x onerror=alert(1)>&\"'"


def identity(patient_id="MRN1", order_id="A1", **patient):
    return Metadata(
        patient=Patient(id=patient_id, **patient), order_id=order_id, acquired_at="2026-01-05T09:30:00+01:00"
    )


@cache
def fragmented():
    """Notched in I and from V2 to V6, with every fifth beat ectopic."""
    meta = identity(family_name="Doe", given_name="Jo", birth_date="1950-02-03")
    return examine(
        synthetic_ecg(1, notched_leads=("I", "V2", "V3", "V4", "V5", "V6"), ectopic_every=5, meta=meta)
    )


def with_lead(result, name, **changes):
    leads = {**result.fqrs.leads, name: result.fqrs.leads[name].model_copy(update=changes)}
    return result.model_copy(update={"fqrs": result.fqrs.model_copy(update={"leads": leads})})


def interpreted(result, fragmentation, micro_fragmentation="normal"):
    changes = {"fragmentation": fragmentation, "micro_fragmentation": micro_fragmentation}
    return result.model_copy(update={"interpretation": result.interpretation.model_copy(update=changes)})
