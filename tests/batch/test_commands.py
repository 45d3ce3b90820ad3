import json
import subprocess
import sys

import psutil
import pytest
from typer.testing import CliRunner

import fqrs
from fqrs.batch import progress
from fqrs.cli import app
from fqrs_shared.leads import STANDARD_LEADS
from tests.support.waiting import eventually


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_convert_prints_twelve_leads(archive):
    message = json.loads(invoke("convert", archive / "wfdb" / "a").stdout)
    assert (tuple(message["leads"]), message["unit"], message["sampling_rate_hz"]) == (
        STANDARD_LEADS,
        "uV",
        500,
    )


def test_convert_asks_for_what_a_csv_lacks(tmp_path):
    (path := tmp_path / "ecg.csv").write_text("I,II\n0.5,1\n")
    assert "--sampling-rate" in invoke("convert", path).stderr
    converted = invoke("convert", path, "--sampling-rate", 250, "--unit", "mV")
    assert json.loads(converted.stdout)["leads"]["III"] == [500]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["score", "{}/absent"], "No such file"),
        (["score", "{}", "--unit", "mm"], "not a voltage unit"),
        (["score", "{}", "--sampling-rate", "0"], "above 0"),
        (["score", "{}", "--model", "absent"], "absent"),
        (["score", "{}", "--resume"], "--output"),
        (["score", "{}", "-o", "{}/absent/out.csv"], "No such file"),
        (["convert", "{}"], "Is a directory"),
        (["convert", "{}/broken.xml"], "malformed_input"),
        (["backfill", "{}", "-o", "{}/out", "--data-dir", "{}/absent"], "fqrs serve"),
    ],
)
def test_a_mistake_gets_a_message(archive, arguments, said):
    outcome = invoke(*(argument.format(archive) for argument in arguments))
    assert isinstance(outcome.exception, SystemExit)
    assert said in outcome.stderr


def test_the_table_is_the_default_and_rejections_leave_the_exit_status_alone(archive):
    done = subprocess.run([sys.executable, "-m", "fqrs", "score", archive], capture_output=True, text=True)
    assert done.returncode == 0
    assert "malformed_input" in done.stdout
    assert "4 scored, 0 partial, 2 rejected" in done.stderr


def test_results_stream_and_a_killed_run_leaves_no_children(archive):
    for number in range(2000):
        (archive / f"copy{number}.json").hardlink_to(archive / "c.json")
    command = [sys.executable, "-m", "fqrs", "score", archive, "--format", "jsonl", "--jobs", "2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as run:
        first = json.loads(run.stdout.readline())
        children = psutil.Process(run.pid).children()
        run.kill()
    assert first["source"].endswith("broken.xml")
    assert len(children) == 2
    eventually(lambda: not any(map(is_alive, children)))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_terminal_gets_a_bar(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_START_S", 0)
    monkeypatch.setattr(progress, "_REDRAW_S", 1e-9)
    monkeypatch.setattr(progress, "_COUNTING_SHARE", 1e12)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    progress.Progress(iter(range(4))).add("scored")
    assert "[######------------------] 25% 1/4," in capsys.readouterr().err


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, fqrs; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_library_surface(archive):
    assert all(getattr(fqrs, name) for name in fqrs.__all__)
    assert fqrs.read((archive / "c.json").read_bytes()).ecg_id == fqrs.read(str(archive / "c.json")).ecg_id
    with pytest.raises(fqrs.RejectionError):
        fqrs.read(archive / "broken.xml")
    with pytest.raises(TypeError, match=r"fqrs\.read"):
        fqrs.analyze(archive / "c.json")
