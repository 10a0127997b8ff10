"""rfdb demo"""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .common import Workers, print_table, say
from .ingest import ingest_and_report
from .progress import run_and_report

if TYPE_CHECKING:
    from rfdb.archive import Archive
    from rfdb.demo.array import SyntheticStation

# Far shorter than the defaults, so that the demo stays quick.
_SHORT_INVERSION = ("n_iterations=100", "n_appraisal_steps=1000", "max_slowness_groups=2")


def demo(
    context: typer.Context,
    folder: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="For the data and the figures.")
    ] = Path("rfdb-demo"),
    workers: Workers = None,
) -> None:
    """Make a synthetic array, run it through the archive, and compare the results with the truth.

    Unless an archive is named, it gets one of its own in the output folder.
    """
    from rfdb.archive import Archive
    from rfdb.archive.server import EmbeddedServer
    from rfdb.demo.array import CRUST_VP_KM_S, EXPERIMENT, write_array
    from rfdb.ingest import Options
    from rfdb.queue.orders import record_orders
    from rfdb.queue.requests import build_requests

    say(f"Writing a synthetic array to {folder / 'data'}")
    truth = write_array(folder / "data")
    archive = context.with_resource(Archive(context.obj.archive or folder / "archive"))
    if context.obj.archive is None:
        context.call_on_close(EmbeddedServer(archive.folder).stop)
    if not ingest_and_report(archive, [folder / "data"], EXPERIMENT, Options()):
        raise typer.Exit(1)
    crust = f"[[0, {CRUST_VP_KM_S}, {CRUST_VP_KM_S / 1.75:.3f}]]"
    requests = build_requests("crust", None, [f"ccp.model={crust}", "ccp.max_depth_km=80"])
    requests += build_requests("invert-vs", None, _SHORT_INVERSION)
    with archive.engine.begin() as connection:
        order_ids = record_orders(connection, EXPERIMENT, requests).order_ids
    run_and_report(archive, order_ids, workers, context.obj.scheduler, asked=True)
    _compare(archive, truth)
    _draw(archive, folder / "figures", truth[len(truth) // 2].code)
    say(f"Explore it: rfdb --archive {shlex.quote(str(archive.folder))} list crust")


def _compare(archive: "Archive", truth: "list[SyntheticStation]") -> None:
    from rfdb.archive.queries import Table
    from rfdb.demo.comparison import COLUMNS, compare

    rows = compare(archive, truth)
    print("\nThe synthetic crust beside what was found (depths in km below the station):\n")
    print_table(Table(list(COLUMNS), iter(rows)))
    print()


def _draw(archive: "Archive", folder: Path, station: str) -> None:
    from rfdb.archive.queries import Selection
    from rfdb.demo.array import EXPERIMENT
    from rfdb.plot import PlotOptions, plot

    of_a_station = ("prf", "hk", "invert-vs", "convergence", "marginals")
    for what in ("stations", "events", "stack", "crust", "ccp", "vs-section", *of_a_station):
        selection = Selection(EXPERIMENT, stations=[station] if what in of_a_station else [])
        plot(archive, what, selection, folder / f"synthetic-{what}.png", PlotOptions(picks=True))
    say(f"The figures are in {folder}")
