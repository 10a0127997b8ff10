"""Maps of velocity and azimuthal anisotropy (Tarantola & Valette 1982; Montagner 1986).

The Gaussian prior is on the terms of c0 ln(c/c0) = B1 + B2 cos 2θ + B3 sin 2θ (and optionally 4θ
terms), so velocities stay positive however strong the contrasts. A map gives them as terms of
slowness, in which a path's travel-time residual is -∫(A1 + A2 cos 2θ + ...) ds / c0². Velocity is
then c0 / (1 - A1/c0).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rfdb._scipy import sparse
from rfdb.earth.axes import fast_axis_deg
from rfdb.errors import Rejected
from rfdb.numerics import Bools, Floats, Ints
from rfdb.surface._kernels import (
    BROAD_FACTOR,
    aniso_kernel,
    delay_kernel,
    prior_variances_at,
    terms_at,
    velocity_kernel,
)
from rfdb.surface._map_fit import MapFit, fit_map
from rfdb.surface._map_problem import MapProblem
from rfdb.surface._map_settings import Length as Length
from rfdb.surface._map_settings import MapSettings as MapSettings
from rfdb.surface._map_settings import Prior as Prior
from rfdb.surface.gaussian_solver import GaussianSolver
from rfdb.surface.paths import Grid, Paths

_LEAST_VARIANCE_SHARE = 1e-4
# The Earth has structure that is finer than any map. So no error is under this share of its fine σ.
_FINER_SHARE = 0.14
_CHI_SQUARED_95 = 5.99
# Anisotropy must lower the held-out misfit by this many standard errors, and this much.
_SIGNIFICANT_SIGMA, _LEAST_GAIN_PERCENT = 2.0, 0.5
_MOST_MISFIT, _MOST_OUTLIERS, _MOST_LOG_RATIO = 1.5, 0.25, 3.0


class MapOperator:
    """The paths' view of a prior. Its terms are A1, then any of cos and sin of 2θ and of 4θ."""

    def __init__(self, paths: Paths, prior: Prior) -> None:
        length_km, share = prior.correlation_km, prior.broad_share
        self._kernels = [velocity_kernel(paths, length_km)]
        self._sizes = [prior.velocity_km_s * np.sqrt(1 - share)]
        if share:
            self._kernels.append(velocity_kernel(paths, BROAD_FACTOR * length_km))
            self._sizes.append(prior.velocity_km_s * np.sqrt(share))
        if prior.station_delay_s:
            self._kernels.append(delay_kernel(paths, prior.reference_km_s))
            self._sizes.append(prior.station_delay_s)
        if prior.aniso_km_s:
            self._kernels.append(aniso_kernel(paths, prior.aniso_correlation_km, prior.four_theta))
            self._sizes.append(prior.aniso_km_s)
        blocks = [size * own.matrix for own, size in zip(self._kernels, self._sizes, strict=True)]
        self.matrix = sparse.hstack(blocks, format="csr")

    def at_nodes(self, grid: Grid) -> list[tuple[sparse.csr_array, float]]:
        """For each term, the matrix that gives it at the nodes, and its prior deviation."""
        return terms_at(self._kernels, self._sizes, *grid.nodes)


def solver_for(matrix: sparse.csr_array, errors_km_s: Floats) -> GaussianSolver:
    """For data divided by these errors. A path with an infinite error counts for nothing."""
    scale = np.repeat(1 / errors_km_s, np.diff(matrix.indptr))
    parts = (matrix.data * scale, matrix.indices.copy(), matrix.indptr)
    return GaussianSolver(sparse.csr_array(parts, matrix.shape))


