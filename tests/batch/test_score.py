import csv
import fcntl
import io
import json
import os
import signal

import pytest
from pydicom import Dataset

import fqrs
from fqrs.batch import score as score_module
from fqrs.batch.output import BatchError
from fqrs.batch.sources import find_sources
from fqrs.synthetic import synthetic_ecg
from tests.formats.binary_writers import dicom

EXPECTED = {
    "broken.xml": "malformed_input",
    "c.json": None,
    "no-header.csv": "unsupported_format",
    "wfdb/a.hea": None,
    "wfdb/a.json": None,
    "wfdb/b.hea": None,
}


def reasons(text, folder):
    results = [json.loads(line) for line in text.splitlines()]
    return [(os.path.relpath(r["source"], folder), r["reason"] and r["reason"]["code"]) for r in results]


def test_each_ecg_gets_one_result_in_order_and_companions_none(archive, score, capfd):
    text = score(archive)
    assert reasons(text, archive) == list(EXPECTED.items())
    assert score(archive, jobs=1) == text
    skipped = capfd.readouterr().err.splitlines()[-1]
    assert all(name in skipped for name in ("README.md", "labels.csv", "RECORDS"))


def test_the_command_and_the_library_agree(archive, score):
    for model in ("notch", "villa"):
        line = json.loads(score(archive / "c.json", model=model))
        assert line.pop("source") == str(archive / "c.json")
        assert line == fqrs.analyze(fqrs.read(archive / "c.json"), model=model).to_dict()
        assert (line["status"], line["model"]["name"]) == ("scored", model)


def test_wildcards_and_overlapping_paths_do_not_repeat_a_record(archive, score):
    wildcard = sorted((archive / "wfdb").glob("a.*"))
    assert reasons(score(*wildcard), archive) == [("wfdb/a.hea", None), ("wfdb/a.json", None)]
    assert reasons(score(archive / "wfdb/a", archive / "wfdb/a.dat"), archive) == [("wfdb/a", None)]
    assert reasons(score(archive / "wfdb", archive, archive, archive / "c.json"), archive) == [
        *EXPECTED.items()
    ]


def test_a_named_file_always_gets_a_result(archive, score):
    assert reasons(score(archive / "README.md"), archive) == [("README.md", "unsupported_format")]


def test_odd_directory_entries_do_not_stop_the_run(tmp_path, score):
    (folder := tmp_path / "odd").mkdir()
    (folder / "loop").symlink_to(folder)
    (folder / "dangling.dcm").symlink_to(folder / "gone")
    (folder / os.fsdecode(b"caf\xe9\n.dcm")).write_bytes(b"")
    os.mkfifo(folder / "pipe")
    expected = [("caf\\xe9\n.dcm", "empty_input"), ("dangling.dcm", "unreadable_file")]
    assert reasons(score(folder, output=folder / "results"), folder) == expected


def test_the_walk_is_lazy(archive):
    sources = find_sources([archive])
    next(sources)
    (archive / "wfdb" / "late.json").write_bytes(b"{}")
    assert archive / "wfdb" / "late.json" in [source.path for source in sources]


def test_csv_is_flat_and_safe_to_open(archive, score):
    rows = {row["source"]: row for row in csv.DictReader(io.StringIO(score(archive, format="csv")))}
    result = fqrs.analyze(fqrs.read(archive / "c.json"))
    assert float(rows[str(archive / "c.json")]["fqrs_V2"]) == result.fqrs.leads["V2"].score
    assert rows[str(archive / "wfdb/a.json")]["patient_id"] == "'=cmd()"
    assert rows[str(archive / "broken.xml")]["heart_rate_bpm"] == ""


@pytest.mark.parametrize("format", ["jsonl", "csv"])
@pytest.mark.parametrize("share", [0.001, 0.6, 1])
def test_resuming_after_a_cut_anywhere_gives_the_whole_run(archive, score, tmp_path, format, share):
    whole = score(archive, format=format)
    (tmp_path / "out").write_text(whole[: round(share * len(whole))])
    assert score(archive, format=format, if_exists="resume") == whole


def test_an_output_file_is_never_spoilt(archive, score, tmp_path):
    whole = score(archive)
    for options, advice in (
        ({"if_exists": "refuse"}, "--resume"),
        ({"if_exists": "resume", "format": "csv"}, "not csv"),
        ({"if_exists": "resume", "model": "villa"}, "another model"),
    ):
        with pytest.raises(BatchError, match=advice):
            score(archive, **options)
    with (tmp_path / "out").open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(BatchError, match="Another run"):
            score(archive)
    assert (tmp_path / "out").read_text() == whole
    (tmp_path / "out").write_text(whole.replace('"schema_version":1', '"schema_version":99'))
    with pytest.raises(BatchError, match="newer"):
        score(archive, if_exists="resume")


def test_a_file_that_kills_its_process_costs_only_its_own_result(archive, score, monkeypatch):
    read_source = score_module.read_source

    def deadly(source, hints):
        if source.path.name == "c.json":
            os.kill(os.getpid(), signal.SIGKILL)
        return read_source(source, hints)

    monkeypatch.setattr(score_module, "read_source", deadly)
    assert dict(reasons(score(archive), archive)) == EXPECTED | {"c.json": "analysis_failed"}


def test_the_site_chooses_among_a_patients_ids(tmp_path, score, monkeypatch):
    other = Dataset()
    other.PatientID, other.IssuerOfPatientID = "77", "OURS"
    payload = dicom(synthetic_ecg(), IssuerOfPatientID="THEIRS", OtherPatientIDsSequence=[other])
    (path := tmp_path / "a.dcm").write_bytes(payload)
    monkeypatch.setenv("FQRS_PATIENT_ID_AUTHORITY", "OURS")
    assert json.loads(score(path))["patient"]["id"] == "77"
