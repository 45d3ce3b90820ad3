"""Commands for the researcher."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fqrs.cli import detectors, outcomes
from fqrs.cli.options import Model, option_group, reading_options
from fqrs.cli.studies import (
    Folder,
    LabelledBy,
    ModelOutput,
    OneEcgPerPatient,
    Output,
    Records,
    Run,
    deliver,
    hinted_folder,
    offer,
    run_options,
    study,
)

if TYPE_CHECKING:
    from fqrs_gateway.formats import Hints
    from fqrs_research.leads.dataset import Sources

app = typer.Typer()
app.add_typer(detectors.app, name="detectors")


class Kernel(StrEnum):
    LINEAR = "linear"
    POLY = "poly"
    RBF = "rbf"


class Dash(StrEnum):
    ABSENT = "absent"
    UNREAD = "unread"


@dataclass(frozen=True)
class LabelledLeads:
    """The options that say which leads to use, and how their labels are written."""

    folder: Folder
    labels: Annotated[
        list[Path], typer.Option(help="A label sheet, CSV or Excel. Repeat it to combine several.")
    ]
    records: Records = None
    one_ecg_per_patient: OneEcgPerPatient = False
    blank_is_absent: Annotated[
        bool,
        typer.Option("--blank-is-absent", help="An empty cell means not fragmented, instead of not read."),
    ] = False
    dash_means: Annotated[Dash | None, typer.Option(help="Where the sheet leaves it open.")] = None
    ignore_column: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="One that only looks like a label.")
    ] = None

    def sources(self, hints: "Hints") -> "Sources":
        from fqrs_research.leads.dataset import Sources

        return Sources(
            hinted_folder(self.folder, hints),
            self.labels,
            self.records,
            self.one_ecg_per_patient,
            self.blank_is_absent,
            self.dash_means,
            self.ignore_column or (),
        )


label_options = option_group("labelled", LabelledLeads)


@app.command()
@label_options
@reading_options
@run_options
def train(
    *,
    labelled: LabelledLeads,
    output: ModelOutput,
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
    hints: "Hints",
    run: Run,
) -> None:
    """Train a lead model on your own readers' labels."""
    with study(output):
        from fqrs_research.leads.study import Order, train
        from fqrs_research.leads.svm import KERNELS
        from fqrs_research.leads.validation import Plan

        report = train(
            labelled.sources(hints),
            Order(output, name, features, surrogates, labelled_by),
            Plan(
                [each for each in KERNELS if each in (kernel or KERNELS)], trials, repeats, balance, run.seed
            ),
        )
        deliver(report, output, run.output_format)
    offer(report, "FQRS_MODEL", output / f"{name}.onnx")


@app.command()
@label_options
@reading_options
@run_options
def evaluate(
    *,
    labelled: LabelledLeads,
    model: Model = None,
    against: Annotated[
        str | None, typer.Option(metavar="MODEL", help="A second model, to compare with on the same leads.")
    ] = None,
    output: Output = None,
    hints: "Hints",
    run: Run,
) -> None:
    """Measure how well a lead model agrees with your readers."""
    with study(output):
        from fqrs_research.leads.study import evaluate
        from fqrs_worker.options import AnalysisSettings

        report = evaluate(
            labelled.sources(hints), AnalysisSettings.load(model=model).model, run.seed, against
        )
        deliver(report, output, run.output_format)


app.add_typer(outcomes.app)
