"""A quadratic approximation of a slow forward model. It is kept for programs that import it."""

import numpy as np

from rfdb._scipy import linalg
from rfdb.numerics import Floats

_RIDGE = 1e-5


class Emulator:
    def __init__(self, points: Floats, values: Floats, weights: Floats) -> None:
        """Fit points in the unit cube by weighted least squares. Rows with a NaN are left out."""
        solved = np.isfinite(values).all(axis=1)
        points, values, weights = points[solved], values[solved], weights[solved, None]
        self._centre = np.average(points, axis=0, weights=weights[:, 0] ** 2)
        self._pairs = np.triu_indices(points.shape[1] + 1)
        self._offset = np.average(values, axis=0, weights=weights[:, 0] ** 2)
        terms = weights * self._terms(points)
        normal = terms.T @ terms + _RIDGE * np.eye(terms.shape[1])
        wanted = terms.T @ (weights * (values - self._offset))
        self._coefficients = linalg.solve(normal, wanted, assume_a="pos")

    @staticmethod
    def n_terms(n_parameters: int) -> int:
        return (n_parameters + 1) * (n_parameters + 2) // 2

    def __call__(self, points: Floats) -> Floats:
        return np.asarray(self._offset + self._terms(points) @ self._coefficients)

    def _terms(self, points: Floats) -> Floats:
        factors = np.vstack([np.ones(len(points)), (points - self._centre).T])
        return np.asarray((factors[self._pairs[0]] * factors[self._pairs[1]]).T)
