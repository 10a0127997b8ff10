"""Inverting receiver functions and dispersion together for the lithosphere under a station.

The misfit is a weighted sum of eight terms, each of which is a negative log probability. With all
weights 1 the sum is the negative log posterior, so the data sets need no relative tuning.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from rfdb.earth.models import VelocityProfile, reference_profile
from rfdb.errors import Rejected
from rfdb.inversion.joint.curves import Curve, predicted_km_s
from rfdb.inversion.joint.emulator import Emulator
from rfdb.inversion.joint.splines import SplineModels, SplineSettings, conversion_time_s
from rfdb.inversion.joint.srf_misfit import SrfMisfit
from rfdb.inversion.rf_data import amplitude_error, covered_window_s, covering_traces, p_window_s
from rfdb.inversion.sampling.neighbourhood import SearchSettings, search
from rfdb.inversion.sampling.posterior import Posterior, r_hat
from rfdb.inversion.sampling.space import Objective, evaluate
from rfdb.inversion.sampling.tempering import temper
from rfdb.inversion.vs.problem import Run
from rfdb.inversion.vs.rf_misfit import NOISE_FLOOR, Fit, RfMisfit
from rfdb.inversion.vs.summary import (
    POOR_CORRELATION,
    best_searched,
    bound_warnings,
    convergence_warnings,
    correlations_of,
    profile_columns,
)
from rfdb.numerics import Floats
from rfdb.parameters import Interval, Positive
from rfdb.receiver.side_lobes import with_pulses
from rfdb.receiver.traces import ReceiverFunction, Rf, SReceiverFunction, check_without_moveout

TERMS = ("group", "phase", "prf", "srf", "moho_time", "lab_time", "reference", "roughness")
_S_WINDOW_S = (-25.0, 30.0)
_USUAL_DEEP_MOHO_KM = 60.0
# The emulator is fitted roughly over the whole space, and closely around the posterior.
_PRIOR_WEIGHT, _WIDENING = 0.02, 1.3
_N_CHECKS, _MOST_APPRAISALS, _TOLERATED_ERROR = 40, 3, 0.25
_N_CANDIDATES = 60
_POOR_FIT_SIGMAS = 2.5
_LOOSE_LAB_KM = 40.0


class JointSettings(SplineSettings, SearchSettings):
    n_iterations: int = Field(300, ge=0)
    """The number of iterations of the search after the initial sample."""
    n_best: int = Field(1000, ge=1)
    """How many of the search's best models are averaged."""
    n_appraisal_steps: int = Field(1500, ge=100, le=200_000)
    """The number of steps of the appraisal. Raise it if the chains disagree."""
    group_weight: float = Field(1.0, ge=0)
    """Weight of group velocity in the misfit. The errors are those of a true posterior only if
    every weight is 1."""
    phase_weight: float = Field(1.0, ge=0)
    """Weight of phase velocity in the misfit."""
    prf_weight: float = Field(1.0, ge=0)
    """Weight of the P receiver functions in the misfit."""
    srf_weight: float = Field(1.0, ge=0)
    """Weight of the S receiver functions in the misfit."""
    moho_time_weight: float = Field(1.0, ge=0)
    """Weight of the Moho's Ps time in the misfit."""
    lab_time_weight: float = Field(1.0, ge=0)
    """Weight of the LAB's Sp time in the misfit."""
    reference_weight: float = Field(1.0, ge=0)
    """Weight of the distance from the reference model in the misfit."""
    roughness_weight: float = Field(1.0, ge=0)
    """Weight of the roughness of the splines in the misfit."""
    spherical: bool = True
    """Compute dispersion for a spherical Earth. Turn this off only for flat-Earth curves."""
    least_error_percent: Positive = 0.5
    """The smallest error that any velocity of a dispersion curve is given."""
    usual_error_percent: Positive = 1.0
    """The error that is assumed for a velocity whose error is unknown."""
    p_window_s: Interval | None = None
    """The time window of the P receiver functions that is fitted. Default: -5 to 36 s."""
    s_window_s: Interval | None = None
    """The time window of the S receiver functions that is fitted. The multiples are at negative
    times. Default: -25 to 30 s."""
    max_slowness_groups: int = Field(3, ge=1, le=12)
    """Traces of each phase are stacked in up to this many groups, each with its own synthetic."""
    max_s_slowness_s_km: float = Field(0.115, gt=0, lt=0.13)
    """S traces of greater slowness are left out, since Sp vanishes near 1/Vp of the mantle."""
    s_amplitude_error: float = Field(0.15, ge=0, le=1)
    """Relative error of the overall amplitude of the S receiver functions."""

    @model_validator(mode="after")
    def _check_windows(self) -> Self:
        for window_s in filter(None, (self.p_window_s, self.s_window_s)):
            if not (-100 <= window_s[0] <= 0 and 5 <= window_s[1] <= 200):
                raise ValueError("a window must start from -100 to 0 s, and end from 5 to 200 s")
        return self

    def weight(self, term: str) -> float:
        return float(getattr(self, f"{term}_weight"))


