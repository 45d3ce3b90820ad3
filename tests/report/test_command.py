import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from fqrs.cli import app
from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.formats import to_message


@pytest.fixture
def ecg(tmp_path):
    path = tmp_path / "ecg.json"
    path.write_bytes(to_message(synthetic_ecg(notched_leads=("V2", "V3"))))
    return path


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)])


def test_the_ending_chooses_the_format_in_any_case(ecg, tmp_path):
    run = report(ecg, "-o", tmp_path / "new" / "r.PNG")
    assert run.exit_code == 0
    assert run.output.startswith(("Common variant.", "Abnormal"))
    with Image.open(tmp_path / "new" / "r.PNG") as picture:
        assert picture.size == pytest.approx((297 * 8, 2 * 210 * 8), abs=1)
        assert np.asarray(picture.convert("L")).min() < 50


def test_it_takes_the_reading_and_model_options_of_score(tmp_path):
    leads, table, out = synthetic_ecg().leads, tmp_path / "ecg.csv", tmp_path / "r.html"
    np.savetxt(table, np.column_stack(list(leads.values())), "%d", ",", header=",".join(leads), comments="")
    assert "--sampling-rate" in report(table, "-o", out, "--unit", "uV").output
    assert not out.exists()
    assert report(table, "-o", out, "--sampling-rate", 500, "--unit", "uV", "--model", "villa").exit_code == 0
    assert "Model villa" in out.read_text(encoding="utf-8")


def test_an_ecg_that_cannot_be_scored_gets_a_report(ecg, tmp_path):
    ecg.write_bytes(to_message(synthetic_ecg(sampling_rate_hz=100)))
    run = report(ecg, "-o", tmp_path / "r.html")
    assert (run.exit_code, run.output[:11]) == (0, "Not scored.")
    assert "100 Hz" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ecg.json", "-o", "r.docx"], "must end in .html, .pdf or .png"),
        (["absent.json", "-o", "r.html"], "No such file"),
        (["notes.html", "-o", "r.html"], "unsupported_format"),
        (["ecg.json", "-o", "r.html", "--model", "absent"], "absent"),
        (["ecg.json", "-o", "ecg.json/r.html"], "ecg.json"),
    ],
)
def test_a_mistake_gets_a_message(ecg, monkeypatch, arguments, message):
    monkeypatch.chdir(ecg.parent)
    ecg.with_name("notes.html").write_text("Just notes.")
    run = report(*arguments)
    assert isinstance(run.exception, SystemExit)
    assert message in run.output
    assert not ecg.with_name("r.html").exists()
