"""Receiver functions and stacks as filled wiggles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rfdb.archive.receiver_functions import trace_of
from rfdb.earth.sphere import Line, unit_vector
from rfdb.numerics import Floats
from rfdb.plot.style import NEGATIVE, POSITIVE, gaussian_label, new_figure
from rfdb.receiver.traces import ReceiverFunction

COMPONENT_NAMES = {"R": "Radial", "T": "Transverse", "Q": "Q", "L": "L"}
TIME_LABELS = {"P": "Time after P (s)", "S": "Time before S (s)"}
_SLOWNESS_BIN_S_KM = 0.002
_MOST_WIGGLES = 150


def _sampled(rows: Sequence[Any], window_s: tuple[float, float]) -> tuple[Floats, Floats]:
    time_s = np.linspace(*window_s, 900)
    return time_s, np.array([trace_of(row).at(time_s) for row in rows])


def _typical_peak(traces: Floats) -> float:
    return float(np.median(np.abs(np.nan_to_num(traces)).max(axis=1))) or 1.0


def wiggles(
    axes: Axes, time_s: Floats, traces: Floats, offsets: Any, gain: float, upright: bool = False
) -> None:
    def points(along: Floats, across: Floats) -> Floats:
        return np.column_stack((across, along) if upright else (along, across))

    pairs = list(zip(offsets, gain * traces, strict=True))
    closed_s = np.concatenate([time_s[:1], time_s, time_s[-1:]])
    for part, colour in ((np.fmin, NEGATIVE), (np.fmax, POSITIVE)):
        lobes = [points(closed_s, offset + np.pad(part(trace, 0), 1)) for offset, trace in pairs]
        axes.add_collection(PolyCollection(lobes, facecolors=colour, linewidths=0, alpha=0.85))
    lines = [points(time_s, offset + trace) for offset, trace in pairs]
    axes.add_collection(LineCollection(lines, colors="0.1", linewidths=0.25))


def _amplitude_bar(axes: Axes, gain: float, peak: float, upright: bool = False) -> None:
    """A bar outside the frame that shows what an amplitude looks like."""
    size = float(f"{peak:.1g}")
    low = (axes.get_xlim() if upright else axes.get_ylim())[0]
    ends, edge = [low, low + size * gain], [1.025, 1.025]
    style: dict[str, Any] = {"color": "k", "lw": 1.2, "clip_on": False, "solid_capstyle": "butt"}
    if upright:
        where = axes.get_xaxis_transform()
        axes.plot(ends, edge, transform=where, **style)
        axes.text(ends[1], edge[0], f" {size:g}", transform=where, va="center", size=7)
    else:
        where = axes.get_yaxis_transform()
        axes.plot(edge, ends, transform=where, **style)
        axes.text(
            edge[0],
            ends[1],
            f" {size:g}",
            transform=where,
            ha="center",
            va="bottom",
            rotation=90,
            size=7,
        )


def components_of(rows: Sequence[Any]) -> list[str]:
    return [name for name in "RQLT" if any(row.component == name for row in rows)]


def gather_figure(title: str, rows: Sequence[Any], window_s: tuple[float, float]) -> Figure:
    """One station's receiver functions in order of back-azimuth, under their plain mean."""

    def ray(row: Any) -> tuple[float, float, str]:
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
    peak = _typical_peak(_sampled([r for r in rows if r.component == components[0]], window_s)[1])
    for (top, axes), component in zip(grid.T, components, strict=False):
        own = [row for row in rows if row.component == component]
        time_s, traces = _sampled(own, window_s)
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
        [key[0] for key in rays], np.arange(n_rays) + 1, "o", ms=2, color="0.15", clip_on=False
    )
    side.set(xlim=(0, 360), xticks=[0, 180, 360], xlabel="Back-azimuth (°)")
    side.set_xticks([90, 270], minor=True)
    side.grid(axis="x", which="both", lw=0.3)
    if n_rays <= _MOST_WIGGLES:
        _amplitude_bar(grid[1, -2], rise / peak, peak)
    else:
        place = grid[0, -1].inset_axes((0, 0.5, 1, 0.12))
        figure.colorbar(mesh, place, orientation="horizontal", label="Amplitude", extend="both")
    return figure


