"""One station's anisotropy: its harmonics, its fits, its profile and its stereonets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rfdb.archive._columns import floats
from rfdb.earth.axes import axis_vector
from rfdb.inversion.aniso.space import PLUNGE, STRENGTH, TREND, VS
from rfdb.inversion.aniso.summary import axes_of, tops_km
from rfdb.numerics import Floats
from rfdb.plot.style import NEGATIVE, POSITIVE, gaussian_label, new_figure, print_warning
from rfdb.plot.traces import COMPONENT_NAMES, TIME_LABELS, components_of, wiggles
from rfdb.receiver.back_azimuths import TERMS, bin_numbers
from rfdb.receiver.traces import Trace

from ...vs._rows import LayerRow
from .._rows import HarmonicRow
from ..stored import StoredAnisotropy

VERDICT_COLOURS = {
    "resolved": POSITIVE,
    "significant, not resolved": "#d9a441",
    "not significant": "0.5",
}
_TERM_LABELS = ("constant", "cos φ", "sin φ", "cos 2φ", "sin 2φ")
_N_BEST = 2000


def verdict_of(layer: LayerRow) -> str:
    if layer.resolved:
        return "resolved"
    return "significant, not resolved" if layer.significant else "not significant"


def _subject(title: str, stored: StoredAnisotropy) -> str:
    details = stored.details
    return f"{title}: {details.n_traces} records in {details.n_bins} bins, a = {details.gauss_a:g}"


def harmonics_figure(
    title: str, rows: Sequence[HarmonicRow], window_s: tuple[float, float]
) -> Figure:
    """Draw all terms at one scale, except the radial constant, which is much larger."""
    components, first = components_of(rows), rows[0]
    figure = new_figure(
        f"{title}, {gaussian_label(first.gauss_a)}: {first.n_traces} traces, coverage "
        f"{first.coverage:.2f}, largest gap {first.max_gap_deg:.0f}°",
        5.2,
    )
    grid = figure.subplots(len(TERMS), len(components), sharex=True, squeeze=False)
    time_s, small = np.linspace(*window_s, 900), []
    for row in rows:
        axes = grid[TERMS.index(row.term), components.index(row.component)]
        trace = Trace(row.start_s, row.dt_s, row.samples)
        values = trace.at(time_s)
        wiggles(axes, time_s, values[None], [0], 1)
        if row.standard_errors is not None:
            error = 2 * np.interp(time_s, trace.time_s, row.standard_errors, np.nan, np.nan)
            axes.fill_between(time_s, -error, error, color="0.85", lw=0, zorder=0)
        axes.autoscale_view(scalex=False)
        if row.term != "constant" or row.component == "T":
            small.append(axes)
    reach = max(np.abs(axes.get_ylim()).max() for axes in small)
    for axes in small:
        axes.set_ylim(-reach, reach)
    for axes, label in zip(grid[:, 0], _TERM_LABELS, strict=True):
        axes.set_ylabel(label)
    for top, bottom, component in zip(grid[0], grid[-1], components, strict=True):
        top.set_title(COMPONENT_NAMES[component])
        bottom.set(xlim=window_s, xlabel=TIME_LABELS["P"])
    note = "" if first.standard_errors is None else "; grey is twice the bootstrap error"
    figure.supxlabel(f"φ is the back-azimuth{note}", size=7)
    print_warning(figure, first.warning)
    return figure


def fit_figure(title: str, stored: StoredAnisotropy, window_s: tuple[float, float]) -> Figure:
    """Observed and synthetic stacks side by side, at their back-azimuths."""
    details, first = stored.details, stored.fits[0]
    figure = new_figure(
        f"{_subject(title, stored)}, correlation {details.fit_correlation:.2f}", 5.8
    )
    panels = figure.subplots(1, 4, sharex=True, sharey=True)
    fitted_s = Trace(first.start_s, first.dt_s, first.observed).time_s
    shown_s = max(window_s[0], fitted_s[0]), min(window_s[1], fitted_s[-1])
    if shown_s[0] >= shown_s[1]:
        shown_s = fitted_s[0], fitted_s[-1]
    time_s = np.linspace(*shown_s, 600)
    for pair, component, rise_deg in ((panels[:2], "R", 24), (panels[2:], "T", 10)):
        angle_deg, observed, predicted = _by_direction(stored, component, time_s)
        # The lower limit keeps a negligible transverse from being magnified to look like signal.
        peak = max(float(np.median(np.abs(observed).max(axis=1))), 0.01)
        for axes, traces, name in zip(
            pair, (observed, predicted), ("observed", "synthetic"), strict=True
        ):
            wiggles(axes, time_s, traces, angle_deg, rise_deg / peak)
            axes.set(title=f"{COMPONENT_NAMES[component]}, {name}", xlabel=TIME_LABELS["P"])
            axes.set(xlim=shown_s, ylim=(-15, 397), yticks=range(0, 361, 45))
        size, at_s = float(f"{peak:.1g}"), np.interp(0.93, [0, 1], shown_s)
        pair[1].vlines(at_s, 392 - size * rise_deg / peak, 392, color="k", lw=1.2)
        pair[1].text(at_s, 392, f"{size:g} ", ha="right", va="top", size=7)
    panels[0].set_ylabel("Back-azimuth (°)")
    print_warning(figure, details.warning)
    return figure


def _by_direction(stored: StoredAnisotropy, component: str, time_s: Floats) -> tuple[Floats, ...]:
    """Return back-azimuths with observed and synthetic traces, averaged in 10° bins.

    Stacks of one bin, such as its slowness groups, would otherwise be drawn over each other.
    """
    fits = [fit for fit in stored.fits if fit.component == component]
    angle_deg, counts = (
        floats(row.back_azimuth_deg for row in fits),
        floats(row.n_traces for row in fits),
    )
    bins = bin_numbers(angle_deg, 10)
    shares = (bins == np.unique(bins)[:, None]) * counts
    shares /= shares.sum(axis=1, keepdims=True)
    traces = (
        np.array([Trace(fit.start_s, fit.dt_s, getattr(fit, name)).at(time_s) for fit in fits])
        for name in ("observed", "predicted")
    )
    return shares @ ((angle_deg + 1e-3) % 360), *(shares @ own for own in traces)


def profile_figure(title: str, stored: StoredAnisotropy) -> Figure:
    """Draw the best model over the bootstrap models. Colour shows if a layer is resolved."""
    layers, draws = stored.layers, stored.draws[:300]
    figure = new_figure(_subject(title, stored), 4.3)
    vs, strength, trend, plunge = panels = figure.subplots(1, 4, sharey=True)
    floor_km = 1.15 * layers[-1].top_km + 3
    edges_km = np.append(floats(row.top_km for row in layers), floor_km)
    draw_edges_km = np.pad(tops_km(draws), ((0, 0), (0, 1)), constant_values=floor_km)
    faint: dict[str, Any] = {"color": NEGATIVE, "lw": 0.5, "alpha": min(12 / len(draws), 0.4)}
    vs.plot(
        np.repeat(draws[..., VS], 2, axis=1).T,
        np.repeat(draw_edges_km, 2, axis=1)[:, 1:-1].T,
        **faint,
    )
    vs.plot(
        np.repeat(floats(row.vs_km_s for row in layers), 2),
        np.repeat(edges_km, 2)[1:-1],
        "k",
        lw=1.2,
    )
    for i, layer in enumerate(layers):
        if layer.significant is None:
            strength.vlines(0, *edges_km[i : i + 2], color="k", lw=1.2)
            continue
        for axes, index, best in (
            (strength, STRENGTH, layer.aniso_percent),
            (trend, TREND, layer.trend_deg),
            (plunge, PLUNGE, layer.plunge_deg),
        ):
            values = draws[:, i, index] % 360 if index == TREND else draws[:, i, index]
            axes.vlines(values, *draw_edges_km[:, i : i + 2].T, **faint)
            if best is not None:
                colour = VERDICT_COLOURS[verdict_of(layer)]
                axes.vlines(best, *edges_km[i : i + 2], color=colour, lw=2.2)
    for axes in panels[1:]:
        for depth_km in edges_km[1:-1]:
            axes.axhline(depth_km, color="0.8", lw=0.4, zorder=0)
    vs.set(xlabel="Vs (km/s)", ylabel="Depth below the station (km)", ylim=(floor_km, 0))
    strength.set_xlabel("Anisotropy (%)")
    trend.set(xlabel="Trend (°)", xlim=(-10, 370), xticks=range(0, 361, 90))
    plunge.set(xlabel="Plunge (°)", xlim=(-3, 93), xticks=range(0, 91, 30))
    keys = [Line2D([], [], color=c, lw=2.2, label=name) for name, c in VERDICT_COLOURS.items()]
    keys.append(Line2D([], [], color=NEGATIVE, lw=0.5, label=f"{len(draws)} bootstrap models"))
    figure.legend(handles=keys, loc="outside lower center", ncols=4)
    print_warning(figure, stored.details.warning)
    return figure


def stereonets_figure(title: str, stored: StoredAnisotropy) -> Figure:
    """For each anisotropic layer, the axes of the search's best models and of the bootstrap."""
    layers = [layer for layer in stored.layers if layer.significant is not None]
    n_rows = -(-len(layers) // 3)
    n_columns = -(-len(layers) // n_rows)
    figure = new_figure(
        _subject(title, stored), 0.7 + 2.45 * n_rows, max(2.1 * n_columns + 0.9, 4.6)
    )
    panels = figure.subplots(n_rows, n_columns, squeeze=False).ravel()
    n_models = sum(len(ensemble.misfits) for ensemble in stored.ensembles)
    models = stored.best_models(min(n_models // 10 + 1, _N_BEST))[::-1]
    percents = models[:, [layer.layer - 1 for layer in layers], STRENGTH]
    limits = min(percents.min(), 0), max(percents.max(), 0)
    for axes in panels:
        axes.set(xlim=(-1.08, 1.08), ylim=(-1.08, 1.2), aspect=1)
        axes.set_axis_off()
    for axes, layer in zip(panels, layers, strict=False):
        _draw_net(axes)
        own = models[:, layer.layer - 1]
        dots = axes.scatter(
            *_equal_area(axes_of(own)), 3, own[:, STRENGTH], cmap=cm.batlow_r, lw=0, rasterized=True
        )
        dots.set_clim(*limits)
        axes.plot(*_equal_area(axes_of(stored.draws[:, layer.layer - 1])), "k.", ms=1.8, mew=0)
        if layer.trend_deg is not None and layer.plunge_deg is not None:
            best = _equal_area(axis_vector(layer.trend_deg, layer.plunge_deg))
            axes.plot(*best, "o", ms=8, mfc="none", mec=POSITIVE, mew=1.1, clip_on=False)
        reach = f"-{layer.top_km + layer.thickness_km:.0f} km" if layer.thickness_km else " km down"
        axes.set_title(
            f"Layer {layer.layer}, {layer.top_km:.0f}{reach}: {layer.aniso_percent:.1f} ± "
            f"{layer.aniso_std_percent:.1f} %\n{verdict_of(layer)} (p = {layer.p_value:.2g})",
            size=7.5,
        )
    label = f"Anisotropy (%), best {len(models):,} of the search"
    figure.colorbar(dots, ax=panels, label=label, shrink=0.85 / n_rows**0.5)
    keys = [
        Line2D([], [], marker="o", ms=7, ls="", mfc="none", mec=POSITIVE, label="best model"),
        Line2D([], [], marker=".", ms=3, ls="", color="k", label="bootstrap"),
        Line2D(
            [],
            [],
            color="0.75",
            lw=0.5,
            label="plunges of 30° and 60°; lower hemisphere, equal area",
        ),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=3, columnspacing=1)
    print_warning(figure, stored.details.warning)
    return figure


def _equal_area(vectors: Floats) -> tuple[Floats, Floats]:
    """Project axes that point down to east and north on an equal-area net of radius 1."""
    scale = 1 / np.sqrt(1 + vectors[..., 2])
    return vectors[..., 1] * scale, vectors[..., 0] * scale


def _draw_net(axes: Axes) -> None:
    for plunge_deg, colour in ((0, "k"), (30, "0.75"), (60, "0.75")):
        ring = _equal_area(axis_vector(np.arange(361), plunge_deg))
        axes.plot(*ring, color=colour, lw=0.5, zorder=0)
    for trend_deg in range(0, 180, 45):
        spoke = _equal_area(axis_vector([trend_deg, trend_deg + 180], 0))
        axes.plot(*spoke, color="0.85", lw=0.4, zorder=0)
    axes.text(0, 1.04, "N", ha="center", va="bottom")
