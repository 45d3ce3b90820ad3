"""Files that hold a whole cohort, and the interpretation in each kind of output."""

import csv
import io
import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import fqrs
from fqrs.batch.output import BatchError
from fqrs.batch.rows import Layout
from fqrs.batch.run import Request
from fqrs.batch.score import score_files
from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.formats import NO_HINTS, Hints
from fqrs_shared.scores import Interpretation

ECGS = [synthetic_ecg(seed, duration_s=7, sampling_rate_hz=400) for seed in range(3)]
OPTIONS = Hints(400, "0.5uV", list(ECGS[0].leads))


@pytest.fixture
def cohort(tmp_path):
    """As CODE is published: padded at both ends, and with an empty last record."""
    (tmp_path / "cohort").mkdir()
    tracings = np.zeros((4, 4096, 8), np.float32)
    tracings[:3, 648:-648] = [2 * np.column_stack(list(ecg.leads.values())) + 200 for ecg in ECGS]
    with h5py.File(path := tmp_path / "cohort" / "exams.hdf5", "w") as root:
        root["tracings"], root["exam_id"] = tracings, [71, 72, 73, 0]
    return path


def score(path, output, hints=OPTIONS, if_exists="overwrite", jobs=2):
    score_files(Request([path], "csv", output, if_exists, hints), None, jobs)
    return list(csv.DictReader(io.StringIO(output.read_text())))


def test_each_record_gets_a_result_and_a_run_resumes(cohort, tmp_path):
    output = tmp_path / "out.csv"
    rows = score(cohort.parent, output)
    assert [(row["source"], row["message_id"], row["status"]) for row in rows] == [
        *((f"{cohort}#{n}", f"7{n + 1}", "scored") for n in range(3)),
        (f"{cohort}#3", "0", "rejected"),
    ]
    assert len({row["ecg_id"] for row in rows}) == 4
    assert score(Path(f"{cohort}#1"), tmp_path / "one.csv") == rows[1:2]
    whole = output.read_text()
    output.write_text(whole[: whole.index(f"{cohort}#2") + 9])
    assert score(cohort, output, if_exists="resume", jobs=1) == rows


def test_a_run_does_not_resume_with_another_reference(cohort, tmp_path):
    reference = score(cohort, output := tmp_path / "out.csv")[0]["interpretation_reference"]
    output.write_text(output.read_text().replace(reference, "ours 1"))
    with pytest.raises(BatchError, match="another normal reference"):
        score(cohort, output, if_exists="resume")


def test_a_missing_option_rejects_the_file_once(cohort, tmp_path):
    assert [row["reason"] for row in score(cohort, tmp_path / "out.csv", NO_HINTS)] == ["missing_leads"]


def test_a_csv_file_of_an_earlier_release_goes_on_with_its_columns(cohort, tmp_path):
    header = Layout("csv").header.partition(",interpretation_")[0] + "\n"
    (output := tmp_path / "out.csv").write_text(header)
    rows = score(cohort, output, if_exists="resume")
    assert header.endswith(",schema_version\n")
    assert [list(row) for row in rows] == [header.strip().split(",")] * 4


@pytest.mark.parametrize(("category", "micro"), [("abnormal", "high"), ("common_variant", "borderline")])
def test_the_interpretation_is_in_each_format(category, micro):
    result = fqrs.analyze(ECGS[0])
    found = Interpretation(fragmentation=category, micro_fragmentation=micro, text="Notches, in words.")
    scores = result.fqrs.model_copy(update={"burden": 4.2, "burden_percentile": 94.6})
    result = result.model_copy(update={"interpretation": found, "fqrs": scores})
    layout = Layout("csv", ("own",))
    names, cells = csv.reader(io.StringIO(layout.header + layout.render(Path("a"), result)))
    assert names[-10:-8] == ["schema_version", "detector_own"]
    assert cells[-8:] == [category, micro, "4.2", "94.6", found.text, "1", "patient", ""]
    row, text, *_ = Layout("table").render(Path("a"), result).splitlines()
    shown = [word.upper() if category == "abnormal" else word for word in (category, micro)]
    assert (row.split()[-5:], text.strip()) == (["4.2", "94", *shown, "a"], found.text)
    assert json.loads(Layout("jsonl").render(Path("a"), result))["fqrs"]["burden"] == 4.2
