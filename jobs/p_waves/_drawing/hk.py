"""The H-κ surface, beside the traces with the times that its maximum predicts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfdb.numerics import Floats
from rfdb.plot.style import estimate, gaussian_label, new_figure, print_warning
from rfdb.plot.traces import draw_by_slowness
from rfdb.receiver.hk import moho_phase_times_s
from rfdb.receiver.traces import ReceiverFunction

from .._rows import CrustRow, Surface

_MARKS: dict[str, Any] = {"mfc": "w", "mec": "k", "mew": 0.6, "ls": "", "clip_on": False}


def draw_surface(
    axes: Axes,
    surface: Surface,
    best: tuple[float, float] | None,
    errors: tuple[float | None, float | None],
) -> None:
    grid = (surface.thickness_km, surface.vp_vs, surface.amplitude / surface.amplitude.max())
    # An image, because a legend that looks for a free corner would visit each cell of a mesh.
    edges = _cell_edges(surface.thickness_km), _cell_edges(surface.vp_vs)
    image = axes.pcolorfast(*edges, grid[2], cmap=cm.vik, vmin=-1, vmax=1)
    axes.contour(*grid, levels=[0.9], colors="w", linewidths=0.6)
    axes.figure.colorbar(image, ax=axes, label="Stack over its maximum (contour: 0.9)", pad=0.02)
    if best:
        axes.plot(*best, "o", ms=4, label="maximum", zorder=4, **_MARKS)
        depth_std_km, vp_vs_std = errors
        if depth_std_km is not None:
            axes.errorbar(*best, xerr=depth_std_km, yerr=vp_vs_std, color="k", lw=0.7, capsize=2)
    axes.set(xlim=surface.thickness_km[[0, -1]], ylim=surface.vp_vs[[0, -1]])


def _cell_edges(centres: Floats) -> Floats:
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[:-1] + padded[1:]) / 2


def draw_second_maximum(axes: Axes, crust: CrustRow) -> None:
    if crust.second_moho_km is not None and crust.second_vp_vs is not None:
        label = f"second ({crust.second_height:.2f})"
        axes.plot(crust.second_moho_km, crust.second_vp_vs, "D", ms=3.5, label=label, **_MARKS)
    axes.legend(loc="best", frameon=True, framealpha=0.85, edgecolor="none", handletextpad=0.1)


def hk_figure(
    title: str, crust: CrustRow, surface: Surface, rfs: Sequence[ReceiverFunction]
) -> Figure:
    """`rfs` are the traces that were stacked."""
    figure = new_figure(
        f"{title}: {crust.n_traces} traces, {gaussian_label(crust.gauss_a)}, "
        f"Vp = {crust.vp_km_s:g} km/s",
        3.7,
    )
    axes, side = figure.subplots(1, 2, width_ratios=[1.25, 1])
    draw_surface(axes, surface, (crust.moho_km, crust.vp_vs), (crust.moho_std_km, crust.vp_vs_std))
    draw_second_maximum(axes, crust)
    axes.set(
        xlabel="Crustal thickness H (km)",
        ylabel="Vp/Vs κ",
        title=f"H = {estimate(crust.moho_km, crust.moho_std_km, 1)} km, "
        f"κ = {estimate(crust.vp_vs, crust.vp_vs_std, 3)}",
    )

    slowness_s_km = np.array([rf.slowness_s_km for rf in rfs])
    span = np.linspace(slowness_s_km.min() - 0.003, slowness_s_km.max() + 0.005, 20)
    times_s = moho_phase_times_s(crust.moho_km, crust.vp_km_s, crust.vp_vs, span)
    draw_by_slowness(side, rfs, (-2.0, 1.3 * float(np.nanmax(times_s[2]))))
    for name, time_s in zip(("Ps", "PpPs", "PpSs"), times_s, strict=True):
        side.plot(time_s, span, "k--", lw=0.6)
        side.text(time_s[-1], 1.01, name, ha="center", transform=side.get_xaxis_transform())
    side.set_ylim(span[0], span[-1])
    print_warning(figure, crust.warning)
    return figure