def bins_figure(title: str, rows: Sequence[Any], window_s: tuple[float, float]) -> Figure:
    """One station's bin stacks at their back-azimuths, under the station stack and its error."""
    components, moveout = components_of(rows), rows[0].moveout_slowness_s_km
    moved = f"moveout to {moveout:.4f} s/km" if moveout else "no moveout"
    figure = new_figure(f"{title}, {gaussian_label(rows[0].gauss_a, rows[0].phase)}, {moved}", 6.4)
    grid = figure.subplots(
        2, len(components), squeeze=False, sharex=True, sharey="row", height_ratios=[1, 5.5]
    )
    peak = _typical_peak(_sampled([r for r in rows if r.component == components[0]], window_s)[1])
    for (top, axes), component in zip(grid.T, components, strict=True):
        own = [row for row in rows if row.component == component]
        for row in own:
            time_s, (trace,) = _sampled([row], window_s)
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
                wiggles(axes, time_s, trace[None], [row.back_azimuth_deg], 20 / peak)
            else:
                axes.plot(time_s, row.back_azimuth_deg + trace * 20 / peak, color="0.55", lw=0.5)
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
    _amplitude_bar(grid[1, -1], 20 / peak, peak)
    return figure


def profile_figure(
    title: str, rows: Sequence[Any], places: Floats, window_s: tuple[float, float]
) -> Figure:
    """Station stacks side by side, in order along the array. `places` is (station, lat and lon)."""
    along_km: Floats = np.zeros(len(rows))
    if np.isfinite(places).all():
        along_km = Line.through(*places.T).project(unit_vector(*places.T))[0]
    rows = [rows[i] for i in np.argsort(along_km, kind="stable")]
    figure = new_figure(f"{title}, {gaussian_label(rows[0].gauss_a, rows[0].phase)}", 4.4)
    axes = figure.subplots()
    time_s, traces = _sampled(rows, window_s)
    peak, reach = _typical_peak(traces), float(np.clip(len(rows) / 25, 1.0, None))
    wiggles(axes, time_s, traces, range(len(rows)), reach / peak, upright=True)
    axes.set(
        xlim=(-reach, len(rows) - 1 + 1.5 * reach),
        ylim=window_s[::-1],
        ylabel=TIME_LABELS[rows[0].phase],
    )
    named = range(0, len(rows), -(-len(rows) // 45))
    axes.set_xticks(named, [rows[i].station for i in named], rotation=90, size=6.5)
    axes.set_xlabel("Stations in order along the array")
    _amplitude_bar(axes, reach / peak, peak, upright=True)
    return figure


def draw_by_slowness(
    axes: Axes, rfs: Sequence[ReceiverFunction], window_s: tuple[float, float]
) -> None:
    """Means of the traces in narrow bins of slowness."""
    time_s = np.linspace(*window_s, 900)
    traces = np.ma.masked_invalid([rf.at(time_s) for rf in rfs])
    slowness_s_km = np.array([rf.slowness_s_km for rf in rfs])
    bins = np.round(slowness_s_km / _SLOWNESS_BIN_S_KM)
    members = [bins == value for value in np.unique(bins)]
    means = np.array([traces[rows].mean(axis=0).filled(np.nan) for rows in members])
    gain = 2 * _SLOWNESS_BIN_S_KM / _typical_peak(means)
    wiggles(axes, time_s, means, [slowness_s_km[rows].mean() for rows in members], gain)
    axes.set(xlim=window_s, xlabel=TIME_LABELS[rfs[0].phase], ylabel="Slowness (s/km)")
