"""Great-circle paths with their velocities, and the grid of a map that they cross."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfdb._scipy import spatial
from rfdb.earth.sphere import (
    EARTH_RADIUS_KM,
    KM_PER_DEGREE,
    centre_of,
    heading_vector,
    unit_vector,
    wrap_longitude,
)
from rfdb.numerics import Complexes, Floats, Ints, Rows, compiled

_ROUND_STEPS_DEG = np.array([0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2, 5])


@dataclass(frozen=True)
class Paths(Rows):
    lat1: Floats
    lon1: Floats
    lat2: Floats
    lon2: Floats
    velocity_km_s: Floats
    std_km_s: Floats
    """NaN where unknown."""

    @cached_property
    def arcs(self) -> tuple[Floats, Floats, Floats]:
        """Each path's first point and heading there, as unit vectors, and its angle in radians."""
        first, last = unit_vector(self.lat1, self.lon1), unit_vector(self.lat2, self.lon2)
        cosine = np.sum(first * last, axis=1)
        heading = last - cosine[:, None] * first
        sine = np.linalg.norm(heading, axis=1)
        return first, heading / sine[:, None], np.arctan2(sine, cosine)

    def points(self, fractions: Floats) -> Floats:
        """Unit vectors at fractions of the way along each path: (path, fraction, 3)."""
        first, heading, angle = self.arcs
        turned = np.outer(angle, fractions)[..., None]
        return np.asarray(np.cos(turned) * first[:, None] + np.sin(turned) * heading[:, None])

    @property
    def stations(self) -> Floats:
        """The distinct (latitude, longitude) of the paths' ends."""
        distinct = np.unique(self._ends)
        return np.column_stack([distinct.real, distinct.imag])

    @property
    def station_numbers(self) -> Ints:
        """The rows of `stations` at which each path starts, and then those at which each ends."""
        return np.unique(self._ends, return_inverse=True)[1]

    @property
    def _ends(self) -> Complexes:
        return np.concatenate([self.lat1 + 1j * self.lon1, self.lat2 + 1j * self.lon2])


@compiled
def point_and_direction(first: Floats, heading: Floats, angle: float) -> tuple[float, float, float]:
    """Latitude, longitude and the path's azimuth, in radians, at an angle along it."""
    cosine, sine = np.cos(angle), np.sin(angle)
    x, y, z = (
        cosine * first[0] + sine * heading[0],
        cosine * first[1] + sine * heading[1],
        cosine * first[2] + sine * heading[2],
    )
    eastwards = first[0] * heading[1] - first[1] * heading[0]
    northwards = cosine * heading[2] - sine * first[2]
    return np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x), np.arctan2(eastwards, northwards)


def station_spacing_km(stations: Floats) -> float:
    """The side of the square that each station has to itself, or its share of a line."""
    axes = heading_vector(*centre_of(*stations.T), [90.0, 0.0])
    flat_km = EARTH_RADIUS_KM * unit_vector(*stations.T) @ axes.T
    try:
        area_km2 = spatial.ConvexHull(flat_km).volume
    except spatial.QhullError:  # they lie on a line
        area_km2 = 0.0
    length_km = np.linalg.norm(np.ptp(flat_km, axis=0))
    return float(max(np.sqrt(area_km2 / len(stations)), length_km / len(stations)))


@dataclass(frozen=True)
class Grid:
    """Nodes at whole multiples of a step. Longitudes rise, past 180° if need be."""

    latitude: Floats
    longitude: Floats
    step_deg: float

    @classmethod
    def over(cls, south: float, north: float, west: float, east: float, step_deg: float) -> "Grid":
        east = east if east > west else east + 360

        def axis(low: float, high: float) -> Floats:
            first, last = np.floor(low / step_deg + 1e-9), np.ceil(high / step_deg - 1e-9)
            return np.round(step_deg * np.arange(first, last + 1), 9) + 0.0

        latitude, longitude = axis(south, north), axis(west, east)
        return cls(
            latitude[np.abs(latitude) <= 90], longitude[longitude < longitude[0] + 360], step_deg
        )

    @staticmethod
    def round_step_deg(correlation_km: float) -> float:
        wanted = correlation_km / 2.5 / KM_PER_DEGREE
        return float(_ROUND_STEPS_DEG[np.abs(np.log(_ROUND_STEPS_DEG / wanted)).argmin()])

    @staticmethod
    def region_of(stations: Floats, margin_deg: float) -> tuple[float, float, float, float]:
        """South, north, west and east of some points, with a margin."""
        east = wrap_longitude(stations[:, 1], centre_of(*stations.T)[1])
        north = stations[:, 0]
        return (
            north.min() - margin_deg,
            north.max() + margin_deg,
            east.min() - margin_deg,
            east.max() + margin_deg,
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.latitude), len(self.longitude)

    @property
    def nodes(self) -> tuple[Floats, Floats]:
        """Latitude and longitude of every node, with longitude varying fastest."""
        longitude, latitude = np.meshgrid(self.longitude, self.latitude)
        return latitude.ravel(), longitude.ravel()

    def coverage(self, paths: Paths) -> tuple[Ints, Floats]:
        """The paths through each node's cell, and their spread: 0 if parallel, 1 if even."""
        counts, axes = np.zeros(self.shape, np.int64), np.zeros(self.shape, complex)
        corner = np.radians([self.latitude[0], self.longitude[0]])
        _count_crossings(*paths.arcs, corner, np.radians(self.step_deg), counts, axes)
        spread = np.where(counts > 0, 1 - np.abs(axes) / np.maximum(counts, 1), 0)
        return counts.ravel(), spread.ravel()


@compiled
def _count_crossings(
    first: Floats,
    heading: Floats,
    angle: Floats,
    corner: Floats,
    step: float,
    counts: Ints,
    axes: Complexes,
) -> None:
    last_path = np.full(counts.shape, -1)
    for path in range(len(angle)):
        n_points = int(6 * angle[path] / step) + 2
        for k in range(n_points):
            lat, lon, azimuth = point_and_direction(
                first[path], heading[path], angle[path] * k / (n_points - 1)
            )
            row = int(np.floor((lat - corner[0]) / step + 0.5))
            column = int((lon - corner[1] + step / 2) % (2 * np.pi) / step)
            if (
                0 <= row < counts.shape[0]
                and column < counts.shape[1]
                and last_path[row, column] != path
            ):
                last_path[row, column] = path
                counts[row, column] += 1
                axes[row, column] += np.exp(2j * azimuth)
