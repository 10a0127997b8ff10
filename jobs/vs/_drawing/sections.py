"""Vs between stations: a section with the CCP image, Moho and earthquakes, and depth slices."""

from collections.abc import Sequence

import numpy as np
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rfdb.archive._columns import floats, positions_of
from rfdb.archive._rows import EventRow
from rfdb.earth.sphere import Line, unit_vector
from rfdb.errors import UsageError
from rfdb.plot.sections import draw_line_heading
from rfdb.plot.slices import DepthSlice, slices_figure
from rfdb.plot.style import new_figure, print_warning
from rfdb.receiver.ccp import Section

from ...p_waves._drawing.sections import ccp_limit, well_hit
from .._sections import StoredVsModel, StoredVsSection

# A CCP bin further than this from the line is not drawn.
_CCP_REACH_KM = 25.0


def vs_section_figure(
    title: str, stored: StoredVsSection, events: Sequence[EventRow], half_width_km: float
) -> tuple[Figure, bool]:
    """Return the figure, and whether it has a CCP image."""
    section = stored.section
    near = np.isfinite(section.station_distance_km)
    rows = [row for row, is_near in zip(stored.inversions, near, strict=True) if is_near]
    figure = new_figure(
        f"{title}: {len(rows)} stations, smoothed over {section.smoothing_km:.0f} km", 5.8
    )
    axes, errors = figure.subplots(2, 1, sharex=True, sharey=True, height_ratios=[2.6, 1])
    grid = (section.distance_km, section.depth_km)
    slowest = max(float(np.nanpercentile(section.vs_km_s, 4)), 2.0)
    image = axes.pcolormesh(
        *grid, section.vs_km_s.T, cmap=cm.roma, vmin=min(slowest, 3.2), vmax=4.7, rasterized=True
    )
    figure.colorbar(
        image, ax=axes, label="Posterior mean Vs (km/s)", extend="both", pad=0.015, aspect=25
    )
    image = errors.pcolormesh(
        *grid, section.vs_std_km_s.T, cmap=cm.lajolla_r, vmin=0, vmax=0.5, rasterized=True
    )
    figure.colorbar(image, ax=errors, label="σ (km/s)", extend="max", pad=0.015, aspect=25 / 2.6)

    elevation_km = np.nan_to_num(floats(row.elevation_m for row in rows)) / 1000
    moho = floats(row.moho_km for row in rows) - elevation_km
    low = floats(row.moho_low_km for row in rows) - elevation_km
    high = floats(row.moho_high_km for row in rows) - elevation_km
    bottom_km = section.depth_km[-1]
    if rows[0].kind == "invert-vs":
        bottom_km = min(bottom_km, 10 * np.ceil((high.max() + 10) / 10))
    warned = np.array([row.warning is not None for row in rows])
    for chosen, fill, label in (
        (~warned, "w", "Moho, with its 90 % interval"),
        (warned, "0.55", "Moho of an inversion with a warning"),
    ):
        if chosen.any():
            bars = np.array([moho - low, high - moho])[:, chosen]
            axes.errorbar(
                section.station_distance_km[near][chosen],
                moho[chosen],
                bars,
                fmt="o",
                ms=3.2,
                mfc=fill,
                mew=0.5,
                color="k",
                lw=0.6,
                label=label,
                zorder=4,
            )
    _draw_earthquakes(axes, section.line, events, half_width_km, bottom_km)
    handles = axes.get_legend_handles_labels()[0]
    has_ccp = stored.ccp is not None and _draw_ccp(axes, section.line, stored.ccp.section)
    if has_ccp:
        handles.append(Line2D([], [], color="0.1", lw=0.5, label="CCP amplitude, positive filled"))
    for panel in (axes, errors):
        panel.set(
            facecolor="0.8", xlim=(0, section.line.length_km), ylim=(bottom_km, section.depth_km[0])
        )
    axes.set_ylabel("Depth below sea level (km)")
    errors.set(xlabel="Distance along the line (km)", ylabel="Depth (km)")
    draw_line_heading(axes, section.line, rows, half_width_km)
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 3))
    return figure, has_ccp


