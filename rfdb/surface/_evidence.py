"""Linear Gaussian models whose prior sizes and data error are set by the marginal likelihood.

The unknowns come in parts, each with one prior size. MacKay's (1992) update gives a part the size
of its estimates, shared among the number of its unknowns that the data determine. Each size also
has a weak prior of its own, so that few data neither send it to zero nor move it far.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rfdb._scipy import sparse
from rfdb.numerics import Floats, Ints
from rfdb.surface.gaussian_solver import GaussianSolver, _gram_of

# A size's own prior counts as much as this many well-determined unknowns of the usual size.
_WEIGHT_OF_USUAL = 1.0
_N_PROBES, _MOST_UPDATES, _SETTLED = 12, 10, 0.12


@dataclass(frozen=True)
class Size:
    """A standard deviation. It is estimated if it has a `usual` value, and else it stays."""

    value: float
    usual: float | None = None
    least: float = 0.0
    most: float = np.inf

    def updated(self, sum_of_squares: float, n_determined: float) -> Size:
        """From values that are in units of the present size."""
        if self.usual is None:
            return self
        total = sum_of_squares * self.value**2 + _WEIGHT_OF_USUAL * self.usual**2
        value = np.sqrt(total / (max(n_determined, 0.0) + _WEIGHT_OF_USUAL))
        return replace(self, value=min(max(float(value), self.least), self.most))


@dataclass(frozen=True)
class Fit:
    counts: tuple[int, ...]
    """The number of unknowns in each part."""
    sizes: tuple[Size, ...]
    error_factor: Size
    solver: GaussianSolver
    """For unknowns over their sizes, and data over their errors times `error_factor`."""
    weights: Floats
    residuals: Floats
    """In the data's unit, and also for data with an infinite error."""
    n_determined: float
    log_evidence: float


class LinearModel:
    def __init__(self, parts: Sequence[sparse.csr_array], errors: Floats) -> None:
        """Each part is (datum, unknown), for a size of one. Infinite errors count for nothing."""
        self._parts, self.errors = list(parts), errors
        self._counts = [part.shape[1] for part in parts]
        self._weighted = _scaled_rows(sparse.hstack(parts, format="csr"), 1 / errors)
        is_dense_in_unknowns = self._weighted.shape[0] >= self._weighted.shape[1]
        self._gram = _gram_of(self._weighted) if is_dense_in_unknowns else None

    def fit(self, data: Floats, sizes: Sequence[Size], error_factor: Size) -> Fit:
        """With fewer sizes than parts, the last parts are left out."""
        n_data, counts = int(np.isfinite(self.errors).sum()), self._counts[: len(sizes)]
        starts = np.cumsum([0, *counts[:-1]])
        weighted = self._weighted
        if len(sizes) < len(self._counts):
            weighted = weighted[:, : sum(counts)]
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (sum(counts), _N_PROBES))
        for n_updates in range(1, _MOST_UPDATES + 1):
            scales = np.repeat([size.value / error_factor.value for size in sizes], counts)
            solver = GaussianSolver._of_scaled(weighted, scales, self._gram)
            scaled_data = data / self.errors / error_factor.value
            weights = solver.mean(scaled_data)
            misfit = float(np.sum((scaled_data - weighted @ (scales * weights)) ** 2))
            # The trace of each part's resolution, by Hutchinson's estimator.
            determined = np.add.reduceat(np.mean(probes * solver._resolved(probes), axis=1), starts)
            squares = np.add.reduceat(weights**2, starts)
            updated = [*map(Size.updated, sizes, squares, determined)]
            updated.append(error_factor.updated(misfit, n_data - determined.sum()))
            changes = np.log(
                [b.value / a.value for a, b in zip((*sizes, error_factor), updated, strict=True)]
            )
            # A change in a size matters by the number of values that determine it.
            worth = np.sqrt(np.clip([*determined, 9 * n_data], 1, [*[100] * len(sizes), 900]) / 100)
            if np.abs(changes * worth).max() < _SETTLED or n_updates == _MOST_UPDATES:
                break
            *sizes, error_factor = updated
        log_evidence = -(misfit + squares.sum() + solver._log_determinant()) / 2
        return Fit(
            tuple(counts),
            tuple(sizes),
            error_factor,
            solver,
            weights,
            data - self._predicted(sizes, weights),
            float(determined.sum()),
            float(log_evidence - n_data * np.log(error_factor.value)),
        )

    def _predicted(self, sizes: Sequence[Size], weights: Floats) -> Floats:
        own = np.split(weights, np.cumsum(self._counts[: len(sizes) - 1]))
        parts = zip(self._parts, sizes, own, strict=False)
        return np.asarray(sum(size.value * (part @ values) for part, size, values in parts))

    def held_out_residuals(self, fit: Fit, rows: Ints) -> Floats:
        """What these data miss by, over their errors, if each is predicted from all the others."""
        return fit.residuals[rows] / self.errors[rows] / (1 - fit.solver._leverages(rows))


def _scaled_rows(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    matrix.data *= np.repeat(factors, np.diff(matrix.indptr))
    matrix.sort_indices()
    return matrix
