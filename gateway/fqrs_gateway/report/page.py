"""The report as HTML: one file with no script, and nothing to fetch."""

from dataclasses import dataclass
from typing import Final

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from fqrs_gateway.report import wording
from fqrs_gateway.report.figures import draw_figures
from fqrs_gateway.report.remarks import NO_REMARKS, Remarks
from fqrs_gateway.report.svg import to_svg
from fqrs_shared.evidence import Evidence
from fqrs_shared.result import Result

TEMPLATES: Final = Environment(
    loader=PackageLoader("fqrs_gateway.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
TEMPLATES.globals["wording"] = wording


@dataclass(frozen=True)
class Content:
    """What the templates show: all the costly work is done."""

    words: wording.Wording
    strip: Markup | None
    strip_caption: str
    median_qrs: dict[str, Markup]
    micro_fragmentation: list[Markup]
    remarks: Remarks


def draw_content(result: Result, evidence: Evidence | None, remarks: Remarks = NO_REMARKS) -> Content:
    figures = draw_figures(result, evidence)
    return Content(
        words=wording.word(result, evidence),
        strip=to_svg(figures.strip) if figures.strip else None,
        strip_caption=figures.strip_caption,
        median_qrs={lead: to_svg(drawing) for lead, drawing in figures.median_qrs.items()},
        micro_fragmentation=[to_svg(drawing) for drawing in figures.micro_fragmentation],
        remarks=remarks,
    )


def to_html(result: Result, evidence: Evidence | None, remarks: Remarks = NO_REMARKS) -> str:
    return TEMPLATES.get_template("standalone.html").render(report=draw_content(result, evidence, remarks))
