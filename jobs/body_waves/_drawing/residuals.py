"""Teleseismic residuals on a map and by back-azimuth."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from cmcrameri import cm
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from rfdb.archive._columns import floats, positions_of
from rfdb.earth.sphere import Line, unit_vector
from rfdb.plot.basemap import MapFrame
from rfdb.plot.style import new_figure

from .._rows import ResidualRow
from .models import line_name


def residuals_figure(title: str, rows: Sequence[ResidualRow]) -> Figure:
    """Station means on a map, and every residual by station and back-azimuth."""
    by_station = defaultdict(list)
    for row in rows:
        by_station[row.latitude, row.longitude].append(row.residual_s)
    places = np.array(list(by_station))
    means_s = np.array([floats(own).mean() for own in by_station.values()])
    frame, line = MapFrame(*places.T), Line.through(places[:, 0], places[:, 1], 1)
    map_height_in = min(5.8 * frame.height_over_width, 4.2)
    figure = new_figure(title, 3.4 + map_height_in)
    top, bottom = figure.subplots(2, 1, height_ratios=(map_height_in, 2.6))
    residuals_s = floats(row.residual_s for row in rows)
    reach_s = max(float(np.quantile(np.abs(residuals_s), 0.97)), 0.01)
    colours: dict[str, Any] = {"cmap": cm.vik, "norm": Normalize(-reach_s, reach_s)}
    frame.draw(top)
    top.set_title("Mean at each station")
    area = float(np.clip(3000 / len(places), 10, 70))
    top.scatter(
        frame.east(places[:, 1]), places[:, 0], area, means_s, edgecolors="k", lw=0.3, **colours
    )
    along_km = line.project(unit_vector(*positions_of(rows)))[0]
    dots = bottom.scatter(
        along_km, floats(row.back_azimuth_deg for row in rows), 7, residuals_s, lw=0, **colours
    )
    bottom.set(xlabel=f"Station's distance along {line_name(line)} (km)", ylabel="Back-azimuth (°)")
    bottom.set(ylim=(-5, 365), yticks=range(0, 361, 90), facecolor="0.8")
    figure.colorbar(
        dots, ax=[top, bottom], label="Residual (s); late is positive", shrink=0.6, extend="both"
    )
    top.set_anchor("C")
    return figure


def station_residuals_figure(title: str, rows: Sequence[ResidualRow]) -> Figure:
    figure = new_figure(title, 3.2, 5.6)
    axes = figure.subplots()
    azimuth_deg, residuals_s = (
        floats(row.back_azimuth_deg for row in rows),
        floats(row.residual_s for row in rows),
    )
    axes.errorbar(
        azimuth_deg,
        residuals_s,
        floats(row.std_s for row in rows),
        fmt="none",
        ecolor="0.6",
        lw=0.6,
    )
    dots = axes.scatter(
        azimuth_deg,
        residuals_s,
        16,
        floats(row.distance_deg for row in rows),
        cmap=cm.batlow,
        zorder=3,
    )
    axes.axhline(0, color="k", lw=0.5)
    axes.set(
        xlabel="Back-azimuth (°)", ylabel="Residual (s)", xlim=(0, 360), xticks=range(0, 361, 45)
    )
    figure.colorbar(dots, label="Distance (°)")
    return figure