def vs_model_figure(title: str, stored: StoredVsModel, depths_km: Sequence[float]) -> Figure:
    """Draw each depth relative to its own mean, so that one scale serves crust and mantle."""
    model, rows, slices = stored.model, stored.inversions, []
    for depth_km in depths_km:
        level = np.abs(model.depth_km - depth_km).argmin()
        vs_km_s = model.vs_km_s[level]
        if not model.depth_km[0] <= depth_km <= model.depth_km[-1] or np.isnan(vs_km_s).all():
            raise UsageError(f"The model has nothing at {depth_km:g} km. Choose another --depth.")
        mean_km_s = np.nanmean(vs_km_s)
        heading = f"{model.depth_km[level]:g} km, mean {mean_km_s:.2f} km/s"
        slices.append(DepthSlice(heading, 100 * (vs_km_s / mean_km_s - 1)))
    limit = max(float(np.nanquantile(np.abs([own.values for own in slices]), 0.98)), 0.5)
    figure = slices_figure(
        f"{title}: {len(rows)} stations, smoothed over {model.smoothing_km:.0f} km",
        model.latitude,
        model.longitude,
        slices,
        np.column_stack([*positions_of(rows)]),
        "Vs from the mean at that depth below sea level (%)",
        {"cmap": cm.vik_r, "vmin": -limit, "vmax": limit},
    )
    if n_warned := sum(row.warning is not None for row in rows):
        print_warning(figure, f"{n_warned} of the {len(rows)} inversions have a warning")
    return figure


def _draw_ccp(axes: Axes, line: Line, ccp: Section) -> bool:
    along_km, across_km = line.project(unit_vector(*ccp.line.points_at(ccp.distance_km)))
    shown = np.flatnonzero(
        (np.abs(across_km) <= _CCP_REACH_KM) & (along_km >= -1e-6) & (along_km <= line.length_km)
    )
    # If the CCP section only crosses the line, all its bins would be drawn at one place.
    if len(shown) < 2 or np.ptp(along_km[shown]) < 0.7 * np.ptp(ccp.distance_km[shown]):
        return False
    spacing_km = np.ptp(along_km[shown]) / (len(shown) - 1)
    stride = int(np.ceil(line.length_km / 45 / spacing_km))
    amplitude = well_hit(ccp)
    swings_km = 0.75 * stride * spacing_km * np.clip(amplitude / ccp_limit(ccp), -1.2, 1.2)
    for i in shown[::stride]:
        trace = along_km[i] + swings_km[i]
        axes.plot(trace, ccp.depth_km, color="0.1", lw=0.3)
        axes.fill_betweenx(
            ccp.depth_km, along_km[i], np.fmax(trace, along_km[i]), color="k", alpha=0.3, lw=0
        )
    return True


def _draw_earthquakes(
    axes: Axes, line: Line, events: Sequence[EventRow], half_width_km: float, bottom_km: float
) -> None:
    along_km, across_km = line.project(unit_vector(*positions_of(events)))
    depth_km = floats(row.depth_km for row in events)
    near = (
        (np.abs(across_km) <= half_width_km)
        & (along_km >= 0)
        & (along_km <= line.length_km)
        & (depth_km <= bottom_km)
    )
    if near.any():
        area = 9 * 1.7 ** np.clip(
            np.nan_to_num(floats(row.magnitude for row in events), nan=2) - 2, -2, 5
        )
        label = f"earthquakes within {half_width_km:g} km"
        axes.scatter(
            along_km[near],
            depth_km[near],
            area[near],
            "#ff2fa0",
            marker="*",
            edgecolors="k",
            linewidths=0.2,
            label=label,
            zorder=5,
        )
