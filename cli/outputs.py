"""rfdb plot, rfdb export"""

from pathlib import Path
from typing import Annotated

import typer

from .common import (
    Experiment,
    Label,
    Stations,
    Where,
    counted,
    open_archive,
    parse_conditions,
    say,
)

Output = Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="Where to write.")]
Gauss = Annotated[float | None, typer.Option(metavar="A", help="Only this Gaussian width.")]


def plot(
    context: typer.Context,
    what: Annotated[
        str, typer.Argument(metavar="WHAT", help="prf, stack, hk, crust, ccp, stations or events.")
    ],
    experiment: Experiment,
    output: Output,
    stations: Stations = None,
    label: Label = "default",
    gauss: Gauss = None,
    start: Annotated[float, typer.Option(metavar="S", help="First time of traces.")] = -5.0,
    end: Annotated[float, typer.Option(metavar="S", help="Last time of traces.")] = 30.0,
    picks: Annotated[bool, typer.Option("--picks", help="Mark the Moho on a section.")] = False,
) -> None:
    """Draw a figure as PNG, PDF or SVG. {station} in its name gives one for each station."""
    from rfdb.archive.queries import Selection
    from rfdb.plot import PlotOptions, plot

    selection = Selection(experiment, label, stations or [])
    options = PlotOptions(gauss, (start, end), picks)
    plotted = plot(open_archive(context), what, selection, output, options)
    for note in plotted.notes:
        say(note, "yellow")
    _report(plotted.paths, output)


def export(
    context: typer.Context,
    what: Annotated[str, typer.Argument(metavar="WHAT", help="A kind or a view.")],
    experiment: Experiment,
    output: Output,
    stations: Stations = None,
    label: Label = "default",
    gauss: Gauss = None,
    where: Where = None,
    file_format: Annotated[
        str | None,
        typer.Option(
            "--format", metavar="NAME", help="csv, json, sac or netcdf. Default: by name."
        ),
    ] = None,
    dialect: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of SAC: rf (default), seispy, cps or ears.")
    ] = None,
) -> None:
    """Write results as CSV, JSON, netCDF (sections), or a folder of SAC files (traces)."""
    from rfdb.archive.queries import Selection, view_named
    from rfdb.export import export

    archive = open_archive(context)
    with archive.engine.connect() as connection:
        labelled = "label" in view_named(connection, what)[1]
    equal = parse_conditions(where) + ([] if gauss is None else [("gauss_a", str(gauss))])
    selection = Selection(experiment, label if labelled else None, stations or [], equal)
    _report(
        export(archive, what, selection, output, file_format, dialect and dialect.lower()), output
    )


def _report(paths: list[Path], output: Path) -> None:
    say(
        f"Wrote {paths[0]}."
        if len(paths) == 1
        else f"Wrote {counted(len(paths), 'file')}: {output}"
    )
