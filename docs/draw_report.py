"""Draws docs/report.png from a simulated ECG: make picture"""

import io
from pathlib import Path

from PIL import Image

from fqrs import Metadata, Patient
from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.report import render
from fqrs_worker.analysis import examine

meta = Metadata(patient=Patient(id="SIM-1", family_name="Simulated"), acquired_at="2026-01-05T09:30:00")
result, evidence = examine(
    synthetic_ecg(1, notched_leads=("I", "V4", "V5", "V6"), ectopic_every=7, meta=meta)
)
picture = Image.open(io.BytesIO(render(result, evidence, "png"))).convert("RGB")
picture.reduce(2).quantize(256, Image.Quantize.FASTOCTREE).save(
    Path(__file__).with_name("report.png"), optimize=True
)
