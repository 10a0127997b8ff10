"""A sensor's azimuth through time: single P-wave estimates, the epochs, and the metadata."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from rfdb.archive._columns import floats
from rfdb.earth.axes import turn_deg
from rfdb.numerics import Floats
from rfdb.plot.style import POSITIVE, new_figure, print_warning

from .._rows import OrientationRow, PolarisationRow

_LEAST_REACH_DEG = 30.0


def orientation_figure(
    title: str, epochs: Sequence[OrientationRow], records: Sequence[PolarisationRow]
) -> Figure:
    """A panel for each sensor, from one station's `orientations` and `polarisations`."""
    sensors = defaultdict(list)
    for epoch in epochs:
        sensors[epoch.location, epoch.channel1].append(epoch)
    figure = new_figure(title, 0.9 + 2.4 * len(sensors))
    panels = figure.subplots(len(sensors), 1, sharex=True, squeeze=False).ravel()
    for axes, (sensor, own) in zip(panels, sensors.items(), strict=True):
        dots = _draw_sensor(axes, own, [r for r in records if (r.location, r.channel1) == sensor])
        axes.set_ylabel(f"Azimuth of {'.'.join(filter(None, sensor))} (°)")
    locator = AutoDateLocator()
    panels[-1].xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    figure.colorbar(dots, ax=panels, label="Back-azimuth (°)", ticks=range(0, 361, 90), pad=0.015)
    keys = [
        Line2D([], [], marker="o", ms=4, ls="", mfc="0.7", mec="k", mew=0.3, label="one P wave"),
        Line2D([], [], color=POSITIVE, lw=1.2, label="found, ± 2σ"),
    ]
    if any(epoch.metadata_azimuth1_deg is not None for epoch in epochs):
        keys.append(Line2D([], [], color="k", ls="--", lw=0.8, label="metadata"))
    figure.legend(handles=keys, loc="outside lower center", ncols=3)
    print_warning(figure, "; ".join({e.warning: None for e in epochs if e.warning}))
    return figure


def _draw_sensor(
    axes: Axes, epochs: Sequence[OrientationRow], records: Sequence[PolarisationRow]
) -> PathCollection:
    found_deg = floats(row.azimuth1_deg for row in epochs)
    centre_deg = float(np.angle(np.exp(1j * np.radians(found_deg)).sum(), deg=True))

    def shown(azimuth_deg: Floats | float) -> Floats:
        return np.asarray(centre_deg + turn_deg(azimuth_deg - centre_deg))

    days = date2num([record.onset for record in records])
    spans = np.array([date2num([epoch.first_onset, epoch.last_onset]) for epoch in epochs])
    # A record is read with the handedness of the epoch that is nearest in time.
    nearest = np.maximum(spans[:, :1] - days, days - spans[:, 1:]).argmin(axis=0)
    hands = np.sign(turn_deg(floats(row.azimuth2_deg for row in epochs) - found_deg))[nearest]
    back_azimuth_deg = floats(row.back_azimuth_deg for row in records)
    single_deg = shown(back_azimuth_deg + 180 - hands * floats(row.motion_deg for row in records))
    for epoch, span, level in zip(epochs, spans, shown(found_deg), strict=True):
        low, high = level - 2 * epoch.std_deg, level + 2 * epoch.std_deg
        axes.fill_between(span, low, high, color=POSITIVE, alpha=0.2, lw=0)
        label = f"{epoch.azimuth1_deg:.0f} ± {epoch.std_deg:.0f}°: {epoch.finding}"
        axes.plot(span, [level] * 2, color=POSITIVE, lw=1.2)
        axes.plot([], [], " ", label=f"From {epoch.first_onset:%Y-%m-%d}, {label}")
        if epoch.metadata_azimuth1_deg is not None:
            axes.plot(span, [shown(epoch.metadata_azimuth1_deg)] * 2, "k--", lw=0.8)
    dots = axes.scatter(
        days, single_deg, 16, back_azimuth_deg, cmap=cm.romaO, edgecolors="k", lw=0.3, zorder=3
    )
    dots.set_clim(0, 360)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, centre_deg - _LEAST_REACH_DEG), max(high, centre_deg + _LEAST_REACH_DEG))
    axes.yaxis.set_major_locator(MaxNLocator(8, steps=[1, 1.5, 3, 4.5, 9, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value % 360:g}"))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), handlelength=0, handletextpad=0)
    return dots
