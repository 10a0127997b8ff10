"""Rank-normalised R-hat and effective sample size (Vehtari et al. 2021, doi:10.1214/20-BA1221)."""

from dataclasses import dataclass

import numpy as np

from rfdb._scipy import fft, special
from rfdb.numerics import Floats


@dataclass(frozen=True)
class Convergence:
    r_hat: float
    """The worse of that of the values, and that of their distances from the median."""
    ess: float
    """The least effective number of samples: of the bulk, and of the 5 % and 95 % points."""


def convergence_of(chains: Floats) -> Convergence:
    """Of one quantity, as (chain, sample). Each chain is split in two, so that drift shows."""
    half = chains.shape[1] // 2
    split = np.vstack([chains[:, :half], chains[:, -half:]]).astype(float)
    if np.ptp(split) <= 1e-6 * np.abs(split).max():
        return Convergence(1.0, float(split.size))
    bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - np.median(split)))
    low, high = np.quantile(split, [0.05, 0.95])
    return Convergence(
        max(_r_hat(bulk), _r_hat(folded)),
        min(_ess(values) for values in (bulk, 1.0 * (split <= low), 1.0 * (split >= high))),
    )


def _normal_scores(values: Floats) -> Floats:
    """Equal values share their mean rank."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - (counts - 1) / 2)[which].reshape(values.shape)
    return np.asarray(special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4)))


def _variances(chains: Floats) -> tuple[float, float]:
    """Within the chains, and of all of them."""
    within, n_each = chains.var(axis=1, ddof=1).mean(), chains.shape[1]
    total = within * (n_each - 1) / n_each + chains.mean(axis=1).var(ddof=1)
    return float(within) + 1e-12, float(total) + 1e-12


def _r_hat(chains: Floats) -> float:
    within, total = _variances(chains)
    return float(np.sqrt(total / within))


def _ess(chains: Floats) -> float:
    """Sums of pairs of autocorrelations count while they are positive and falling (Geyer 1992)."""
    (within, total), n_each = _variances(chains), chains.shape[1]
    power = np.abs(fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * n_each)) ** 2
    covariance = fft.irfft(power.mean(axis=0))[: n_each - n_each % 2] / (n_each - 1)
    pairs = (1 - (within - covariance) / total).reshape(-1, 2).sum(axis=1)
    return float(chains.size / max(2 * np.minimum.accumulate(pairs).clip(0).sum() - 1, 1.0))
