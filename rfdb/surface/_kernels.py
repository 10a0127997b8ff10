"""How paths see each part of a map's prior, and what the parts are worth at points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfdb._scipy import sparse
from rfdb.earth.sphere import EARTH_RADIUS_KM
from rfdb.errors import Rejected
from rfdb.numerics import Floats, Ints
from rfdb.surface.basis import Bumps
from rfdb.surface.paths import Paths

BROAD_FACTOR = 4.0
"""The broad part of velocity has this many times the correlation length of the fine part."""
_MAX_PATH_BUMPS = 1.5e8


@dataclass(frozen=True)
class Kernel:
    """A part of the prior with a size of one. It has a block of columns for each of its terms."""

    matrix: sparse.csr_array
    terms: range
    """0 is velocity, and then come cos 2θ, sin 2θ, cos 4θ and sin 4θ."""
    length_km: float
    touched: Ints

    def at(self, latitude: Floats, longitude: Floats) -> sparse.csr_array:
        """The values of one term's unknowns: (point, unknown)."""
        values, touched = Bumps(self.length_km).at(latitude, longitude), self.touched
        place = np.minimum(np.searchsorted(touched, values.indices), len(touched) - 1)
        parts = values.data * (touched[place] == values.indices), place, values.indptr
        return sparse.csr_array(parts, (len(latitude), len(touched)))


def n_path_bumps(paths: Paths, length_km: float) -> float:
    """About how many values the kernel of one term has."""
    return float(9 * EARTH_RADIUS_KM * paths.arcs[2].sum() / length_km)


def velocity_kernel(paths: Paths, length_km: float) -> Kernel:
    return _kernel(paths, length_km, (0,), range(1))


def aniso_kernel(paths: Paths, length_km: float, four_theta: bool) -> Kernel:
    if four_theta:
        return _kernel(paths, length_km, (2, 4), range(1, 5))
    return _kernel(paths, length_km, (2,), range(1, 3))


def _kernel(paths: Paths, length_km: float, harmonics: tuple[int, ...], terms: range) -> Kernel:
    if n_path_bumps(paths, length_km) > _MAX_PATH_BUMPS:
        raise Rejected("size", "the paths are too many correlation lengths long", "correlation_km")
    touched, means = Bumps(length_km).along(paths, harmonics)
    matrix = sparse.hstack(means, format="csr")
    matrix.sort_indices()
    return Kernel(matrix, terms, length_km, touched)


def delay_kernel(paths: Paths, reference_km_s: float) -> Kernel:
    """For a delay in seconds at each station, which adds to the times of all its paths."""
    per_second = np.tile(reference_km_s**2 / (EARTH_RADIUS_KM * paths.arcs[2]), 2)
    places = np.tile(np.arange(len(paths)), 2), paths.station_numbers
    matrix = sparse.csr_array((per_second, places))
    return Kernel(matrix, range(0), np.inf, np.arange(matrix.shape[1]))


def terms_at(
    kernels: Sequence[Kernel], sizes: Sequence[float], latitude: Floats, longitude: Floats
) -> list[tuple[sparse.csr_array, float]]:
    """For each term, the matrix that gives it from all the unknowns, and its prior deviation."""
    shape = len(latitude), sum(kernel.matrix.shape[1] for kernel in kernels)
    found: dict[int, tuple[sparse.csr_array, float]] = {}
    first = 0
    for kernel, size in zip(kernels, sizes, strict=True):
        values = kernel.at(latitude, longitude)
        for number, term in enumerate(kernel.terms):
            columns = values.indices + first + number * len(kernel.touched)
            own = sparse.csr_array((size * values.data, columns, values.indptr.copy()), shape)
            matrix, deviation = found.get(term, (sparse.csr_array(shape), 0.0))
            found[term] = matrix + own, float(np.hypot(deviation, size))
        first += kernel.matrix.shape[1]
    return [found[term] for term in sorted(found)]


def prior_variances_at(
    kernels: Sequence[Kernel], sizes: Sequence[float], latitude: Floats, longitude: Floats
) -> list[Floats]:
    """Of each term. They ripple with the lattice, by more than dense paths leave of them."""
    found: dict[int, Floats] = {}
    for kernel, size in zip(kernels, sizes, strict=True):
        if kernel.terms:
            own = size**2 * Bumps(kernel.length_km).at(latitude, longitude).power(2).sum(axis=1)
            found |= {term: found.get(term, 0.0) + own for term in kernel.terms}
    return [found[term] for term in sorted(found)]
