"""The report on A4 landscape: findings and strip first, then the evidence. It also fits US Letter."""

from typing import Final

from fqrs_gateway.report import median_qrs, micro, strip
from fqrs_gateway.report.figures import Figures, draw_figures
from fqrs_gateway.report.fonts import shorten, width_mm, wrap
from fqrs_gateway.report.headline import Tone
from fqrs_gateway.report.remarks import NO_REMARKS, Remarks
from fqrs_gateway.report.shapes import (
    AMBER,
    BLUE,
    INK,
    MUTED,
    PAPER,
    RED,
    RULE,
    WASH,
    Box,
    Drawing,
    Inset,
    Text,
)
from fqrs_gateway.report.wording import (
    CALL_KEY,
    LABEL_NOTICE,
    NO_NOTCH,
    NO_TRACES,
    QRS_KEY,
    READINGS_KEY,
    STRIKING,
    LeadView,
    RegionView,
    Wording,
    word,
)
from fqrs_shared.evidence import Evidence
from fqrs_shared.result import Result

_PAGE_MM: Final = (297.0, 210.0)
_WIDTH: Final = strip.WIDTH_MM
_LEFT: Final = 18.5
_RIGHT: Final = _LEFT + _WIDTH
_BODY_TOP: Final = 24.0
_STRIP_TOP: Final = 77.0
_FOOTER_TOP: Final = 198.0
_NAME_WIDTH: Final = _WIDTH - 62
_FIELD_WIDTH: Final = 70.0
_READINGS_WIDTH: Final = 78.0
_FINDINGS_WIDTH: Final = _WIDTH - _READINGS_WIDTH - 4
_NOTE_SIZE: Final = 2.5
_NOTE_PITCH: Final = 3.3
_NOTES_ON_FIRST_SHEET: Final = 3
_NOTES_ON_A_SHEET: Final = 48
_PANEL_PITCH: Final = 43.4
# Ink and fill.
_TONES: Final[dict[Tone, tuple[str, str]]] = {
    "alarm": (RED, "#fcebec"),
    "present": (BLUE, "#e6eef7"),
    "review": (AMBER, "#fff3d6"),
    "absent": (INK, WASH),
    "unknown": (MUTED, PAPER),
}


def lay_out(result: Result, evidence: Evidence | None, remarks: Remarks = NO_REMARKS) -> list[Drawing]:
    words, figures = word(result, evidence), draw_figures(result, evidence)
    header, first = Drawing(*_PAGE_MM), Drawing(*_PAGE_MM)
    sheets = [first]
    overflow = [*_header(header, words), *_findings(first, words), *_standing(header, remarks)]
    overflow += _notes(first, words.warnings, remarks)
    _strip(first, figures)
    if figures.median_qrs:
        sheets.append(_evidence(words, figures))
    sheets += _continuation(overflow)
    for number, sheet in enumerate(sheets, 1):
        sheet.add(Inset(0, 0, header))
        _footer(sheet, words, f"Page {number} of {len(sheets)}")
    return sheets


def _header(header: Drawing, words: Wording) -> list[str]:
    """Returns the fields that did not fit."""
    name = shorten(words.patient, _NAME_WIDTH, 4.6, True)
    header.add(Text(_LEFT, 13, name, 4.6, bold=True))
    header.add(Text(_RIGHT, 13, "QRS fragmentation report", 3.4, MUTED, bold=True, anchor="end"))
    header.line([_LEFT, _RIGHT], 21, INK, 0.35)
    x, cut = _LEFT, [] if name == words.patient else [f"Name: {words.patient}"]
    for label, value in words.identity:
        start, shown = x + width_mm(label, 2.4) + 1.4, ""
        if _RIGHT - start > 8:
            shown = shorten(value, min(_FIELD_WIDTH, _RIGHT - start), 2.8)
            header.add(Text(x, 18.6, label, 2.4, MUTED), Text(start, 18.6, shown, 2.8))
            x = start + width_mm(shown, 2.8) + 5
        if shown != value:
            cut.append(f"{label}: {value}")
    return cut


def _footer(sheet: Drawing, words: Wording, page: str) -> None:
    sheet.line([_LEFT, _RIGHT], _FOOTER_TOP, RULE, 0.2)
    sheet.add(
        Text(_LEFT, _FOOTER_TOP + 3.4, words.notice, 2.3, bold=True),
        Text(_RIGHT, _FOOTER_TOP + 3.4, shorten(words.provenance, 152, 1.9), 1.9, MUTED, anchor="end"),
        Text(_LEFT, _FOOTER_TOP + 6.5, LABEL_NOTICE, 2, MUTED),
        Text(_RIGHT, _FOOTER_TOP + 6.5, page, 2.1, MUTED, anchor="end"),
    )


