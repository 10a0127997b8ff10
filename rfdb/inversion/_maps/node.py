"""The posterior of the column under one node, given the curves that the maps have there.

Gauss-Newton steps find the likeliest column and the Gaussian that fits the posterior around it.
That Gaussian only shapes the sampler's moves, and every sample has its exact dispersion.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfdb._scipy import linalg
from rfdb.earth.models import reference_profile
from rfdb.errors import Rejected
from rfdb.inversion._maps.columns import COVER_SLOWING, MOHO, ColumnPrior, MohoPrior, vs_at
from rfdb.inversion.joint._prediction import Predictor
from rfdb.inversion.joint.curves import Curve
from rfdb.inversion.sampling._convergence import convergence_of
from rfdb.inversion.sampling._ladders import N_CHAINS, sample_ladders
from rfdb.inversion.sampling._walk import DIFFERENCE, N_GENERAL_MOVES, NUISANCE, Prior
from rfdb.numerics import Bools, Floats, Ints

_MOST_PERIODS = 16
# Maps of nearby periods share their paths and their smoothing, and so most of their errors.
_SHARED_VARIANCE, _SHARED_LOG_PERIOD = 0.6, 0.7
# What flat, elastic layers cannot explain, as shares of phase and group velocity.
_LEAST_ERRORS = {False: 0.003, True: 0.006}
_STARTS = ((0.0, 0.0), (1.2, 0.0), (-1.2, 0.0), (0.0, 1.8))
_MOST_DESCENTS, _DIFFERENCE_STEP = 25, 0.02
_LEAST_POWER = 0.85
_N_PRIOR_DRAWS = 600
# Misfits in units of the errors.
_POOR_FIT, _POOR_R_HAT = 3.0, 1.1
_DEEPEST_WAVELENGTHS, _RESOLVED_VARIANCE = 0.5, 0.6


@dataclass(frozen=True)
class NodeProfile:
    """Posterior means, deviations and 90 % intervals, by depth."""

    vs_km_s: Floats
    vs_std_km_s: Floats
    vs_low_km_s: Floats
    vs_high_km_s: Floats
    resolved: Bools
    radial_percent: Floats | None
    """100 ln(Vsh/Vsv)"""
    radial_std_percent: Floats | None
    moho_km: float
    moho_std_km: float
    misfit: float
    """The likeliest column's root mean square misfit, in units of the errors."""
    r_hat: float
    warning: str | None
    curves: list[Curve]
    """As they were fitted."""
    predicted_km_s: Floats


def binned(curve: Curve) -> Curve:
    """Fewer periods. The mean of neighbouring ones is no better than they are."""
    log_periods = np.log(curve.period_s)
    bins = np.arange(len(log_periods))
    if len(bins) > _MOST_PERIODS:
        edges = np.linspace(log_periods.min(), log_periods.max(), _MOST_PERIODS + 1)[1:-1]
        bins = np.unique(np.searchsorted(edges, log_periods), return_inverse=True)[1]
    weights = curve.std_km_s**-2.0
    period_s, velocity_km_s, std_km_s = (
        np.bincount(bins, weights * values) / np.bincount(bins, weights)
        for values in (curve.period_s, curve.velocity_km_s, curve.std_km_s)
    )
    std_km_s = np.hypot(std_km_s, _LEAST_ERRORS[curve.group] * velocity_km_s)
    return Curve(curve.wave, curve.group, period_s, velocity_km_s, std_km_s)


