"""Commands on ECG files."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fqrs.cli.options import Model, reading_options, user_errors

if TYPE_CHECKING:
    from fqrs.batch.run import Request
    from fqrs_gateway.formats import Hints

app = typer.Typer()


class Format(StrEnum):
    TABLE = "table"
    JSONL = "jsonl"
    CSV = "csv"


Paths = Annotated[
    list[Path], typer.Argument(metavar="PATH...", readable=False, help="ECG files, or folders to search.")
]
FormatOption = Annotated[
    Format | None,
    typer.Option(
        "--format",
        case_sensitive=False,
        help="Default: table on standard output, csv for an output file that ends in .csv, else jsonl.",
    ),
]
Resume = Annotated[bool, typer.Option("--resume", help="Skip the files that the output file already has.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output file if it exists.")]


@app.command()
@reading_options
def score(
    paths: Paths,
    output_format: FormatOption = None,
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", min=1, max=1024, help="Processes. Default: one a core.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write to this file.")] = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    model: Model = None,
    *,
    hints: "Hints",
) -> None:
    """Score ECG files and folders on this machine.

    A file that cannot be read or scored gets a rejected result, and does not change the exit status.
    """
    with _quick_start():
        request = _request(paths, output_format, output, resume, overwrite, hints)
        from fqrs.batch.output import BatchError
        from fqrs.batch.score import load_analysis, score_files
        from fqrs_models import ModelError
        from fqrs_shared.settings import SettingsError

        with user_errors(ModelError, SettingsError):
            load_analysis(model)
    with user_errors(BatchError, SettingsError):
        score_files(request, model, jobs)


@app.command()
@reading_options
def convert(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An ECG in any supported format.")],
    *,
    hints: "Hints",
) -> None:
    """Print an ECG file as the JSON message, with all 12 leads in µV."""
    from fqrs_gateway.formats import read_file, to_message

    with user_errors():
        recording = read_file(file, hints)
        sys.stdout.buffer.write(to_message(recording, derive_leads=True) + b"\n")
        sys.stdout.flush()


@app.command()
@reading_options
def backfill(
    paths: Paths,
    output: Annotated[Path, typer.Option("--output", "-o", help="The file for the results.")],
    output_format: FormatOption = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    in_flight: Annotated[int, typer.Option(min=1, help="The most ECGs to have queued at a time.")] = 64,
    data_dir: Annotated[
        Path | None, typer.Option(help="Of the running `fqrs serve`, if FQRS_REDIS_URL is not to be used.")
    ] = None,
    *,
    hints: "Hints",
) -> None:
    """Score a cohort on the running service's workers, behind bedside ECGs.

    The results go to the output file and never to the EHR.
    """
    request = _request(paths, output_format, output, resume, overwrite, hints)
    from fqrs.batch.backfill import backfill_files
    from fqrs.batch.output import BatchError
    from fqrs.connect import open_store
    from fqrs_shared.settings import SettingsError
    from fqrs_shared.store import StoreUnavailableError

    with user_errors(BatchError, SettingsError, StoreUnavailableError):
        backfill_files(request, open_store(data_dir), in_flight)


@contextmanager
def _quick_start() -> Iterator[None]:
    """What is loaded here stays to the end, so the garbage collector need never look at it, even at exit."""
    gc.disable()
    try:
        yield
        gc.freeze()
    finally:
        gc.enable()


def _request(
    paths: list[Path],
    chosen: Format | None,
    output: Path | None,
    resume: bool,
    overwrite: bool,
    hints: "Hints",
) -> "Request":
    from fqrs.batch.run import Request
    from fqrs.batch.sources import check_paths

    if resume and overwrite:
        raise typer.BadParameter("give either --resume or --overwrite.")
    with user_errors():
        check_paths(paths)
    if chosen is None and output is not None:
        chosen = Format.CSV if output.suffix.lower() == ".csv" else Format.JSONL
    return Request(
        paths,
        (chosen or Format.TABLE).value,
        output,
        "resume" if resume else "overwrite" if overwrite else "refuse",
        hints,
    )