def _findings(sheet: Drawing, words: Wording) -> list[str]:
    """Returns the details if they did not fit."""
    ink, fill = _TONES[words.headline.tone]
    width, height, room = (_FINDINGS_WIDTH, 18.6, 3) if words.regions else (_WIDTH, 36.0, 7)
    sheet.add(Box(_LEFT, _BODY_TOP, width, height, fill, ink if fill == PAPER else None, 1))
    sheet.add(
        Text(_LEFT + 3, _BODY_TOP + 6.2, f"{words.headline.mark} {words.headline.text}", 4.7, ink, True)
    )
    lines = wrap("  ".join(words.details), width - 6, 2.55)
    for index, line in enumerate(_at_most(lines, room)):
        sheet.add(Text(_LEFT + 3, _BODY_TOP + 10.3 + 3.2 * index, line, 2.55))
    for index, region in enumerate(words.regions):
        _region_row(sheet, region, _BODY_TOP + 20 + 6.2 * index)
    for index, line in enumerate(CALL_KEY if words.regions else ()):
        sheet.add(Text(_LEFT + 131, _BODY_TOP + 29.6 + 3.3 * index, line, 2.2, MUTED))
    for index, reading in enumerate(words.readings):
        x, y = _RIGHT - _READINGS_WIDTH, _BODY_TOP - 0.8 + 5.2 * index
        sheet.add(
            Text(x, y + 4.1, reading.label, 2.7),
            Text(x + 47, y + 4.2, reading.value, 3.3, RED if reading.alarming else INK, True, "end"),
            Text(x + 48, y + 4.1, reading.unit, 2.5, MUTED),
            Text(
                _RIGHT,
                y + 4.1,
                reading.remark,
                2.4,
                RED if reading.alarming else MUTED,
                reading.alarming,
                "end",
            ),
        )
        sheet.line([x, _RIGHT], y + 5.5, RULE, 0.15)
    if words.readings:
        sheet.add(Text(_RIGHT, _BODY_TOP + 38.6, READINGS_KEY, 2, MUTED, anchor="end"))
    return words.details if len(lines) > room else []


def _region_row(sheet: Drawing, region: RegionView, y: float) -> None:
    verdict = region.verdict
    sheet.add(Text(_LEFT, y + 3.8, region.name, 3, bold=True))
    ink = _TONES[verdict.tone][0]
    sheet.add(Text(_LEFT + 19, y + 3.8, f"{verdict.mark} {verdict.text}", 3, ink))
    for index, lead in enumerate(region.leads):
        x, (ink, fill) = _LEFT + 54 + 25 * index, _TONES[lead.call.tone]
        stands_out = lead.call.tone in STRIKING
        sheet.add(
            Box(x, y, 24, 5.4, fill, None if lead.call.tone == "absent" else ink, 0.8),
            Text(x + 1.5, y + 3.7, f"{lead.call.mark} {lead.name}", 2.8, ink, stands_out),
            Text(x + 22.5, y + 3.7, lead.score, 2.8, ink, stands_out, "end"),
        )


def _warnings(sheet: Drawing, warnings: list[str], room: int) -> list[str]:
    """Returns the warnings if they did not fit."""
    top = _STRIP_TOP - 13.4
    if not warnings:
        sheet.add(Text(_LEFT, top + 3.4, "No warnings.", _NOTE_SIZE, MUTED))
        return []
    lines = wrap("  •  ".join(warnings), _WIDTH - 27, _NOTE_SIZE)
    shown = _at_most(lines, room)
    sheet.add(Box(_LEFT, top, _WIDTH, 1.6 + _NOTE_PITCH * len(shown), _TONES["review"][1], None, 1))
    sheet.add(Text(_LEFT + 3, top + 3.4, "Warnings", 2.7, AMBER, bold=True))
    for index, line in enumerate(shown):
        sheet.add(Text(_LEFT + 23, top + 3.4 + _NOTE_PITCH * index, line, _NOTE_SIZE))
    return [f"Warning: {warning}" for warning in warnings] if shown != lines else []


def _standing(header: Drawing, remarks: Remarks) -> list[str]:
    """It heads every page. Returns it if it did not fit."""
    standing = " ".join(remarks.standing)
    shown = shorten(standing, _WIDTH - 6, 2.8, True)
    if standing:
        header.add(Box(_LEFT, 3.6, _WIDTH, 5, INK, None, 1), Text(_LEFT + 3, 7.1, shown, 2.8, PAPER, True))
    return [] if shown == standing else [standing]


def _notes(sheet: Drawing, warnings: list[str], remarks: Remarks) -> list[str]:
    """Warnings and remarks share the lines above the strip. Returns those that did not fit."""
    notes = [f"{label}. {text}" for label, text in remarks.notes]
    lines = [line for note in notes for line in wrap(note, _WIDTH, _NOTE_SIZE)]
    for_warnings = max(1, len(wrap("  •  ".join(warnings), _WIDTH - 27, _NOTE_SIZE)))
    shown = _at_most(lines, max(1, _NOTES_ON_FIRST_SHEET - for_warnings))
    for index, line in enumerate(reversed(shown)):
        sheet.add(Text(_LEFT, _STRIP_TOP - 1.8 - _NOTE_PITCH * index, line, _NOTE_SIZE))
    return _warnings(sheet, warnings, _NOTES_ON_FIRST_SHEET - len(shown)) + notes * (shown != lines)


