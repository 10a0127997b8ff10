"""Slices and sections through tomographic models, and trade-off curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.interpolate import interpn

from rfdb.archive._columns import floats
from rfdb.earth.sphere import KM_PER_DEGREE, Line, unit_vector, wrap_longitude
from rfdb.errors import UsageError
from rfdb.numerics import Floats
from rfdb.plot.slices import DepthSlice, slices_figure
from rfdb.plot.style import NEGATIVE, POSITIVE, column, new_figure, place_name, print_warning
from rfdb.tomography.volume import WELL_SAMPLED_RAYS, Volume

from .._rows import TradeoffRow
from ..stored import StoredTomography

QUANTITIES = {
    "dvp": ("Vp anomaly (%)", cm.vik_r),
    "dvs": ("Vs anomaly (%)", cm.vik_r),
    "vp": ("Vp (km/s)", cm.roma),
    "vs": ("Vs (km/s)", cm.roma),
    "vpvs": ("Vp/Vs", cm.lajolla_r),
    "poisson": ("Poisson's ratio", cm.lajolla_r),
    "rays": ("Rays at a node", cm.batlow),
}
_UNSAMPLED = "0.86"
_MASK_NOTE = f"Grey: under {WELL_SAMPLED_RAYS} rays."


def depth_slices_figure(
    title: str,
    stored: StoredTomography,
    panels: Sequence[tuple[str, Volume, float]],
    quantity: str,
    n_columns: int | None = None,
) -> Figure:
    """Each panel is a heading, a volume and a depth."""
    grid, places = stored.grid, sampled_places(stored)
    latitude, longitude = (np.linspace(values.min(), values.max(), 260) for values in places)
    slices = []
    for heading, volume, depth_km in panels:
        reach_km = np.interp(depth_km, grid.depth_km, np.gradient(grid.depth_km)) / 2
        near = stored.earthquakes[np.abs(stored.earthquakes[:, 2] - depth_km) <= reach_km]
        slices.append(DepthSlice(heading, volume.at(latitude[:, None], longitude, depth_km), near))
    colours = _colours(quantity, [own.values for own in slices])
    label = f"{QUANTITIES[quantity][0]}. {_MASK_NOTE}"
    figure = slices_figure(
        title, latitude, longitude, slices, stored.stations, label, colours, n_columns
    )
    print_warning(figure, stored.details.warning)
    return figure


def sections_figure(
    title: str, stored: StoredTomography, line: Line, panels: Sequence[tuple[str, Volume, str]]
) -> Figure:
    """Each panel is a heading, a volume and its quantity."""
    grid, distance_km = stored.grid, np.linspace(0, line.length_km, 400)
    latitude, longitude = line.points_at(distance_km)
    _, first_volume, _ = panels[0]
    sampled_km = grid.depth_km[(first_volume.n_rays >= WELL_SAMPLED_RAYS).any(axis=(1, 2))]
    deepest_km = min(1.1 * sampled_km.max(initial=1), grid.depth_km[-1], 1.2 * line.length_km)
    depth_km = np.linspace(grid.depth_km[0], deepest_km, 240)
    images = [volume.at(latitude, longitude, depth_km[:, None]) for _, volume, _ in panels]
    # The section is true to scale, unless that would make it too thin to read.
    stretch = max(round(0.2 * line.length_km / deepest_km), 1)
    panel_in = min(6.0 * stretch * deepest_km / line.length_km, 8 / len(panels), 4.5)
    figure = new_figure(f"{title}, {line_name(line)}", 0.7 + len(panels) * (panel_in + 0.35))
    all_axes = figure.subplots(len(panels), 1, sharex=True, squeeze=False).ravel()
    places = np.column_stack([latitude, wrap_longitude(longitude, grid.middle_longitude)])
    depth_label = "Depth below sea level (km)" if panel_in > 1.6 else "Depth (km)"
    near_km = max(2 * KM_PER_DEGREE * np.diff(grid.latitude).min(), line.length_km / 25)
    for axes, (heading, _, quantity), image in zip(all_axes, panels, images, strict=True):
        alike = [own for own, (_, _, name) in zip(images, panels, strict=True) if name == quantity]
        mesh = axes.pcolormesh(
            distance_km, depth_km, image, rasterized=True, **_colours(quantity, alike)
        )
        for interface_km in stored.interfaces_km:
            own_km = interpn(
                (grid.latitude, grid.longitude),
                interface_km.astype(float),
                places,
                bounds_error=False,
            )
            axes.plot(distance_km, own_km, "k", lw=0.4)
        _mark(axes, stored, line, near_km, depth_km[0])
        axes.set(xlim=(0, line.length_km), ylim=(deepest_km, depth_km[0]), ylabel=depth_label)
        axes.set(facecolor=_UNSAMPLED, aspect=stretch)
        axes.set_title(heading or " ", pad=7)  # room for the stations
        figure.colorbar(
            mesh, axes.inset_axes((1.02, 0, 0.025, 1)), label=QUANTITIES[quantity][0], extend="both"
        )
    stretched = f" Depth is stretched {stretch} times." if stretch > 1 else ""
    all_axes[-1].set_xlabel(f"Distance (km). {_MASK_NOTE}{stretched}")
    print_warning(figure, stored.details.warning)
    return figure


def tradeoff_figure(
    title: str, rows: Sequence[TradeoffRow], damping: float, smoothing: float
) -> Figure:
    figure = new_figure(title, 3.2)
    for axes, varied, measure, label in zip(
        figure.subplots(1, 2, sharey=True),
        ("damping", "smoothing"),
        ("size_percent", "roughness_percent"),
        ("Anomaly, rms (%)", "Second difference between nodes, rms (%)"),
        strict=True,
    ):
        own = sorted(
            (row for row in rows if row.varied == varied), key=lambda row: getattr(row, varied)
        )
        axes.plot(
            column(own, measure),
            floats(row.rms_s for row in own),
            "o-",
            color=NEGATIVE,
            ms=3,
            lw=1,
            label="fitted",
        )
        if any(row.holdout_rms_s for row in own):
            axes.plot(
                column(own, measure),
                floats(row.holdout_rms_s for row in own),
                "s--",
                color=POSITIVE,
                ms=3,
                lw=1,
                label="held out",
            )
            axes.legend()
        for row in own:
            is_used = (row.damping, row.smoothing) == (damping, smoothing)
            text = f"{getattr(row, varied):g}" + (" (used)" if is_used else "")
            axes.annotate(
                text, (getattr(row, measure), row.rms_s), (4, 3), textcoords="offset points", size=7
            )
        axes.set(xlabel=label, title=f"By {varied}")
        axes.margins(0.12)
    figure.axes[0].set_ylabel("Residual, rms (s)")
    return figure


def sampled_places(stored: StoredTomography) -> tuple[Floats, Floats]:
    """Return the latitudes and longitudes of the nodes in the fine grid that rays sample."""
    grid, counts = stored.grid, next(iter(stored.fields.values())).n_rays.max(axis=0)
    latitude, longitude, _ = (values[0] for values in grid.nodes)
    is_fine = [np.gradient(a) < 2.6 * np.diff(a).min() for a in (grid.latitude, grid.longitude)]
    chosen = (counts >= min(WELL_SAMPLED_RAYS, counts.max())) & np.outer(*is_fine)
    return (
        (latitude[chosen], longitude[chosen])
        if chosen.any()
        else (latitude.ravel(), longitude.ravel())
    )


def _colours(quantity: str, images: Sequence[Floats]) -> dict[str, Any]:
    values = np.concatenate([image[np.isfinite(image)] for image in images])
    if not len(values):
        raise UsageError("No rays pass there. Choose another --depth, or --from and --to.")
    low, high = np.quantile(values, [0.01, 0.99])
    if quantity.startswith("d"):
        high = max(-low, high, 0.05)
        low = -high
    return {"cmap": QUANTITIES[quantity][1], "norm": Normalize(low, max(high, low + 0.01))}


def _mark(axes: Axes, stored: StoredTomography, line: Line, near_km: float, top_km: float) -> None:
    """Mark the stations and earthquakes near the line."""
    for places in (stored.stations, stored.earthquakes):
        along_km, across_km = line.project(unit_vector(*places[:, :2].T))
        near = (np.abs(across_km) <= near_km) & (along_km >= 0) & (along_km <= line.length_km)
        if places is stored.stations:
            heights_km = np.full(near.sum(), top_km)
            axes.scatter(along_km[near], heights_km, 14, "k", marker=7, lw=0, clip_on=False)
        else:
            axes.scatter(along_km[near], places[near, 2], 3, "w", edgecolors="k", lw=0.2)


def line_name(line: Line) -> str:
    return f"{place_name(*line.start)} to {place_name(*line.end)}"
