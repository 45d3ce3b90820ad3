"""Commands for the operator."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from enum import StrEnum
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fqrs.cli.options import fail
from fqrs.cli.repair import repair_queue
from fqrs.cli.service import DataDir, service_errors

if TYPE_CHECKING:
    from fqrs_shared.store import DeadLetter, Store

app = typer.Typer()
dead_letters = typer.Typer(help="See, export, replay and purge what did not become a delivered result.")
app.add_typer(dead_letters, name="dead-letters")
app.command()(repair_queue)


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"


class Kind(StrEnum):
    INPUT = "input"
    POISON = "poison"
    REFUSED = "refused"


AsFormat = Annotated[Format, typer.Option("--format")]
Limit = Annotated[int, typer.Option(min=1, help="The most to list, newest first.")]
Ids = Annotated[list[str] | None, typer.Argument(help="As `fqrs dead-letters list` shows them.")]
All = Annotated[bool, typer.Option("--all", help="Every dead letter.")]
OfKind = Annotated[Kind | None, typer.Option(help="Only those of this kind.")]
WithCode = Annotated[str | None, typer.Option(help="Only those with this reason code.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")]


@contextmanager
def _store(data_dir: Path | None) -> Iterator["Store"]:
    from fqrs.connect import open_store

    with service_errors():
        yield open_store(data_dir)


def _actor() -> str:
    from fqrs.connect import local_actor

    return local_actor()


def _when(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).astimezone().isoformat(" ", "seconds")


@app.command()
def status(as_format: AsFormat = Format.TABLE, data_dir: DataDir = None) -> None:
    """Show the queue, the workers, the destinations and the carts."""
    from fqrs.status_text import describe, local_problems

    # First, since a full disk stops Redis too.
    with service_errors():
        for problem in local_problems(data_dir):
            typer.echo(f"Warning: {problem}", err=True)
    with _store(data_dir) as store:
        snapshot, risks = store.status(), store.durability_risks()
    typer.echo(snapshot.model_dump_json(indent=2) if as_format is Format.JSON else describe(snapshot))
    for risk in risks:
        typer.echo(f"Warning: {risk}", err=True)


@app.command()
def audit(limit: Limit = 100, as_format: AsFormat = Format.TABLE, data_dir: DataDir = None) -> None:
    """Show who read results, and who replayed or purged dead letters."""
    from fqrs.records.opening import audit_trail
    from fqrs.status_text import columns

    with _store(data_dir) as store:
        records, warning = audit_trail(store, data_dir, limit)
    if warning:
        typer.echo(f"Warning: {warning}", err=True)
    if as_format is Format.JSON:
        typer.echo(f"[{','.join(record.model_dump_json() for record in records)}]")
    else:
        rows = [(_when(record.at), record.actor, record.action, record.subject) for record in records]
        typer.echo("\n".join(columns(("When", "Who", "Did", "To"), rows)))


@app.command()
def retire_destination(
    name: Annotated[str, typer.Argument(help="As `fqrs status` shows it.")],
    yes: Yes = False,
    data_dir: DataDir = None,
) -> None:
    """Drop the backlog of a destination that was switched off for good."""
    with _store(data_dir) as store:
        snapshot = store.status()
        backlogs = {destination.name: destination.backlog for destination in snapshot.destinations}
        if name not in backlogs:
            fail(f"There is no destination {name!r}; there are: {', '.join(backlogs) or 'none'}.")
        if any(name in gateway.details.get("destinations", ()) for gateway in snapshot.gateways):
            fail(f"A running gateway still delivers to {name}. Switch it off in the settings first.")
        if backlogs[name] and not yes:
            typer.confirm(f"{backlogs[name]} results will never reach {name}. Go on?", abort=True)
        store.deliveries.retire(name, _actor())
    typer.echo(f"Retired {name}.")


@dead_letters.callback(invoke_without_command=True)
def _list_by_default(context: typer.Context, data_dir: DataDir = None) -> None:
    context.obj = data_dir
    if context.invoked_subcommand is None:
        list_letters(context)


@dead_letters.command("list")
def list_letters(
    context: typer.Context,
    kind: OfKind = None,
    code: WithCode = None,
    limit: Limit = 100,
    as_format: AsFormat = Format.TABLE,
    data_dir: DataDir = None,
) -> None:
    """List them. The list holds no patient data."""
    from fqrs.status_text import columns

    with _store(data_dir or context.obj) as store:
        letters = list(islice(_matching(store, kind, code), limit))
    if as_format is Format.JSON:
        typer.echo(f"[{','.join(letter.model_dump_json(exclude={'message'}) for letter in letters)}]")
        return
    rows = [(x.id, _when(x.at), x.kind, x.code, x.destination or x.cart, x.size_bytes) for x in letters]
    header = ("Id", "When", "Kind", "Code", "Cart or destination", "Bytes")
    typer.echo("\n".join(columns(header, rows)) if rows else "No dead letters.")


@dead_letters.command()
def show(
    context: typer.Context, letter_id: Annotated[str, typer.Argument(metavar="ID")], data_dir: DataDir = None
) -> None:
    """Show one in full, with its reason."""
    from fqrs.status_text import printable

    with _store(data_dir or context.obj) as store:
        (letter,) = _chosen(store, [letter_id])
        store.audit.record(_actor(), "read_dead_letter", letter.id)
    for name, value in {
        **letter.model_dump(exclude_none=True, exclude={"hints"}),
        "at": _when(letter.at),
    }.items():
        typer.echo(f"{name:<12} {printable(str(value))}")


@dead_letters.command()
def export(
    context: typer.Context,
    output: Annotated[Path, typer.Option("--output", "-o", help="A folder, which is made if need be.")],
    ids: Ids = None,
    every: All = False,
    kind: OfKind = None,
    code: WithCode = None,
    data_dir: DataDir = None,
) -> None:
    """Write each one's content to a file, and its description beside it. They hold patient data."""
    from fqrs.dead_letter_files import export_letter

    with _store(data_dir or context.obj) as store:
        for letter in _chosen(store, ids, every, kind, code):
            try:
                typer.echo(export_letter(store, letter, output, _actor()) or f"{letter.id}: gone meanwhile")
            except OSError as error:
                fail(f"Cannot write to {output}: {error.strerror}.")


