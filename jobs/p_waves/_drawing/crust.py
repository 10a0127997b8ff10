"""Maps of Moho depth and Vp/Vs."""

from collections.abc import Sequence

import numpy as np
from cmcrameri import cm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rfdb.archive._columns import floats, positions_of
from rfdb.plot._markers import map_pair, marker_area
from rfdb.plot.basemap import MapFrame

from .._rows import CrustRow


def crust_map(title: str, rows: Sequence[CrustRow]) -> Figure:
    """Map Moho depth and Vp/Vs. Results with a warning are small, and set no colour limits."""
    latitude, longitude = positions_of(rows)
    frame = MapFrame(latitude, longitude)
    figure, panels = map_pair(title, frame)
    warned = np.array([row.warning is not None for row in rows])
    area = marker_area(len(rows))
    moho_km, vp_vs = floats(row.moho_km for row in rows), floats(row.vp_vs for row in rows)
    for axes, values, label, colours, least_range in (
        (panels[0], moho_km, "Moho depth below the station (km)", cm.batlow_r, 4.0),
        (panels[1], vp_vs, "Vp/Vs", cm.lajolla_r, 0.1),
    ):
        frame.draw(axes)
        trusted = values[~warned] if (~warned).sum() >= 3 else values
        padding = max(least_range - float(np.ptp(trusted)), 0) / 2
        low, high = trusted.min() - padding, trusted.max() + padding
        for chosen, marker, size in ((warned, "s", area / 2.5), (~warned, "o", area)):
            dots = axes.scatter(
                frame.east(longitude)[chosen],
                latitude[chosen],
                size,
                values[chosen],
                marker=marker,
                cmap=colours,
                vmin=low,
                vmax=high,
                edgecolors="k",
                linewidths=0.3,
            )
        beyond = int(values.min() < low) + 2 * int(values.max() > high)
        extend = ("neither", "min", "max", "both")[beyond]
        figure.colorbar(dots, axes.inset_axes((1.03, 0, 0.035, 1)), label=label, extend=extend)
    if warned.any():
        keys = [
            Line2D([], [], marker=marker, ms=size, ls="", mfc="w", mec="k", mew=0.5, label=label)
            for marker, size, label in (
                ("o", 6, f"no warning ({(~warned).sum()})"),
                ("s", 3.5, f"with a warning ({warned.sum()})"),
            )
        ]
        figure.legend(handles=keys, loc="outside lower center", ncols=2)
    return figure
