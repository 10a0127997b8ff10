"""An array's anisotropy: maps of mean fast axes, and a section along a line."""

from collections.abc import Sequence

import numpy as np
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.typing import ColorType

from rfdb.archive._columns import floats, positions_of
from rfdb.earth.axes import axis_vector
from rfdb.earth.sphere import Line, arc_and_azimuth, unit_vector
from rfdb.numerics import Floats
from rfdb.output import counted
from rfdb.plot.basemap import MapFrame
from rfdb.plot.sections import draw_line_heading
from rfdb.plot.style import POSITIVE, new_figure

from ...vs._rows import LayerRow
from .._rows import FastAxisRow

_LONGEST_BAR_IN = 0.42
_UNRESOLVED, _INSIGNIFICANT = "0.45", "0.88"


def _bars(axes: Axes, x: Floats, y: Floats, right_in: Floats, up_in: Floats, colour: str) -> None:
    """Draw bars that are centred on their points, with lengths in inches on the page."""
    axes.quiver(
        x,
        y,
        right_in,
        up_in,
        color=colour,
        units="inches",
        scale_units="inches",
        scale=1,
        width=0.02,
        pivot="middle",
        headwidth=1,
        headlength=0,
        headaxislength=0,
        zorder=3,
        path_effects=[withStroke(linewidth=1, foreground="w")],
    )


def _colour(scale: ScalarMappable, value: float) -> ColorType:
    red, green, blue, _ = scale.to_rgba(np.array([value]))[0]
    return red, green, blue


