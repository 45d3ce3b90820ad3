from functools import cache

import numpy as np

from fqrs.synthetic import synthetic_ecg
from fqrs_shared.metadata import Metadata, Patient
from fqrs_shared.recording import Recording
from fqrs_shared.result import DetectorScore, Result
from fqrs_worker.analysis import analyze

PATIENT = Patient(
    id="MRN|1",
    authority="1.2.3",
    family_name="Müller\rOBX|9",
    given_name="A&B",
    birth_date="1960-05-31",
    sex="female",
)
META = Metadata(message_id="c7-1", patient=PATIENT, order_id="A^1", acquired_at="2026-01-05T09:30:00+01:00")
LINK = "https://fqrs.example/reports/1?a=1&b=2"
KINDS = ("scored", "partial", "rejected", "anonymous")


@cache
def result(kind):
    if kind == "rejected":
        return Result.rejected("0" * 32, META, "missing_unit", "No unit ~ none.")
    if kind == "anonymous":
        return Result.rejected("1" * 32, Metadata(patient=Patient(family_name="Doe")), "flat", "Flat.")
    leads = dict(synthetic_ecg(notched_leads=["I", "V2", "V3", "V4", "V5", "V6"]).leads)
    if kind == "partial":
        leads["V5"] = np.zeros_like(leads["V5"])
    scored = analyze(Recording(leads, 500, META))
    assert scored.status == kind
    detectors = {"scar": DetectorScore(score=0.00001, version="3")}
    return scored.model_copy(update={"report_url": LINK, "detectors": detectors})
