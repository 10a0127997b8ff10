"""One station's inversion: its models and fits, its progress, and its marginals."""

from collections.abc import Sequence

import numpy as np
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MultipleLocator

from rfdb.forward.gradients import vs_at
from rfdb.numerics import Floats
from rfdb.plot.style import NEGATIVE, POSITIVE, gaussian_label, new_figure, print_warning
from rfdb.receiver.stacking import correlation

from .._rows import FitRow, JointFitRow
from ..stored import StoredInversion

_MOST_DRAWN = 20_000
_PARAMETER_LABELS = ("Thickness (km)", "Vs at the top (km/s)", "Vs at the bottom (km/s)", "Vp/Vs")


def _layered(models: Floats) -> Floats:
    return models.reshape(len(models), -1, 4)


def draw_density(axes: Axes, models: Floats, depth_km: Floats, edges: Floats) -> None:
    vs = vs_at(_layered(models[:: -(-len(models) // _MOST_DRAWN)]), depth_km)
    shares = np.array([np.histogram(column, edges)[0] for column in vs.T]) / len(vs)
    centres = (edges[:-1] + edges[1:]) / 2
    axes.pcolormesh(
        centres, depth_km, shares, cmap="Greys", norm=PowerNorm(0.5, 0, 0.45), rasterized=True
    )


def _has_bounds(stored: StoredInversion) -> bool:
    """The default and the free prior have tails instead."""
    return isinstance(stored.details.parameters["layers"], list)


def _draw_interfaces(axes: Axes, stored: StoredInversion) -> None:
    depth_km, probabilities = stored.profile["depth_km"], stored.profile["interface_probability"]
    axes.fill_betweenx(depth_km, probabilities, step="mid", color=NEGATIVE, lw=0.5)
    axes.set(xlim=(0, None), xlabel="Probability\nin 0.5 km", title="Interfaces")
    axes.tick_params(labelleft=False)


def _bounds(stored: StoredInversion, depth_km: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest Vs of any layer that can lie at each depth."""
    space = stored.posterior.space
    lower, upper = stored.layered(np.array([space.lower, space.upper]))
    shallowest_km = np.cumsum(lower[:, 0]) - lower[:, 0]
    deepest_km = np.append(np.cumsum(upper[:-1, 0]), np.inf)
    possible = (depth_km[:, None] >= shallowest_km) & (depth_km[:, None] <= deepest_km)
    return (
        np.where(possible, lower[:, 1:3].min(axis=1), np.inf).min(axis=1),
        np.where(possible, upper[:, 1:3].max(axis=1), -np.inf).max(axis=1),
    )


def draw_fits(axes: Axes, fits: Sequence[FitRow | JointFitRow], time_s: Floats) -> None:
    """Each slowness group's stack and synthetic, one above the other."""
    rise = 0.75 * max(float(np.ptp(fit.observed)) for fit in fits)
    for i, fit in enumerate(fits):
        axes.plot(time_s, fit.observed + i * rise, "k", lw=0.9)
        axes.plot(time_s, fit.predicted + i * rise, color=POSITIVE, lw=0.8)
        likeness = correlation(fit.observed, fit.predicted)
        text = f"{fit.slowness_s_km:.3f} s/km, n = {fit.n_traces}, r = {likeness:.2f} "
        axes.text(time_s[-1], (i + 0.4) * rise, text, ha="right", size=6.5)
    axes.set(xlim=time_s[[0, -1]], ylabel="Amplitude, offset" if len(fits) > 1 else "Amplitude")


def draw_p_fits(axes: Axes, stored: StoredInversion, gauss_a: float) -> None:
    fits = [fit for fit in stored.fits if fit.gauss_a == gauss_a]
    draw_fits(axes, fits, fits[0].start_s + fits[0].dt_s * np.arange(len(fits[0].observed)))
    axes.set_title(f"Radial P, {gaussian_label(gauss_a)}")


def ensemble_figure(title: str, stored: StoredInversion) -> Figure:
    """The search's models and the posterior side by side, and the best model's fits."""
    details, profile, posterior = stored.details, stored.profile, stored.posterior
    figure = new_figure(
        f"{title}: Moho at {details.moho_km:.1f} km "
        f"(90 %: {details.moho_low_km:.1f}-{details.moho_high_km:.1f} km)",
        4.7,
    )
    gaussians = sorted({fit.gauss_a for fit in stored.fits})
    widths = [1, 1, 0.45, 1.9] if stored._prior.is_free else [1, 1, 1.9]
    grid = figure.add_gridspec(len(gaussians), len(widths), width_ratios=widths)
    searched, likely = figure.add_subplot(grid[:, 0]), figure.add_subplot(grid[:, 1])
    bottom_km = min(profile["depth_km"][-1], 10 * np.ceil((details.moho_high_km + 15) / 10))
    depth_km = np.linspace(0, bottom_km, 400)
    lowest, highest = profile["vs_low_km_s"] - 0.3, profile["vs_high_km_s"] + 0.1
    if _has_bounds(stored):
        lowest, highest = _bounds(stored, depth_km)
        searched.plot(lowest, depth_km, ":", highest, depth_km, ":", color="k", lw=0.7)
        searched.lines[0].set_label("bounds")
    edges = np.linspace(max(lowest.min() - 0.1, 0), highest.max() + 0.1, 90)
    draw_density(searched, stored.layered(stored.models), depth_km, edges)
    draw_density(likely, stored.layered(posterior.samples), depth_km, edges)
    (best,) = vs_at(stored.best_model[None], depth_km)
    searched.plot(best, depth_km, color=POSITIVE, lw=1, label="best model")
    n_best = min(details.parameters["n_best"], details.n_models)
    label = f"mean of the best {n_best:,}"
    searched.plot(
        profile["vs_mean_of_best_km_s"], profile["depth_km"], color="#e69f00", lw=0.9, label=label
    )
    likely.plot(
        profile["vs_mean_km_s"], profile["depth_km"], color=NEGATIVE, lw=1.2, label="posterior mean"
    )
    for name, label in (("vs_low_km_s", "90 % interval"), ("vs_high_km_s", "_nolegend_")):
        likely.plot(profile[name], profile["depth_km"], "--", color=NEGATIVE, lw=0.6, label=label)
    likely.axhspan(
        details.moho_low_km,
        details.moho_high_km,
        color="#009e73",
        alpha=0.18,
        lw=0,
        label="Moho, 90 %",
    )
    for axes, heading in (
        (searched, f"Search: {details.n_models:,} models"),
        (likely, "Posterior"),
    ):
        axes.set(xlim=edges[[0, -1]], ylim=(bottom_km, 0), xlabel="Vs (km/s)", title=heading)
        axes.xaxis.set(major_locator=MultipleLocator(1), minor_locator=MultipleLocator(0.25))
    searched.set_ylabel("Depth below the station (km)")
    likely.tick_params(labelleft=False)

    for row, gauss_a in enumerate(gaussians):
        axes = figure.add_subplot(grid[row, -1])
        draw_p_fits(axes, stored, gauss_a)
    axes.set_xlabel("Time after P (s)")
    figure.axes[2].lines[0].set_label("observed")
    if stored._prior.is_free:
        _draw_interfaces(figure.add_subplot(grid[:, 2], sharey=likely), stored)
    likely.fill([], [], color="0.7", lw=0, label="density of models")
    figure.legend(loc="outside lower center", ncols=4)
    print_warning(figure, details.warning)
    return figure


def convergence_figure(title: str, stored: StoredInversion) -> Figure:
    figure = new_figure(title, 4.4, 5.5)
    misfit_axes, moho_axes = figure.subplots(2, 1, sharex=True, height_ratios=[1.5, 1])
    colours = cm.batlow(np.linspace(0.1, 0.75, len(stored.runs)))
    for (seed, run), colour in zip(stored.runs.items(), colours, strict=True):
        n_iterations = run.ensemble.iterations[-1] + 1
        iterations, misfits = (
            np.arange(n_iterations),
            run.ensemble.misfits.reshape(n_iterations, -1),
        )
        moho_km = stored._prior.moho_km(run.ensemble.models).reshape(misfits.shape)
        for axes, values in ((misfit_axes, misfits), (moho_axes, moho_km)):
            low, middle, high = np.quantile(values, [0.1, 0.5, 0.9], axis=1, method="nearest")
            axes.fill_between(iterations, low, high, color=colour, alpha=0.25, lw=0)
            axes.plot(iterations, middle, color=colour, lw=0.5)
        misfit_axes.plot(
            iterations,
            np.minimum.accumulate(misfits.min(axis=1)),
            color=colour,
            lw=1.3,
            label=f"seed {seed}",
        )
    moho_axes.axhline(stored.details.moho_km, color="k", ls="--", lw=0.7, label="posterior median")
    misfit_axes.set(
        ylabel="Misfit (residual over signal)",
        title="The search's best so far, and each iteration's median and 10-90 % range",
    )
    misfit_axes.set_xlim(0, n_iterations - 1)
    misfit_axes.legend(ncols=1 + len(stored.runs) // 7, loc="upper right")
    moho_axes.set(xlabel="Iteration", ylabel="Moho depth (km)")
    moho_axes.invert_yaxis()
    figure.legend(handles=moho_axes.get_legend_handles_labels()[0], loc="outside lower right")
    return figure


def marginals_figure(title: str, stored: StoredInversion) -> Figure:
    """Draw each parameter's marginal over its range, and the trade-offs with Moho depth."""
    prior, samples = stored._prior, stored.posterior.samples
    upper_inches = 1.8 if prior.is_free else 0.72 * prior.n_layers + 0.3
    figure = new_figure(
        f"{title}: posterior marginals; red marks the best model", 2.3 + upper_inches
    )
    halves = figure.add_gridspec(2, 1, height_ratios=[upper_inches, 2.1])
    upper, lower = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    (_draw_counts if prior.is_free else _draw_layers)(upper, stored)

    alone, *joint = lower.subplots(1, 3, sharex=True)
    moho_km = prior.moho_km(samples)
    alone.hist(moho_km, 30, density=True, color=NEGATIVE, alpha=0.75)
    best_km = stored.layers[stored.details.mantle_layer - 1].top_km
    if not prior.is_free:
        best_km = float(prior.moho_km(stored.best_model.ravel()))
    alone.axvline(best_km, color=POSITIVE, lw=1)
    alone.set(xlabel="Moho depth (km)", ylabel="Density (1/km)")
    crust = stored.layered(samples)[:, : max(prior.mantle_layer - 1, 1)]
    s_time_s = (crust[..., 0] + 1e-9) / crust[..., 1:3].mean(axis=-1)
    means = {
        "Mean crustal Vs (km/s)": (crust[..., 0] + 1e-9).sum(axis=1) / s_time_s.sum(axis=1),
        "Mean crustal Vp/Vs": s_time_s.sum(axis=1) / (s_time_s / crust[..., 3]).sum(axis=1),
    }
    for axes, (label, values) in zip(joint, means.items(), strict=True):
        axes.hist2d(
            moho_km,
            values.round(9),
            24,
            cmap=cm.oslo_r,
            cmin=1,
            norm=PowerNorm(0.7, -5),
            rasterized=True,
        )
        axes.set(xlabel="Moho depth (km)", ylabel=label)
    return figure


def _draw_layers(part: SubFigure, stored: StoredInversion) -> None:
    space, best = stored.posterior.space, stored.best_model.ravel()
    grid = part.subplots(len(stored.layers), 4, squeeze=False)
    for i, axes in enumerate(grid.flat):
        axes.set_yticks([])
        axes.tick_params(labelsize=6.5, pad=1.5)
        if space.free[i]:
            values, ends = stored.posterior.samples[:, i], (space.lower[i], space.upper[i])
            if not _has_bounds(stored):
                ends = (
                    min(np.quantile(values, 0.005), best[i]),
                    max(np.quantile(values, 0.995), best[i]),
                )
            density, edges = np.histogram(values, 25, ends, density=True)
            axes.stairs(density, edges, fill=True, color=NEGATIVE, alpha=0.75)
            axes.axvline(best[i], color=POSITIVE, lw=1)
            axes.set_xlim(edges[0], edges[-1])
        else:
            axes.set_xticks([])
            axes.text(0.5, 0.5, f"fixed at {space.lower[i]:g}", ha="center", va="center")
    for axes, label in zip(grid[0], _PARAMETER_LABELS, strict=True):
        axes.set_title(label)
    for number, axes in enumerate(grid[:, 0], 1):
        axes.set_ylabel(f"Layer {number}")


def _draw_counts(part: SubFigure, stored: StoredInversion) -> None:
    is_present = stored.layered(stored.posterior.samples)[..., 0] > 0
    n_best = stored.details.mantle_layer - 1
    for axes, name, own, best in zip(
        part.subplots(1, 2, sharey=True),
        ("crust", "mantle"),
        np.split(is_present, [stored._prior.mantle_layer - 1], axis=1),
        (n_best, len(stored.layers) - n_best),
        strict=True,
    ):
        counts = np.arange(1, own.shape[1] + 1)
        axes.bar(
            counts, np.mean(own.sum(axis=1)[:, None] == counts, axis=0), color=NEGATIVE, alpha=0.75
        )
        axes.axvline(best, color=POSITIVE, lw=1)
        axes.set(xticks=counts, xlabel=f"Layers in the {name}")
    part.axes[0].set_ylabel("Probability")