@dataclass(frozen=True)
class PhaseMap:
    grid: Grid
    prior: Prior
    terms_km_s: Floats
    """(term, node)"""
    term_stds_km_s: Floats
    n_paths: Ints
    azimuth_coverage: Floats
    kept: Bools
    """Which paths were no outliers."""
    errors_km_s: Floats
    """Of each path, as it was used."""
    rms_before_km_s: float
    rms_after_km_s: float
    data_error_percent: float = np.nan
    """The median of the paths' errors, as they were given or estimated."""
    aniso_gain_percent: float = np.nan
    """How much less the squared misfit of held-out paths is with anisotropy than without."""
    is_anisotropic: bool = False
    """That gain is significant."""
    warning: str | None = None

    def aniso_is_significant(self) -> Bools:
        """At which nodes of an anisotropic map the 2θ terms' 95 % region leaves out zero.

        Noise alone always gives some strength, so that is not compared with its error.
        """
        if not self.is_anisotropic:
            return np.zeros(len(self.n_paths), bool)
        scores = self.terms_km_s[1:3] / self.term_stds_km_s[1:3]
        return np.asarray(np.sum(scores**2, axis=0) > _CHI_SQUARED_95)

    def columns(self) -> dict[str, Floats]:
        """Values at the nodes. Anisotropy is half of peak-to-peak, and NaN if not solved for."""
        terms, stds = (
            np.pad(a, ((0, 5 - len(a)), (0, 0)), constant_values=np.nan)
            for a in (self.terms_km_s, self.term_stds_km_s)
        )
        reference = self.prior.reference_km_s
        ratio = 1 / (1 - terms[0] / reference)
        percent = 100 * ratio / reference
        strength, spread = np.hypot(terms[1], terms[2]), np.hypot(stds[1], stds[2]) / np.sqrt(2)
        return {
            "velocity_km_s": reference * ratio,
            "velocity_std_km_s": stds[0] * ratio**2,
            "aniso_percent": percent * strength,
            "aniso_std_percent": percent * spread,
            "fast_axis_deg": fast_axis_deg(terms[1], terms[2]),
            # An axis of which nothing is known scatters by 52°.
            "fast_axis_std_deg": np.minimum(np.degrees(spread / (2 * strength + 1e-30)), 52.0),
            "aniso4_percent": percent * np.hypot(terms[3], terms[4]),
            "fast_axis4_deg": fast_axis_deg(terms[3], terms[4], 4),
            "velocity_resolution": 1 - (ratio * stds[0] / self.prior.velocity_km_s) ** 2,
            "aniso_resolution": 1 - (ratio * spread / (self.prior.aniso_km_s or np.nan)) ** 2,
        }


def invert_paths(
    paths: Paths, period_s: float, settings: MapSettings | None = None, grid: Grid | None = None
) -> PhaseMap:
    settings = settings or MapSettings()
    if len(paths) < settings.min_paths:
        raise Rejected("few paths", f"only {len(paths)} paths at {period_s:g} s", "min_paths")
    grid = grid or settings.grid_for(paths.stations)
    problem = MapProblem(paths, period_s, settings)
    found = fit_map(problem)
    fit, kept, test, reference = found.fit, found.kept, found.test, found.prior.reference_km_s

    terms, stds = _terms_and_errors(found, grid, is_length_given=bool(settings.correlation_km))
    warning = _warning(found, problem.is_error_given)
    if not np.abs(terms[0]).max() < _MOST_LOG_RATIO * reference:
        reason = warning or f"no map of physical velocities fits the paths at {period_s:g} s"
        raise Rejected("errors", reason, "data_error_percent")
    slowness_ratio = np.exp(-terms[0] / reference)
    return PhaseMap(
        grid,
        found.prior,
        np.vstack([reference * (1 - slowness_ratio), slowness_ratio * terms[1:]]),
        slowness_ratio * stds,
        *grid.coverage(paths[kept]),
        kept,
        found.errors_km_s,
        float(problem.observed[kept].std()),
        float(np.sqrt(np.mean(fit.residuals[kept] ** 2))),
        float(100 * np.median(found.errors_km_s[kept]) / reference),
        test.percent if test else np.nan,
        bool(test and test.n_sigma > _SIGNIFICANT_SIGMA and test.percent > _LEAST_GAIN_PERCENT),
        warning,
    )


def _terms_and_errors(found: MapFit, grid: Grid, is_length_given: bool) -> tuple[Floats, Floats]:
    """Of the logarithm of velocity, as (term, node)."""
    fit, sizes = found.fit, [size.value for size in found.fit.sizes]
    matrices, deviations = zip(*terms_at(found.kernels, sizes, *grid.nodes), strict=True)
    explained = np.array([fit.solver.explained_variance(matrix) for matrix in matrices])
    left_share = 1 - explained / prior_variances_at(found.kernels, sizes, *grid.nodes)
    stds = np.array(deviations)[:, None] * np.sqrt(np.maximum(left_share, _LEAST_VARIANCE_SHARE))
    if not is_length_given:
        stds[0] = np.maximum(stds[0], _FINER_SHARE * sizes[0])
    return np.array([matrix @ fit.weights for matrix in matrices]), stds


def _warning(found: MapFit, is_error_given: bool) -> str | None:
    kept = found.kept
    freedom = max(kept.sum() - found.fit.n_determined, 3.0)
    misfit = np.sqrt(np.sum((found.fit.residuals / found.errors_km_s)[kept] ** 2) / freedom)
    if is_error_given and misfit > _MOST_MISFIT + 1 / np.sqrt(freedom):
        return (
            f"the paths misfit by {misfit:.1f} times their errors, so the map fits noise and its "
            "errors are too small; leave out data_error_percent, and it is estimated"
        )
    if (share := 1 - kept.mean()) > _MOST_OUTLIERS:
        return f"{share:.0%} of the paths are outliers; check for mixed modes, cycles or clocks"
    return None
