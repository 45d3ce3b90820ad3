"""The docs and benchmarks keep up with the code."""

import ast
import importlib
import itertools
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

import fqrs
from benchmarks.service import rig
from fqrs.synthetic import synthetic_ecg
from fqrs_gateway.formats import to_message

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", ROOT / "models/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def nodes_in(folder):
    return [node for path in folder.rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_between_pages_lead_somewhere():
    links = [
        (page, page.parent / path if path else page, anchor)
        for page in PAGES
        for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    ]
    assert links
    assert [
        link for link in links if not link[1].exists() or (link[2] and link[2] not in anchors(link[1]))
    ] == []


def test_every_code_of_the_analysis_is_documented():
    calls = [node for node in nodes_in(ROOT / "worker/fqrs_worker/analysis") if isinstance(node, ast.Call)]
    codes = {
        argument.value
        for call in calls
        if ast.unparse(call.func) in ("RejectionError", "Notice", "Fault")
        for argument in (*call.args, *(keyword.value for keyword in call.keywords))
        if isinstance(argument, ast.Constant) and re.fullmatch("[a-z_]+", argument.value)
    }
    page = (ROOT / "docs/results.md").read_text(encoding="utf-8")
    assert "noisy_lead" in codes
    assert {code for code in codes if f"`{code}`" not in page} == set()


def test_the_benchmarks_still_fit_the_code(tmp_path):
    for path in (ROOT / "benchmarks").rglob("*.py"):
        if path.name != "analysis.py":  # It needs the peers.
            importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    (tmp_path / "ecg.json").write_bytes(to_message(synthetic_ecg()))
    messages = itertools.islice(rig.messages(tmp_path), 2)
    assert [fqrs.read(message).meta.patient.id for message in messages] == ["0", "1"]


def with_dependencies(name):
    needs = map(Requirement, metadata.requires(name) or ())
    names = [each.name for each in needs if not each.marker or each.marker.evaluate({"extra": ""})]
    return {metadata.distribution(name).name}.union(*map(with_dependencies, names))


def test_the_kernels_compile_with_what_make_demo_has_installed_by_then():
    halves = re.findall(r"^(?:COMPILER|ANALYSIS) := (.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)
    installed = {"fqrs"}.union(*map(with_dependencies, " ".join(halves).split()))
    absent = [name for name, of in metadata.packages_distributions().items() if installed.isdisjoint(of)]
    assert "scipy" in absent
    script = f"""
import runpy, sys
sys.modules.update(dict.fromkeys(set({absent}) - sys.modules.keys() - {{"__pycache__"}}))
runpy.run_module("fqrs_worker.precompile", run_name="__main__")
"""
    subprocess.run([sys.executable, "-c", script], check=True)
