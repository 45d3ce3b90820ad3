"""What the commands that read ECG files share: their options, and the way they fail."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

if TYPE_CHECKING:
    from fqrs_gateway.formats import Hints

Command = Callable[..., None]

SamplingRate = Annotated[
    float | None,
    typer.Option("--sampling-rate", metavar="HZ", help="For files that state none, such as a plain CSV."),
]
Unit = Annotated[
    str | None,
    typer.Option(
        "--unit", metavar="UNIT", help="uV, mV, V, nV or a step such as 4.88uV, for files that state none."
    ),
]
Leads = Annotated[
    str | None,
    typer.Option(
        "--leads", metavar="I,II,...", help="Names the columns of files that name none; - skips a column."
    ),
]
Variable = Annotated[
    str | None,
    typer.Option(
        "--variable", metavar="NAME", help="The array to read, where a .mat or HDF5 file has several."
    ),
]
Model = Annotated[
    str | None,
    typer.Option(
        "--model",
        metavar="MODEL",
        help="notch, villa or a trained model's file. Default: FQRS_MODEL, or notch.",
    ),
]


def option_group(name: str, build: Callable[..., object]) -> Callable[[Command], Command]:
    """A decorator that offers the parameters of `build` in place of a command's parameter `name`.

    The command gets what `build` returns. Put the decorator below `@app.command()`.
    """
    members = inspect.signature(build).parameters

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**options: Any) -> None:
            group = build(**{member: options.pop(member) for member in members})
            command(**options, **{name: group})

        parameters = [
            each.replace(kind=each.KEYWORD_ONLY)
            for own in inspect.signature(command).parameters.values()
            for each in (members.values() if own.name == name else [own])
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


def to_hints(
    sampling_rate: SamplingRate = None, unit: Unit = None, leads: Leads = None, variable: Variable = None
) -> "Hints":
    """Checks the options once, so that a typing mistake does not reject a whole archive."""
    from fqrs_gateway.formats import Hints, check_lead_list, microvolts_per
    from fqrs_shared.errors import RejectionError
    from fqrs_shared.recording import MAX_SAMPLING_RATE_HZ

    if sampling_rate is not None and not 0 < sampling_rate <= MAX_SAMPLING_RATE_HZ:
        problem = f"must be above 0 and at most {MAX_SAMPLING_RATE_HZ:g}."
        raise typer.BadParameter(problem, param_hint="--sampling-rate")
    hints = Hints(sampling_rate, unit, leads, variable)
    try:
        if unit is not None:
            microvolts_per(unit)
        if leads is not None:
            check_lead_list(hints.leads or ())
    except RejectionError as error:
        option = "--unit" if error.code == "invalid_unit" else "--leads"
        raise typer.BadParameter(error.message, param_hint=option) from None
    return hints


reading_options = option_group("hints", to_hints)


def fail(message: str) -> NoReturn:
    typer.echo(f"Error: {message}", err=True)
    raise typer.Exit(1)


@contextmanager
def user_errors(*kinds: type[Exception]) -> Iterator[None]:
    """Ends with a message for a rejected input, a file that cannot be opened, or an error of `kinds`."""
    from fqrs_shared.errors import RejectionError

    try:
        yield
    except BrokenPipeError:
        raise  # The reader has left, as `head` does; typer ends quietly.
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror or error}.")
    except RejectionError as error:
        fail(f"{error.message} ({error.code})")
    except kinds as error:
        fail(str(error))
