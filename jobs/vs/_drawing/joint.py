"""A joint inversion's model, beside its fit to each kind of data."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from rfdb.forward.gradients import vs_at
from rfdb.plot.style import NEGATIVE, PICK_COLOURS, POSITIVE, new_figure, print_warning
from rfdb.plot.traces import TIME_LABELS

from .._rows import JointFitRow, JointInversionRow
from ..stored import StoredInversion
from .inversions import _draw_interfaces, draw_density, draw_fits, draw_p_fits

_MARKERS = {"phase": "o", "group": "s"}
_TIMES = {"moho_time": "Moho Ps", "lab_time": "LAB Sp"}


def joint_figure(
    title: str, stored: StoredInversion, lab: JointInversionRow, fits: Sequence[JointFitRow]
) -> Figure:
    details = stored.details
    curves = [fit for fit in fits if fit.term in _MARKERS]
    s_fits = sorted((f for f in fits if f.term == "srf"), key=lambda f: f.slowness_s_km or 0)
    gaussians = sorted({fit.gauss_a for fit in stored.fits})
    n_rows = bool(curves) + len(gaussians) + bool(s_fits)
    times = [
        f"{_TIMES[fit.term]} at {fit.observed[0]:.1f} ± {fit.errors[0]:.1f} s, "
        f"model {fit.predicted[0]:.1f} s"
        for fit in fits
        if fit.term in _TIMES and fit.errors is not None
    ]
    heading = (
        f"{title}: Moho at {details.moho_low_km:.1f}-{details.moho_high_km:.1f} km, "
        f"LAB at {lab.lab_low_km:.0f}-{lab.lab_high_km:.0f} km (90 %)"
    )
    figure = new_figure(f"{heading}\n{'; '.join(times)}".strip(), max(4.4, 1.0 + 1.8 * n_rows))
    widths = [1, 0.3, 1.6] if stored._prior.is_free else [1, 1.6]
    grid = figure.add_gridspec(n_rows, len(widths), width_ratios=widths)
    _draw_model(figure.add_subplot(grid[:, 0]), stored, lab)
    if stored._prior.is_free:
        _draw_interfaces(figure.add_subplot(grid[:, 1], sharey=figure.axes[0]), stored)
    panels = (figure.add_subplot(grid[row, -1]) for row in range(n_rows))
    if curves:
        _draw_curves(next(panels), curves)
    for gauss_a in gaussians:
        draw_p_fits(axes := next(panels), stored, gauss_a)
        axes.set_xlabel(TIME_LABELS["P"])
    if s_fits:
        draw_fits(axes := next(panels), s_fits, np.asarray(s_fits[0].axis_s))
        axes.set(xlabel=TIME_LABELS["S"], title="S")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=5)
    print_warning(figure, details.warning)
    return figure


def _draw_model(axes: Axes, stored: StoredInversion, lab: JointInversionRow) -> None:
    details, profile = stored.details, stored.profile
    depth_km = np.linspace(0, profile["depth_km"][-1], 900)
    slowest = max(profile["vs_low_km_s"].min(), 2.4) - 0.15
    edges = np.linspace(slowest, profile["vs_high_km_s"].max() + 0.15, 120)
    draw_density(axes, stored.layered(stored.posterior.samples), depth_km, edges)
    (best,) = vs_at(stored.best_model[None], depth_km)
    axes.plot(best, depth_km, color=POSITIVE, lw=0.8, label="best model and its fit")
    for name, style, width, label in (
        ("vs_mean_km_s", "-", 1.2, "posterior mean"),
        ("vs_low_km_s", "--", 0.6, "90 % interval"),
        ("vs_high_km_s", "--", 0.6, None),
    ):
        axes.plot(profile[name], profile["depth_km"], style, color=NEGATIVE, lw=width, label=label)
    for name, label, span_km in (
        ("moho", "Moho, 90 %", (details.moho_low_km, details.moho_high_km)),
        ("lab", "LAB, 90 %", (lab.lab_low_km, lab.lab_high_km)),
    ):
        axes.axhspan(*span_km, color=PICK_COLOURS[name], alpha=0.25, lw=0.6, label=label)
    axes.set(xlim=edges[[0, -1]], ylim=(depth_km[-1], 0), xlabel="Vs (km/s)")
    axes.set_ylabel("Depth below the station (km)")


def _draw_curves(axes: Axes, curves: Sequence[JointFitRow]) -> None:
    for fit in curves:
        assert fit.axis_s is not None, "a curve has periods"
        axes.errorbar(
            fit.axis_s,
            fit.observed,
            fit.errors,
            fmt=_MARKERS[fit.term],
            ms=2.5,
            color="k" if fit.wave == "Rayleigh" else "0.5",
            mfc="w" if fit.term == "group" else None,
            mew=0.6,
            lw=0.5,
            label=f"{fit.wave} {fit.term}",
        )
        axes.plot(fit.axis_s, fit.predicted, color=POSITIVE, lw=0.9)
    axes.set(xscale="log", xlabel="Period (s)", ylabel="Velocity (km/s)")
    # Some curves have errors larger than their values.
    shown = np.concatenate([values for fit in curves for values in (fit.observed, fit.predicted)])
    axes.set_ylim(shown.min() - 0.12, shown.max() + 0.12)
    low_s, high_s = axes.get_xlim()
    axes.set_xticks([t for t in (1, 2, 5, 10, 20, 30, 50, 100, 200, 500) if low_s <= t <= high_s])
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.legend(loc="best")
