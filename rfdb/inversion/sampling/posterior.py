"""Samples of a posterior distribution, and their statistics."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfdb._scipy import stats
from rfdb.inversion.sampling.space import Space
from rfdb.numerics import Floats, Ints


@dataclass(frozen=True)
class Posterior:
    """Independent chains of samples, as (chain, sample, parameter)."""

    space: Space
    chains: Floats
    log_weights: Floats
    """The log of the posterior mass that each chain has found, up to a constant."""

    @classmethod
    def pooled(cls, posteriors: "Sequence[Posterior]") -> "Posterior":
        """Combine the chains of several appraisals of one problem."""
        chains = np.concatenate([posterior.chains for posterior in posteriors])
        return cls(posteriors[0].space, chains, np.concatenate([p.log_weights for p in posteriors]))

    @cached_property
    def samples(self) -> Floats:
        """Equally weighted models. Each chain contributes in proportion to its weight."""
        n_chains, n_each, _ = self.chains.shape
        shares = np.exp(self.log_weights - self.log_weights.max())
        counts = np.round(n_chains * n_each * shares / shares.sum()).astype(int)
        rows = (np.arange(count) * n_each // max(count, 1) for count in counts)
        return np.concatenate([chain[own] for chain, own in zip(self.chains, rows, strict=True)])

    @cached_property
    def _unwrapped(self) -> Floats:
        return self._around_mean(self.samples)

    def _around_mean(self, models: Floats) -> Floats:
        """Shift periodic parameters to within half a period of their circular mean."""
        models, space = models.copy(), self.space
        for i in np.flatnonzero(space.periodic & space.free):
            centre = stats.circmean(self.samples[:, i], space.upper[i], space.lower[i])
            period = space.upper[i] - space.lower[i]
            models[..., i] -= period * np.round((models[..., i] - centre) / period)
        return models

    @property
    def mean(self) -> Floats:
        return np.asarray(self._unwrapped.mean(axis=0))

    @property
    def covariance(self) -> Floats:
        return np.atleast_2d(np.cov(self._unwrapped.T))

    def interval(self, probability: float = 0.9) -> Floats:
        """Return the lower and upper ends of each parameter's central credible interval.

        The interval of a periodic parameter may extend beyond its range.
        """
        return np.quantile(self._unwrapped, [0.5 - probability / 2, 0.5 + probability / 2], axis=0)

    def marginal(self, *parameters: int, n_bins: int = 30) -> tuple[Floats, list[Floats]]:
        """Return the marginal density of one or several parameters, and the edges of its bins."""
        ranges = [(self.space.lower[i], self.space.upper[i]) for i in parameters]
        density, edges = np.histogramdd(self.samples[:, parameters], n_bins, ranges, density=True)
        return density, list(edges)

    @property
    def r_hat(self) -> Floats:
        """The Gelman-Rubin statistic of each parameter, which is near 1 if the chains agree."""
        return r_hat(self._around_mean(self.chains))


def r_hat(chains: Floats) -> Floats:
    """Return the Gelman-Rubin statistic of (chain, sample, ...). It is near 1 if chains agree."""
    within = chains.var(axis=1, ddof=1, dtype=float).mean(axis=0)
    between = chains.mean(axis=1, dtype=float).var(axis=0, ddof=1)
    return np.asarray(np.sqrt(1 + between / np.maximum(within, 1e-20)))


def systematic_resample(weights: Floats, rng: np.random.Generator) -> Ints:
    """Draw one index per weight. Each index appears its expected number of times, within one."""
    steps = (rng.random() + np.arange(len(weights))) / len(weights)
    return np.minimum(
        np.searchsorted(np.cumsum(weights) / weights.sum(), steps, "right"), len(weights) - 1
    )
