"""A station's response, and its receiver functions without the cover's reverberations."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfdb.inversion._moho.cover import Cover
from rfdb.numerics import Floats
from rfdb.plot._wiggles import draw_amplitude_bar, typical_peak
from rfdb.plot.style import new_figure, print_warning
from rfdb.plot.traces import COMPONENT_NAMES, TIME_LABELS, wiggles
from rfdb.receiver.traces import ReceiverFunction

from .._rows import GroupRow


def cover_words(cover: Cover) -> str:
    parts = [f"{cover.ice_km:.1f} km of ice"] * cover.has_ice
    if vs_km_s := cover.sediment_vs_km_s:
        parts.append(
            f"{cover.soft_km - cover.ice_km:.1f} km of sediment with Vs {vs_km_s:.1f} km/s"
        )
    return " on ".join(parts) or "no sediment"


def draw_groups(
    axes: Axes, rows: Sequence[GroupRow], traces: Sequence[Floats], window_s: tuple[float, float]
) -> float:
    """Each group's trace on a line of its own, labelled by slowness. Returns the gain."""
    peak = float(np.median([np.abs(trace).max() for trace in traces])) or 1.0
    gain = 0.9 / peak
    for place, (row, trace) in enumerate(zip(rows, traces, strict=True)):
        wiggles(axes, row.group.rf.time_s, trace[None], [place], gain)
    labels = [f"{row.slowness_s_km:.3f} ({row.n_traces})" for row in rows]
    axes.set_yticks(range(len(rows)), labels)
    axes.set(xlim=window_s, ylim=(-1.0, len(rows) + 0.35))
    axes.set_ylabel("Slowness in s/km (traces)")
    draw_amplitude_bar(axes, gain, peak)
    return gain


def response_figure(title: str, rows: Sequence[GroupRow], window_s: tuple[float, float]) -> Figure:
    origin = (
        "all its records at once" if rows[0].source == "records" else "stacked receiver functions"
    )
    figure = new_figure(f"{title}: response from {origin}", 1.5 + 0.75 * len(rows))
    axes = figure.subplots()
    gain = draw_groups(axes, rows, [row.samples for row in rows], window_s)
    for place, row in enumerate(rows):
        if row.standard_errors is not None:
            low, high = place + gain * (row.samples + np.outer([-2, 2], row.standard_errors))
            axes.fill_between(row.group.rf.time_s, low, high, color="0.8", lw=0, zorder=0)
    name = COMPONENT_NAMES[rows[0].component]
    axes.set(
        xlabel=TIME_LABELS["P"], title=f"{name}, a = {rows[0].gauss_a:g}; grey: two standard errors"
    )
    print_warning(figure, rows[0].warning)
    return figure


def dereverberated_figure(
    title: str,
    rfs: Sequence[ReceiverFunction],
    quiet: Sequence[ReceiverFunction],
    cover: Cover,
    window_s: tuple[float, float],
) -> Figure:
    """The traces as they are, beside the S wave that comes up into the cover."""
    height_in = float(np.clip(0.09 * len(rfs), 2.2, 7))
    figure = new_figure(f"{title}: {cover_words(cover)}", height_in + 1.7)
    grid = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=[0.8, height_in])
    time_s, rise = np.linspace(*window_s, 900), max(1.2, len(rfs) / 25)
    both = [np.array([rf.at(time_s) for rf in own]) for own in (rfs, quiet)]
    peak = typical_peak(both[0])
    headings = ("As recorded", "Dereverberated: S coming up into the cover")
    for (top, axes), traces, heading in zip(grid.T, both, headings, strict=True):
        wiggles(axes, time_s, traces, np.arange(len(traces)) + 1.0, rise / peak)
        axes.set(xlim=window_s, ylim=(1 - rise, len(rfs) + 1.5 * rise), xlabel=TIME_LABELS["P"])
        wiggles(top, time_s, np.ma.masked_invalid(traces).mean(axis=0).filled(np.nan)[None], [0], 1)
        top.set_title(heading)
        top.autoscale_view(scalex=False)
    grid[0, 0].set_ylabel("Mean")
    grid[1, 0].set_ylabel("Traces in order of back-azimuth")
    draw_amplitude_bar(grid[1, 1], rise / peak, peak)
    return figure
