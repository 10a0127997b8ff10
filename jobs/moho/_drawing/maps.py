"""Maps of Moho depth and of sediment, with the stations and their grades."""

import numpy as np
from cmcrameri import cm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rfdb.archive._columns import floats, positions_of
from rfdb.numerics import Floats
from rfdb.plot._markers import map_pair, marker_area
from rfdb.plot.basemap import MapFrame

from .._maps import Maps

# The marker of each grade, and its share of the usual area.
_MARKERS = {"good": ("o", 1.0), "fair": ("s", 0.5), "none": ("X", 0.6)}
_LEAST_MOHO_RANGE_KM, _LEAST_SEDIMENT_KM = 4.0, 1.0


def maps_figure(title: str, maps: Maps) -> Figure:
    rows = maps.stations
    latitude, longitude = positions_of(rows)
    frame = MapFrame(latitude, longitude)
    figure, panels = map_pair(title, frame)
    grades = np.array([row.grade for row in rows])
    moho_km, sediment_km = (
        floats(row.moho_km for row in rows),
        floats(row.sediment_km for row in rows),
    )
    thickest_km = max(_limits(np.append(maps.sediment_km, 0), 0)[1], _LEAST_SEDIMENT_KM)
    for axes, grid, values, label, colours, (low, high) in (
        (
            panels[0],
            maps.moho_km,
            moho_km,
            "Moho depth below the surface (km)",
            cm.batlow_r,
            _limits(moho_km, _LEAST_MOHO_RANGE_KM),
        ),
        (
            panels[1],
            maps.sediment_km,
            sediment_km,
            "Sediment and ice (km)",
            cm.lajolla_r,
            (0, thickest_km),
        ),
    ):
        frame.draw(axes, under_data=True)
        east = frame.east_of_grid(maps.longitude)
        mesh = axes.pcolormesh(
            east,
            maps.latitude,
            grid,
            cmap=colours,
            vmin=low,
            vmax=high,
            rasterized=True,
            zorder=0.35,
        )
        fills = np.where(np.isnan(values)[:, None], 1.0, mesh.to_rgba(values))
        for grade, (marker, share) in reversed(_MARKERS.items()):
            own = grades == grade
            place = frame.east(longitude)[own], latitude[own]
            axes.scatter(
                *place,
                share * marker_area(len(rows)),
                marker=marker,
                facecolors=fills[own],
                edgecolors="k",
                linewidths=0.3,
            )
        extend = "max" if np.any(values > high) else "neither"
        figure.colorbar(mesh, axes.inset_axes((1.03, 0, 0.035, 1)), label=label, extend=extend)
    keys = [
        Line2D(
            [],
            [],
            marker=marker,
            ms=6 * share**0.5,
            ls="",
            mfc="w",
            mec="k",
            mew=0.5,
            label=f"{grade} ({np.sum(grades == grade)})",
        )
        for grade, (marker, share) in _MARKERS.items()
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=3)
    return figure


def _limits(values: Floats, least_range: float) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (35.0, 35.0)
    padding = max(least_range - (high - low), 0) / 2
    return low - padding, high + padding
