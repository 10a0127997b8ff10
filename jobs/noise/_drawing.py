"""The record section of correlations, a pair through time, and the picks of dispersion."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from rfdb._noise.faults import Span
from rfdb._noise.pairs import is_two_sided
from rfdb._noise.ridges import Analysis, lattice_s
from rfdb._scipy import fft
from rfdb.numerics import Floats
from rfdb.plot.style import NEGATIVE, POSITIVE, column, new_figure, print_warning
from rfdb.receiver.traces import Trace

from ._rows import CorrelationRow, MeasurementRow, ReferenceRow

_MOST_WIGGLES = 70
_COLOURS = {"phase": POSITIVE, "group": NEGATIVE}


def _filtered(trace: Trace, period_s: float | None) -> Floats:
    """Scaled to a peak of 1."""
    samples = trace.samples - trace.samples.mean()
    if period_s:
        n_fft = fft.next_fast_len(2 * len(samples), real=True)
        weights = np.exp(-6 * (fft.rfftfreq(n_fft, trace.dt_s) * period_s - 1) ** 2)
        samples = fft.irfft(fft.rfft(samples, n_fft) * weights, n_fft)[: len(samples)]
    return np.asarray(samples / (np.abs(samples).max() or 1))


def _lag_limits_s(rows: Sequence[CorrelationRow], period_s: float | None) -> tuple[float, float]:
    """Somewhat past the waves of the longest pair."""
    slowness_s_km = [
        abs(row.trace.time_s[np.abs(_filtered(row.trace, period_s)).argmax()]) / row.distance_km
        for row in rows
        if row.distance_km
    ]
    longest_km = max(row.distance_km or 0 for row in rows)
    waves_s = longest_km * max(2.2 * float(np.median(slowness_s_km or [np.inf])), 0.7)
    last_s = min(max(row.trace.end_s for row in rows), waves_s + 3 * (period_s or 0))
    return -last_s if any(is_two_sided(row.trace) for row in rows) else 0, last_s


def _lag_label(period_s: float | None) -> str:
    return "Lag (s)" + (f", filtered around {period_s:g} s" if period_s else "")


def draw_section(rows: Sequence[CorrelationRow], period_s: float | None, title: str) -> Figure:
    """Of many pairs, one is drawn for each step in distance."""
    distance_km = column(rows, "distance_km")
    step_km = distance_km.max() / _MOST_WIGGLES
    shown = list(rows)
    if len(rows) > _MOST_WIGGLES:
        _, firsts = np.unique(np.round(distance_km / step_km), return_index=True)
        shown = [rows[index] for index in firsts]
    figure = new_figure(title, 6.5)
    axes = figure.add_subplot()
    gain_km = max(1.3 * step_km, 0.5 * distance_km.max() / max(len(shown), 8))
    for row in shown:
        wiggle_km = (row.distance_km or 0) + gain_km * _filtered(row.trace, period_s)
        axes.plot(row.trace.time_s, wiggle_km, color="k", lw=0.4)
    axes.set(xlim=_lag_limits_s(shown, period_s), xlabel=_lag_label(period_s))
    axes.set(ylim=(0, distance_km.max() + 2 * gain_km), ylabel="Distance (km)")
    axes.set_title(f"{len(shown):,} of {len(rows):,} pairs, each scaled to its peak")
    print_warning(figure, next((row.warning for row in shown if row.warning), None))
    return figure


def draw_history(
    whole: CorrelationRow, spans: Sequence[Span], period_s: float | None, title: str
) -> Figure:
    figure = new_figure(title, 2.2 + 0.22 * len(spans))
    top, axes = figure.subplots(2, sharex=True, height_ratios=[4, len(spans) + 1])
    top.plot(whole.trace.time_s, _filtered(whole.trace, period_s), color=POSITIVE, lw=0.7)
    top.set(yticks=[0], yticklabels=["all days"], title=f"{whole.distance_km:.4g} km apart")
    for index, span in enumerate(spans):
        axes.plot(span.trace.time_s, index - 0.6 * _filtered(span.trace, period_s), "k", lw=0.5)
    days = [" to ".join(dict.fromkeys((span.first_day, span.last_day))) for span in spans]
    axes.set(yticks=range(len(spans)), yticklabels=days, ylim=(len(spans) - 0.2, -0.8))
    axes.set(xlim=_lag_limits_s([whole], period_s), xlabel=_lag_label(period_s))
    print_warning(figure, whole.warning)
    return figure


def _period_axis(axes: Axes, period_s: Floats) -> None:
    axes.set(xscale="log", xlim=(period_s.min() / 1.1, period_s.max() * 1.1), xlabel="Period (s)")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def _within(reference: Sequence[ReferenceRow], period_s: Floats) -> list[ReferenceRow]:
    shortest_s, longest_s = period_s.min() / 1.05, period_s.max() * 1.05
    return [row for row in reference if shortest_s <= row.period_s <= longest_s]


def draw_picks(
    correlation: CorrelationRow,
    rows: Sequence[MeasurementRow],
    reference: Sequence[ReferenceRow],
    title: str,
) -> Figure:
    """The envelopes behind the group velocities, and the other branches beside the phases."""
    distance_km, period_s = correlation.distance_km or 0.0, column(rows, "period_s")
    reference = _within(reference, period_s)
    figure = new_figure(title, 3.8)
    panels = dict(zip(("group", "phase"), figure.subplots(1, 2, sharey=True), strict=True))
    dense_s = lattice_s(period_s.min() / 1.15, period_s.max() * 1.15)
    analysis = Analysis(correlation.trace, distance_km, dense_s)
    envelopes = analysis.image / np.maximum(analysis.image.max(axis=1, keepdims=True), 1e-9)
    speed_km_s = distance_km / analysis.time_s
    style = {"cmap": "Greys", "vmin": 0, "vmax": 1.7, "rasterized": True, "shading": "gouraud"}
    panels["group"].pcolormesh(dense_s, speed_km_s, envelopes.T, **style)
    for name, axes in panels.items():
        own = [row for row in rows if row.type == name]
        own_s, km_s = column(own, "period_s"), column(own, "velocity_km_s")
        usual_km_s = column(reference, f"{name}_km_s")
        axes.plot(column(reference, "period_s"), usual_km_s, "k--", lw=0.7, label="reference")
        errors_km_s = column(own, "std_km_s")
        axes.errorbar(own_s, km_s, errors_km_s, fmt="o", ms=3, c=_COLOURS[name], label="accepted")
        if name == "phase":
            cycles = distance_km / (own_s * km_s) + np.array([[-1], [1], [-2], [2]])
            others_km_s = distance_km / (own_s * np.where(cycles > 0.1, cycles, np.nan))
            lines = axes.plot(own_s, others_km_s.T, color="0.7", lw=0.6)
            lines[0].set_label("other branches")
        rejected_s = own_s[np.isnan(km_s)]
        edge = axes.get_xaxis_transform()
        axes.plot(rejected_s, 0 * rejected_s + 0.02, "kx", ms=3, transform=edge, label="rejected")
        axes.set_title(f"{name.capitalize()} velocity, {distance_km:.4g} km")
        axes.legend(loc="upper left")
        _period_axis(axes, period_s)
    known_km_s = np.concatenate([column(rows, "velocity_km_s"), column(reference, "group_km_s")])
    low_km_s, high_km_s = speed_km_s[-1], speed_km_s[0]
    if np.isfinite(known_km_s).any():
        low_km_s, high_km_s = 0.7 * np.nanmin(known_km_s), 1.2 * np.nanmax(known_km_s)
    panels["group"].set(ylim=(low_km_s, high_km_s), ylabel="Velocity (km/s)")
    print_warning(figure, rows[0].warning)
    return figure


def draw_curves(
    rows: Sequence[MeasurementRow], reference: Sequence[ReferenceRow], title: str
) -> Figure:
    waves = sorted({row.wave for row in rows}, reverse=True)
    figure = new_figure(title, 3.6)
    panels = figure.subplots(1, len(waves), sharey=True, squeeze=False)[0]
    points = defaultdict(list)
    for row in rows:
        points[row.wave, row.type, row.names].append((row.period_s, row.velocity_km_s or np.nan))
    for wave, axes in zip(waves, panels, strict=True):
        own = [row for row in _within(reference, column(rows, "period_s")) if row.wave == wave]
        for name, colour in _COLOURS.items():
            curves = [np.array(line) for key, line in points.items() if key[:2] == (wave, name)]
            curves = [curve for curve in curves if np.isfinite(curve[:, 1]).any()]
            alpha = float(np.clip(4 / np.sqrt(len(curves) + 1), 0.05, 0.8))
            lines = LineCollection(curves, color=colour, lw=0.5, alpha=alpha)
            axes.add_collection(lines).set_rasterized(len(curves) > 500)
            axes.plot([], [], color=colour, label=f"{name}, {len(curves):,} pairs")
            label = "reference" if name == "group" else None
            usual_km_s = column(own, f"{name}_km_s")
            axes.plot(column(own, "period_s"), usual_km_s, "k--", lw=0.8, label=label)
        axes.set_title(f"{wave.capitalize()} waves")
        axes.legend(loc="upper left")
        _period_axis(axes, column(rows, "period_s"))
    panels[0].set_ylabel("Velocity (km/s)")
    return figure
