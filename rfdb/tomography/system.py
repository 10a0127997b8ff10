"""One linearised step: damped, smoothed least squares for anomalies and station terms, by LSQR.

Each gather's own unknowns (a mean, or an origin time and hypocentre) are projected out first and
solved for afterwards (Pavlis & Booker 1980), so that they cost the solver nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rfdb._scipy import sparse
from rfdb.numerics import Bools, Floats, Ints
from rfdb.tomography.medium import MANTLE_VP_KM_S, MOHO, Model

_CRUST_UNIT, _MANTLE_UNIT = 0.06, 0.02
_LEVEL_UNIT = 0.05
_MAX_LSQR_STEPS = 400


class Prior:
    """The unknowns, over their expected sizes: anomalies by node and by level, and station terms.

    Local times fix the top layer's mean at each depth, which a standard model may have far wrong.
    Left to the nodes, its damping would be paid for with the hypocentres.
    """

    def __init__(
        self, model: Model, has_wave: Bools, has_levels: bool, n_terms: int, term_s: float
    ) -> None:
        self._is_free = has_wave[:, None, None, None, None] & model.has_effect
        self.n_nodes, self._n_terms = int(self._is_free.sum()), n_terms
        n_crustal = model.codes.index(MOHO) + 1 if MOHO in model.codes else 0
        if not n_crustal and model.medium.reference_km_s[0].max() < MANTLE_VP_KM_S:
            n_crustal = len(model.codes) + 1
        (nodes,) = np.nonzero(self._is_free.ravel())
        layers = np.nonzero(self._is_free)[1]
        units = np.where(layers < n_crustal, _CRUST_UNIT, _MANTLE_UNIT)
        shape = (self._is_free.size, self.n_nodes)
        parts = [sparse.csr_array((units, (nodes, np.arange(self.n_nodes))), shape)]
        if has_levels:
            top = nodes[layers == 0]
            planes = np.unique(top // np.prod(model.grid.shape[1:]))
            # Each moves its level and all above it, so that the profile stays smooth.
            wave, depth = np.divmod(planes, self._is_free[0, ..., 0, 0].size)
            moves = (wave[:, None] == wave) & (depth[:, None] <= depth)
            own = np.searchsorted(planes, top // np.prod(model.grid.shape[1:]))
            levels = sparse.csr_array((np.ones(len(top)), (top, own)), (shape[0], len(planes)))
            parts.append(levels @ sparse.csr_array(_LEVEL_UNIT * moves))
        self._to_anomaly, self._term_s, self._units = sparse.hstack(parts, "csr"), term_s, units
        self.size = self._to_anomaly.shape[1] + n_terms
        self.roughness = _second_differences(self._is_free, self.size)

    def design(self, sensitivities: sparse.csr_array, terms: Ints) -> sparse.csr_array:
        """The change of each time with each unknown. `terms` numbers each ray's station term."""
        n_rays = len(terms)
        entries = np.full(n_rays, self._term_s), (np.arange(n_rays), terms)
        delays = sparse.csr_array(entries, (n_rays, self._n_terms))
        return sparse.hstack([sensitivities @ self._to_anomaly, delays], "csr")

    def penalty(self, damping: float, smoothing: float) -> sparse.csr_array:
        sizes = np.where(np.arange(self.size) < self.n_nodes, damping, 1.0)
        return sparse.vstack([sparse.diags_array(sizes), smoothing * self.roughness], "csr")

    def anomaly(self, unknowns: Floats) -> Floats:
        return np.reshape(self._to_anomaly @ unknowns[: -self._n_terms], self._is_free.shape)

    def terms_s(self, unknowns: Floats) -> Floats:
        return np.asarray(self._term_s * unknowns[-self._n_terms :])

    def unknowns(self, anomaly: Floats) -> Floats:
        """Of the nodes alone."""
        own = np.broadcast_to(anomaly, self._is_free.shape)[self._is_free] / self._units
        return np.append(own, np.zeros(self.size - self.n_nodes))

    def size_and_roughness(self, unknowns: Floats) -> tuple[float, float]:
        """Root mean squares of the nodes' anomalies and of their second differences."""
        own = unknowns[: self.n_nodes] * self._units
        rough = self.roughness[:, : self.n_nodes] @ own
        return float(np.sqrt(np.mean(own**2))), float(np.sqrt(np.mean(rough**2)))


