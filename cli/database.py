"""rfdb db"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import quote, urlencode

import typer

from rfdb.output import counted

from .common import open_archive, progress_bar, say

if TYPE_CHECKING:
    from rfdb.upkeep.backup import Copied

app = typer.Typer(help="Reach and manage the archive's database.", no_args_is_help=True)

Backup = Annotated[Path, typer.Argument(metavar="DIR", help="The backup's folder.")]


@app.command()
def url(context: typer.Context) -> None:
    """Print the database's URL, with its password, for psql, pandas and other clients."""
    archive = open_archive(context)
    print(archive.outside_url or _url(archive.connection_settings()))


def _url(settings: dict[str, Any]) -> str:
    user, password, name = (
        quote(settings.pop(key, ""), safe="") for key in ("user", "password", "dbname")
    )
    return (
        f"postgresql://{user}:{password}@/{name}?{urlencode(settings, safe='/', quote_via=quote)}"
    )


@app.command()
def reader(
    context: typer.Context, role: Annotated[str, typer.Argument(metavar="ROLE")] = "rfdb_reader"
) -> None:
    """Let a role read the archive and change nothing. A new role's URL is printed, once."""
    from rfdb.upkeep.readers import admit_reader

    archive = open_archive(context)
    if password := admit_reader(archive, role):
        own = archive.connection_settings()
        place = {key: own[key] for key in ("host", "port", "sslmode") if key in own}
        database = own.get("dbname") or own.get("user", "")
        print(_url(place | {"user": role, "password": password, "dbname": database}))
    say(f"{role} can read the archive.")
    if archive.outside_url is None:
        say("The embedded server admits only your own account; colleagues need an outside server.")


@app.command(context_settings={"ignore_unknown_options": True})
def shell(
    context: typer.Context,
    arguments: Annotated[list[str] | None, typer.Argument(help="Passed on to psql.")] = None,
) -> None:
    """Open psql on the database."""
    command, environment = open_archive(context).client_call("psql")
    os.execve(command[0], [*command, *(arguments or [])], environment)


@app.command()
def upgrade(context: typer.Context) -> None:
    """Bring the schema to this version's, as every command does when it opens the archive."""
    from rfdb.archive.upgrade import current_revision

    with open_archive(context).engine.connect() as connection:
        say(f"The archive is at schema {current_revision(connection)}, the current one.")


@app.command()
def backup(context: typer.Context, folder: Backup) -> None:
    """Copy the database and the stored files to a folder. Run again, it adds only new files."""
    from rfdb.upkeep.backup import back_up

    # Unmigrated, so that a backup can be made before an upgrade.
    copied = back_up(open_archive(context, upgrade=False), folder)
    _report(f"{folder} holds the database", copied)


@app.command()
def restore(context: typer.Context, folder: Backup) -> None:
    """Fill a new archive from a backup."""
    from rfdb.upkeep.backup import read_manifest, restore

    read_manifest(folder)
    _report("Restored the database", restore(open_archive(context, upgrade=False), folder))


def _report(outcome: str, copied: "Copied") -> None:
    n_good = copied.n_files - len(copied.damaged)
    say(f"{outcome} and {counted(n_good, 'file')}; {copied.n_copied:,} were copied now.")
    if copied.n_in_place:
        say(f"Indexed in place, and in no backup: {counted(copied.n_in_place, 'file')}.", "yellow")
    for path in copied.damaged:
        say(f"{path} is damaged or missing, and was left out.", "red")
    if copied.damaged:
        say("`rfdb db verify` names the originals to ingest again.", "red")
        raise typer.Exit(1)


@app.command()
def verify(
    context: typer.Context,
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="A backup, in place of the archive.")
    ] = None,
) -> None:
    """Read every file, and compare it with its checksum."""
    from rfdb.upkeep import housekeeping
    from rfdb.upkeep.backup import backup_checksums

    if folder is None:
        files = housekeeping.archive_checksums(open_archive(context))
    else:
        files = [housekeeping.Expected(*pair) for pair in backup_checksums(folder)]
    with progress_bar("files") as advance:
        problems = housekeeping.verify(files, advance)
    for file, problem in problems:
        origin = f" (ingested from {file.source_path})" if file.source_path else ""
        print(f"{file.path} {problem}{origin}")
    if not problems:
        say(f"{counted(len(files), 'file')} verified.")
        return
    step = (
        "Copy each back from a backup, or `rfdb ingest --reread` its original. If it was fetched, "
        "`rfdb forget` it and `rfdb fetch --refresh`."
    )
    if folder:
        step = "Delete them, and run `rfdb db backup` again."
    say(f"Damaged or missing: {len(problems):,} of {counted(len(files), 'file')}. {step}", "red")
    raise typer.Exit(1)


@app.command()
def prune(
    context: typer.Context,
    older_than: Annotated[
        float,
        typer.Option(metavar="DAYS", min=0, max=1e5, help="Keep what was superseded since then."),
    ] = 0,
    files: Annotated[
        bool, typer.Option("--files", help="Also delete stored files that were forgotten.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
) -> None:
    """Delete superseded results that no other stands on."""
    from rfdb.upkeep.housekeeping import prune

    gone = prune(open_archive(context), older_than, files=files, dry_run=dry_run)
    say(
        f"{'Would delete' if dry_run else 'Deleted'} {counted(gone.n_results, 'superseded result')}"
        f", {counted(gone.n_jobs, 'job')} and {counted(gone.n_files, 'file')} "
        f"({gone.n_bytes / 1e6:,.1f} MB)."
    )


@app.command()
def stop(context: typer.Context) -> None:
    """Stop the embedded server. The next command starts it again."""
    from rfdb.archive.database import archive_folder
    from rfdb.archive.server import EmbeddedServer

    stopped = EmbeddedServer(archive_folder(context.obj.archive)).stop()
    say("The database has stopped." if stopped else "No embedded database was running.")
