"""PDF and PNG. Poppler reads the PDFs, so these check what a printer would get."""

import io
import subprocess

import matplotlib
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from fqrs_gateway.report import render
from fqrs_gateway.report.fallback_fonts import printable
from fqrs_gateway.report.fonts import shorten, width_mm, wrap
from fqrs_shared.evidence import Evidence
from fqrs_shared.metadata import Metadata, Notice, Patient
from fqrs_shared.recording import Recording
from fqrs_shared.result import Result
from tests.report.cases import fragmented
from tests.support.servers import installed

PIXELS_PER_MM = 10


def poppler(program, pdf, *options):
    return subprocess.run([installed(program), *options], input=pdf, capture_output=True, check=True).stdout


def pdf_pages(result, evidence=None):
    text = poppler("pdftotext", render(result, evidence, "pdf"), "-", "-").decode()
    return [" ".join(page.split()) for page in text.split("\f")[:-1]]


@pytest.mark.parametrize("reason", ["Plain text.", "שלום needs shaping."])
def test_the_pdf_is_true_to_scale_whatever_the_users_matplotlib_settings(reason):
    samples = np.full(5000, 7000.0)
    samples[1000:1050] = samples[4000:4050] = 8000
    with matplotlib.rc_context({"savefig.bbox": "tight", "text.usetex": True}):
        pdf = render(
            Result.rejected("e", Metadata(), "x", reason), Evidence(Recording({"II": samples}, 500)), "pdf"
        )
    page = np.array(Image.open(io.BytesIO(poppler("pdftoppm", pdf, "-r", "254", "-"))), dtype=int)
    assert np.array(page.shape[:2]) / PIXELS_PER_MM == pytest.approx([210, 297], abs=0.2)

    # The rhythm lead, to the right of its name and calibration pulse.
    ink = page[1600:1850, 400:2780].max(axis=2) < 110
    above_baseline = ink[: ink.sum(axis=1).argmax() - 2]
    first, second = ndimage.find_objects(ndimage.label(above_baseline)[0])
    assert (second[1].start - first[1].start) / PIXELS_PER_MM == pytest.approx(6 * 25, abs=0.2)
    assert (len(above_baseline) + 2 - first[0].start) / PIXELS_PER_MM == pytest.approx(10, abs=0.25)

    green = page[1855:1865, 200:2770, 1].mean(axis=0)
    bold_lines = ndimage.find_objects(ndimage.label(green < 200)[0])
    assert np.diff([line[0].start for line in bold_lines]) / PIXELS_PER_MM == pytest.approx(5, abs=0.15)


def test_every_page_names_the_patient_and_carries_the_notices():
    result, evidence = fragmented()
    first, second = pdf_pages(result, evidence)
    for page in (first, second):
        assert all(part in page for part in ("Doe, Jo", "MRN1", "Research software", "model-labelled"))
    assert "Abnormal" in first
    assert "left out" in first
    assert "Three-dimensional reconstruction" in second


def test_text_in_any_script_stays_text():
    name = r"$\alpha^2$ <b>Иванов</b> Łukasz Παπάς 100%"
    meta = Metadata(patient=Patient(id="山田", family_name=name))
    (page,) = pdf_pages(Result.rejected("e", meta, "bad", r"Costs $\frac{$ or more."))
    assert name in page
    assert r"Costs $\frac{$ or more." in page
    # Which of the two depends on the installed fonts.
    assert "山田" in page or "[U+5C71][U+7530]" in page


def test_european_text_stays_text_without_matplotlib():
    name = r"(Иванов\) Łukasz Παπάς 100%d"
    result = Result.rejected("e", Metadata(patient=Patient(family_name=name)), "bad", "Bad.")
    assert b"ReportLab" in render(result, None, "pdf")
    assert name in pdf_pages(result)[0]


def test_a_character_without_a_font_is_spelt_out():
    assert printable("A\U0010fffd") == "A[U+10FFFD]"


def test_nothing_that_is_cut_short_is_lost():
    warnings = [
        Notice(code="w", message=f"Warning number {n} takes up a good part of a line.") for n in range(30)
    ]
    patient = Patient(id="7" * 90, sex="x" * 40, birth_date="y" * 35)
    meta = Metadata(patient=patient, order_id="ORDER-WITH-NO-ROOM-LEFT")
    first, last = pdf_pages(Result.rejected("e", meta, "bad", "Bad.", warnings=warnings))
    assert "continued on the last page" in first
    assert all(
        part in last for part in (meta.patient.id, meta.order_id, *(each.message for each in warnings))
    )


def test_wrapped_and_shortened_text_fits():
    text = "Short words and one " + "W" * 60 + " that is too long for a line."
    lines = wrap(text, 40, 2.5)
    assert "".join(lines).replace(" ", "") == text.replace(" ", "")
    assert max(width_mm(line, 2.5) for line in [*lines, shorten(text, 40, 2.5)]) <= 40
