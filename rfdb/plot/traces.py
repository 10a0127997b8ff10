"""Drawing traces as filled wiggles."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from rfdb.archive._protocols import HasComponent
from rfdb.numerics import Floats
from rfdb.plot._wiggles import typical_peak
from rfdb.plot.style import NEGATIVE, POSITIVE
from rfdb.receiver.traces import ReceiverFunction

COMPONENT_NAMES = {"R": "Radial", "T": "Transverse", "Q": "Q", "L": "L"}
TIME_LABELS = {"P": "Time after P (s)", "S": "Time before S (s)"}
_SLOWNESS_BIN_S_KM = 0.002


def wiggles(
    axes: Axes,
    time_s: Floats,
    traces: Floats,
    offsets: Iterable[float],
    gain: float,
    upright: bool = False,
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


def components_of(rows: Sequence[HasComponent]) -> list[str]:
    return [name for name in "RQLT" if any(row.component == name for row in rows)]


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
    gain = 2 * _SLOWNESS_BIN_S_KM / typical_peak(means)
    wiggles(axes, time_s, means, [slowness_s_km[rows].mean() for rows in members], gain)
    axes.set(xlim=window_s, xlabel=TIME_LABELS[rfs[0].phase], ylabel="Slowness (s/km)")
