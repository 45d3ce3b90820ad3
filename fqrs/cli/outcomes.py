"""The command for survival analysis."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from fqrs.cli.options import fail, option_group
from fqrs.cli.studies import Output, Run, deliver, run_options, study

app = typer.Typer()

# Fields of the study's Question.
Fields = dict[str, Any]


class Match(StrEnum):
    PATIENT = "patient"
    RECORD = "record"
    ORDER = "order"
    MESSAGE = "message"


class Pick(StrEnum):
    FIRST = "first"
    LAST = "last"
    BASELINE = "baseline"
    NEAREST = "nearest"


class TimeUnit(StrEnum):
    DAYS = "days"
    MONTHS = "months"
    YEARS = "years"


class DateFormat(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"
    EXCEL = "excel"


class _SeveralValues(TyperCommand):
    """Reads `TABLE --marker a b` as `TABLE --marker a --marker b`, and so for every repeatable option."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options: dict[str, Any] = {name: each for each in self.params for name in each.opts if name[0] == "-"}
        spelled_out: list[str] = []
        repeatable, awaits_value, table_seen = None, False, False
        for arg in args:
            name, equals, _ = arg.partition("=")
            if awaits_value:
                awaits_value = False
            elif arg.startswith("-"):
                option = options.get(name)
                repeatable = name if option and option.multiple else None
                awaits_value = bool(option and not option.is_flag and not equals)
            elif table_seen and repeatable:
                spelled_out.append(repeatable)
            else:
                table_seen, repeatable = True, None
            spelled_out.append(arg)
        return super().parse_args(ctx, spelled_out)


def _option(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, **more)


def _column(text: str, *names: str) -> Any:
    return _option(text, *names, metavar="COLUMN")


Names = list[str] | None


def _follow_up(
    *,
    time: Annotated[str | None, _column("A duration, in any one unit. Or give --start and --end.")] = None,
    start: Annotated[str | None, _column("The date of baseline.")] = None,
    end: Annotated[Names, _column("The last date. Of several columns or dates, the first filled.")] = None,
    event: Annotated[str, _column("1 or yes for the event, 0 or no for censored; or its date.")],
    event_value: Annotated[
        Names, _option("The values that mark the event, if not 1.", metavar="VALUE")
    ] = None,
    competing: Annotated[
        Names, _option("Values of --event, or columns, that rule the event out.", metavar="VALUE")
    ] = None,
    blank_is_censored: Annotated[bool, _option("A blank event means none.", "--blank-is-censored")] = False,
    blank_is_unknown: Annotated[
        bool, _option("Leave out whoever has a blank time or event.", "--blank-is-unknown")
    ] = False,
    horizon: Annotated[float | None, _option("Censor everyone at this time.")] = None,
    time_unit: Annotated[TimeUnit | None, _option("Of the follow-up. From dates: years.")] = None,
    date_format: Annotated[DateFormat | None, _option("Where the dates leave it open.")] = None,
) -> Fields:
    if blank_is_censored and blank_is_unknown:
        fail("Pass either --blank-is-censored or --blank-is-unknown.")
    return {
        "time": time,
        "start": start,
        "end": end or (),
        "event": event,
        "event_value": event_value,
        "competing": competing or (),
        "blank_means": "censored" if blank_is_censored else "unknown" if blank_is_unknown else None,
        "horizon": horizon,
        "time_unit": time_unit and time_unit.value,
        "date_format": date_format and date_format.value,
    }


def _variables(
    marker: Annotated[list[str], _column("One or more. `leads` stands for every lead's score.")],
    adjust: Annotated[Names, _column("Covariates, which no elimination removes.")] = None,
    strata: Annotated[Names, _column("Give each of its groups its own baseline hazard.")] = None,
    subgroup: Annotated[Names, _column("Repeat the Cox models in each of its groups.")] = None,
    cut: Annotated[
        Names, _option("Dichotomise so: COLUMN=3.5, 'COLUMN<25' or COLUMN=CATEGORY.", metavar="RULE")
    ] = None,
    log2: Annotated[Names, _column("Model per doubling, like micro-fragmentation.")] = None,
    linear: Annotated[Names, _column("Model micro-fragmentation per unit instead.")] = None,
    categorical: Annotated[Names, _column("Its numbers are codes of categories.")] = None,
    reference: Annotated[Names, _option("Compare with this category.", metavar="COLUMN=VALUE")] = None,
) -> Fields:
    optional = {"adjust": adjust, "strata": strata, "subgroups": subgroup, "cuts": cut, "log2": log2}
    optional |= {"linear": linear, "categorical": categorical, "references": reference}
    return {"markers": marker, **{name: given or () for name, given in optional.items()}}


def _ecgs(
    scores: Annotated[Path | None, _option("Join this jsonl or csv from `fqrs score` or `export`.")] = None,
    match: Annotated[Match, _option("What the scores are joined by.")] = Match.PATIENT,
    id_column: Annotated[str | None, _column("The column to join by, or else the patient's.", "--id")] = None,
    ecg: Annotated[Pick | None, _option("Which counts, of a patient's several ECGs.")] = None,
    ecg_window: Annotated[
        float | None, _option("Use only ECGs this near to --start.", metavar="DAYS", min=0)
    ] = None,
    ecg_date: Annotated[str | None, _column("When the ECG was taken, if not acquired_at.")] = None,
    ignore_leading_zeros: Annotated[bool, _option("Join 7 to 007.", "--ignore-leading-zeros")] = False,
    independent_rows: Annotated[
        bool, _option("Rows with equal ids are different people.", "--independent-rows")
    ] = False,
) -> Fields:
    from fqrs.batch.rows import csv_row
    from fqrs_research.outcomes.question import Join

    return {
        "join": Join(scores, csv_row, match, id_column, ecg, ignore_leading_zeros) if scores else None,
        "id_column": id_column,
        "pick": ecg,
        "ecg_window_days": ecg_window,
        "ecg_date": ecg_date,
        "independent_rows": independent_rows,
    }


@app.command(cls=_SeveralValues)
@option_group("follow_up", _follow_up)
@option_group("variables", _variables)
@option_group("ecgs", _ecgs)
@run_options
def outcomes(
    table: Annotated[Path, typer.Argument(help="One row a patient, CSV or Excel.")],
    *,
    follow_up: Fields,
    variables: Fields,
    ecgs: Fields,
    bootstrap: Annotated[int, typer.Option(min=0, help="Samples for each cut point; 0 seeks none.")] = 2500,
    all_cut_points: Annotated[
        bool, typer.Option("--all-cut-points", help="Put unconfirmed ones in cut-points.json too.")
    ] = False,
    output: Output = None,
    run: Run,
) -> None:
    """Relate markers to survival: Kaplan-Meier, Cox regression, competing risks and cut points."""
    with study(output):
        from fqrs_research.outcomes.cohort import read_cohort
        from fqrs_research.outcomes.presentation import present
        from fqrs_research.outcomes.question import Question
        from fqrs_research.outcomes.study import analyse, write_cut_points

        cohort = read_cohort(Question(table, **follow_up, **variables, **ecgs))
        findings = analyse(cohort, bootstrap, run.seed)
        if output and any(each.lead for each in cohort.markers):
            findings["notes"].append(
                write_cut_points(output / "cut-points.json", cohort, findings, all_cut_points)
            )
        deliver(present(cohort, findings), output, run.output_format)
