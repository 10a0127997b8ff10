"""The search for the incidence angle and source window of one S receiver function."""

from typing import Any

import numpy as np
from cmcrameri import cm
from matplotlib.figure import Figure

from rfdb.plot.style import new_figure, print_warning
from rfdb.plot.traces import TIME_LABELS, wiggles
from rfdb.receiver.srf import GridSearch
from rfdb.receiver.traces import SReceiverFunction


def grid_figure(title: str, grid: GridSearch, rf: SReceiverFunction, warning: str | None) -> Figure:
    angle_deg, window_s, likeness = grid.choice
    figure = new_figure(
        f"{title}: incidence {angle_deg:g}°, window {window_s:g} s, correlation {likeness:.2f}", 5.0
    )
    panels = figure.subplot_mosaic("gc;tt", width_ratios=[2.6, 1], height_ratios=[2.4, 1])
    axes, side, below = panels["g"], panels["c"], panels["t"]
    limit = float(np.quantile(np.abs(grid.direct), 0.8)) or 1.0
    image = axes.pcolormesh(
        grid.angles_deg, grid.window_lengths_s, grid.direct, cmap=cm.vik, vmin=-limit, vmax=limit
    )
    figure.colorbar(image, ax=axes, label="L at time zero", extend="both", pad=0.02)
    dots: dict[str, Any] = {"marker": "o", "ms": 3, "color": "k", "mfc": "w", "mew": 0.6}
    star: dict[str, Any] = {"marker": "*", "ms": 10, "mfc": "#f0c800", "mec": "k", "mew": 0.5}
    axes.plot(grid.best_angles_deg, grid.window_lengths_s, ls="", label="least |L(0)|", **dots)
    axes.plot(angle_deg, window_s, ls="", label="chosen", **star)
    axes.set(xlabel="Angle of incidence (°)", ylabel="Length of the source window (s)")
    axes.legend(loc="upper right", frameon=True, framealpha=0.85, edgecolor="none")
    side.sharey(axes)
    side.plot(grid.correlations, grid.window_lengths_s, lw=0.6, **dots)
    side.plot(likeness, window_s, **star)
    side.set(xlabel="Correlation with the reference", xlim=(min(grid.correlations.min(), 0), 1.08))
    side.tick_params(labelleft=False)
    wiggles(below, rf.time_s, rf.samples[None], [0], 1)
    below.autoscale_view()
    below.set(xlim=(rf.start_s, rf.end_s), xlabel=TIME_LABELS["S"], ylabel="L, no moveout")
    print_warning(figure, warning)
    return figure
