"""Inverting a station's radial receiver functions for Vs against depth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rfdb.errors import Rejected
from rfdb.forward.gradients import layer_top_km
from rfdb.inversion.rf_data import (
    LAST_MULTIPLE_S_KM,
    amplitude_error,
    covered_window_s,
    covering_traces,
    p_window_s,
)
from rfdb.inversion.sampling.appraisal import appraise
from rfdb.inversion.sampling.neighbourhood import Ensemble, SearchSettings, search
from rfdb.inversion.sampling.posterior import Posterior, r_hat
from rfdb.inversion.sampling.space import evaluate
from rfdb.inversion.sampling.tempering import temper
from rfdb.inversion.vs.rf_misfit import Fit, RfMisfit
from rfdb.inversion.vs.space import (
    ANY_CONTINENT_KM,
    LayerRanges,
    continental_layers,
    parameter_names,
    space_of,
)
from rfdb.inversion.vs.summary import (
    POOR_CORRELATION,
    best_searched,
    bound_warnings,
    convergence_warnings,
    correlations_of,
    profile_columns,
)
from rfdb.numerics import Floats
from rfdb.parameters import Interval
from rfdb.receiver.traces import ReceiverFunction, check_without_moveout

_MISSED_LOG_LIKELIHOOD = 10.0
_WRAP_AROUND = 0.05


class VsSettings(SearchSettings):
    layers: tuple[LayerRanges, ...] | None = Field(None, min_length=1, max_length=20)
    """The search space, as [[layers]] tables of thickness_km, vs_top_km_s, vs_bottom_km_s and
    vp_vs; a pair is a range and a number is fixed. Default: six layers for a continent."""
    mantle_layer: int | None = Field(None, ge=1)
    """The layer whose top is the Moho, counted from 1. Default: the last."""
    window_s: Interval | None = None
    """The time window that is fitted. Default: -5 to 30 s, or later if the Moho's multiples are."""
    max_slowness_groups: int = Field(3, ge=1, le=12)
    """Traces are stacked in up to this many groups of slowness, each with its own synthetic."""
    amplitude_error: float | None = Field(None, ge=0, le=1)
    """Relative error of the traces' overall amplitude, on which absolute Vs depends. Default: twice
    the fraction that their deconvolutions left unexplained, or 0.03 if that is unknown."""
    n_best: int = Field(1000, ge=1)
    """How many of the search's best models are averaged."""
    appraisal: Literal["tempering", "neighbourhood"] = "tempering"
    """How the posterior is sampled. tempering computes more forward models. neighbourhood uses only
    the search's Voronoi cells (Sambridge 1999, part II), and suits only a few parameters."""
    n_appraisal_steps: int = Field(3000, ge=100, le=200_000)
    """The number of steps of the appraisal. Raise it if the chains disagree."""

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
    """The search and the appraisal of one seed."""

    ensemble: Ensemble
    posterior: Posterior


@dataclass(frozen=True)
class VsResult:
    """The result of a Vs inversion. Statistics are of the posterior, unless named `best`.

    Intervals are 90 % credible intervals.
    """

    posterior: Posterior
    n_models: int
    n_failed: int
    best_model: Floats
    """The best model of the search and the appraisal together, as (layer, parameter)."""
    best_misfit: float
    fits: list[Fit]
    fit_correlations: dict[float, float]
    """The best model's correlation with the data, by Gaussian width."""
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
        """`rfs` are the radial receiver functions, by Gaussian width.

        `moho_km` sets the default search space. `fit_percent` is the mean fit of the
        deconvolutions, and sets the default amplitude error.
        """
        self.settings = settings = settings or VsSettings()
        layers = settings.layers or continental_layers(moho_km)
        self.space = space_of(layers)
        self.mantle_layer = settings.mantle_layer or len(layers)
        traces = [rf for own in rfs.values() for rf in own]
        check_without_moveout(traces, "the inversion")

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
        best = best_searched([run.ensemble for run in runs], self.settings.n_best)
        # The appraisal often finds a better model than the search did.
        candidates = np.vstack([best[:1], *posterior.chains])
        candidate_misfits = evaluate(self.misfit, candidates)
        winner = candidates[candidate_misfits.argmin()]
        fits = self.misfit.fits(winner)
        correlations = correlations_of(fits)
        moho_r_hat = float(r_hat(self.moho_km(posterior.chains)))
        warnings = [
            *self._fit_warnings(winner, fits, correlations),
            *self._posterior_warnings(posterior, moho_r_hat, candidate_misfits),
        ]
        bottom_km = 10 * np.ceil(self.space.upper[::4].sum() / 10 + 1e-9)
        return VsResult(
            posterior,
            sum(len(run.ensemble.misfits) for run in runs),
            sum(run.ensemble.n_failed for run in runs),
            winner.reshape(-1, 4),
            float(candidate_misfits.min()),
            fits,
            correlations,
            self.moho_km(posterior.samples),
            moho_r_hat,
            profile_columns(bottom_km, posterior.samples, best, winner),
            tuple(warnings),
        )

    def _fit_warnings(
        self, model: Floats, fits: list[Fit], correlations: dict[float, float]
    ) -> list[str]:
        warnings = [
            f"the best model fits badly: correlation {value:.2f} at a = {gauss_a:g}"
            for gauss_a, value in correlations.items()
            if value < POOR_CORRELATION
        ]
        exact = np.array([fit.predicted for fit in fits])
        searched = np.array(
            [fit.predicted for fit in self.misfit.fits(model, long_transform=False)]
        )
        if np.abs(exact - searched).max() > _WRAP_AROUND * np.abs(exact).max():
            warnings.append(
                "the best model rings for longer than the search can model; lengthen window_s"
            )
        if self.n_too_short:
            warnings.append(f"{self.n_too_short} traces that do not cover the window were left out")
        return warnings

    def _posterior_warnings(
        self, posterior: Posterior, moho_r_hat: float, candidate_misfits: Floats
    ) -> list[str]:
        space = self.space
        warnings = bound_warnings(posterior, parameter_names(len(space.lower) // 4))
        warnings += convergence_warnings(moho_r_hat, "Moho")
        last_multiple_s = LAST_MULTIPLE_S_KM * np.quantile(self.moho_km(posterior.samples), 0.95)
        if self._cut_short and self.window_s[1] < last_multiple_s:
            warnings.append(
                f"the traces end at {self.window_s[1]:.0f} s, before the Moho's multiples, so its "
                "depth trades off with velocity; use longer receiver functions"
            )
        levels = self.misfit.log_likelihood(candidate_misfits)
        if levels[0] - levels[1:].max() > _MISSED_LOG_LIKELIHOOD + space.free.sum() / 2:
            warnings.append("the search found far better models than the appraisal did")
        return warnings
