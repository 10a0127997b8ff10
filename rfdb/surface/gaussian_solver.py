"""The posterior of x ~ N(0, I) given d = A x + N(0, I), solved in whichever space is smaller."""

from __future__ import annotations

from typing import Self

import numpy as np

from rfdb._scipy import linalg, sparse
from rfdb.errors import Rejected
from rfdb.numerics import Floats, Ints, compiled

MAX_UNKNOWNS = 20_000
_CHUNK = 1000


class GaussianSolver:
    def __init__(self, matrix: sparse.csr_array, in_data_space: bool | None = None) -> None:
        self._matrix, self._scales = matrix, np.ones(matrix.shape[1])
        self.in_data_space = (
            matrix.shape[0] < matrix.shape[1] if in_data_space is None else in_data_space
        )
        self._factorise(_gram_of(sparse.csr_array(matrix.T) if self.in_data_space else matrix))

    @classmethod
    def _of_scaled(cls, matrix: sparse.csr_array, scales: Floats, gram: Floats | None) -> Self:
        """For a matrix times a scale in each column. `gram` may be that of more columns."""
        if gram is None:
            parts = matrix.data * scales[matrix.indices], matrix.indices, matrix.indptr
            return cls(sparse.csr_array(parts, matrix.shape))
        solver = cls.__new__(cls)
        solver._matrix, solver._scales, solver.in_data_space = matrix, scales, False
        solver._factorise(_scaled_upper(gram, scales))
        return solver

    def _factorise(self, gram: Floats) -> None:
        gram.flat[:: len(gram) + 1] += 1
        # The transpose is in the order that LAPACK works in, so no copy is made.
        self._factor, failed = linalg.lapack.dpotrf(gram.T, lower=1, overwrite_a=1, clean=0)
        if failed:
            raise Rejected("errors", "the errors are too small to solve with", "data_error_percent")
        self._covariance: Floats | None = None

    def _solve(self, right: Floats) -> Floats:
        return np.asarray(linalg.cho_solve((self._factor, True), right, check_finite=False))

    def _log_determinant(self) -> float:
        return float(2 * np.log(np.diag(self._factor)).sum())

    def _resolved(self, models: Floats) -> Floats:
        """The mean that exact data of each column would give."""
        if self.in_data_space:
            return self.mean(self._matrix @ models)
        return models - self._solve(models)

    def _leverages(self, rows: Ints) -> Floats:
        """By what share each of these data determines its own prediction."""
        if self.in_data_space:
            inverse = linalg.lapack.dtrtri(self._factor, lower=1)[0]
            return np.asarray(1 - np.sum(np.tril(inverse)[:, rows] ** 2, axis=0))
        own = self._matrix[rows]
        own.data *= self._scales[own.indices]
        return self._variances(own)

    def _variances(self, functionals: sparse.csr_array) -> Floats:
        if self._covariance is None:
            self._covariance = linalg.lapack.dpotri(self._factor, lower=1)[0].T
        own = functionals.sorted_indices()
        return _quadratic_forms(own.data, own.indices, own.indptr, self._covariance)

    def mean(self, data: Floats) -> Floats:
        """For one vector of data, or a column for each of several."""
        if self.in_data_space:
            return np.asarray(self._matrix.T @ self._solve(data))
        return self._solve((self._scales * (self._matrix.T @ data).T).T)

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
        return np.asarray(functionals.power(2).sum(axis=1) - self._variances(functionals))


def _gram_of(rows: sparse.csr_array) -> Floats:
    """The upper triangle of AᵀA."""
    if rows.shape[1] > MAX_UNKNOWNS:
        reason = f"both the paths and the unknowns number over {MAX_UNKNOWNS:,}"
        raise Rejected("size", reason, "correlation_km")
    rows.sort_indices()
    return _upper_gram(rows.data, rows.indices, rows.indptr, rows.shape[1])


@compiled
def _upper_gram(values: Floats, columns: Ints, starts: Ints, size: int) -> Floats:
    gram = np.zeros((size, size))
    for row in range(len(starts) - 1):
        end = np.uint64(starts[row + 1])
        for i in range(np.uint64(starts[row]), end):
            line, value = gram[columns[i]], values[i]
            for j in range(i, end):
                line[np.uint64(columns[j])] += value * values[j]
    return gram


@compiled
def _scaled_upper(gram: Floats, scales: Floats) -> Floats:
    scaled = np.zeros((len(scales), len(scales)))
    for i in range(len(scales)):
        line, given, own = scaled[i, i:], gram[i, i:], scales[i:]
        for j in range(len(own)):
            line[j] = own[0] * own[j] * given[j]
    return scaled


@compiled
def _quadratic_forms(values: Floats, columns: Ints, starts: Ints, upper: Floats) -> Floats:
    """Of each row, whose columns rise, with a symmetric matrix."""
    out = np.zeros(len(starts) - 1)
    for row in range(len(out)):
        end = np.uint64(starts[row + 1])
        for i in range(np.uint64(starts[row]), end):
            line, total = upper[columns[i]], 0.0
            for j in range(i, end):
                total += values[j] * line[np.uint64(columns[j])]
            out[row] += values[i] * (2 * total - values[i] * line[columns[i]])
    return out
