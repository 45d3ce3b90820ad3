"""What the research commands share: options, errors, and the delivery of a report."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Final

import typer

from fqrs.cli.options import fail, option_group, to_hints, user_errors

if TYPE_CHECKING:
    from fqrs_gateway.formats import Hints
    from fqrs_research.ecg_folder import EcgFolder
    from fqrs_research.report import Report

_RESEARCH_EXTRA: Final = ("lifelines", "onnx", "openpyxl", "optuna", "pandas", "shap", "skl2onnx")


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"


Folder = Annotated[Path, typer.Argument(metavar="ECG_FOLDER", help="ECGs in any supported format.")]
Records = Annotated[
    Path | None, typer.Option(help="A table with each record's patient, if the labels lack it.")
]
OneEcgPerPatient = Annotated[
    bool,
    typer.Option(
        "--one-ecg-per-patient", help="State that a record without a patient is a patient's only one."
    ),
]
LabelledBy = Annotated[str | None, typer.Option(help="For the model card: who made the labels, and how.")]
ModelOutput = Annotated[
    Path, typer.Option("--output", "-o", help="Folder for the model, its cards, report.html and report.json.")
]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Folder for report.html and report.json.")
]
FormatOption = Annotated[Format, typer.Option("--format", case_sensitive=False, help="Of standard output.")]
Seed = Annotated[int, typer.Option(min=0, max=2**31 - 1, help="The same seed gives the same figures.")]


@contextmanager
def study(output: Path | None) -> Iterator[None]:
    """Checks the installation and the output folder first, and turns a user's mistake into a message."""
    if missing := [name for name in _RESEARCH_EXTRA if find_spec(name) is None]:
        fail(
            f"This command needs the research extra, and {missing[0]} is not installed. In the fqrs source "
            "folder, run: pip install '.[research]'"
        )
    from fqrs_models import ModelError
    from fqrs_research.errors import StudyError
    from fqrs_shared.settings import SettingsError

    with user_errors(StudyError, ModelError, SettingsError):
        if output:
            output.mkdir(parents=True, exist_ok=True)
        yield


def ecg_folder(root: Path, sampling_rate_hz: float | None, unit: str | None) -> "EcgFolder":
    return hinted_folder(root, to_hints(sampling_rate_hz, unit))


def hinted_folder(root: Path, hints: "Hints") -> "EcgFolder":
    from fqrs_gateway.formats import read_file
    from fqrs_research.ecg_folder import EcgFolder

    return EcgFolder(root, partial(read_file, hints=hints))


@dataclass(frozen=True)
class Run:
    """The options that end every research command."""

    seed: Seed = 0
    output_format: FormatOption = Format.TABLE


run_options = option_group("run", Run)


def offer(report: "Report", setting: str, path: Path) -> None:
    """Says how to deploy a trained model, or else why not to."""
    deployment = report.findings["deployment"]
    advice = f"To deploy it, give the workers {setting}={path.absolute()}"
    typer.echo(advice if deployment["offered"] else deployment["reason"], err=True)


def deliver(report: "Report", output: Path | None, output_format: Format) -> None:
    if output:
        report.write(output)
    if output_format is Format.JSON:
        typer.echo(report.to_json().encode())
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # Not every terminal has ≤ and the en dash.
            sys.stdout.reconfigure(errors="replace")
        report.show()
    typer.echo(f"Report: {output / 'report.html'}" if output else "For plots, add --output FOLDER.", err=True)
