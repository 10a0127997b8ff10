"""Depth slices through a 3-D model, as maps with one colour bar."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from rfdb.errors import UsageError
from rfdb.numerics import Floats
from rfdb.plot.basemap import MapFrame
from rfdb.plot.style import new_figure

_MOST_SLICES = 12
_MARGIN = 0.04


class DepthSlice(NamedTuple):
    heading: str
    values: Floats
    """As (latitude, longitude), and NaN where nothing is known."""
    earthquakes: Floats = np.empty((0, 2))


def slices_figure(
    title: str,
    latitude: Floats,
    longitude: Floats,
    slices: Sequence[DepthSlice],
    stations: Floats,
    label: str,
    colours: dict[str, Any],
    n_columns: int | None = None,
) -> Figure:
    """The maps reach as far as any slice has values. Places are rows of latitude and longitude."""
    if len(slices) > _MOST_SLICES:
        raise UsageError(f"A figure holds {_MOST_SLICES} slices at most. Give --depth less often.")
    rows, columns = np.nonzero(np.isfinite([own.values for own in slices]).any(axis=0))
    frame = MapFrame(latitude[rows], longitude[columns], _MARGIN)
    is_wide = frame.height_over_width < 0.9 or len(slices) == 4
    n_columns = n_columns or min(len(slices), 2 if is_wide else 3)
    n_rows = -(-len(slices) // n_columns)
    panel_in = min(6.5 / n_columns * frame.height_over_width, 5.5, 8 / n_rows)
    width_in = max(0.7 + n_columns * panel_in / frame.height_over_width, 4.5)
    figure = new_figure(title, 1.0 + n_rows * (panel_in + 0.3), width_in)
    grid = figure.subplots(n_rows, n_columns, sharex=True, sharey=True, squeeze=False).ravel()
    east = frame.east_of_grid(longitude)
    for axes, own in zip(grid, slices, strict=False):
        frame.draw(axes, under_data=True)
        mesh = axes.pcolormesh(east, latitude, own.values, rasterized=True, zorder=0.35, **colours)
        axes.scatter(frame.east(stations[:, 1]), stations[:, 0], 5, "k", marker="^", lw=0, zorder=3)
        north, quake_east = own.earthquakes[:, 0], frame.east(own.earthquakes[:, 1])
        axes.scatter(quake_east, north, 3, "w", edgecolors="k", lw=0.2, zorder=3)
        axes.set_title(own.heading)
    for spare in grid[len(slices) :]:
        spare.remove()
    bar: dict[str, Any] = {
        "location": "bottom",
        "shrink": 0.6,
        "aspect": 35,
        "pad": 0.02,
        "extend": "both",
    }
    figure.colorbar(mesh, ax=grid[: len(slices)], label=label, **bar)
    return figure
