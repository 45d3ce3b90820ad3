"""The commands that measure the analysis against reference data, and build a normal reference."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from fqrs.cli.options import SamplingRate, Unit, fail
from fqrs.cli.studies import Folder, OneEcgPerPatient, ecg_folder, study

app = typer.Typer()


@app.command()
def accuracy(
    folder: Annotated[
        Path, typer.Argument(metavar="ECG_FOLDER", help="The reference records, with their three tables.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The Markdown page. Default: standard output.")
    ] = None,
    peers: Annotated[bool, typer.Option(help="Run NeuroKit2 and ECGdeli on the same beats.")] = True,
    cohorts: Annotated[
        Path | None,
        typer.Option(
            help="The other hospitals' records. Default: `cohorts` beside ECG_FOLDER, if it is there."
        ),
    ] = None,
) -> None:
    """Measure the analysis against the reference ECGs."""
    if peers and not (find_spec("neurokit2") and find_spec("ecgdeli")):
        fail("The peers are not installed. Pass --no-peers, or in the source folder: pip install '.[peers]'")
    with study(output.parent if output else None):
        from fqrs_research.accuracy.page import accuracy_page

        beside = folder.resolve().parent / "cohorts"
        cohorts = cohorts or (beside if beside.is_dir() else None)
        page = accuracy_page(ecg_folder(folder, None, None), peers, cohorts, output and output.parent)
        if output:
            output.write_text(page, encoding="utf-8")
        else:
            typer.echo(page, nl=False)


@app.command()
def reference(
    folder: Folder,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help="The JSON file for FQRS_REFERENCE. Its card goes beside it."),
    ],
    records: Annotated[
        Path | None,
        typer.Option(help="A table of the records to use, with any of patient, age, sex and normal."),
    ] = None,
    one_ecg_per_patient: OneEcgPerPatient = False,
    source: Annotated[
        str | None, typer.Option(help="For the card: whose ECGs these are, and who called them normal.")
    ] = None,
    hold_out: Annotated[
        bool, typer.Option("--hold-out", help="Leave out a fixed third of the patients, to test on.")
    ] = False,
    sampling_rate: SamplingRate = None,
    unit: Unit = None,
) -> None:
    """Build a normal reference from your own normal ECGs."""
    if not folder.is_dir():
        fail(f"{folder} is not a folder.")
    with study(output.parent):
        from fqrs.batch.companions import is_annotation
        from fqrs.batch.sources import find_sources
        from fqrs_research.accuracy.normal.build import build_reference
        from fqrs_research.accuracy.normal.sample import Selection

        found = [] if records else [each.path for each in find_sources([folder], ignore=output)]
        files = [file for file in found if file.is_file() and not is_annotation(file)]
        selection = Selection(files, records, one_ecg_per_patient, hold_out)
        typer.echo(
            build_reference(ecg_folder(folder, sampling_rate, unit), selection, output, source).encode()
        )
        typer.echo(f"To use it: FQRS_REFERENCE={output}", err=True)
