"""rfdb status, rfdb list, rfdb sql"""

from typing import Annotated

import typer

from . import completion
from ._status import status_of
from .common import (
    AnyExperiment,
    Format,
    Stations,
    TableFormat,
    Where,
    open_archive,
    parse_conditions,
    print_table,
    say,
)


def status(context: typer.Context, experiment: AnyExperiment = None) -> None:
    """Show what each experiment holds, whether its results are current, and failed schedules."""
    from rfdb.archive import queries
    from rfdb.archive._settled import may_pass_over_kinds, recalled_statuses
    from rfdb.archive.bulk import fetch
    from rfdb.upkeep._trouble import troubled_schedules

    archive, may_recall = open_archive(context), may_pass_over_kinds()
    with archive.engine.connect() as connection:
        own_id = queries.experiment_id(connection, experiment) if experiment else None
        query = "SELECT * FROM core.experiment WHERE id = coalesce(%(id)s, id) ORDER BY name"
        experiments = fetch(connection, query, id=own_id)
        server = "outside" if archive.outside_url else "embedded"
        print(f"Archive {archive.folder} ({server} database)")
        if not experiments:
            print("It is empty. Start with `rfdb ingest PATH -e NAME`, or try `rfdb demo`.")
        for line in troubled_schedules(connection, experiment):
            print(line)
        recalled = recalled_statuses(connection, own_id) if may_recall else {}
    for row in experiments:
        lines = recalled.get(row.id) or status_of(archive, row.name)
        print(f"\n{row.name}: " + "\n  ".join(lines))


def list_view(
    context: typer.Context,
    view: Annotated[
        str | None,
        typer.Argument(
            metavar="VIEW",
            help="A view or a kind; leave out to see them.",
            autocompletion=completion.kinds_and_views,
        ),
    ] = None,
    experiment: AnyExperiment = None,
    stations: Stations = None,
    label: Annotated[str | None, typer.Option(metavar="NAME", help="Only this label.")] = None,
    where: Where = None,
    limit: Annotated[int | None, typer.Option(min=0, help="At most this many rows.")] = None,
    table_format: Format = TableFormat.table,
) -> None:
    """Print the rows of a view."""
    from rfdb import _families
    from rfdb.archive import queries
    from rfdb.archive.kind_views import view_of

    selection = queries.Selection(experiment, label, stations or [], parse_conditions(where))
    with open_archive(context).engine.connect() as connection:
        if view is None:
            query = """SELECT viewname AS view, obj_description(
                           format('public.%I', viewname)::regclass) AS description
                       FROM pg_views WHERE schemaname = 'public' ORDER BY 1"""
        else:
            long_columns = _families.view_named(view_of(view)).long_columns.split()
            hidden = long_columns if table_format == TableFormat.table else []
            query = queries.select_from_view(connection, view, selection, hidden)
        query += "" if limit is None else f" LIMIT {limit}"
        with queries.read_only(connection, query) as table:
            n_rows = print_table(table, table_format)
        if view and not n_rows and limit != 0:
            from rfdb.archive.results import nothing_selected

            say(str(nothing_selected(connection, view, selection)))


def sql(
    context: typer.Context,
    query: Annotated[str, typer.Argument(metavar="QUERY", help="One statement that reads.")],
    table_format: Format = TableFormat.table,
) -> None:
    """Run a read-only SQL query."""
    from rfdb.archive.queries import read_only

    with (
        open_archive(context).engine.connect() as connection,
        read_only(connection, query) as table,
    ):
        print_table(table, table_format)
