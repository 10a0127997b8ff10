"""The entry point: the commands, the options that they share, and errors as messages."""

import gc
import io
import logging
import os
import signal
import sys
import traceback
from pathlib import Path
from typing import Annotated

import typer

from rfdb.errors import RfdbError

from . import (
    _remove,
    audit,
    database,
    demo,
    fetch,
    forward,
    ingest,
    jobs,
    outputs,
    query,
    review,
    run,
    serve,
)
from ._help import CommandWithLists
from .common import Place, say

app = typer.Typer(
    help="An archive of seismic array data that keeps images of the crust and mantle current.\n\n"
    "Start with `rfdb demo`, or with your own data: `ingest`, `run`, `report`. "
    "`rfdb run --help` lists what can be computed.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(demo.demo)
app.command()(ingest.ingest)
app.command()(ingest.forget)
app.command()(fetch.fetch)
# It takes what it does not know, to say how parameters are given.
app.command(
    add_help_option=False,
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
)(run.run)
app.command()(run.update)
app.command()(serve.serve)
app.command()(query.status)
app.command()(audit.check)
app.command()(audit.why)
app.command("list")(query.list_view)
app.command()(query.sql)
app.command(cls=CommandWithLists)(outputs.plot)
app.command(cls=CommandWithLists)(outputs.export)
app.command()(outputs.report)
app.add_typer(_remove.remove, name="remove")
app.add_typer(_remove.rename, name="rename")
app.add_typer(jobs.app, name="jobs")
app.add_typer(review.app, name="review")
app.add_typer(serve.app, name="schedule")
app.add_typer(forward.app, name="forward")
app.add_typer(database.app, name="db")

_SHARED_OPTIONS = ("--archive", "--scheduler")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"rfdb {version('rfdb')}")
        raise typer.Exit


@app.callback()
def shared_options(
    context: typer.Context,
    archive: Annotated[
        Path | None,
        typer.Option(
            envvar="RFDB_ARCHIVE",
            metavar="DIR",
            help="The archive, created on first use. Default: your data folder.",
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="An outside Dask scheduler to compute on.")
    ] = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    context.obj = Place(archive, scheduler)


def _shared_options_first(arguments: list[str]) -> list[str]:
    """So that they may also be written after the command."""
    shared, rest = [], []
    remaining = iter(arguments)
    for argument in remaining:
        if argument == "--":
            rest += [argument, *remaining]
        elif argument in _SHARED_OPTIONS and (value := next(remaining, None)) is not None:
            shared += [argument, value]
        elif "=" in argument and argument.partition("=")[0] in _SHARED_OPTIONS:
            shared.append(argument)
        else:
            rest.append(argument)
    return shared + rest


def run_command(arguments: list[str]) -> int:
    """Returns the exit status."""
    try:
        app(_shared_options_first(arguments), prog_name="rfdb")
    except SystemExit as end:
        return int(end.code or 0)
    except Exception as error:
        from rfdb.archive.failures import explain

        message = explain(error, Place.opened)
        if message is None or (
            os.environ.get("RFDB_TRACEBACK") and not isinstance(error, RfdbError)
        ):
            say("".join(traceback.format_exception(error)))
        else:
            say(f"Error: {message}", "red")
        return getattr(error, "exit_status", 1)
    return 0


def main() -> None:
    # Stopping as on Ctrl-C hands claimed jobs back and shuts the workers down.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The pool would log a traceback for a connection that was interrupted in mid-query.
    logging.getLogger("sqlalchemy.pool").setLevel(logging.CRITICAL)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    status = run_command(sys.argv[1:])
    # At its exit, Python would search all that was imported for garbage, several times over.
    gc.freeze()
    sys.exit(status)