class ConversionTime(NamedTuple):
    time_s: float
    std_s: float
    slowness_s_km: float


@dataclass(frozen=True)
class JointData:
    """The data of one station. Any subset may be given. Traces have no moveout correction."""

    curves: Sequence[Curve] = ()
    prfs: Mapping[float, Sequence[ReceiverFunction]] = field(default_factory=dict)
    """The radial P receiver functions, by Gaussian width."""
    srfs: Sequence[SReceiverFunction] = ()
    moho_time: ConversionTime | None = None
    lab_time: ConversionTime | None = None
    fit_percent: float | None = None
    """The mean fit of the P deconvolutions, which sets the error of their amplitude."""


@dataclass(frozen=True)
class JointResult:
    """The result of a joint inversion. The fits and misfit terms are those of the best model."""

    posterior: Posterior
    best_model: Floats
    terms: dict[str, float]
    """The misfit terms that were used, without their weights."""
    trace_fits: dict[str, list[Fit]]
    """The keys are the names of the terms, as in `correlations` and `time_fits`."""
    correlations: dict[str, float]
    curve_fits: list[tuple[Curve, Floats]]
    time_fits: dict[str, tuple[ConversionTime, float]]
    r_hat: float
    lab_is_resolved: bool
    profile: dict[str, Floats]
    warnings: tuple[str, ...]


