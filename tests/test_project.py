"""The docs keep up with the code."""

import ast
import re
from pathlib import Path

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
