"""A square root of the Gaussian covariance exp(-d²/2L²) on the sphere, as a sparse matrix.

Bumps exp(-d²/L²) on a lattice of spacing 0.85 L, with independent unit weights, add up to a field
with that covariance, to 0.5 %. So a map needs no grid of its own and no large matrix inverse, and
only the bumps that paths touch are unknowns. The lattice is rings of latitude round the globe.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfdb._scipy import sparse
from rfdb.earth.sphere import EARTH_RADIUS_KM
from rfdb.numerics import Floats, Ints, compiled
from rfdb.surface.paths import Paths, point_and_direction

_SPACING, _REACH, _POINTS_PER_LENGTH = 0.85, 2.4, 2.5
_MOST_BUMPS_AT_A_POINT = 80


@dataclass(frozen=True)
class Bumps:
    correlation_km: float

    @cached_property
    def _ring_starts(self) -> Ints:
        """The number of the first bump of each ring from the south, and then their total."""
        n_rings = int(np.ceil(np.pi * EARTH_RADIUS_KM / (_SPACING * self.correlation_km)))
        latitude = np.pi * ((np.arange(n_rings) + 0.5) / n_rings - 0.5)
        sizes = np.ceil(2 * n_rings * np.cos(latitude)).astype(np.int64)
        return np.concatenate([[0], np.cumsum(sizes)])

    def at(self, latitude: Floats, longitude: Floats) -> sparse.csr_array:
        """Their values: (point, bump)."""
        width = self.correlation_km / EARTH_RADIUS_KM
        parts = _values(np.radians(latitude), np.radians(longitude), self._ring_starts, width)
        return sparse.csr_array(parts, shape=(len(latitude), self._ring_starts[-1]))

    def along(
        self, paths: Paths, harmonics: tuple[int, ...]
    ) -> tuple[Ints, list[sparse.csr_array]]:
        """The bumps that paths touch, and their means along each path: (path, touched bump).

        Harmonic 0 gives one matrix. Any other, n, gives two: times cos nθ and times sin nθ.
        """
        orders = np.repeat(harmonics, [1 + bool(n) for n in harmonics]).astype(float)
        shifts = np.concatenate([[0.0, np.pi / 2][: 1 + bool(n)] for n in harmonics])
        width = self.correlation_km / EARTH_RADIUS_KM
        means, bumps, starts = _path_means(*paths.arcs, orders, shifts, self._ring_starts, width)
        touched = np.unique(bumps)
        layout = (np.searchsorted(touched, bumps).astype(np.int32), starts)
        shape = (len(paths), len(touched))
        return touched, [sparse.csr_array((column.copy(), *layout), shape) for column in means.T]


@compiled
def _near(
    lat: float, lon: float, ring_starts: Ints, width: float, bumps: Ints, values: Floats
) -> int:
    """Put the bumps that reach a point in two arrays, and count them."""
    n_rings, count = len(ring_starts) - 1, 0
    step, reach = np.pi / n_rings, _REACH * width
    first = max(int(np.ceil((lat - reach + np.pi / 2) / step - 0.5)), 0)
    for ring in range(first, min(int((lat + reach + np.pi / 2) / step + 0.5), n_rings)):
        ring_lat, size = (ring + 0.5) * step - np.pi / 2, ring_starts[ring + 1] - ring_starts[ring]
        cosine, turn = np.cos(ring_lat), 2 * np.pi / size
        # Squared chords: across the rings, and the factor of the part along this one.
        across, along = 2 - 2 * np.cos(lat - ring_lat), 2 * cosine * np.cos(lat)
        half_turn = np.arccos(min(max(1 - (reach**2 - across) / max(along, 1e-30), -1.0), 1.0))
        height = np.sqrt(2 * step * turn * cosine / np.pi) / width
        start = int(np.ceil((lon - half_turn) / turn))
        for place in range(start, min(int(np.floor((lon + half_turn) / turn)) + 1, start + size)):
            chord = across + along * (1 - np.cos(lon - place * turn))
            bumps[count] = ring_starts[ring] + place % size
            values[count] = height * np.exp(-chord / width**2)
            count += 1
    return count


@compiled
def _values(lat: Floats, lon: Floats, ring_starts: Ints, width: float) -> tuple[Floats, Ints, Ints]:
    bumps = np.empty(len(lat) * _MOST_BUMPS_AT_A_POINT, np.int64)
    values, starts = np.empty(len(bumps)), np.zeros(len(lat) + 1, np.int64)
    for i in range(len(lat)):
        starts[i + 1] = starts[i] + _near(
            lat[i], lon[i], ring_starts, width, bumps[starts[i] :], values[starts[i] :]
        )
    return values[: starts[-1]], bumps[: starts[-1]], starts


@compiled
def _path_means(
    first: Floats,
    heading: Floats,
    angle: Floats,
    orders: Floats,
    shifts: Floats,
    ring_starts: Ints,
    width: float,
) -> tuple[Floats, Ints, Ints]:
    capacity = int(np.sum(9 * angle / width + _MOST_BUMPS_AT_A_POINT))
    means, bumps = np.zeros((capacity, len(orders))), np.empty(capacity, np.int64)
    starts = np.zeros(len(angle) + 1, np.int64)
    near, values = np.empty(_MOST_BUMPS_AT_A_POINT, np.int64), np.empty(_MOST_BUMPS_AT_A_POINT)
    factors = np.empty(len(orders))
    for path in range(len(angle)):
        # Pairs of Gauss points.
        n_pieces, end = int(_POINTS_PER_LENGTH * angle[path] / width / 2) + 1, starts[path]
        for k in range(2 * n_pieces):
            fraction = (k // 2 + 0.5 + (k % 2 - 0.5) / np.sqrt(3)) / n_pieces
            lat, lon, azimuth = point_and_direction(
                first[path], heading[path], fraction * angle[path]
            )
            for term in range(len(orders)):
                factors[term] = np.cos(orders[term] * azimuth - shifts[term]) / (2 * n_pieces)
            for j in range(_near(lat, lon, ring_starts, width, near, values)):
                slot = end - 1
                while slot >= starts[path] and bumps[slot] != near[j]:
                    slot -= 1
                if slot < starts[path]:
                    slot, end = end, end + 1
                    bumps[slot] = near[j]
                for term in range(len(orders)):
                    means[slot, term] += values[j] * factors[term]
        starts[path + 1] = end
    return means[: starts[-1]], bumps[: starts[-1]], starts
