"""Commands for the researcher."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from fqrs.cli import detectors, outcomes
from fqrs.cli.options import Model, SamplingRate, Unit
from fqrs.cli.studies import (
    Folder,
    Format,
    FormatOption,
    LabelledBy,
    ModelOutput,
    OneEcgPerPatient,
    Output,
    Records,
    Seed,
    deliver,
    ecg_folder,
    study,
)

app = typer.Typer()
app.add_typer(detectors.app, name="detectors")


class Kernel(StrEnum):
    LINEAR = "linear"
    POLY = "poly"
    RBF = "rbf"


Labels = Annotated[
    list[Path], typer.Option(help="A label sheet, CSV or Excel. Repeat it to combine several.")
]
BlankIsAbsent = Annotated[
    bool, typer.Option("--blank-is-absent", help="An empty cell means not fragmented, instead of not read.")
]


@app.command()
def train(
    folder: Folder,
    labels: Labels,
    output: ModelOutput,
    records: Records = None,
    one_ecg_per_patient: OneEcgPerPatient = False,
    blank_is_absent: BlankIsAbsent = False,
    name: Annotated[str, typer.Option(help="Names the files, and the model in every result.")] = "site",
    labelled_by: LabelledBy = None,
    features: Annotated[str, typer.Option(help="notch, or villa for the paper's ten.")] = "notch",
    kernel: Annotated[list[Kernel] | None, typer.Option(help="Try only this one; may be repeated.")] = None,
    trials: Annotated[int, typer.Option(min=1, help="Of Bayesian tuning, for each kernel and split.")] = 12,
    repeats: Annotated[int, typer.Option(min=1, help="Rounds of five 80/20 splits by patient.")] = 2,
    balance: Annotated[
        bool, typer.Option("--balance", help="Thin the commoner label in each sheet.")
    ] = False,
    surrogates: Annotated[bool, typer.Option("--surrogates", help="Also learn from added waves.")] = False,
    sampling_rate: SamplingRate = None,
    unit: Unit = None,
    seed: Seed = 0,
    output_format: FormatOption = Format.TABLE,
) -> None:
    """Train a lead model on your own readers' labels."""
    with study(output):
        from fqrs_research.leads.dataset import Sources
        from fqrs_research.leads.study import Order, train
        from fqrs_research.leads.svm import KERNELS
        from fqrs_research.leads.validation import Plan

        ecgs = ecg_folder(folder, sampling_rate, unit)
        report = train(
            Sources(ecgs, labels, records, one_ecg_per_patient, blank_is_absent),
            Order(output, name, features, surrogates, labelled_by),
            Plan([each for each in KERNELS if each in (kernel or KERNELS)], trials, repeats, balance, seed),
        )
        deliver(report, output, output_format)
    typer.echo(f"To deploy it, give the workers FQRS_MODEL={output.absolute() / name}.onnx", err=True)


@app.command()
def evaluate(
    folder: Folder,
    labels: Labels,
    model: Model = None,
    output: Output = None,
    records: Records = None,
    one_ecg_per_patient: OneEcgPerPatient = False,
    blank_is_absent: BlankIsAbsent = False,
    sampling_rate: SamplingRate = None,
    unit: Unit = None,
    seed: Seed = 0,
    output_format: FormatOption = Format.TABLE,
) -> None:
    """Measure how well a lead model agrees with your readers."""
    with study(output):
        from fqrs_research.leads.dataset import Sources
        from fqrs_research.leads.study import evaluate
        from fqrs_worker.options import AnalysisSettings

        ecgs = ecg_folder(folder, sampling_rate, unit)
        sources = Sources(ecgs, labels, records, one_ecg_per_patient, blank_is_absent)
        deliver(evaluate(sources, AnalysisSettings.load(model=model).model, seed), output, output_format)


app.add_typer(outcomes.app)