class JointProblem:
    """One station's data and search space. `run` it with each seed, then `pool` the runs."""

    def __init__(
        self,
        data: JointData,
        settings: JointSettings | None = None,
        reference: VelocityProfile | None = None,
    ) -> None:
        self.settings = settings = settings or JointSettings()
        self.models = SplineModels(settings)
        self.space, self._reference = self.models.space, reference or reference_profile("ak135")
        errors = settings.least_error_percent / 100, settings.usual_error_percent / 100
        self.curves = [c.thinned(*errors) for c in data.curves if settings.weight(_term_of(c))]
        self._splits = np.cumsum([len(curve.period_s) for curve in self.curves])[:-1]
        times = {
            "moho_time": (data.moho_time, self.models.mantle_layer),
            "lab_time": (data.lab_time, self.models.asthenosphere_layer),
        }
        self._times = {k: (t, layer) for k, (t, layer) in times.items() if t and settings.weight(k)}
        self._notes: list[str] = []
        self.misfits: dict[str, RfMisfit] = {}
        if traces := [rf for own in (*data.prfs.values(), data.srfs) for rf in own]:
            check_without_moveout(traces, "the inversion")
        if data.prfs and settings.prf_weight:
            wanted_s = p_window_s(_USUAL_DEEP_MOHO_KM)
            self.misfits["prf"] = RfMisfit(
                *self._windowed(data.prfs, wanted_s, "p_window_s"),
                settings.max_slowness_groups,
                amplitude_error(data.fit_percent),
            )
        if data.srfs and settings.srf_weight:
            self._add_srfs(data.srfs)
        if not (self.curves or self.misfits):
            raise Rejected("no input", "there is no dispersion curve and no receiver function")

    def terms(self, models: Floats, velocities: Floats, slack_km_s: Floats) -> dict[str, Floats]:
        """Return each unweighted misfit term for a batch of models.

        `velocities` are the models' predicted curves, concatenated. `slack_km_s` is the error of
        those predictions.
        """
        layered = self.models.layered(models)
        terms: dict[str, Floats] = {}
        parts = (np.split(values, self._splits, axis=-1) for values in (velocities, slack_km_s))
        for curve, predicted, slack in zip(self.curves, *parts, strict=False):
            squares = (predicted - curve.velocity_km_s) ** 2 / (curve.std_km_s**2 + slack**2)
            # The whole curve gets a Student's t likelihood, as all its errors may be too small.
            own = len(slack) * np.log1p(squares.mean(axis=1))
            terms[_term_of(curve)] = terms.get(_term_of(curve), 0) + own
        for term, misfit in self.misfits.items():
            terms[term] = -misfit.log_likelihood(misfit(layered) / NOISE_FLOOR)
        for term, (time, layer) in self._times.items():
            late_s = conversion_time_s(layered, layer, time.slowness_s_km) - time.time_s
            # The pick may belong to another arrival, so the likelihood has heavy tails.
            terms[term] = 2.5 * np.log1p((late_s / time.std_s) ** 2 / 4)
        if self.settings.reference_weight:
            terms["reference"] = self.models.distance_from(self._reference, models)
        if self.settings.roughness_weight:
            terms["roughness"] = self.models.roughness(models)
        return terms

    def velocities_km_s(self, models: Floats) -> Floats:
        """Compute the models' dispersion curves with the exact forward model."""
        if not self.curves:
            return np.empty((len(models), 0))
        setting = (self.curves, self._reference, self.settings.spherical)
        return np.array([predicted_km_s(model, *setting) for model in self.models.layered(models)])

    def run(self, seed: int = 0) -> Run:
        if self.curves:
            misfit, posterior = self._appraise_with_emulator(seed)
        else:
            misfit = partial(self._misfit, self.velocities_km_s, np.empty(0))
            posterior = self._appraise(misfit, self.settings.n_appraisal_steps, seed)
        return Run(search(misfit, self.space, self.settings, seed), posterior)

    def pool(self, runs: Sequence[Run]) -> JointResult:
        posterior, models = Posterior.pooled([run.posterior for run in runs]), self.models
        samples = posterior.samples
        best = best_searched([run.ensemble for run in runs], self.settings.n_best)
        candidates = np.vstack([best[:5], samples[:: -(-len(samples) // _N_CANDIDATES)]])
        exact = np.zeros(sum(len(curve.period_s) for curve in self.curves))
        misfit = partial(self._misfit, self.velocities_km_s, exact)
        winner = candidates[evaluate(misfit, candidates).argmin()]
        velocities, layered = self.velocities_km_s(winner[None]), models.layered(winner[None])
        terms = self.terms(winner[None], velocities, exact)
        trace_fits = {term: misfit.fits(layered) for term, misfit in self.misfits.items()}
        correlations = {k: min(correlations_of(fits).values()) for k, fits in trace_fits.items()}
        curve_fits = list(zip(self.curves, np.split(velocities[0], self._splits), strict=False))
        r_hats = {n: float(r_hat(models.value(posterior.chains, n))) for n in ("moho_km", "lab_km")}
        lab_km = np.quantile(models.value(samples, "lab_km"), [0.05, 0.95])
        lab_is_resolved = bool(np.ptp(lab_km) < _LOOSE_LAB_KM)

        # A single spline coefficient at its bound is common and hardly limits the model.
        scalar_names = ["" if " " in name else name for name in models.names]
        warnings = bound_warnings(posterior, scalar_names)
        warnings += convergence_warnings(r_hats["moho_km"], "Moho")
        if not lab_is_resolved:
            warnings.append(f"the LAB is not resolved: {lab_km[0]:.0f}-{lab_km[1]:.0f} km")
        else:
            warnings += convergence_warnings(r_hats["lab_km"], "LAB")
            if "srf" not in self.misfits:
                warnings.append("no S receiver function supports the LAB")
        return JointResult(
            posterior,
            winner,
            {term: float(terms[term][0]) for term in TERMS if term in terms},
            trace_fits,
            correlations,
            curve_fits,
            {
                term: (time, float(conversion_time_s(layered, layer, time.slowness_s_km)[0]))
                for term, (time, layer) in self._times.items()
            },
            r_hats["moho_km"],
            lab_is_resolved,
            profile_columns(
                models.bottom_km, models.layered(samples), models.layered(best), layered
            ),
            (*warnings, *_fit_warnings(correlations, curve_fits), *self._notes),
        )

    def _windowed(
        self, rfs: Mapping[float, Sequence[Rf]], wanted_s: tuple[float, float], parameter: str
    ) -> tuple[dict[float, list[Rf]], tuple[float, float]]:
        traces = [rf for own in rfs.values() for rf in own]
        window_s = getattr(self.settings, parameter) or covered_window_s(traces, wanted_s)
        covering = covering_traces(rfs, window_s, parameter)
        if n_short := len(traces) - sum(map(len, covering.values())):
            self._notes.append(f"{n_short} traces that do not cover {parameter} were left out")
        return covering, window_s

    def _add_srfs(self, rfs: Sequence[SReceiverFunction]) -> None:
        limit_s_km = self.settings.max_s_slowness_s_km
        rfs = [rf for rf in rfs if rf.slowness_s_km <= limit_s_km and rf.incidence_deg is not None]
        if not rfs:
            self._notes.append(f"no S trace has a known angle and a slowness up to {limit_s_km:g}")
            return
        if not all(rf.pulse for rf in rfs):
            self._notes.append("the pulse of imported S receiver functions is assumed")
        covering, window_s = self._windowed({0.0: with_pulses(rfs)}, _S_WINDOW_S, "s_window_s")
        self.misfits["srf"] = SrfMisfit(
            covering[0],
            window_s,
            self.settings.max_slowness_groups,
            self.settings.s_amplitude_error,
        )

    def _misfit(self, velocities: Objective, slack_km_s: Floats, models: Floats) -> Floats:
        misfits, possible = np.full(len(models), np.nan), self.models.is_possible(models)
        if possible.any():
            terms = self.terms(models[possible], velocities(models[possible]), slack_km_s)
            misfits[possible] = sum(self.settings.weight(k) * term for k, term in terms.items())
        return misfits

    def _appraise(self, misfit: Objective, n_steps: int, seed: int) -> Posterior:
        try:
            return temper(lambda models: -misfit(models), self.space, n_steps, seed=seed)
        except ValueError as error:
            raise Rejected("search space", str(error)) from None

    def _appraise_with_emulator(self, seed: int) -> tuple[Objective, Posterior]:
        """Appraise with emulated dispersion, which is refitted and checked near the posterior."""
        space, rng = self.space, np.random.default_rng([seed, 1])
        n_terms = Emulator.n_terms(int(space.free.sum()))
        std_km_s = np.concatenate([curve.std_km_s for curve in self.curves])
        training_sets: list[tuple[Floats, Floats, Floats]] = []

        def solved(points: Floats) -> tuple[Floats, Floats]:
            points = points[self.models.is_possible(space.from_unit(points))]
            velocities = self.velocities_km_s(space.from_unit(points))
            if not np.isfinite(velocities).all(axis=1).mean() > 0.5:
                reason = "most models of the search space have no fundamental mode at some period"
                raise Rejected("search space", reason)
            return points, velocities

        def learn(points: Floats, weight: float) -> Emulator:
            points, velocities = solved(points)
            training_sets.append((points, velocities, np.full(len(points), weight)))
            return Emulator(*map(np.concatenate, zip(*training_sets, strict=True)))

        def error_km_s(emulator: Emulator, points: Floats) -> Floats:
            points, velocities = solved(points[rng.choice(len(points), _N_CHECKS)])
            return np.asarray(np.sqrt(np.nanmean((emulator(points) - velocities) ** 2, axis=0)))

        def misfit_of(emulator: Emulator, slack_km_s: Floats) -> Objective:
            return partial(self._misfit, lambda models: emulator(space.to_unit(models)), slack_km_s)

        prior = rng.random((3 * n_terms // 2 + _N_CHECKS, space.free.sum()))
        emulator = learn(prior[_N_CHECKS:], _PRIOR_WEIGHT)
        misfit = misfit_of(emulator, error_km_s(emulator, prior[:_N_CHECKS]))
        posterior = self._appraise(misfit, max(self.settings.n_appraisal_steps // 4, 100), seed)
        for _ in range(_MOST_APPRAISALS):
            seen = space.to_unit(np.concatenate(posterior.chains))
            drawn, first, second = seen[rng.choice(len(seen), (3, 3 * n_terms // 2))]
            emulator = learn(np.clip(drawn + (_WIDENING - 1) * (first - second), 0, 1), 1.0)
            slack_km_s = error_km_s(emulator, seen)
            misfit = misfit_of(emulator, slack_km_s)
            posterior = self._appraise(misfit, self.settings.n_appraisal_steps, seed)
            errors = error_km_s(emulator, space.to_unit(posterior.samples))
            if np.mean(errors**2 / ((_TOLERATED_ERROR * std_km_s) ** 2 + 2 * slack_km_s**2)) <= 1:
                return misfit, posterior
        reason = "the posterior does not settle; narrow the search space or lengthen the appraisal"
        raise Rejected("appraisal", reason, "n_appraisal_steps")


def _term_of(curve: Curve) -> str:
    return "group" if curve.group else "phase"


def _fit_warnings(
    correlations: dict[str, float], curve_fits: list[tuple[Curve, Floats]]
) -> list[str]:
    warnings = [
        f"the best model fits the {term[0].upper()} traces badly: correlation {value:.2f}"
        for term, value in correlations.items()
        if value < POOR_CORRELATION
    ]
    for curve, predicted in curve_fits:
        sigmas = np.sqrt(np.mean(((predicted - curve.velocity_km_s) / curve.std_km_s) ** 2))
        if sigmas > _POOR_FIT_SIGMAS:
            name = f"{curve.wave.title()} {_term_of(curve)} velocity"
            warnings.append(f"the best model misses {name} by {sigmas:.1f} times its errors")
    return warnings
