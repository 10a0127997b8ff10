"""CCP and migrated depth sections."""

import numpy as np
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfdb.numerics import Floats
from rfdb.plot.sections import draw_line_heading
from rfdb.plot.style import (
    PAGE_WIDTH_IN,
    PICK_COLOURS,
    PICK_NAMES,
    gaussian_label,
    new_figure,
    print_warning,
)
from rfdb.receiver.ccp import Section

from .._section_moho import StationMohos
from ..stored import StoredSection

_MIN_HITS = 3


# The marker of each pick, and the largest error at which it is drawn.
_PICKS = {"moho": ("o", 3.0), "mld": ("^", 8.0), "lab": ("s", 8.0)}


# Above this depth, direct P and sediment phases would dominate the colour scale.
_SCALE_FROM_KM = 20.0


def well_hit(section: Section) -> Floats:
    """Return the amplitudes, with NaN in bins that have too few traces."""
    enough = section.n_hits >= min(_MIN_HITS, section.n_hits.max())
    return np.where(enough, section.amplitude, np.nan)


def ccp_limit(section: Section) -> float:
    """Return the limit of the colour scale, which is the amplitude of the strong conversions."""
    below = section.depth_km >= min(_SCALE_FROM_KM, section.depth_km[-1] / 2)
    deep = np.abs(well_hit(section)[:, below])
    return float(np.nanpercentile(deep, 99.5)) if np.isfinite(deep).any() else 1.0


def ccp_figure(
    title: str, stored: StoredSection, picks: bool, mohos: StationMohos | None = None
) -> Figure:
    section, details = stored.section, stored.details
    model = details.parameters.get("model", "")
    figure = new_figure(
        f"{title}: {section.n_traces} traces, {gaussian_label(details.gauss_a, details.phase)}, "
        f"{section.bin_length_km:g} km bins, {model if isinstance(model, str) else 'own model'}"
        + ", less sediment"
        * bool(details.parameters.get("remove_sediment")),
        5.4,
        PAGE_WIDTH_IN,
    )
    axes, counts = figure.subplots(2, 1, sharex=True, sharey=True, height_ratios=[2.7, 1])
    amplitude, limit = well_hit(section), ccp_limit(section)
    grid = (section.distance_km, section.depth_km)
    image = axes.pcolormesh(
        *grid, amplitude.T, cmap=cm.vik, vmin=-limit, vmax=limit, rasterized=True
    )
    label = "Radial amplitude" if details.phase == "P" else "Sp amplitude"
    figure.colorbar(image, ax=axes, label=label, extend="both", pad=0.015, aspect=25)
    hits = np.where(section.n_hits > 0, section.n_hits, np.nan)
    image = counts.pcolormesh(*grid, hits.T, cmap=cm.batlowW_r, vmin=0, rasterized=True)
    figure.colorbar(image, ax=counts, label="Traces in bin", pad=0.015, aspect=25 / 2.7)
    if picks:
        _draw_picks(axes, section)
    if mohos:
        _draw_mohos(axes, mohos)
    if picks or mohos:
        axes.legend(loc="lower right", frameon=True, framealpha=0.85, edgecolor="none")
    for panel in (axes, counts):
        panel.set(facecolor="0.8", ylim=section.depth_km[[-1, 0]], ylabel="Depth (km)")
    axes.set_ylabel("Depth below sea level (km)")
    counts.set_xlabel(f"Distance along the line (km); grey: fewer than {_MIN_HITS} traces")
    draw_line_heading(axes, section.line, stored.stations, details.half_width_km)
    print_warning(figure, details.warning)
    return figure


def _draw_picks(axes: Axes, section: Section) -> None:
    picks = {"moho_km": section.moho_km, "moho_std_km": section.moho_std_km, **section.mantle_picks}
    for name, (marker, firm_km) in _PICKS.items():
        if f"{name}_km" not in picks:
            continue
        firm = picks[f"{name}_std_km"] <= firm_km
        if firm.any() or name == "moho":
            axes.errorbar(
                section.distance_km[firm],
                picks[f"{name}_km"][firm],
                picks[f"{name}_std_km"][firm],
                fmt=marker,
                ms=2.5,
                mfc="w",
                mew=0.5,
                color="k",
                lw=0.6,
                label=f"{PICK_NAMES[name]} picks with σ ≤ {firm_km:g} km",
            )


def _draw_mohos(axes: Axes, mohos: StationMohos) -> None:
    limits, colour = axes.get_xlim(), PICK_COLOURS["moho"]
    for grade, fill in (("good", colour), ("fair", "w")):
        if (own := np.equal(mohos.grades, grade)).any():
            depth_km, low_km, high_km = mohos.depths_km[:, own]
            label = f"{grade} station Moho, with its 90 % interval"
            errors_km = [depth_km - low_km, high_km - depth_km]
            axes.errorbar(
                mohos.distance_km[own],
                depth_km,
                errors_km,
                fmt="D",
                ms=2.8,
                mfc=fill,
                mec="k",
                mew=0.4,
                color=colour,
                lw=0.7,
                label=label,
            )
    label = "where this section's model puts their Ps"
    axes.plot(mohos.distance_km, mohos.apparent_km, "k_", ms=4, mew=0.8, label=label)
    axes.set_xlim(limits)
