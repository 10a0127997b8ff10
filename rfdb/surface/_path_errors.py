"""The errors of path velocities, and which paths and stations are faulty."""

from dataclasses import dataclass, replace

import numpy as np

from rfdb._scipy import sparse
from rfdb.numerics import STD_PER_MAD, Bools, Floats, Ints
from rfdb.surface._evidence import Fit

_TIMING_SHARES = (0.0, 0.1, 0.25, 0.4, 0.6, 0.8, 0.92)
_LEAST_PATHS_FOR_TIMING = 50
_MOST_SCORED = 4000


@dataclass(frozen=True)
class PathErrors:
    """A common error, which may grow on short paths, or else a path's own if that is larger."""

    own_km_s: Floats
    shortness: Floats
    """The median length over each path's."""
    common_km_s: float
    usual_km_s: float
    timing_share: float = 0.0
    """At the median length, this share of the common variance is an error in time."""

    @property
    def km_s(self) -> Floats:
        return np.asarray(np.fmax(self.common_km_s * self._growth(), self.own_km_s))

    def _growth(self) -> Floats:
        return np.sqrt(1 - self.timing_share + self.timing_share * self.shortness**2)

    def fitted(self, residuals_km_s: Floats, kept: Bools, free_share: float) -> "PathErrors":
        """The likeliest, where residuals show `free_share` of the variance of the errors."""
        rows = np.flatnonzero(kept)[:: -(-kept.sum() // _MOST_SCORED)]
        scored = replace(self, own_km_s=self.own_km_s[rows], shortness=self.shortness[rows])
        squares = residuals_km_s[rows] ** 2 / free_share
        factors = np.geomspace(0.05, 2.0, 28) if np.isfinite(scored.own_km_s).any() else [1.0]
        trials = []
        for share in _TIMING_SHARES[: 1 if len(rows) < _LEAST_PATHS_FOR_TIMING else None]:
            trial = replace(scored, timing_share=share)
            # One further datum of the usual size keeps a perfect fit from giving no error.
            total = np.sum(squares / trial._growth() ** 2) + self.usual_km_s**2
            size_km_s = float(np.sqrt(total / (len(rows) + 1)))
            trials += [replace(trial, common_km_s=factor * size_km_s) for factor in factors]
        best = min(trials, key=lambda own: np.sum(squares / own.km_s**2 + 2 * np.log(own.km_s)))
        return replace(self, common_km_s=best.common_km_s, timing_share=best.timing_share)


def within(residuals: Floats, n_sigma: float | None, least: float) -> Bools:
    """Which of some residuals, over their errors, are no outliers. None under `least` is one."""
    sizes = np.abs(residuals)
    if n_sigma is None:
        return np.ones(len(sizes), bool)
    return np.asarray(sizes <= max(n_sigma * STD_PER_MAD * np.median(sizes), least))


def at_sound_stations(ends: Ints, fit: Fit, part: int, least_s: float, n_sigma: float) -> Bools:
    """Which paths end at no station whose times are all off by `least_s` or more.

    A reversed sensor or a wrong clock delays every path of a station alike. A map would fit that
    with a violent anomaly under the station. One part of `fit` is a delay at each station.
    """
    first = sum(fit.counts[:part])
    delays = fit.weights[first : first + fit.counts[part]]
    suspects = np.flatnonzero(fit.sizes[part].value * np.abs(delays) > least_s)
    if len(suspects):
        picks = sparse.eye_array(len(fit.weights), format="csr")[first + suspects]
        variances = 1 - fit.solver.explained_variance(picks)
        suspects = suspects[delays[suspects] ** 2 > (n_sigma + 1) ** 2 * variances]
    return np.asarray(~np.isin(ends, suspects).any(axis=0))
