"""Inverting a station's radial receiver functions for Vs against depth."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rfdb.errors import Rejected
from rfdb.forward.gradients import layer_top_km, vs_at
from rfdb.inversion.appraisal import appraise
from rfdb.inversion.neighbourhood import Ensemble, SearchSettings, search
from rfdb.inversion.posterior import Posterior, r_hat
from rfdb.inversion.rf_misfit import Fit, RfMisfit
from rfdb.inversion.space import evaluate
from rfdb.inversion.tempering import temper
from rfdb.inversion.vs_space import (
    ANY_CONTINENT_KM,
    LayerRanges,
    continental_layers,
    parameter_names,
    space_of,
)
from rfdb.numerics import Floats, regular_axis
from rfdb.parameters import Interval
from rfdb.receiver.moveout import Rf
from rfdb.receiver.stacking import correlation
from rfdb.receiver.traces import ReceiverFunction

DEPTH_STEP_KM = 0.5
_USUAL_WINDOW_S = (-5.0, 30.0)
_SHORTEST_END_S = 10.0
# PpSs takes about this long for each kilometre of crust.
_LAST_MULTIPLE_S_KM = 0.56
POOR_CORRELATION = 0.8
_UNSETTLED_R_HAT = 1.5
_MISSED_LOG_LIKELIHOOD = 10.0
_WRAP_AROUND = 0.05


class VsSettings(SearchSettings):
    layers: tuple[LayerRanges, ...] | None = Field(None, min_length=1, max_length=20)
    """The search space, as [[layers]] tables of thickness_km, vs_top_km_s, vs_bottom_km_s and
    vp_vs; a pair is a range and a number is fixed. Default: six layers for a continent."""
    mantle_layer: int | None = Field(None, ge=1)
    """The layer whose top is the Moho, counted from 1. Default: the last."""
    window_s: Interval | None = None
    """The times that are fitted. Default: -5 to 30 s, or as late as the Moho's multiples."""
    max_slowness_groups: int = Field(3, ge=1, le=12)
    """Traces are stacked in up to this many groups of slowness, each with its own synthetic."""
    amplitude_error: float | None = Field(None, ge=0, le=1)
    """Relative error of the traces' overall size. Default: twice what their deconvolutions left
    unexplained, or 0.03 where that is unknown. Absolute Vs rests on it."""
    n_best: int = Field(1000, ge=1)
    """How many of the search's best models are averaged."""
    appraisal: Literal["tempering", "neighbourhood"] = "tempering"
    """How the posterior is sampled: with more forward models, or from the search's Voronoi cells
    alone (Sambridge 1999, part II), which resolves little beyond a few parameters."""
    n_appraisal_steps: int = Field(3000, ge=100, le=200_000)
    """Length of the appraisal. Raise it if its chains disagree."""

    @model_validator(mode="after")
    def _check_space(self) -> Self:
        if self.mantle_layer and self.mantle_layer > len(self.layers or ()):
            raise ValueError("mantle_layer must be one of the given layers")
        if self.layers:
            space_of(self.layers)
        if self.window_s and not (-50 <= self.window_s[0] <= 0 and 5 <= self.window_s[1] <= 200):
            raise ValueError(
                "window_s must start within 50 s before P, and end 5 to 200 s after it"
            )
        return self


@dataclass(frozen=True)
class Run:
    """What one seed found."""

    ensemble: Ensemble
    posterior: Posterior


@dataclass(frozen=True)
class VsResult:
    """Means, spreads and 90 % intervals are the posterior's, unless their names say `best`."""

    posterior: Posterior
    n_models: int
    n_failed: int
    best_model: Floats
    """Of the search and the appraisal together, as (layer, parameter)."""
    best_misfit: float
    fits: list[Fit]
    fit_correlations: dict[float, float]
    """Of the best model, by Gaussian width."""
    moho_samples_km: Floats
    r_hat: float
    profile: dict[str, Floats]
    warnings: tuple[str, ...]


