"""Sampling and scaling traces for wiggle plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rfdb.archive._protocols import TraceRow
from rfdb.archive.receiver_functions import trace_of
from rfdb.numerics import Floats


def sampled_traces(
    rows: Sequence[TraceRow], window_s: tuple[float, float]
) -> tuple[Floats, Floats]:
    time_s = np.linspace(*window_s, 900)
    return time_s, np.array([trace_of(row).at(time_s) for row in rows])


def typical_peak(traces: Floats) -> float:
    return float(np.median(np.abs(np.nan_to_num(traces)).max(axis=1))) or 1.0


def draw_amplitude_bar(axes: Axes, gain: float, peak: float, upright: bool = False) -> None:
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
