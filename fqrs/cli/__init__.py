"""The `fqrs` command. Command modules import their machinery when called, which keeps `--help` quick."""

import os
from typing import Annotated

import typer

from fqrs.cli import accuracy, archive, files, operate, report, research, service
from fqrs_shared import __version__

app = typer.Typer(
    help="Scores QRS fragmentation on 12-lead ECGs. Research software, not a cleared medical device.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    # A pretty traceback prints local variables, and those hold patient data.
    pretty_exceptions_enable=False,
)
for _group in (files, report, service, operate, archive, research, accuracy):
    app.add_typer(_group.app)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"fqrs {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # The matrices are tiny, so BLAS threads only cost time; processes give the parallelism.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    app(prog_name="fqrs")