@dead_letters.command()
def replay(
    context: typer.Context,
    ids: Ids = None,
    every: All = False,
    kind: OfKind = None,
    code: WithCode = None,
    data_dir: DataDir = None,
) -> None:
    """Try them again. One that fails again stays."""
    from fqrs_gateway.intake import Intake

    failed = False
    with _store(data_dir or context.obj) as store:
        for letter in _chosen(store, ids, every, kind, code):
            receipt = Intake(store).replay(letter.id, _actor())
            if receipt is None:
                typer.echo(f"{letter.id}: gone meanwhile")
            elif receipt.reason:
                typer.echo(f"{letter.id}: failed again ({receipt.reason.code})")
                failed = True
            else:
                typer.echo(f"{letter.id}: queued as {receipt.ecg_id}")
    raise typer.Exit(failed)


@dead_letters.command()
def purge(
    context: typer.Context,
    ids: Ids = None,
    every: All = False,
    kind: OfKind = None,
    code: WithCode = None,
    yes: Yes = False,
    data_dir: DataDir = None,
) -> None:
    """Delete them for good."""
    with _store(data_dir or context.obj) as store:
        letters = _chosen(store, ids, every, kind, code)
        if letters and not ids and not yes:
            typer.confirm(f"Delete {len(letters)} dead letters for good?", abort=True)
        typer.echo(f"Purged {sum(store.dead_letters.purge(letter.id, _actor()) for letter in letters)}.")


def _matching(store: "Store", kind: Kind | None, code: str | None) -> Iterator["DeadLetter"]:
    return (each for each in store.dead_letters if kind in (None, each.kind) and code in (None, each.code))


def _chosen(
    store: "Store",
    ids: Sequence[str] | None,
    every: bool = False,
    kind: Kind | None = None,
    code: str | None = None,
) -> list["DeadLetter"]:
    """Oldest first, which is the order to replay them in."""
    if bool(ids) == bool(every or kind or code):
        raise typer.BadParameter("give either ids, or --all, --kind or --code")
    if not ids:
        return list(_matching(store, kind, code))[::-1]
    return [store.dead_letters.get(each) or fail(f"There is no dead letter {each!r}.") for each in ids]
