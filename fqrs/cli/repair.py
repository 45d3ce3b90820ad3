"""The command for a Redis that will not start."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from fqrs.cli.options import fail
from fqrs.cli.service import DataDir, service_errors


def repair_queue(
    redis_dir: Annotated[
        Path | None,
        typer.Option(
            exists=True, file_okay=False, help="The `dir` of a Redis of your own, which is stopped."
        ),
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Cut the damage out of a stopped Redis's append-only file, and keep a copy of it.

    Every sound write stays, also after the damage. Unless the damage was at the very end, it may have held
    acknowledged ECGs: have the carts send that time's ECGs again.
    """
    from fqrs.embedded import salvage
    from fqrs.embedded.append_only_file import cut_all_damage
    from fqrs.embedded.data_folder import DataFolder

    if redis_dir and data_dir:
        raise typer.BadParameter("give either --redis-dir or --data-dir")
    with service_errors(), ExitStack() as held:
        home = redis_dir
        if home is None:
            folder = DataFolder(data_dir)
            if not (folder.path / "redis").is_dir():
                fail(f"{folder.path} is not a data folder of `fqrs serve`.")
            held.callback(os.close, folder.claim())
            home = folder.path
        try:
            copies = cut_all_damage(redis_dir or home / "redis", home / salvage.FOLDER_NAME)
        except (OSError, ValueError) as error:
            fail(f"Cannot repair {home}: {error}")
    for copy in copies:
        typer.echo(f"Cut {copy.stat().st_size} bytes, and kept them in {copy}")
    if not copies:
        typer.echo("The appended commands are sound. If Redis does not start, its log says why.")
