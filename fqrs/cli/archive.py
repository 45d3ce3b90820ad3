"""Commands for the records: export, resend, erase, backup and restore."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fqrs.cli.files import Format, FormatOption, Overwrite
from fqrs.cli.operate import Yes
from fqrs.cli.options import fail, user_errors
from fqrs.cli.service import DataDir, service_errors

if TYPE_CHECKING:
    from fqrs_gateway.archive.sql import Archive
    from fqrs_shared.store import Store

app = typer.Typer()

_SINCE = "Scored at or after this: 2026-03-01, 2026-03-01T08:30 (local, if it has no offset) or 12h (ago)."
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Scored before this.")]


@contextmanager
def _errors() -> Iterator[None]:
    from fqrs.records import RecordsError
    from fqrs_shared.codec import CodecError

    with user_errors(RecordsError, CodecError), service_errors():
        yield


def _note(text: str) -> None:
    typer.echo(text, err=True)


def _await_archive(store: "Store") -> None:
    from fqrs.records.opening import wait_for_archive

    if missing := wait_for_archive(store):
        _note(f"Warning: {missing} results still wait for the archive, and are left out. See `fqrs status`.")


def _require_known(store: "Store", archive: "Archive | None") -> None:
    from fqrs.records.opening import has_archive

    if archive is None and has_archive(store):
        fail("This service has an archive. Set FQRS_DATABASE_URL as it is set for its gateways.")


@app.command()
def export(
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write to this file.")] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help=_SINCE)] = None,
    until: Until = None,
    output_format: FormatOption = None,
    follow_merges: Annotated[
        bool, typer.Option("--follow-merges", help="Give merged patients their surviving id.")
    ] = False,
    overwrite: Overwrite = False,
    data_dir: DataDir = None,
) -> None:
    """Write the archive's results as `fqrs score` would, oldest first, for `fqrs outcomes --scores`."""
    from fqrs.connect import local_actor, open_store
    from fqrs.records import export as exporting
    from fqrs.records.opening import opened_archive
    from fqrs.records.times import Span
    from fqrs_gateway.hl7.settings import Hl7Settings
    from fqrs_shared.settings import SettingsError
    from fqrs_shared.store import StoreUnavailableError

    by_name = (
        Format.TABLE if output is None else Format.CSV if output.suffix.lower() == ".csv" else Format.JSONL
    )
    with _errors(), opened_archive(data_dir) as archive:
        span, store = Span.of(since, until), None
        if archive is None:
            fail(
                "There is no archive here. Give the service's --data-dir or its FQRS_DATABASE_URL. "
                "If it has none, start `fqrs serve` with FQRS_DATABASE_URL=on."
            )
        with suppress(SettingsError, StoreUnavailableError):
            _await_archive(reached := open_store(data_dir))
            store = reached
        site = Hl7Settings.load().site if follow_merges else None
        with exporting.whole_file(output, overwrite) as stream:
            (store.audit if store else archive.audit).record(local_actor(), "export_results", str(span))
            counts = exporting.export(archive, span, (output_format or by_name).value, stream, site)
    _note(f"Exported {counts['written']} results{f' to {output}' if output else ''}.")
    if counts["retracted"]:
        _note(f"{counts['retracted']} were retracted, and are left out.")
    if counts["merged"]:
        _note(f"{counts['merged']} have the id into which their patient was merged.")


