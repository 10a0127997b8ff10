"""A station's S receiver functions in order of RMSE, with their stacks and picks."""

import numpy as np
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rfdb.archive.receiver_functions import trace_of
from rfdb.plot.style import PICK_COLOURS, PICK_NAMES, estimate, new_figure, print_warning
from rfdb.plot.traces import TIME_LABELS, wiggles
from rfdb.receiver.ranking import Ranking

from .._rows import StackPicksRow, StackRow

_FRACTIONS = (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0)


def ranks_figure(
    title: str,
    ranking: Ranking,
    stack: StackRow,
    picks: StackPicksRow,
    window_s: tuple[float, float],
) -> Figure:
    n_traces = len(ranking.order)
    alike = "" if picks.consistency is None else f", consistency {picks.consistency:.2f}"
    figure = new_figure(f"{title}: the best {stack.n_traces} of {n_traces} traces{alike}", 6.0)
    panels = figure.subplot_mosaic("ref;sss", width_ratios=[2.6, 0.8, 2.2], height_ratios=[2.5, 1])
    axes, errors, fractions = panels["r"], panels["e"], panels["f"]
    shown = (ranking.time_s >= window_s[0]) & (ranking.time_s <= window_s[1])
    peak = float(np.abs(stack.samples[trace_of(stack).time_s >= 0]).max()) or 1.0
    ranks = np.arange(n_traces) + 1
    image = axes.pcolormesh(
        ranking.time_s,
        ranks,
        ranking.samples[ranking.order],
        cmap=cm.vik,
        vmin=-2 * peak,
        vmax=2 * peak,
        rasterized=True,
    )
    label = (
        "Amplitude; grey: post-critical"
        if np.isnan(ranking.samples[:, shown]).any()
        else "Amplitude"
    )
    figure.colorbar(image, ax=axes, label=label, extend="both", location="top", pad=0.02)
    axes.set(xlim=window_s, ylim=(n_traces + 0.5, 0.5), xlabel=TIME_LABELS["S"], facecolor="0.6")
    axes.set_ylabel("Traces in order of RMSE")
    axes.yaxis.set_major_locator(MaxNLocator(8, integer=True))
    errors.sharey(axes)
    errors.plot(ranking.rmse[ranking.order], ranks, "k", lw=0.9)
    errors.set(xlabel="RMSE", xlim=(0, None))
    errors.tick_params(labelleft=False)
    for panel in (axes, errors):
        panel.axhline(stack.n_traces + 0.5, color="k", ls="--", lw=0.7)

    names = []
    for offset, fraction in enumerate(_FRACTIONS):
        own = ranking.mean(ranking.best(fraction))
        wiggles(fractions, own.mean.time_s, own.mean.samples[None], [-offset], 0.7 / peak)
        names.append(f"{100 * fraction:g} % ({own.n_traces})")
    fractions.set_yticks(-np.arange(len(names)), names)
    fractions.yaxis.tick_right()
    fractions.set(xlim=window_s, ylim=(-len(names), 1), xlabel=TIME_LABELS["S"])
    fractions.set_title("Stacks of the best")
    _draw_stack(panels["s"], stack, picks)
    panels["s"].set(xlim=window_s, ylim=(-1.1 * peak, 1.35 * peak))
    print_warning(figure, picks.warning)
    return figure


def _draw_stack(axes: Axes, stack: StackRow, picks: StackPicksRow) -> None:
    time_s = trace_of(stack).time_s
    if stack.standard_errors is not None:
        ends = stack.samples + 2 * np.outer([-1, 1], stack.standard_errors)
        axes.fill_between(time_s, *ends, color="0.82", lw=0, label="± 2σ")
    axes.axhline(0, color="0.5", lw=0.4)
    axes.plot(time_s, stack.samples, "k", lw=1, label="stack")
    modelled = picks.side_lobes[: len(time_s)]
    axes.plot(time_s, modelled, "--", color="0.35", lw=0.8, label="modelled crust alone")
    for name, colour in PICK_COLOURS.items():
        if (depth_km := getattr(picks, f"{name}_km")) is not None:
            label = (
                f"{PICK_NAMES[name]} {estimate(depth_km, getattr(picks, f'{name}_std_km'), 1)} km"
            )
            axes.axvline(getattr(picks, f"{name}_time_s"), color=colour, lw=1, label=label)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.32), ncols=3)
    moveout = f"moveout to {stack.moveout_slowness_s_km:.4f} s/km"
    axes.set(xlabel=f"{TIME_LABELS['S']}, {moveout}", ylabel="Amplitude")
