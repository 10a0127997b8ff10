"""The evidence for one station's Moho, on one page."""

import textwrap
from dataclasses import replace

import numpy as np
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfdb.inversion._moho.continuation import DEPTH, THICKNESS, VP_VS, VS
from rfdb.inversion._moho.estimate import depth_density
from rfdb.inversion._moho.surface import MOHO_KM, VP_VS_NODES, posterior_of
from rfdb.numerics import Floats
from rfdb.plot.style import PICK_COLOURS, new_figure
from rfdb.plot.traces import COMPONENT_NAMES, TIME_LABELS
from rfdb.receiver.hk import moho_phase_times_s

from .._stored import StoredMoho
from .traces import cover_words, draw_groups

_MOHO, _MODEL = PICK_COLOURS["moho"], "#e69f00"
_PHASES = ("Ps", "PpPs", "PpSs+PsPs")
_DEPTH_LABEL = "Moho depth below the station (km)"


def evidence_figure(title: str, stored: StoredMoho) -> Figure:
    row, groups, cover = stored.row, stored.groups, stored.evidence.cover
    verdict = "no Moho"
    if row.moho_km is not None:
        interval = f"{row.moho_low_km:.1f} to {row.moho_high_km:.1f}"
        verdict = f"Moho at {row.moho_km:.1f} km ({interval}), Vp/Vs {row.vp_vs:.2f}"
    reason = textwrap.fill(f"Grade {row.grade}: {row.reason}.", 100)
    figure = new_figure(f"{title}: {verdict}\n{reason}", 7.8)
    (upper,), (lower,) = figure.subfigures(2, 1, squeeze=False, height_ratios=[2.1, 1])
    fitted, quiet = upper.subplots(2, 1, sharex=True)
    surface, density, layers = lower.subplots(1, 3, width_ratios=[1.25, 1.25, 0.7])

    times_s = _phase_times_s(stored)
    end_s = min(max(30.0, times_s.max() + 5), max(own.group.rf.end_s for own in groups))
    gain = draw_groups(fitted, groups, [own.samples for own in groups], (-4, end_s))
    for place, (own, modelled) in enumerate(zip(groups, stored.modelled, strict=True)):
        fitted.plot(own.group.rf.time_s, place + gain * modelled, color=_MODEL, lw=0.9)
    name = COMPONENT_NAMES[groups[0].component]
    fitted.set_title(f"{name} response, and in orange the best model of this station alone")
    traces = [cover.dereverberated(own.group.rf, own.gauss_a) for own in groups]
    gain = draw_groups(quiet, groups, traces, (-4, end_s))
    for place, (own, modelled) in enumerate(zip(groups, stored.modelled, strict=True)):
        rf = replace(own.group.rf, samples=np.nan_to_num(modelled))
        upgoing = np.where(np.isnan(modelled), np.nan, cover.dereverberated(rf, own.gauss_a))
        quiet.plot(rf.time_s, place + gain * upgoing, color=_MODEL, lw=0.9)
    whose = "the best model" if row.moho_km is None else "the Moho"
    quiet.set(
        xlabel=TIME_LABELS["P"], title=f"S coming up into the cover, and the times for {whose}"
    )
    for phase, own_s in zip(_PHASES, times_s, strict=True):
        quiet.plot(own_s, range(len(groups)), "|", ms=20, mew=1, color=_MOHO)
        quiet.annotate(
            phase,
            (own_s[-1], len(groups) + 0.05),
            color=_MOHO,
            size=7,
            ha="center",
        )

    _draw_surface(surface, stored)
    _draw_densities(density, stored)
    _draw_cover(layers, stored)
    return figure


def _phase_times_s(stored: StoredMoho) -> Floats:
    """Of the three phases in each group: for the answer, or else for the station's best model."""
    row, cover = stored.row, stored.evidence.cover
    crust_km, vp_vs = stored.evidence.interfaces[0, [DEPTH, VP_VS]]
    if row.moho_km is not None and row.vp_vs is not None:
        crust_km, vp_vs = row.moho_km - cover.thickness_km, row.vp_vs
    slowness_s_km = np.array([own.slowness_s_km for own in stored.groups])
    p_s, s_s = np.transpose([cover.vertical_times_s(p) for p in slowness_s_km])
    in_crust_s = np.array(moho_phase_times_s(crust_km, row.vp_km_s, vp_vs, slowness_s_km))
    return np.asarray(in_crust_s + np.array([s_s - p_s, s_s + p_s, 2 * s_s]))


def _draw_surface(axes: Axes, stored: StoredMoho) -> None:
    posterior = posterior_of(stored.evidence.likelihood)
    log_ratio = np.log10(posterior / posterior.max() + 1e-30)
    mesh = axes.pcolormesh(
        MOHO_KM, VP_VS_NODES, log_ratio, cmap=cm.oslo_r, vmin=-3, vmax=0, rasterized=True
    )
    axes.figure.colorbar(
        mesh, ax=axes, label="log₁₀ of relative probability", ticks=[-3, -2, -1, 0], pad=0.02
    )
    if stored.row.moho_km is not None and stored.row.vp_vs is not None:
        axes.plot(stored.row.moho_km, stored.row.vp_vs, "o", ms=7, mfc="none", mec=_MOHO, mew=1.2)
    axes.set(
        xlabel=_DEPTH_LABEL, ylabel="Vp/Vs", title=f"Alone, for Vp {stored.vp.assumed_km_s:g} km/s"
    )


def _draw_densities(axes: Axes, stored: StoredMoho) -> None:
    row, evidence = stored.row, stored.evidence
    blur = evidence.cover.thickness_km, stored.vp
    alone = posterior_of(evidence.likelihood).sum(axis=0)
    axes.plot(*depth_density(alone, *blur), color="k", lw=0.9, label="alone")
    if row.n_neighbours:
        label = f"with {row.n_neighbours} near"
        axes.plot(
            *depth_density(stored.depth_probabilities, *blur), color=_MOHO, lw=1.2, label=label
        )
    if row.moho_low_km is not None and row.moho_high_km is not None:
        axes.axvspan(row.moho_low_km, row.moho_high_km, color=_MOHO, alpha=0.15, lw=0, label="90 %")
    axes.set(xlim=MOHO_KM[[0, -1]], xlabel=_DEPTH_LABEL, ylabel="Probability per km")
    axes.set_title(f"For Vp {row.vp_km_s:.2f} ± {row.vp_std_km_s:.2f} km/s")
    axes.set_ylim(bottom=0)
    axes.legend(handlelength=1.2)


def _draw_cover(axes: Axes, stored: StoredMoho) -> None:
    cover = stored.evidence.cover
    edges_km = np.append(0.0, np.cumsum(cover.layers[:, THICKNESS]))
    edges_km[-1] = max(1.4 * cover.thickness_km, 1.0)
    axes.stairs(cover.layers[:, VS], edges_km, orientation="horizontal", baseline=None, color="k")
    axes.set(xlim=(0, 4.2), ylim=(edges_km[-1], 0), xlabel="Vs (km/s)", ylabel="Depth (km)")
    axes.set_title(textwrap.fill(cover_words(cover), 19), size=7.5)
