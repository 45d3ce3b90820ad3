"""All the drawings of one report."""

from dataclasses import dataclass, field

from fqrs_gateway.report.median_qrs import draw_median_qrs
from fqrs_gateway.report.micro import draw_decomposition, draw_normal_range
from fqrs_gateway.report.shapes import Drawing
from fqrs_gateway.report.strip import draw_strip, strip_caption
from fqrs_shared.evidence import Evidence
from fqrs_shared.result import Result


@dataclass(frozen=True)
class Figures:
    strip: Drawing | None = None
    strip_caption: str = ""
    median_qrs: dict[str, Drawing] = field(default_factory=dict)
    micro_fragmentation: list[Drawing] = field(default_factory=list)


def draw_figures(result: Result, evidence: Evidence | None) -> Figures:
    if evidence is None:
        return Figures()
    median_qrs, micro = {}, []
    if beat := evidence.median_beat:
        median_qrs = draw_median_qrs(result, evidence, beat)
        micro = draw_decomposition(beat)
    if result.micro_fragmentation.percent is not None and evidence.normal_percentiles:
        micro.append(draw_normal_range(result.micro_fragmentation.percent, evidence.normal_percentiles))
    return Figures(draw_strip(result, evidence), strip_caption(result, evidence), median_qrs, micro)
