"""The posterior of x ~ N(0, I) given d = A x + N(0, I), solved in whichever space is smaller."""

import numpy as np
from scipy import linalg, sparse

from rfdb.errors import Rejected
from rfdb.numerics import Floats, Ints, compiled

MAX_UNKNOWNS = 20_000
_CHUNK = 1000


class GaussianSolver:
    def __init__(self, matrix: sparse.csr_array, in_data_space: bool | None = None) -> None:
        self._matrix = matrix
        if min(matrix.shape) > MAX_UNKNOWNS:
            reason = f"both the paths and the unknowns number over {MAX_UNKNOWNS:,}"
            raise Rejected("size", reason, "correlation_km")
        self.in_data_space = (
            matrix.shape[0] < matrix.shape[1] if in_data_space is None else in_data_space
        )
        rows = sparse.csr_array(matrix.T) if self.in_data_space else matrix
        rows.sort_indices()
        gram = _identity_plus_gram(rows.data, rows.indices, rows.indptr, rows.shape[1])
        # The transpose is in the order that LAPACK works in, so no copy is made.
        self._factor = linalg.cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)
        self._covariance: Floats | None = None

    def mean(self, data: Floats) -> Floats:
        """For one vector of data, or a column for each of several."""

        def solve(right: Floats) -> Floats:
            return np.asarray(linalg.cho_solve((self._factor, True), right, check_finite=False))

        if self.in_data_space:
            return np.asarray(self._matrix.T @ solve(data))
        return solve(self._matrix.T @ data)

    def explained_variance(self, functionals: sparse.csr_array) -> Floats:
        """By how much the data reduce the variance of each row times x."""
        if self.in_data_space:
            explained = []
            for start in range(0, functionals.shape[0], _CHUNK):
                links = (functionals[start : start + _CHUNK] @ self._matrix.T).toarray().T
                whitened = linalg.solve_triangular(
                    self._factor, links, lower=True, check_finite=False
                )
                explained.append(np.sum(whitened**2, axis=0))
            return np.concatenate(explained)
        if self._covariance is None:
            self._covariance = linalg.lapack.dpotri(self._factor, lower=1)[0].T
        return _reductions(
            functionals.data, functionals.indices, functionals.indptr, self._covariance
        )


@compiled
def _identity_plus_gram(values: Floats, columns: Ints, starts: Ints, size: int) -> Floats:
    """The upper triangle of I + AᵀA, for rows whose columns rise."""
    gram = np.eye(size)
    for row in range(len(starts) - 1):
        end = np.uint64(starts[row + 1])
        for i in range(np.uint64(starts[row]), end):
            line, value = gram[columns[i]], values[i]
            for j in range(i, end):
                line[np.uint64(columns[j])] += value * values[j]
    return gram


@compiled
def _reductions(values: Floats, columns: Ints, starts: Ints, upper_covariance: Floats) -> Floats:
    out = np.zeros(len(starts) - 1)
    for row in range(len(out)):
        for i in range(starts[row], starts[row + 1]):
            out[row] += values[i] ** 2
            for j in range(starts[row], starts[row + 1]):
                low, high = min(columns[i], columns[j]), max(columns[i], columns[j])
                out[row] -= values[i] * values[j] * upper_covariance[low, high]
    return out
