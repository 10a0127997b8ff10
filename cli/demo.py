"""rfdb demo"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .common import Workers, command_line, print_table, say
from .ingest import ingest_and_report
from .progress import run_and_report

if TYPE_CHECKING:
    from rfdb.archive import Archive
    from rfdb.demo.array import SyntheticStation

# Far shorter than the defaults, so that the demo stays quick.
_SHORT_INVERSION = ("n_iterations=100", "n_appraisal_steps=1000", "max_slowness_groups=2")
_SURFACE_WAVES = ("dispersion.periods_s=20,30,40,50,60,80", "phase-map.data_error_percent=0.5")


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
    from rfdb.demo import anisotropy, lithosphere, mantle, surface
    from rfdb.demo.array import CRUST_VP_KM_S, EXPERIMENT, write_array
    from rfdb.ingest import Options
    from rfdb.queue.orders import record_orders
    from rfdb.queue.requests import build_requests

    say(f"Writing synthetic data to {folder / 'data'}")
    truth = write_array(folder / "data" / EXPERIMENT)
    surface.write_surface_array(folder / "data" / surface.EXPERIMENT)
    anisotropy.write_anisotropic_station(folder / "data" / anisotropy.EXPERIMENT)
    lithosphere.write_data(folder / "data" / lithosphere.EXPERIMENT)
    mantle.write_residuals(folder / "data" / mantle.EXPERIMENT)
    archive = context.with_resource(Archive(context.obj.archive or folder / "archive"))
    if context.obj.archive is None:
        context.call_on_close(EmbeddedServer(archive.folder).stop)
    crust = f"[[0, {CRUST_VP_KM_S}, {CRUST_VP_KM_S / 1.75:.3f}]]"
    requests = {
        EXPERIMENT: build_requests("crust", None, [f"ccp.model={crust}", "ccp.max_depth_km=80"])
        + build_requests("invert-vs", None, _SHORT_INVERSION),
        surface.EXPERIMENT: build_requests("checkerboard", None, _SURFACE_WAVES),
        anisotropy.EXPERIMENT: build_requests("harmonics")
        + build_requests("invert-aniso", None, anisotropy.SETTINGS),
        lithosphere.EXPERIMENT: lithosphere.requests(),
        mantle.EXPERIMENT: build_requests("tomography"),
    }
    order_ids = []
    for name, own in requests.items():
        if not ingest_and_report(archive, [folder / "data" / name], name, Options()):
            raise typer.Exit(1)
        with archive.engine.begin() as connection:
            order_ids += record_orders(connection, name, own).order_ids
    run_and_report(archive, order_ids, workers, context.obj.scheduler, asked=True)
    _compare(archive, truth)
    _draw(archive, folder / "figures", truth[len(truth) // 2].code)
    say(f"Explore it: {command_line(archive, 'report', '-e', EXPERIMENT)}")


def _compare(archive: "Archive", truth: "list[SyntheticStation]") -> None:
    from rfdb.archive.queries import Table
    from rfdb.demo import lithosphere, mantle
    from rfdb.demo.comparison import (
        COLUMNS,
        LAYER_COLUMNS,
        MAP_COLUMNS,
        compare,
        compare_layers,
        compare_maps,
    )

    rows = compare(archive, truth)
    print("\nThe synthetic crust beside what was found (depths in km below the station):\n")
    print_table(Table(list(COLUMNS), iter(rows)))
    print("\nNoise makes inverted Mohos too shallow, beyond their errors; see docs/inversion.md.")
    print("\nThe synthetic Rayleigh waves at the centre of the second array:\n")
    print_table(Table(list(MAP_COLUMNS), iter(compare_maps(archive))))
    print("\nThe anisotropic station (axes as trend/plunge):\n")
    print_table(Table(list(LAYER_COLUMNS), iter(compare_layers(archive))))
    print("\nThe synthetic lithosphere beside what S receiver functions found (km):\n")
    print_table(Table(list(lithosphere.COLUMNS), iter(lithosphere.compare(archive))))
    print("\nA slab at 150 km, from teleseismic residuals:\n")
    print_table(Table(list(mantle.COLUMNS), iter(mantle.compare(archive))))
    print()


def _draw(archive: "Archive", folder: Path, station: str) -> None:
    from rfdb.archive.queries import Selection
    from rfdb.demo import anisotropy, lithosphere, mantle, surface
    from rfdb.demo.array import EXPERIMENT
    from rfdb.plot import PlotOptions, plot

    of_a_station = ("prf", "hk", "invert-vs", "convergence", "marginals")
    for what in ("stations", "events", "stack", "crust", "ccp", "vs-section", *of_a_station):
        selection = Selection(EXPERIMENT, stations=[station] if what in of_a_station else [])
        plot(archive, what, selection, folder / f"synthetic-{what}.png", PlotOptions(picks=True))
    for what in (
        "dispersion",
        "dispersion-image",
        "paths",
        "phase-map",
        "phase-errors",
        "phase-profile",
        "checkerboard",
    ):
        plot(archive, what, Selection(surface.EXPERIMENT), folder / f"synthetic-{what}.png")
    for what in ("harmonics", "aniso-fit", "aniso-profile", "aniso-stereonets"):
        plot(archive, what, Selection(anisotropy.EXPERIMENT), folder / f"synthetic-{what}.png")
    lithosphere.draw(archive, folder)
    for what in ("residuals", "tomography", "tomography-section"):
        plot(archive, what, Selection(mantle.EXPERIMENT), folder / f"synthetic-{what}.png")
    say(f"The figures are in {folder}")