@app.command()
def resend(
    since: Annotated[str, typer.Option(metavar="TIME", help=_SINCE)],
    until: Until = None,
    destination: Annotated[
        list[str] | None, typer.Option(help="As `fqrs status` names it; may be repeated.  [default: all]")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count them.")] = False,
    data_dir: DataDir = None,
) -> None:
    """Deliver results again, each in its latest version and under its own id."""
    from fqrs.connect import local_actor, open_store
    from fqrs.records import resend as resending
    from fqrs.records.opening import opened_archive
    from fqrs.records.times import Span

    with _errors(), opened_archive(data_dir) as archive:
        span, store = Span.of(since, until), open_store(data_dir)
        _require_known(store, archive)
        names = resending.destinations(store, destination or ())
        if archive:
            _await_archive(store)
        else:
            _note("There is no archive, so only the results that Redis still holds can be sent.")
        due, whom = resending.due(store, archive, span), ", ".join(names)
        if dry_run:
            typer.echo(f"{sum(1 for _ in due)} results would be sent to {whom}.")
            return
        store.audit.record(local_actor(), "resend_results", f"{whom}: {span}")
        typer.echo(f"Queued {resending.resend(store, due, names)} results for {whom}.")


@app.command()
def erase(
    patient: Annotated[str, typer.Option(metavar="ID", help="The record number, exactly.")],
    authority: Annotated[
        str | None, typer.Option(help="Who assigned it, if several know it. '' for ECGs that name nobody.")
    ] = None,
    reference: Annotated[
        str | None, typer.Option(help="For the audit trail, such as the number of the request.")
    ] = None,
    yes: Yes = False,
    data_dir: DataDir = None,
) -> None:
    """Remove one patient's results, traces, labels, waiting ECGs and dead letters, for good."""
    from fqrs.connect import local_actor
    from fqrs.records.erase import erase as erase_holdings
    from fqrs.records.finding import find
    from fqrs.records.opening import folder_of, opened_archive, opened_store
    from fqrs_gateway.archive import Records
    from fqrs_gateway.hl7.settings import Hl7Settings

    if not (patient := patient.strip()):
        raise typer.BadParameter("--patient needs an id.")
    if reference and (patient in reference or not reference.isprintable()):
        raise typer.BadParameter("--reference must be plain text without the id: the audit trail stays.")
    with _errors(), opened_archive(data_dir) as archive, opened_store(data_dir) as store:
        _require_known(store, archive)
        records = Records(store, archive, Hl7Settings.load().site)
        held = find(records, patient, authority)
        what = (
            f"{len(held.ecg_ids)} ECGs ({len(held.labelled)} labelled) and {len(held.letters)} dead letters"
        )
        if others := sorted({each.id or "" for each in held.numbers} - {patient}):
            typer.echo(f"This patient was merged with {', '.join(map(repr, others))}, which goes too.")
        if not yes:
            typer.confirm(f"Erase {what}? This cannot be undone.", abort=True)
            held = find(records, patient, authority)
        erasure = erase_holdings(records, held, folder_of(data_dir), local_actor(), reference)
    is_unknown = not (held.ecg_ids or held.letters or held.merges)
    typer.echo("Nothing is kept under this id." if is_unknown else f"Erased {what}.")
    typer.echo("\n  - ".join(["This command cannot reach:", *erasure.out_of_reach]))
    if not erasure.is_complete:
        raise typer.Exit(1)


@app.command()
def backup(
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")],
    overwrite: Overwrite = False,
    data_dir: DataDir = None,
) -> None:
    """Save the data of `fqrs serve`, running or not: its archive, queue, results and dead letters."""
    from fqrs.connect import local_actor
    from fqrs.records.backup import back_up
    from fqrs.records.export import whole_file
    from fqrs.records.opening import folder_of, opened_archive, opened_store

    with _errors():
        if (folder := folder_of(data_dir)) is None:
            fail("This is for `fqrs serve`: give its --data-dir. Back up other servers with their own tools.")
        if not folder.exists():
            fail(f"{folder.path} is no data folder of `fqrs serve`. Give its --data-dir.")
        is_elsewhere = not (folder.archive_url() or "sqlite").startswith("sqlite")
        with ExitStack() as held:
            archive = None if is_elsewhere else held.enter_context(opened_archive(folder.path))
            store = held.enter_context(opened_store(folder.path))
            stream = held.enter_context(whole_file(output, overwrite))
            store.audit.record(local_actor(), "back_up", "data_folder")
            scratch = folder.path if output.exists() and not output.is_file() else output.resolve().parent
            back_up(folder, store, archive.database.file if archive else None, stream, scratch)
    _note(f"Saved {folder.path} to {output}. It holds patient data, and is not encrypted.")
    if is_elsewhere:
        _note("Warning: the archive is in PostgreSQL, and not in this file. Save it now, with pg_dump.")


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What `fqrs backup` wrote.")],
    data_dir: DataDir = None,
) -> None:
    """Fill an empty data folder from a backup. Then start `fqrs serve` on it."""
    from fqrs.connect import local_actor
    from fqrs.embedded.data_folder import DataFolder
    from fqrs.records.backup import restore as restore_folder
    from fqrs.records.opening import opened_store

    with _errors():
        folder = DataFolder(data_dir)
        manifest = restore_folder(file, folder)
        with opened_store(folder.path) as store:
            store.audit.record(local_actor(), "restore", manifest.at)
            for member in store.members.alive():
                store.members.leave(member.name)
    typer.echo(f"Restored {folder.path} as it was at {manifest.at}. Start `fqrs serve` on it.")
    typer.echo("A patient who was erased since then must be erased again.")
