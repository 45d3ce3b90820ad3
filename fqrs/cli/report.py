"""The report command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fqrs.cli.options import Model, reading_options, user_errors

if TYPE_CHECKING:
    from fqrs_gateway.formats import Hints

app = typer.Typer()


@app.command()
@reading_options
def report(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An ECG in any supported format.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT", help="Ends in .html, .pdf or .png.")
    ],
    model: Model = None,
    *,
    hints: "Hints",
) -> None:
    """Score one ECG and draw its report.

    An ECG that is read but cannot be scored gets a report that says why.
    """
    from fqrs_gateway.report import MEDIA_TYPES, render

    file_type = output.suffix.lower().removeprefix(".")
    if file_type not in MEDIA_TYPES:
        raise typer.BadParameter("must end in .html, .pdf or .png.", param_hint="--output")

    from fqrs.api import analysis_options
    from fqrs_gateway.formats import read_file
    from fqrs_gateway.report.headline import headline
    from fqrs_gateway.report.wording import visible
    from fqrs_models import ModelError
    from fqrs_shared.settings import SettingsError
    from fqrs_worker.analysis import examine

    with user_errors(ModelError, SettingsError):
        recording = read_file(file, hints)
        if output.exists() and file.exists() and output.samefile(file):
            raise typer.BadParameter("is the ECG itself.", param_hint="--output")
        result, evidence = examine(recording, analysis_options(model))
        content = render(result, evidence, file_type)
        output.parent.mkdir(parents=True, exist_ok=True)
        output.write_bytes(content)
    reason = f" {visible(result.reason.message)}" if result.reason else ""
    typer.echo(f"{headline(result).text}.{reason} Wrote {typer.format_filename(output)}.")