def fast_axes_map(title: str, rows: Sequence[FastAxisRow]) -> Figure:
    """Map the mean fast axes, with one panel for each depth range."""
    frame = MapFrame(*positions_of(rows))
    tops_km = sorted({row.top_km for row in rows})
    n_columns = min(len(tops_km), 2 if frame.height_over_width < 0.8 or len(tops_km) == 4 else 3)
    n_rows, width_in = -(-len(tops_km) // n_columns), 4.5 if n_columns == 1 else 7.2
    height_in = (width_in / n_columns - 0.3) * frame.height_over_width + 0.5
    figure = new_figure(title, 0.7 + n_rows * height_in, width_in)
    panels = figure.subplots(n_rows, n_columns, squeeze=False).ravel()
    largest = max(floats(row.horizontal_percent for row in rows).max(), 1.0)
    for axes, top_km in zip(panels, tops_km, strict=False):
        own = [row for row in rows if row.top_km == top_km]
        frame.draw(axes)
        axes.tick_params(labelsize=6.5)
        bottoms_km = floats(row.bottom_km for row in own)
        is_open = top_km == tops_km[-1] and own[0].to_half_space
        axes.set_title(f"Below {top_km:g} km" if is_open else f"{top_km:g}-{bottoms_km[0]:g} km")
        east, north = (
            frame.east(floats(row.longitude for row in own)),
            floats(row.latitude for row in own),
        )
        angle = np.radians(floats(row.fast_axis_deg for row in own))
        length_in = _LONGEST_BAR_IN * floats(row.horizontal_percent for row in own) / largest
        resolved, has_axis = floats(row.resolved for row in own) > 0, np.isfinite(angle)
        bars = np.array([east, north, length_in * np.sin(angle), length_in * np.cos(angle)])
        for chosen, colour in ((has_axis & ~resolved, _UNRESOLVED), (resolved, POSITIVE)):
            if chosen.any():
                x, y, right_in, up_in = bars[:, chosen]
                _bars(axes, x, y, right_in, up_in, colour)
        axes.plot(east[has_axis], north[has_axis], "k.", ms=2, zorder=4)
        axes.plot(east[~has_axis], north[~has_axis], "o", ms=3, mfc="w", mec="k", mew=0.5)
    for axes in panels[len(tops_km) :]:
        axes.set_axis_off()
    percent = float(f"{0.7 * largest:.1g}")
    keys = [
        Line2D([], [], color=colour, lw=1.45, solid_capstyle="butt", label=f"{percent:g} %, {name}")
        for colour, name in ((POSITIVE, "resolved"), (_UNRESOLVED, "not resolved"))
    ]
    keys.append(
        Line2D(
            [],
            [],
            marker="o",
            ms=3,
            ls="",
            mfc="w",
            mec="k",
            mew=0.5,
            label="no significant anisotropy",
        )
    )
    key_points = 72 * _LONGEST_BAR_IN * percent / largest
    figure.legend(
        handles=keys, loc="outside lower center", ncols=3, fontsize=7, handlelength=key_points / 7
    )
    return figure


def section_figure(
    title: str, stations: Sequence[Sequence[LayerRow]], line: Line, half_width_km: float
) -> Figure:
    """Draw each station's layers as a column: strength and axis above, fast direction below."""
    tops = [layers[0] for layers in stations]
    along_km, _ = line.project(unit_vector(*positions_of(tops)))
    gaps_km = np.diff(np.sort(along_km))
    width_km = 0.85 * np.median(gaps_km) if len(gaps_km) else np.inf
    width_km = float(np.clip(width_km, line.length_km / 150, line.length_km / 14))
    heading_deg = arc_and_azimuth(*line.points_at(along_km), *line.points_at(along_km + 1))[1]
    shown = [row for layers in stations for row in layers if row.significant]
    # The scale is widened to avoid the darkest colours, on which an axis would not be visible.
    largest = 1.3 * max([abs(row.aniso_percent) for row in shown] + [1.0])
    is_signed = any(row.aniso_percent < 0 for row in shown)
    strengths = ScalarMappable(
        Normalize(-largest if is_signed else 0.0, largest), cm.vik if is_signed else cm.lajolla_r
    )
    directions = ScalarMappable(Normalize(0, 180), cm.romaO)

    figure = new_figure(f"{title}: {counted(len(stations), 'station')}", 6.0)
    upper, lower = figure.subplots(2, 1, sharex=True, sharey=True)
    floor_km = 1.1 * max(layers[-1].top_km for layers in stations) + 3
    bar_in = float(np.clip(5.6 * width_km / line.length_km, 0.16, 0.3))
    for layers, at_km, azimuth_deg in zip(stations, along_km, heading_deg, strict=True):
        edges_km = np.append(
            floats(row.top_km for row in layers) - (layers[0].elevation_m or 0) / 1000, floor_km
        )
        for row, top_km, height_km in zip(layers, edges_km, np.diff(edges_km), strict=False):
            fills: list[ColorType] = ["w" if row.significant is None else _INSIGNIFICANT] * 2
            if row.significant and row.trend_deg is not None and row.plunge_deg is not None:
                fast_deg = (row.trend_deg + 90 * (row.aniso_percent < 0)) % 180
                fills = [_colour(strengths, row.aniso_percent), _colour(directions, fast_deg)]
                ahead, _, down = (
                    bar_in * axis_vector([row.trend_deg - azimuth_deg], row.plunge_deg).T
                )
                middle = np.array([[at_km], [top_km + height_km / 2]])
                _bars(upper, middle[0], middle[1], ahead, -down, "k")
            hatch = "////" if row.significant and not row.resolved else ""
            for axes, fill in zip((upper, lower), fills, strict=True):
                box = (at_km, height_km, width_km, top_km)
                axes.bar(*box, color=fill, edgecolor="0.4", lw=0.3, hatch=hatch)
    highest_km = max(max(row.elevation_m or 0 for row in tops) / 1000, 0)
    upper.set(xlim=(-width_km, line.length_km + width_km), ylim=(floor_km, -highest_km))
    lower.set_xlabel("Distance along the line (km)")
    figure.supylabel("Depth below sea level (km)", size=8)
    figure.colorbar(strengths, ax=upper, label="Anisotropy (%)", pad=0.015)
    label = "Fast horizontal direction (° east of north)"
    figure.colorbar(directions, ax=lower, label=label, pad=0.015, ticks=range(0, 181, 45))
    draw_line_heading(upper, line, tops, half_width_km)
    keys = [Line2D([], [], color="k", lw=1.45, label="symmetry axis, as seen from the side")] + [
        Patch(facecolor=fill, edgecolor="0.4", lw=0.3, hatch=hatch, label=name)
        for fill, hatch, name in (
            ("w", "////", "not resolved"),
            (_INSIGNIFICANT, "", "not significant"),
            ("w", "", "held isotropic"),
        )
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=4)
    return figure
