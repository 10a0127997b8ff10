"""One station's receiver functions, in order of back-azimuth."""

from collections.abc import Sequence

import numpy as np
from cmcrameri import cm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rfdb.plot._wiggles import draw_amplitude_bar, sampled_traces, typical_peak
from rfdb.plot.style import gaussian_label, new_figure
from rfdb.plot.traces import COMPONENT_NAMES, TIME_LABELS, components_of, wiggles

from .._rows import ReceiverFunctionRow

_MOST_WIGGLES = 150


def gather_figure(
    title: str, rows: Sequence[ReceiverFunctionRow], window_s: tuple[float, float]
) -> Figure:
    """One station's receiver functions in order of back-azimuth, under their plain mean."""

    def ray(row: ReceiverFunctionRow) -> tuple[float, float, str]:
        return row.back_azimuth_deg, row.slowness_s_km, row.source

    rays = {key: index for index, key in enumerate(sorted({ray(row) for row in rows}))}
    components, n_rays = components_of(rows), len(rays)
    height_in = float(np.clip(0.09 * n_rays, 2.2, 7))
    figure = new_figure(
        f"{title}, {gaussian_label(rows[0].gauss_a, rows[0].phase)}", height_in + 1.7
    )
    grid = figure.subplots(
        2,
        len(components) + 1,
        squeeze=False,
        sharex="col",
        sharey="row",
        height_ratios=[0.8, height_in],
        width_ratios=[4] * len(components) + [1.3],
    )
    rise = max(1.2, n_rays / (25 if rows[0].phase == "P" else 150))
    peak = typical_peak(
        sampled_traces([r for r in rows if r.component == components[0]], window_s)[1]
    )
    for (top, axes), component in zip(grid.T, components, strict=False):
        own = [row for row in rows if row.component == component]
        time_s, traces = sampled_traces(own, window_s)
        places = np.array([rays[ray(row)] for row in own])
        if n_rays <= _MOST_WIGGLES:
            wiggles(axes, time_s, traces, places + 1, rise / peak)
            axes.set_ylim(1 - rise, n_rays + 1.5 * rise)
        else:
            image = np.full((n_rays, len(time_s)), np.nan)
            image[places] = traces
            mesh = axes.pcolormesh(time_s, np.arange(n_rays) + 1, image, rasterized=True)
            mesh.set(cmap=cm.vik, clim=(-peak, peak))
        axes.set(xlim=window_s, xlabel=TIME_LABELS[rows[0].phase])
        wiggles(top, time_s, np.ma.masked_invalid(traces).mean(axis=0).filled(np.nan)[None], [0], 1)
        top.set_title(f"{COMPONENT_NAMES[component]} ({len(own)} traces)")
        top.autoscale_view(scalex=False)
    grid[0, 0].set_ylabel("Mean")
    grid[1, 0].set_ylabel("Traces in order of back-azimuth")
    ticks = MaxNLocator(integer=True, steps=[1, 2, 5, 10]).tick_values(0, n_rays)
    grid[1, 0].set_yticks([tick for tick in ticks if 1 <= tick <= n_rays])
    grid[0, -1].set_axis_off()
    side = grid[1, -1]
    side.plot(
        [angle_deg for angle_deg, _, _ in rays],
        np.arange(n_rays) + 1,
        "o",
        ms=2,
        color="0.15",
        clip_on=False,
    )
    side.set(xlim=(0, 360), xticks=[0, 180, 360], xlabel="Back-azimuth (°)")
    side.set_xticks([90, 270], minor=True)
    side.grid(axis="x", which="both", lw=0.3)
    if n_rays <= _MOST_WIGGLES:
        draw_amplitude_bar(grid[1, -2], rise / peak, peak)
    else:
        place = grid[0, -1].inset_axes((0, 0.5, 1, 0.12))
        figure.colorbar(mesh, place, orientation="horizontal", label="Amplitude", extend="both")
    return figure