class VsProblem:
    """One station's data and search space. `run` it with each seed, then `pool` the runs."""

    def __init__(
        self,
        rfs: Mapping[float, Sequence[ReceiverFunction]],
        settings: VsSettings | None = None,
        moho_km: tuple[float, float] = ANY_CONTINENT_KM,
        fit_percent: float | None = None,
    ) -> None:
        """`rfs` are radial, by Gaussian width. `moho_km` guides the default search space,
        and `fit_percent`, the mean of their deconvolutions, the default amplitude error.
        """
        self.settings = settings = settings or VsSettings()
        layers = settings.layers or continental_layers(moho_km)
        self.space = space_of(layers)
        self.mantle_layer = settings.mantle_layer or len(layers)
        traces = [rf for own in rfs.values() for rf in own]
        if not traces or any(rf.moveout_slowness_s_km is not None for rf in traces):
            raise ValueError("the inversion needs receiver functions, without moveout correction")

        thickness_km = np.array([layer.thickness_km for layer in layers[: self.mantle_layer - 1]])
        deep_km = thickness_km.sum() / 2 + np.linalg.norm(np.diff(thickness_km)) / np.sqrt(3)
        wanted_s = p_window_s(deep_km)
        self.window_s = settings.window_s or covered_window_s(traces, wanted_s)
        self._cut_short = settings.window_s is None and self.window_s[1] < wanted_s[1]
        covering = covering_traces(rfs, self.window_s, "window_s")
        self.n_too_short = len(traces) - sum(map(len, covering.values()))
        error = settings.amplitude_error
        if error is None:
            error = amplitude_error(fit_percent)
        self.misfit = RfMisfit(covering, self.window_s, settings.max_slowness_groups, error)
        probes = np.random.default_rng(0).random((64, self.space.free.sum()))
        if np.isfinite(self.misfit(self.space.from_unit(probes))).mean() < 0.2:
            reason = "P cannot cross most models of the search space at these slownesses"
            raise Rejected("search space", reason, "layers")

    def run(self, seed: int = 0) -> Run:
        misfit, n_steps = self.misfit, self.settings.n_appraisal_steps
        ensemble = search(misfit, self.space, self.settings, seed)
        if self.settings.appraisal == "neighbourhood":
            log_posterior = misfit.log_likelihood(ensemble.misfits)
            return Run(ensemble, appraise(ensemble, log_posterior, 4, n_steps // 12, seed))
        posterior = temper(
            lambda m: misfit.log_likelihood(misfit(m)), self.space, n_steps, seed=seed
        )
        return Run(ensemble, posterior)

    def moho_km(self, models: Floats) -> Floats:
        return layer_top_km(models, self.mantle_layer)

    def pool(self, runs: Sequence[Run]) -> VsResult:
        posterior = Posterior.pooled([run.posterior for run in runs])
        best = best_searched(runs, self.settings.n_best)
        # The appraisal often comes upon a better model than the search did.
        rivals = np.vstack([best[:1], *posterior.chains])
        rival_misfits = evaluate(self.misfit, rivals)
        winner = rivals[rival_misfits.argmin()]
        fits = self.misfit.fits(winner)
        correlations = correlations_of(fits)
        settled = float(r_hat(self.moho_km(posterior.chains)))
        warnings = [
            *self._doubts_about_fit(winner, fits, correlations),
            *self._doubts_about_posterior(posterior, settled, rival_misfits),
        ]
        return VsResult(
            posterior,
            sum(len(run.ensemble.misfits) for run in runs),
            sum(run.ensemble.n_failed for run in runs),
            winner.reshape(-1, 4),
            float(rival_misfits.min()),
            fits,
            correlations,
            self.moho_km(posterior.samples),
            settled,
            self._profile(posterior.samples, best, winner),
            tuple(warnings),
        )

    def _profile(self, samples: Floats, best: Floats, winner: Floats) -> dict[str, Floats]:
        bottom_km = 10 * np.ceil(self.space.upper[::4].sum() / 10 + 1e-9)
        return profile_columns(bottom_km, samples, best, winner)

    def _doubts_about_fit(
        self, model: Floats, fits: list[Fit], correlations: dict[float, float]
    ) -> list[str]:
        doubts = [
            f"the best model fits badly: correlation {value:.2f} at a = {gauss_a:g}"
            for gauss_a, value in correlations.items()
            if value < POOR_CORRELATION
        ]
        exact = np.array([fit.predicted for fit in fits])
        searched = np.array(
            [fit.predicted for fit in self.misfit.fits(model, long_transform=False)]
        )
        if np.abs(exact - searched).max() > _WRAP_AROUND * np.abs(exact).max():
            doubts.append(
                "the best model rings for longer than the search can model; lengthen window_s"
            )
        if self.n_too_short:
            doubts.append(f"{self.n_too_short} traces that do not cover the window were left out")
        return doubts

    def _doubts_about_posterior(
        self, posterior: Posterior, settled: float, rival_misfits: Floats
    ) -> list[str]:
        space = self.space
        doubts = doubts_about_bounds(posterior, parameter_names(len(space.lower) // 4))
        doubts += doubts_about_chains(settled, "Moho")
        last_multiple_s = _LAST_MULTIPLE_S_KM * np.quantile(self.moho_km(posterior.samples), 0.95)
        if self._cut_short and self.window_s[1] < last_multiple_s:
            doubts.append(
                f"the traces end at {self.window_s[1]:.0f} s, before the Moho's multiples, so its "
                "depth trades off with velocity; use longer receiver functions"
            )
        levels = self.misfit.log_likelihood(rival_misfits)
        if levels[0] - levels[1:].max() > _MISSED_LOG_LIKELIHOOD + space.free.sum() / 2:
            doubts.append("the search found far better models than the appraisal did")
        return doubts


def best_searched(runs: Sequence[Run], count: int) -> Floats:
    """The best models of all the searches together, best first."""
    misfits = np.concatenate([run.ensemble.misfits for run in runs])
    ranked = np.argsort(misfits, kind="stable")[:count]
    if not len(ranked := ranked[np.isfinite(misfits[ranked])]):
        raise Rejected("search space", "every model of the search failed")
    return np.asarray(np.concatenate([run.ensemble.models for run in runs])[ranked])


def p_window_s(moho_km: float) -> tuple[float, float]:
    """The usual window, or one long enough for the multiples of so deep a Moho."""
    last_s = float(np.ceil(_LAST_MULTIPLE_S_KM * moho_km + 2))
    return _USUAL_WINDOW_S[0], max(_USUAL_WINDOW_S[1], last_s)


def covered_window_s(
    traces: Sequence[ReceiverFunction], wanted_s: tuple[float, float]
) -> tuple[float, float]:
    """The window shrunk to what nine traces in ten cover."""
    return (
        max(wanted_s[0], _quantile([rf.start_s for rf in traces], 0.9)),
        min(wanted_s[1], max(_quantile([rf.end_s for rf in traces], 0.1), _SHORTEST_END_S)),
    )


def covering_traces(
    rfs: Mapping[float, Sequence[Rf]], window_s: tuple[float, float], parameter: str
) -> dict[float, list[Rf]]:
    start_s, end_s = window_s

    def covers(rf: Rf) -> bool:
        return rf.start_s < start_s + 1e-5 and rf.end_s > end_s - 1e-5 and bool(rf.samples.any())

    if covering := {a: kept for a, own in rfs.items() if (kept := list(filter(covers, own)))}:
        return covering
    reason = f"no receiver function covers {start_s:g} to {end_s:g} s"
    raise Rejected("short input", reason, parameter)


def amplitude_error(fit_percent: float | None) -> float:
    """Twice the share that deconvolutions of this mean fit left unexplained."""
    return 0.03 if fit_percent is None else float(np.clip(2 - fit_percent / 50, 0, 0.5))


def profile_columns(
    bottom_km: float, samples: Floats, best: Floats, winner: Floats
) -> dict[str, Floats]:
    """From gradient models: the posterior's samples, the search's best, and the best of all."""
    depth_km = regular_axis(0, bottom_km, DEPTH_STEP_KM)
    likely, fittest = (
        vs_at(m.reshape(len(m), -1, 4), depth_km).astype(float) for m in (samples, best)
    )
    low, high = np.quantile(likely, [0.05, 0.95], axis=0)
    return {
        "depth_km": depth_km,
        "vs_mean_km_s": likely.mean(axis=0),
        "vs_std_km_s": likely.std(axis=0),
        "vs_low_km_s": low,
        "vs_high_km_s": high,
        "vs_best_km_s": vs_at(winner.reshape(1, -1, 4), depth_km)[0].astype(float),
        "vs_mean_of_best_km_s": fittest.mean(axis=0),
        "vs_spread_of_best_km_s": fittest.std(axis=0),
    }


def doubts_about_bounds(posterior: Posterior, names: Sequence[str]) -> list[str]:
    """Parameters whose name is empty are not judged."""
    space = posterior.space
    free_names = np.array(names)[space.free]
    middle = np.median(space.to_unit(posterior.samples), axis=0)
    # A layer of no thickness is simply absent.
    leaning = (middle > 0.93) | ((middle < 0.07) & (space.lower[space.free] > 0))
    leaning &= free_names != ""
    sides = np.where(middle > 0.5, "upper", "lower")
    listed = [f"{n} ({s})" for n, s in zip(free_names[leaning], sides[leaning], strict=True)]
    return [f"the answer leans on a bound: {', '.join(listed)}"] if listed else []


def doubts_about_chains(settled: float, interface: str) -> list[str]:
    if settled <= _UNSETTLED_R_HAT:
        return []
    return [
        f"the appraisal's chains disagree on the {interface} (R-hat {settled:.1f}); "
        "raise n_appraisal_steps or pool more seeds"
    ]


def _quantile(values: list[float], share: float) -> float:
    return float(np.quantile(values, share, method="nearest"))


def correlations_of(fits: list[Fit]) -> dict[float, float]:
    """Over all slowness groups of each Gaussian, each weighted by its number of traces."""
    pairs = defaultdict(list)
    for fit in fits:
        pairs[fit.gauss_a].append(
            np.sqrt(fit.n_traces) * np.array([fit.observed.samples, fit.predicted])
        )
    return {gauss_a: correlation(*np.hstack(own)) for gauss_a, own in pairs.items()}
