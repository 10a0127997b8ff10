"""rfdb demo"""

from pathlib import Path
from typing import Annotated

import typer

from .common import Workers, command_line, print_table, say
from .ingest import ingest_and_report
from .progress import run_and_report


def demo(
    context: typer.Context,
    folder: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="For the data and the figures.")
    ] = Path("rfdb-demo"),
    workers: Workers = None,
) -> None:
    """Make synthetic arrays, run them through the archive, and compare results with the truth.

    Unless an archive is named, it gets one of its own in the output folder.
    """
    from rfdb.archive import Archive
    from rfdb.archive.server import EmbeddedServer
    from rfdb.demo import _tour
    from rfdb.demo.array import EXPERIMENT
    from rfdb.ingest import Options
    from rfdb.queue.orders import record_orders

    say(f"Writing synthetic data to {folder / 'data'}")
    _tour.write_data(folder / "data")
    archive = context.with_resource(Archive(context.obj.archive or folder / "archive"))
    if context.obj.archive is None:
        context.call_on_close(EmbeddedServer(archive.folder).stop)
    order_ids = []
    for name, requests in _tour.requests().items():
        if not ingest_and_report(archive, [folder / "data" / name], name, Options()):
            raise typer.Exit(1)
        with archive.engine.begin() as connection:
            order_ids += record_orders(connection, name, requests).order_ids
    run_and_report(archive, order_ids, workers, context.obj.scheduler, asked=True)
    print()
    for part in _tour.comparisons(archive):
        if isinstance(part, str):
            print(part)
        else:
            print_table(part)
        print()
    _tour.draw(archive, folder / "figures")
    say(f"The figures are in {folder / 'figures'}")
    say(f"Explore it: {command_line(archive, 'report', '-e', EXPERIMENT)}")
