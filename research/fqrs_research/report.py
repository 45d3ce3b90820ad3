"""A study's findings as JSON for programs, and as tables and plots for the terminal and for one HTML page."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import orjson
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fqrs_shared import __version__
from fqrs_shared.result import RESEARCH_NOTICE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPORT_FORMAT_VERSION: Final = 1
# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#777777"

Findings = dict[str, Any]

_PLOT_STYLE: Final[dict[Any, Any]] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    # Column names are the user's text, not TeX.
    "text.parse_math": False,
}
_PAGE_STYLE: Final = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px; margin-bottom: 1rem }
th, td { text-align: left; padding: .25rem .6rem; border-bottom: 1px solid #ddd; vertical-align: top }
h2 { margin: 2rem 0 .3rem } img { max-width: 100%; display: block } footer { color: #555; margin-top: 2rem }
"""


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    # Each row maps column headings to cells.
    rows: Sequence[Mapping[str, object]] = ()
    # Draws on an empty figure. Called only when the page is written.
    plot: "Callable[[Figure], None] | None" = None
    in_terminal: bool = True
    # Replaces `rows` on the page, which has room for more columns.
    page_rows: Sequence[Mapping[str, object]] = ()


@dataclass(frozen=True)
class Report:
    title: str
    findings: Findings
    sections: Sequence[Section]

    def to_json(self) -> str:
        """What could not be computed is null."""
        stamped = {"format_version": REPORT_FORMAT_VERSION, "software_version": __version__, **self.findings}
        return orjson.dumps(stamped, option=orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY).decode()

    def write(self, folder: Path) -> None:
        (folder / "report.json").write_text(self.to_json() + "\n", encoding="utf-8")
        (folder / "report.html").write_text(self._page(), encoding="utf-8")

    def show(self) -> None:
        console = Console(highlight=False, markup=False, emoji=False)
        if not console.is_terminal:
            console.width = 200
        for place, section in enumerate(self.sections):
            if section.in_terminal and (section.rows or section.text):
                console.print(Text(section.title, style="bold"))
                if section.text:
                    console.print(section.text, soft_wrap=not console.is_terminal)
                console.print(_terminal_table(section.rows) if section.rows else "")
            # The notes follow what was read, so that nobody meets a figure before its caveats.
            if place == 0 and self.findings["notes"]:
                notes = "".join(f"Note: {note}\n" for note in self.findings["notes"])
                console.print(notes, soft_wrap=not console.is_terminal)

    def _page(self) -> str:
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.findings["notes"])
        first, *others = map(_section_html, self.sections)
        return (
            f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(self.title)}</title>'
            f"<style>{_PAGE_STYLE}</style><h1>{escape(self.title)}</h1>{first}<ul>{notes}</ul>"
            f"{''.join(others)}"
            f"<footer>fqrs {__version__}. {RESEARCH_NOTICE}</footer></html>\n"
        )


def number(value: float | None, digits: int = 3) -> str:
    if value is None or value != value:
        return "–"
    return f"{value:.{digits}f}" if abs(value) < 1e5 else f"{value:.1e}"


def with_interval(value: float | None, interval: Sequence[float] | None, digits: int = 3) -> str:
    if not interval:
        return number(value, digits)
    # A dash beside a minus sign would be misread.
    to = " to " if interval[0] < 0 else "–"
    return f"{number(value, digits)} ({number(interval[0], digits)}{to}{number(interval[1], digits)})"


def p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else number(value)


def _terminal_table(rows: Sequence[Mapping[str, object]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in rows[0]:
        table.add_column(Text(heading), overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row.values()))
    return table


def _section_html(section: Section) -> str:
    parts = [f"<h2>{escape(section.title)}</h2><p>{escape(section.text)}</p>"]
    if rows := section.page_rows or section.rows:
        parts.append("<table><tr>" + "".join(f"<th>{escape(heading)}" for heading in rows[0]))
        parts += ["<tr>" + "".join(map(_cell_html, row.values())) for row in rows]
        parts.append("</table>")
    if section.plot:
        parts.append(f'<img alt="{escape(section.title)}" src="data:image/png;base64,{_png(section.plot)}">')
    return "\n".join(parts)


def _cell_html(cell: object) -> str:
    # Word joiners keep an interval on one line.
    return "<td>" + escape(str(cell)).replace("–", "&NoBreak;–&NoBreak;")


def _png(plot: "Callable[[Figure], None]") -> str:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    picture = io.BytesIO()
    with rc_context(_PLOT_STYLE):
        figure = Figure(figsize=(10, 3.4), dpi=105, layout="constrained")
        plot(figure)
        figure.savefig(picture, format="png")
    return base64.b64encode(picture.getvalue()).decode()
