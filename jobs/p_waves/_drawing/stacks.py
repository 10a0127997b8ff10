"""Stacks by back-azimuth at one station, and station stacks along the array."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from rfdb.archive.receiver_functions import trace_of
from rfdb.earth.sphere import Line, unit_vector
from rfdb.numerics import Floats
from rfdb.plot._wiggles import draw_amplitude_bar, sampled_traces, typical_peak
from rfdb.plot.style import gaussian_label, new_figure
from rfdb.plot.traces import COMPONENT_NAMES, TIME_LABELS, components_of, wiggles

from .._rows import StackRow


def bins_figure(title: str, rows: Sequence[StackRow], window_s: tuple[float, float]) -> Figure:
    """One station's bin stacks at their back-azimuths, under the station stack and its error."""
    components, moveout = components_of(rows), rows[0].moveout_slowness_s_km
    moved = f"moveout to {moveout:.4f} s/km" if moveout else "no moveout"
    figure = new_figure(f"{title}, {gaussian_label(rows[0].gauss_a, rows[0].phase)}, {moved}", 6.4)
    grid = figure.subplots(
        2, len(components), squeeze=False, sharex=True, sharey="row", height_ratios=[1, 5.5]
    )
    peak = typical_peak(
        sampled_traces([r for r in rows if r.component == components[0]], window_s)[1]
    )
    for (top, axes), component in zip(grid.T, components, strict=True):
        own = [row for row in rows if row.component == component]
        time_s, traces = sampled_traces(own, window_s)
        stacked, back_azimuths_deg = [], []
        for row, trace in zip(own, traces, strict=True):
            if row.back_azimuth_deg is None:
                wiggles(top, time_s, trace[None], [0], 1)
                if row.standard_errors is not None:
                    error = 2 * np.interp(time_s, trace_of(row).time_s, row.standard_errors)
                    top.fill_between(
                        time_s, trace - error, trace + error, color="0.8", lw=0, zorder=0
                    )
                top.set_title(f"{COMPONENT_NAMES[component]} ({row.n_traces} traces)")
                top.autoscale_view(scalex=False)
            elif row.in_station_stack:
                stacked.append(trace)
                back_azimuths_deg.append(row.back_azimuth_deg)
            else:
                axes.plot(time_s, row.back_azimuth_deg + trace * 20 / peak, color="0.55", lw=0.5)
        wiggles(axes, time_s, np.array(stacked), back_azimuths_deg, 20 / peak)
        axes.set(
            xlim=window_s,
            ylim=(-15, 390),
            yticks=range(0, 361, 45),
            xlabel=TIME_LABELS[rows[0].phase],
        )
    grid[0, 0].set_ylabel("Stack ± 2σ")
    dropped = (
        "" if all(row.in_station_stack for row in rows) else "; grey bins are not in the stack"
    )
    grid[1, 0].set_ylabel(f"Back-azimuth (°){dropped}")
    draw_amplitude_bar(grid[1, -1], 20 / peak, peak)
    return figure


def profile_figure(
    title: str, rows: Sequence[StackRow], places: Floats, window_s: tuple[float, float]
) -> Figure:
    """Station stacks side by side, in order along the array. `places` is (station, lat and lon)."""
    along_km: Floats = np.zeros(len(rows))
    if np.isfinite(places).all():
        along_km = Line.through(*places.T).project(unit_vector(*places.T))[0]
    rows = [rows[i] for i in np.argsort(along_km, kind="stable")]
    figure = new_figure(f"{title}, {gaussian_label(rows[0].gauss_a, rows[0].phase)}", 4.4)
    axes = figure.subplots()
    time_s, traces = sampled_traces(rows, window_s)
    peak, reach = typical_peak(traces), float(np.clip(len(rows) / 25, 1.0, None))
    wiggles(axes, time_s, traces, range(len(rows)), reach / peak, upright=True)
    axes.set(
        xlim=(-reach, len(rows) - 1 + 1.5 * reach),
        ylim=window_s[::-1],
        ylabel=TIME_LABELS[rows[0].phase],
    )
    named = range(0, len(rows), -(-len(rows) // 45))
    axes.set_xticks(named, [rows[i].station for i in named], rotation=90, size=6.5)
    axes.set_xlabel("Stations in order along the array")
    draw_amplitude_bar(axes, reach / peak, peak, upright=True)
    return figure