class _Misfit:
    def __init__(self, curves: list[Curve], prior: ColumnPrior) -> None:
        """Rayleigh curves come first."""
        self._prior, below = prior, reference_profile("ak135")
        by_wave = ([own for own in curves if own.wave == wave] for wave in ("rayleigh", "love"))
        self._predictors = [
            Predictor(own, below, True, prior.end_km) if own else None for own in by_wave
        ]
        self._observed_km_s = np.concatenate([curve.velocity_km_s for curve in curves])
        root = linalg.block_diag(*(np.linalg.cholesky(_covariance(curve)) for curve in curves))
        self.whitening = np.linalg.inv(root).T

    def predicted_km_s(self, values: Floats) -> Floats:
        factors = self._prior.deep_factors(values)
        pairs = zip(self._predictors, self._prior.media(values), strict=True)
        return np.hstack([own.velocities_km_s(media, factors) for own, media in pairs if own])

    def residuals(self, values: Floats) -> Floats:
        return np.asarray((self.predicted_km_s(values) - self._observed_km_s) @ self.whitening)

    def log_likelihood(self, values: Floats) -> Floats:
        squares = np.sum(self.residuals(values) ** 2, axis=1)
        return np.where(np.isnan(squares), -np.inf, -squares / 2)


def _covariance(curve: Curve) -> Floats:
    apart = np.abs(np.log(curve.period_s[:, None] / curve.period_s)) / _SHARED_LOG_PERIOD
    correlation = _SHARED_VARIANCE * np.exp(-apart) + (1 - _SHARED_VARIANCE) * np.eye(len(apart))
    return np.asarray(correlation * np.outer(curve.std_km_s, curve.std_km_s))


def _descended(misfit: _Misfit, values: Floats) -> tuple[float, Floats, Floats]:
    """Twice the least negative log posterior near a start, where it is, and the Jacobian there."""
    probes = _DIFFERENCE_STEP * np.eye(len(values) + 1, len(values), -1)
    lengths, cost = np.array([[1.0], [0.5], [0.2], [0.05]]), np.inf
    for _ in range(_MOST_DESCENTS):
        residuals = np.nan_to_num(misfit.residuals(values + probes), nan=1e3)
        jacobian = (residuals[1:] - residuals[0]).T / _DIFFERENCE_STEP
        cost = float(residuals[0] @ residuals[0] + values @ values)
        curvature = jacobian.T @ jacobian + np.eye(len(values))
        step = -np.linalg.solve(curvature, jacobian.T @ residuals[0] + values)
        trials = values + lengths * step / max(np.abs(step).max() / 1.5, 1)
        costs = np.sum(trials**2, axis=1) - 2 * misfit.log_likelihood(trials)
        if not costs.min() < cost - 0.02:
            break
        values = trials[costs.argmin()]
    return cost, values, jacobian


class _Walk(Prior):
    """Crank-Nicolson moves, which leave a Gaussian as it is. Every value is a standard normal."""

    def __init__(self, mean: Floats, jacobian: Floats, rng: np.random.Generator) -> None:
        self.n_nuisances, self._mean, self._rng = len(mean), mean, rng
        self._whitening = np.linalg.cholesky(jacobian.T @ jacobian + np.eye(len(mean)))
        self._root = np.linalg.inv(self._whitening)
        self.moves = {NUISANCE: (0.0, 0.3), DIFFERENCE: (0.25, 0.2), N_GENERAL_MOVES: (1.0, 0.5)}

    def drawn(self, count: int, spread: float) -> Floats:
        return (
            self._mean + spread * self._rng.standard_normal((count, len(self._mean))) @ self._root
        )

    def states_of(self, searched: Floats) -> Floats:
        return searched

    def models_of(self, states: Floats) -> Floats:
        return states

    def log_density(self, states: Floats) -> Floats:
        return np.zeros(len(states))

    def make_own_moves(self, states: Floats, moves: Ints, steps: Floats, draws: Floats) -> Floats:
        fresh = np.minimum(np.abs(steps), 1)[:, None] * (moves == N_GENERAL_MOVES)[:, None]
        before = (states - self._mean) @ self._whitening
        after = np.sqrt(1 - fresh**2) * before + fresh * self._rng.standard_normal(states.shape)
        states[:] = self._mean + after @ self._root
        return np.asarray(np.sum(after**2 - before**2, axis=1) / 2)


