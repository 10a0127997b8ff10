"""Both ML-κ surfaces, above the traces with the times that their maxima predict."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rfdb.plot.style import PICK_COLOURS, PICK_NAMES, estimate, new_figure, print_warning
from rfdb.plot.traces import draw_by_slowness
from rfdb.receiver.mlk import PHASE_NAMES, phase_times_s
from rfdb.receiver.traces import SReceiverFunction

from ...p_waves._drawing.hk import draw_second_maximum, draw_surface
from ...p_waves._rows import CrustRow, Surface


def mlk_figure(
    title: str,
    crust: CrustRow,
    surfaces: Sequence[Surface],
    vs_km_s: tuple[float, float],
    rfs: Sequence[SReceiverFunction],
) -> Figure:
    """`surfaces` and `vs_km_s` each hold the crust's value and then the mantle lid's."""
    figure = new_figure(
        f"{title}: {crust.n_traces} traces, Vs = {vs_km_s[0]:g} and {vs_km_s[1]:g} km/s", 6.0
    )
    panels = figure.subplot_mosaic("ml;tt", height_ratios=[1.1, 1])
    slowness_s_km = np.array([rf.slowness_s_km for rf in rfs])
    span = np.linspace(slowness_s_km.min() - 0.003, slowness_s_km.max() + 0.004, 30)
    found = {
        "moho": (crust.moho_km, crust.vp_vs, crust.moho_std_km, crust.vp_vs_std),
        "lab": (crust.lab_km, crust.lid_vp_vs, crust.lab_std_km, crust.lid_vp_vs_std),
    }
    times_s, top_km, below = np.zeros((3, len(span))), 0.0, panels["t"]
    for number, (name, (depth_km, vp_vs, depth_std_km, vp_vs_std)) in enumerate(found.items()):
        axes, letter = panels[name[0]], name[0].upper()
        best = None if depth_km is None or vp_vs is None else (depth_km, vp_vs)
        draw_surface(axes, surfaces[number], best, (depth_std_km, vp_vs_std))
        axes.set(
            xlabel=f"Depth of the {PICK_NAMES[name]} (km)",
            ylabel=f"Vp/Vs of the {('crust', 'lid')[number]}",
        )
        if best is None:
            axes.set_title("No LAB stands out")
            continue
        depth_km, vp_vs = best
        axes.set_title(
            f"{letter} = {estimate(depth_km, depth_std_km, 1)} km, "
            f"κ{number + 1} = {estimate(vp_vs, vp_vs_std, 3)}"
        )
        times_s = times_s + phase_times_s(depth_km - top_km, vs_km_s[number], vp_vs, span)
        top_km = depth_km
        for phase, time_s in zip(PHASE_NAMES, times_s, strict=True):
            style: dict[str, Any] = {"color": PICK_COLOURS[name]}
            label = PICK_NAMES[name] if phase == "Sp" else ""
            below.plot(time_s, span, "--", lw=0.9, label=label, **style)
            where = below.get_xaxis_transform()
            height = 1.015 + 0.06 * number
            last_s = time_s[np.isfinite(time_s)][-1]
            below.text(last_s, height, phase, ha="center", transform=where, size=7, **style)
    draw_second_maximum(panels["m"], crust)
    draw_by_slowness(below, rfs, (float(np.nanmin(times_s)) - 8, float(np.nanmax(times_s)) + 8))
    below.set_ylim(span[0], span[-1])
    figure.legend(*below.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    print_warning(figure, crust.warning)
    return figure