def _second_differences(is_free: Bools, n_columns: int) -> sparse.csr_array:
    """Along each axis and within one layer, so that anomalies may jump at interfaces."""
    numbers = np.where(is_free, np.cumsum(is_free).reshape(is_free.shape) - 1, -1)
    triples = np.vstack(
        [
            np.lib.stride_tricks.sliding_window_view(numbers, 3, axis).reshape(-1, 3)
            for axis in (2, 3, 4)
            if numbers.shape[axis] >= 3
        ]
    )
    triples = triples[(triples >= 0).all(axis=1)]
    values, starts = np.tile([1.0, -2.0, 1.0], len(triples)), 3 * np.arange(len(triples) + 1)
    return sparse.csr_array((values, triples.ravel(), starts), (len(triples), n_columns))


@dataclass(frozen=True)
class Gathers:
    """What the gathers' own unknowns can explain of weighted residuals."""

    basis: sparse.csr_array
    shrink: Floats
    solver: sparse.csr_array

    @classmethod
    def of(cls, gathers: Ints, derivatives: Floats) -> Gathers:
        """`derivatives` is weighted, and by four unknowns that are each expected to be about 1."""
        n_rays, n_gathers = len(gathers), gathers.max() + 1
        normal = np.zeros((n_gathers, 4, 4))
        np.add.at(normal, gathers, derivatives[:, :, None] * derivatives[:, None, :])
        squares, axes = np.linalg.eigh(normal)
        squares = np.maximum(squares, 0)
        along = np.einsum("ri,rij->rj", derivatives, axes[gathers])
        columns = (4 * gathers[:, None] + np.arange(4)).ravel()

        def matrix(values: Floats) -> sparse.csr_array:
            starts = 4 * np.arange(n_rays + 1)
            return sparse.csr_array((values.ravel(), columns, starts), (n_rays, 4 * n_gathers))

        root = np.sqrt(1 + squares)
        solver = np.einsum("rij,rj->ri", axes[gathers], along / (1 + squares[gathers]))
        return cls(matrix(along), (1 / (root * (root + 1))).ravel(), matrix(solver))

    def remainder(self, residuals: Floats) -> Floats:
        """Its squared length is the least misfit that those unknowns leave, with their prior."""
        return np.asarray(residuals - self.basis @ (self.shrink * (self.basis.T @ residuals)))

    def unknowns(self, residuals: Floats) -> Floats:
        return np.asarray(self.solver.T @ residuals).reshape(-1, 4)


def solve(
    design: sparse.csr_array,
    weights: Floats,
    gathers: Gathers,
    residuals_s: Floats,
    penalty: sparse.csr_array,
    unknowns: Floats,
) -> Floats:
    """The step from `unknowns`. It is the model after the step that is penalised."""
    n_rays = design.shape[0]
    sizes = design.power(2).T @ weights**2 + penalty.power(2).sum(axis=0)
    scale = 1 / np.sqrt(np.maximum(sizes, 1e-12))

    def forwards(step: Floats) -> Floats:
        step = scale * step
        return np.concatenate([gathers.remainder(weights * (design @ step)), penalty @ step])

    def backwards(misfit: Floats) -> Floats:
        pulled = design.T @ (weights * gathers.remainder(misfit[:n_rays]))
        return np.asarray(scale * (pulled + penalty.T @ misfit[n_rays:]))

    operator = sparse.linalg.LinearOperator(
        (n_rays + penalty.shape[0], len(scale)), forwards, backwards, dtype=float
    )
    wanted = np.concatenate([gathers.remainder(weights * residuals_s), -(penalty @ unknowns)])
    return np.asarray(
        scale
        * sparse.linalg.lsqr(operator, wanted, atol=1e-6, btol=1e-6, iter_lim=_MAX_LSQR_STEPS)[0]
    )
