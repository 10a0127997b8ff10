"""From the name of a figure to the figures that its family draws."""

from dataclasses import replace

import sqlalchemy as sa

from rfdb import _families
from rfdb.archive.queries import Selection
from rfdb.errors import Rejected, UsageError, unknown_name
from rfdb.plot.request import Figures, PlotOptions, Request
from rfdb.plugin import Plot


def plot_named(what: str) -> Plot:
    plots = _families.plots()
    for plot in plots.values():
        if {what, what.replace("_", "-")} & {plot.name, *plot.aliases}:
            return plot
    raise unknown_name("figure", what, list(plots))


def request_for(
    connection: sa.Connection,
    what: str,
    selection: Selection,
    options: PlotOptions,
    each_station: bool,
) -> Request:
    """Its notes begin with those on options that have no effect on the figure."""
    if not -1e4 < options.window_s[0] < options.window_s[1] < 1e4:
        raise UsageError("--start must be before --end, both in seconds.")
    defaults, used = PlotOptions().by_flag(), plot_named(what).flags.split()
    takes = f"It takes {', '.join(used)}." if used else "It shows what `rfdb run` computed."
    notes = [
        f"{flag} has no effect on {what}. {takes}"
        for flag, value in options.by_flag().items()
        if value != defaults[flag] and flag not in used
    ]
    selection = replace(selection, label=selection.label or "default")
    return Request(connection, selection, options, each_station, notes)


def figures_of(plot: Plot, request: Request) -> Figures:
    draw = _families.load(_families.family_of(plot), plot.draw)
    try:
        yield from draw(request)
    except Rejected as lack:
        raise UsageError(f"Nothing to draw: {lack.reason}. Change --gauss.") from None