def _at_most(lines: list[str], count: int) -> list[str]:
    return lines if len(lines) <= count else [*lines[: count - 1], "… continued on the last page."]


def _strip(sheet: Drawing, figures: Figures) -> None:
    if figures.strip is None:
        sheet.add(Text(_LEFT, _STRIP_TOP + 8, NO_TRACES, 3, MUTED))
        return
    y = _STRIP_TOP + strip.HEIGHT_MM + 3.6
    sheet.add(Inset(_LEFT, _STRIP_TOP, figures.strip), Text(_LEFT, y, figures.strip_caption, 2.3))
    sheet.add(Text(_RIGHT, y, "Print at 100%", 2.3, MUTED, anchor="end"))


def _evidence(words: Wording, figures: Figures) -> Drawing:
    sheet = Drawing(*_PAGE_MM)
    second_row = _BODY_TOP + 62
    corners = (
        (_LEFT, _BODY_TOP),
        (_LEFT, second_row),
        (_RIGHT - 2 * _PANEL_PITCH - median_qrs.WIDTH_MM, second_row),
    )
    for region, (x, y) in zip(words.regions, corners, strict=True):
        verdict = region.verdict
        sheet.add(Text(x, y + 2.6, region.name, 3.2, bold=True))
        text = f"{verdict.mark} {verdict.text} · mean score {region.score}"
        sheet.add(Text(x + 19, y + 2.6, text, 2.8, _TONES[verdict.tone][0]))
        for index, lead in enumerate(region.leads):
            panel = _lead_panel(lead, figures.median_qrs.get(lead.name))
            sheet.add(Inset(x + index * _PANEL_PITCH, y + 4.4, panel))
    y = _BODY_TOP + 2.6
    sheet.add(Text(_RIGHT - 40, y, "Median QRS", 2.8, bold=True))
    for paragraph in QRS_KEY:
        y += 1.3
        for line in wrap(paragraph, 40, 2.1):
            sheet.add(Text(_RIGHT - 40, y := y + 2.8, line, 2.1, MUTED))
    top = _FOOTER_TOP - micro.HEIGHT_MM - 2
    sheet.add(Text(_LEFT, top - 2, "Micro-fragmentation", 3.2, bold=True))
    sheet.add(Text(_LEFT + 41, top - 2, words.micro_fragmentation, 2.8))
    for index, drawing in enumerate(figures.micro_fragmentation):
        sheet.add(Inset(_LEFT + index * (micro.WIDTH_MM + 4), top, drawing))
    return sheet


def _lead_panel(lead: LeadView, qrs: Drawing | None) -> Drawing:
    width, bottom = median_qrs.WIDTH_MM, 5 + median_qrs.HEIGHT_MM
    panel, (ink, fill) = Drawing(width, bottom), _TONES[lead.call.tone]
    panel.add(Box(0, 0, width, 5, fill), Text(1.5, 3.6, lead.name, 3, bold=True))
    call = (
        f"{lead.call.mark} {lead.call.text}  {lead.score}" if lead.call.tone != "unknown" else lead.call.text
    )
    panel.add(Text(width - 1.5, 3.5, call, 2.6, ink, lead.call.tone in STRIKING, "end"))
    panel.add(
        Inset(0, 5, qrs) if qrs else Text(width / 2, 22, "See the warnings", 2.4, MUTED, anchor="middle")
    )
    panel.add(Box(0, 0, width, bottom, None, ink if lead.call.tone in STRIKING else RULE))
    notches = [f"{number}: {notch}" for number, notch in enumerate(lead.notches, 1)]
    shown = notches if len(notches) <= 3 else [*notches[:2], f"and {len(notches) - 2} more"]
    shown = shown or ([NO_NOTCH] if lead.call.tone in STRIKING else [])
    for index, text in enumerate(shown):
        panel.add(Text(0, bottom + 2.7 + index * 2.4, text, 1.95))
    panel.add(Text(0, bottom + 2.7 + len(shown) * 2.4, lead.commonness, 1.9, MUTED))
    return panel


def _continuation(notes: list[str]) -> list[Drawing]:
    """Whatever had to be cut short, whole."""
    lines = [line for note in notes for line in wrap(note, _WIDTH, _NOTE_SIZE)]
    sheets = []
    for start in range(0, len(lines), _NOTES_ON_A_SHEET):
        sheet = Drawing(*_PAGE_MM)
        sheet.add(Text(_LEFT, _BODY_TOP + 3, "Continued from page 1", 3.2, bold=True))
        for index, line in enumerate(lines[start : start + _NOTES_ON_A_SHEET]):
            sheet.add(Text(_LEFT, _BODY_TOP + 9 + _NOTE_PITCH * index, line, _NOTE_SIZE))
        sheets.append(sheet)
    return sheets