def invert_node(
    curves: Sequence[Curve],
    depth_km: Floats,
    moho: MohoPrior,
    is_radial: bool,
    n_steps: int,
    rng: np.random.Generator,
) -> NodeProfile:
    """With `is_radial`, Love waves have a Vsh of their own, and the profile is of Vsv."""
    fitted = sorted(map(binned, curves), key=lambda curve: curve.wave == "love")
    wavelengths_km = np.concatenate([curve.period_s * curve.velocity_km_s for curve in fitted])
    prior = ColumnPrior((wavelengths_km.min(), wavelengths_km.max()), moho, is_radial)
    misfit, starts = _Misfit(fitted, prior), np.zeros((len(_STARTS), prior.n_values))
    starts[:, [MOHO, COVER_SLOWING]] = _STARTS
    _, best, jacobian = min(
        (_descended(misfit, start) for start in starts), key=lambda found: found[0]
    )
    if not np.isfinite(level := misfit.log_likelihood(best[None])[0]):
        raise Rejected("no model", "no column of the prior has a fundamental mode at these periods")
    # Curves that no column fits have larger errors than they state.
    rms = float(np.sqrt(-2 * level / len(wavelengths_km)))
    if rms > 1:
        misfit.whitening /= rms
        _, best, jacobian = _descended(misfit, best)

    def watched(values: Floats) -> Floats:
        sensed_km = np.array([wavelengths_km.min() / 3, wavelengths_km.max() / 4])
        return np.column_stack([values[:, MOHO], vs_at(prior.media(values)[0], np.sort(sensed_km))])

    walk = _Walk(best, jacobian, rng)
    first = walk.drawn(N_CHAINS, 0.7)
    first[np.isinf(misfit.log_likelihood(first))] = best
    chains = sample_ladders(walk, misfit.log_likelihood, watched, first, n_steps, rng, _LEAST_POWER)
    samples = chains.reshape(-1, prior.n_values)
    r_hat = max(
        convergence_of(own).r_hat for own in watched(samples).T.reshape(-1, *chains.shape[:2])
    )

    vsv, vsh = (vs_at(media, depth_km) for media in prior.media(samples))
    unknown = vs_at(prior.media(rng.standard_normal((_N_PRIOR_DRAWS, prior.n_values)))[0], depth_km)
    is_narrowed = np.log(vsv).var(axis=0) < _RESOLVED_VARIANCE * np.log(unknown).var(axis=0)
    # Near the Moho the variance is that of its depth, and may well exceed the prior's.
    is_narrowed = (np.cumsum(is_narrowed) > 0) & (np.cumsum(is_narrowed[::-1])[::-1] > 0)
    has_both = len({curve.wave for curve in fitted}) == 2 and is_radial
    radial_percent, moho_km = 100 * np.log(vsh / vsv), prior.moho_km(samples)
    return NodeProfile(
        vsv.mean(axis=0),
        vsv.std(axis=0),
        np.quantile(vsv, 0.05, axis=0),
        np.quantile(vsv, 0.95, axis=0),
        is_narrowed & (depth_km <= _DEEPEST_WAVELENGTHS * wavelengths_km.max()),
        radial_percent.mean(axis=0) if has_both else None,
        radial_percent.std(axis=0) if has_both else None,
        float(moho_km.mean()),
        float(moho_km.std()),
        rms,
        r_hat,
        _warning(rms, r_hat),
        fitted,
        misfit.predicted_km_s(best[None])[0],
    )


def _warning(rms: float, r_hat: float) -> str | None:
    if rms > _POOR_FIT:
        return f"no column fits the maps here: the best misses by {rms:.1f} times their errors"
    if r_hat > _POOR_R_HAT:
        return f"the sampler has not converged (R-hat {r_hat:.2f}); raise n_appraisal_steps"
    return None
