"""rfdb db"""

import os
import shutil
from typing import Annotated
from urllib.parse import quote, urlencode

import typer

from rfdb.errors import RfdbError

from .common import open_archive, say

app = typer.Typer(help="Reach and manage the archive's database.", no_args_is_help=True)


@app.command()
def url(context: typer.Context) -> None:
    """Print the database's URL, with its password, for psql, pandas and other clients."""
    archive = open_archive(context)
    if archive.outside_url:
        print(archive.outside_url)
        return
    settings = archive.connection_settings()
    socket = urlencode(
        {"host": settings["host"], "port": settings["port"]}, safe="/", quote_via=quote
    )
    print(f"postgresql://{settings['user']}:{settings['password']}@/{settings['dbname']}?{socket}")


@app.command(context_settings={"ignore_unknown_options": True})
def shell(
    context: typer.Context,
    arguments: Annotated[list[str] | None, typer.Argument(help="Passed on to psql.")] = None,
) -> None:
    """Open psql on the database."""
    from psycopg.conninfo import make_conninfo

    from rfdb.archive.launcher import installed_binaries

    settings = open_archive(context).connection_settings()
    # A command line can be read by every user of the machine; an environment cannot.
    password = {"PGPASSWORD": settings.pop("password")} if "password" in settings else {}
    bundled = installed_binaries() / "psql"
    psql = str(bundled) if bundled.exists() else shutil.which("psql")
    if psql is None:
        raise RfdbError("psql is not installed. Use `rfdb sql`, or install PostgreSQL's client.")
    os.execve(
        psql, [psql, "-d", make_conninfo(**settings), *(arguments or [])], os.environ | password
    )


@app.command()
def upgrade(context: typer.Context) -> None:
    """Bring the schema to this version's, as every command does when it opens the archive."""
    from rfdb.archive.upgrade import current_revision

    with open_archive(context).engine.connect() as connection:
        say(f"The archive is at schema {current_revision(connection)}, the current one.")


@app.command()
def stop(context: typer.Context) -> None:
    """Stop the embedded server. The next command starts it again."""
    from rfdb.archive.database import archive_folder
    from rfdb.archive.server import EmbeddedServer

    stopped = EmbeddedServer(archive_folder(context.obj.archive)).stop()
    say("The database has stopped." if stopped else "No embedded database was running.")
