"""Commands for detectors that score a whole ECG."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fqrs.cli.options import option_group, reading_options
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
    from fqrs_research.detectors.comparison import Grid
    from fqrs_research.detectors.dataset import Beats

app = typer.Typer(help="Compare and train detectors that score a whole ECG.", no_args_is_help=True)

Where = Annotated[list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Use only such rows.")]
Only = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME,...",
        help="Compare only these, as in qrs,pca,stats. Windows: qrs, beat. Scales: raw, normalised. "
        "Transforms: 8leads, 12leads, pca, 3pca, regpca, ica. Summaries: stats, sum, powsum, concat. "
        "Classifiers: linear-c-svm, linear-nu-svm, c-svm, nu-svm, knn, mlp, tree, bayes.",
    ),
]


def _grid(only: list[str] | None) -> "Grid":
    from fqrs_research.detectors.comparison import Grid

    return Grid(frozenset(",".join(only or ()).lower().replace(",", " ").split()))


@dataclass(frozen=True)
class LabelledEcgs:
    """The options that say which ECGs to use, and which are positive."""

    folder: Folder
    labels: Annotated[Path, typer.Option(help="A table with a row for each ECG, CSV or Excel.")]
    column: Annotated[str, typer.Option(help="The table's column that holds the label.")] = "label"
    positive: Annotated[
        str | None, typer.Option(help="The value or word that marks a positive, if not 1 or yes.")
    ] = None
    where: Where = None
    records: Records = None
    one_ecg_per_patient: OneEcgPerPatient = False

    def beats(self, hints: "Hints") -> "Beats":
        from fqrs_research.detectors.dataset import Sheet, labelled_beats

        ecgs = hinted_folder(self.folder, hints)
        sheet = Sheet(ecgs, self.labels, self.records, self.where or (), self.one_ecg_per_patient)
        return labelled_beats(sheet, self.column, self.positive)


label_options = option_group("labelled", LabelledEcgs)


@app.command()
@label_options
@reading_options
@run_options
def compare(
    *, labelled: LabelledEcgs, only: Only = None, output: Output = None, hints: "Hints", run: Run
) -> None:
    """Compare representations and classifiers on a label, such as fibrosis on MRI."""
    with study(output):
        from fqrs_research.detectors.study import compare_detectors

        grid = _grid(only)
        deliver(compare_detectors(labelled.beats(hints), grid, run.seed), output, run.output_format)


@app.command()
@label_options
@reading_options
@run_options
def train(
    *,
    labelled: LabelledEcgs,
    name: Annotated[str, typer.Option(help="What the label is. Results carry the score under this name.")],
    output: ModelOutput,
    labelled_by: LabelledBy = None,
    only: Only = None,
    hints: "Hints",
    run: Run,
) -> None:
    """Compare, and write the chosen detector for the workers."""
    path = output / f"{name}.onnx"
    with study(output):
        from fqrs_research.cards import check_model_name, provenance
        from fqrs_research.detectors.study import train_detector

        check_model_name(name)
        grid, origin = (
            _grid(only),
            provenance(labelled_by, f"column {labelled.column} of {labelled.labels.name}"),
        )
        report = train_detector(labelled.beats(hints), grid, run.seed, path, origin)
        deliver(report, output, run.output_format)
    offer(report, "FQRS_DETECTORS", path)


@app.command()
@reading_options
@run_options
def surrogates(
    folder: Folder,
    records: Annotated[Path, typer.Option(help="A table of normal ECGs, with record and patient.")],
    *,
    where: Where = None,
    equation: Annotated[int | None, typer.Option(min=1, max=2, help="Run only this one of the two.")] = None,
    only: Only = None,
    output: Output = None,
    one_ecg_per_patient: OneEcgPerPatient = False,
    hints: "Hints",
    run: Run,
) -> None:
    """Add a wave to half of some normal ECGs, and compare detectors at finding it."""
    with study(output):
        from fqrs_research.detectors.dataset import Sheet
        from fqrs_research.detectors.study import surrogate_experiment
        from fqrs_research.surrogates import EQUATIONS

        sheet = Sheet(hinted_folder(folder, hints), records, None, where or (), one_ecg_per_patient)
        report = surrogate_experiment(
            sheet, [equation] if equation else list(EQUATIONS), _grid(only), run.seed
        )
        deliver(report, output, run.output_format)
