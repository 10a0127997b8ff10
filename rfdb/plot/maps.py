"""Maps of stations, and of the earthquakes that they recorded."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes
from matplotlib.transforms import Bbox

from rfdb.archive._columns import floats, positions_of
from rfdb.archive._rows import EventRow, StationRow
from rfdb.earth.sphere import arc_and_azimuth
from rfdb.numerics import Floats
from rfdb.plot._markers import marker_area
from rfdb.plot.basemap import MapFrame, outlines, without_seams
from rfdb.plot.style import POSITIVE, new_figure

_REGIONAL_DEG = 12.0


def station_map(title: str, stations: Sequence[StationRow]) -> Figure:
    latitude, longitude = positions_of(stations)
    frame = MapFrame(latitude, longitude)
    figure = new_figure(title, min(0.6 + 6.6 * frame.height_over_width, 8))
    axes = figure.subplots()
    frame.draw(axes)
    east = frame.east(longitude)
    size = marker_area(len(stations))
    axes.scatter(east, latitude, size, POSITIVE, marker="^", edgecolors="k", linewidths=0.3)
    _label_where_free(figure, axes, east, latitude, [row.station for row in stations])
    return figure


def event_map(title: str, events: Sequence[EventRow], centre: tuple[float, float]) -> Figure:
    """Earthquakes by distance and back-azimuth from the array's centre, or local ones on a map."""
    latitude, longitude = positions_of(events)
    distance_deg, azimuth_deg = arc_and_azimuth(*centre, latitude, longitude)
    figure, caption = new_figure(title, 4.9, 5.6), None
    if distance_deg.max() < _REGIONAL_DEG:
        frame = MapFrame(latitude, longitude)
        frame.draw(axes := figure.subplots())
        x, y = frame.east(longitude), latitude
    else:
        axes = _polar_map(figure, centre, min(max(1.08 * distance_deg.max(), 100), 175))
        x, y = np.radians(azimuth_deg), distance_deg
        caption = "By back-azimuth and distance from the centre of the array"
    magnitude = floats(row.magnitude for row in events)
    is_known = np.isfinite(magnitude)
    usual = int(np.median(magnitude[is_known])) if is_known.any() else 5

    def area(size: Floats | float) -> Floats:
        excess = np.nan_to_num(np.asarray(size, float), nan=usual + 0.5) - usual
        return np.asarray(8 * 2.5 ** np.clip(excess, -2, 4))

    edge: dict[str, Any] = {"edgecolors": "k", "linewidths": 0.3, "zorder": 3}
    depth_km = np.nan_to_num(floats(row.depth_km for row in events))
    dots = axes.scatter(x, y, area(magnitude), depth_km, cmap=cm.batlow_r, **edge)
    for size in range(usual, usual + 3):
        axes.scatter([], [], area(size), "w", label=f"M {size}", **edge)
    figure.legend(loc="outside lower center", ncols=3, title=caption, title_fontsize=7)
    figure.colorbar(dots, ax=axes, label="Depth (km)", shrink=0.6, pad=0.08 if caption else 0.03)
    return figure


def _polar_map(figure: Figure, centre: tuple[float, float], reach_deg: float) -> Axes:
    axes = figure.add_subplot(projection="polar")
    assert isinstance(axes, PolarAxes)
    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    shores = []
    for _, shape in outlines("gshhs", "c"):
        distance_deg, azimuth_deg = arc_and_azimuth(*centre, *without_seams(shape).T[::-1])
        distance_deg[distance_deg > reach_deg + 3] = np.nan
        shores.append(np.column_stack([np.radians(azimuth_deg), distance_deg]))
    axes.add_collection(LineCollection(shores, colors="0.55", linewidths=0.35), autolim=False)
    axes.scatter([0], [0], 50, POSITIVE, marker="^", edgecolors="k", linewidths=0.3, zorder=4)
    rings = range(30, int(reach_deg), 30)
    axes.set_rgrids(rings, [f"{ring}°" for ring in rings], size=7)
    axes.set_rlim(0, reach_deg)
    axes.grid(lw=0.3)
    return axes


def _label_where_free(figure: Figure, axes: Axes, x: Floats, y: Floats, names: list[str]) -> None:
    """Name each station whose name would cover no other name and no station."""
    figure.draw_without_rendering()
    radius_pt = np.sqrt(marker_area(len(names))) / 2
    reach = radius_pt * figure.dpi / 72
    points = axes.transData.transform(np.column_stack([x, y]))
    taken = [Bbox([point - reach, point + reach]) for point in points]
    for place, name in zip(zip(x, y, strict=True), names[:500], strict=False):
        for right, up in ((0, 1), (1, 0), (-1, 0), (-1, 1), (1, -1), (0, -1)):
            text = axes.annotate(
                name,
                place,
                (right * (radius_pt + 1.5), up * (radius_pt + 1.5)),
                textcoords="offset points",
                ha=("right", "center", "left")[right + 1],
                va=("top", "center", "bottom")[up + 1],
                size=6,
            )
            box = text.get_window_extent().padded(1)
            if not box.count_overlaps(taken):
                taken.append(box)
                break
            text.remove()
