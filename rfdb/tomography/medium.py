"""The 3-D medium: layers between interfaces, each a 1-D profile times an anomaly on one grid.

Compiled code works in Earth-centred kilometres, with the grid's middle meridian at longitude zero.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rfdb._scipy import ndimage
from rfdb.earth.models import VelocityProfile
from rfdb.earth.sphere import (
    EARTH_RADIUS_KM,
    coordinates,
    geocentric,
    geographic,
    unit_vector,
    wrap_longitude,
)
from rfdb.numerics import Bools, Floats, Ints, inlined

WAVES = ("P", "S")
MOHO = "m"
# Deeper jumps of a profile become ramps, so that a slab's top may cross them.
_DEEPEST_INTERFACE_KM, _RAMP_KM = 100.0, 20.0
_THINNEST_KM = 0.3
MANTLE_VP_KM_S = 7.4


@dataclass(frozen=True)
class Grid:
    """Nodes on rising axes, which need not be even. Longitudes run on across the 180° meridian."""

    latitude: Floats
    longitude: Floats
    depth_km: Floats

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.depth_km), len(self.latitude), len(self.longitude)

    @cached_property
    def middle_longitude(self) -> float:
        return float(self.longitude[0] + self.longitude[-1]) / 2

    @property
    def nodes(self) -> tuple[Floats, Floats, Floats]:
        """Latitude, longitude and depth, each in the grid's shape."""
        depth_km, *place = np.meshgrid(self.depth_km, self.latitude, self.longitude, indexing="ij")
        return place[0], place[1], depth_km

    def cartesian(self, latitude: ArrayLike, longitude: ArrayLike, depth_km: ArrayLike) -> Floats:
        up = unit_vector(geocentric(latitude), np.subtract(longitude, self.middle_longitude))
        return np.asarray(up * (EARTH_RADIUS_KM - np.asarray(depth_km, float))[..., None])

    def places(self, points_km: Floats) -> Floats:
        """Latitude, longitude and depth along the last axis: the inverse of `cartesian`."""
        latitude, east = coordinates(points_km)
        depth_km = EARTH_RADIUS_KM - np.linalg.norm(points_km, axis=-1)
        longitude = wrap_longitude(east + self.middle_longitude)
        return np.stack([geographic(latitude), longitude, depth_km], axis=-1)


@dataclass(frozen=True)
class Interface:
    code: str
    """Its letter in the names of phases: m for the Moho, c for the Conrad, or one of your own."""
    depth_km: Floats | float
    """Below sea level: one value, or one for each (latitude, longitude) of the grid."""
    contrast_percent: float = 0.0
    """Of the layer under it, for an interface that the profile does not have."""


class Medium(NamedTuple):
    """What compiled code needs. Angles are in radians, and latitudes geocentric."""

    latitude: Floats
    longitude: Floats
    depth_km: Floats
    floors_km: Floats
    """Of each layer, as (layer, latitude, longitude). The last is the grid's bottom."""
    knots_km: Floats
    reference_km_s: Floats
    """As (wave, layer, knot)."""
    anomaly: Floats
    """The log of velocity over the reference, as (wave, layer, depth, latitude, longitude)."""


@dataclass(frozen=True)
class Model:
    grid: Grid
    codes: tuple[str, ...]
    """Of the interface under each layer but the last."""
    medium: Medium

    @classmethod
    def of(
        cls, grid: Grid, profile: VelocityProfile, interfaces: Sequence[Interface] = ()
    ) -> "Model":
        """With no anomaly. The profile's jumps are flat, unless an interface takes their place."""
        given, bottom_km = (
            {interface.code: interface for interface in interfaces},
            grid.depth_km[-1],
        )
        # Each interface, with the depth of the profile's jump that it stands for, if any.
        bounds: list[tuple[Interface, float | None]] = []
        for code, depth_km in _jumps(profile).items():
            # A jump from under the grid counts too, if an interface lifts it into the grid.
            if depth_km < bottom_km or (code in given and np.min(given[code].depth_km) < bottom_km):
                bounds.append((given.pop(code, Interface(code, depth_km)), depth_km))
        bounds += [(interface, None) for interface in given.values()]
        bounds.sort(
            key=lambda bound: float(np.mean(bound[0].depth_km)) if bound[1] is None else bound[1]
        )

        floors_km = np.array(
            [np.broadcast_to(b.depth_km, grid.shape[1:]) for b, _ in bounds]
            + [np.full(grid.shape[1:], bottom_km)],
            float,
        )
        # Where interfaces would cross, the Moho holds its place, and the others pinch out.
        codes = tuple(interface.code for interface, _ in bounds)
        fixed = codes.index(MOHO) if MOHO in codes else 0
        for i in range(fixed + 1, len(bounds)):
            floors_km[i] = np.maximum(floors_km[i], floors_km[i - 1] + _THINNEST_KM)
        for i in reversed(range(len(bounds))):
            floors_km[i] = np.minimum(floors_km[i], floors_km[i + 1] - _THINNEST_KM)

        knots_km, reference_km_s = _references(profile, bounds, bottom_km)
        medium = Medium(
            np.radians(geocentric(grid.latitude)),
            np.radians(grid.longitude - grid.middle_longitude),
            np.array(grid.depth_km, float),
            floors_km,
            knots_km,
            reference_km_s,
            np.zeros((len(WAVES), len(floors_km), *grid.shape)),
        )
        return cls(grid, codes, medium)

    def with_anomaly(self, anomaly: Floats) -> "Model":
        """`anomaly` is broadcast to (wave, layer, depth, latitude, longitude)."""
        own = np.array(np.broadcast_to(anomaly, self.medium.anomaly.shape), float, order="C")
        return Model(self.grid, self.codes, self.medium._replace(anomaly=own))

    @property
    def node_layers(self) -> Ints:
        """The layer that each node lies in."""
        below = self.grid.depth_km[:, None, None] >= self.medium.floors_km[:-1, None]
        return np.asarray(below.sum(axis=0))

    @property
    def has_effect(self) -> Bools:
        """As (layer, depth, latitude, longitude): whether a layer's value at a node reaches it."""
        floors_km, depth_km = self.medium.floors_km, self.grid.depth_km
        tops_km = np.concatenate([np.full_like(floors_km[:1], -np.inf), floors_km[:-1]])
        above_km, below_km = np.append(-np.inf, depth_km[:-1]), np.append(depth_km[1:], np.inf)
        reaches_down = below_km[:, None, None] > ndimage.minimum_filter(tops_km, (1, 3, 3))[:, None]
        reaches_up = above_km[:, None, None] < ndimage.maximum_filter(floors_km, (1, 3, 3))[:, None]
        return np.asarray(reaches_down & reaches_up)

    def at_nodes(self, wave: str) -> tuple[Floats, Floats]:
        """Velocity, and its percentage over the reference, in the layer that each node lies in."""
        medium, layers, index = self.medium, self.node_layers[None], WAVES.index(wave)
        profiles = [
            np.interp(medium.depth_km, medium.knots_km, v) for v in medium.reference_km_s[index]
        ]
        reference_km_s = np.take_along_axis(np.array(profiles)[..., None, None], layers, 0)[0]
        ratio = np.exp(np.take_along_axis(medium.anomaly[index], layers, 0)[0])
        return reference_km_s * ratio, 100 * (ratio - 1)


def _jumps(profile: VelocityProfile) -> dict[str, float]:
    """Their depths by code. The Moho is the first with mantle under it."""
    (at,) = np.nonzero(np.diff(profile.depth_km) == 0)
    depths_km = [
        float(profile.depth_km[i])
        for i in at
        if 0 < profile.depth_km[i] < _DEEPEST_INTERFACE_KM
        and (profile.vp_km_s[i], profile.vs_km_s[i])
        != (profile.vp_km_s[i + 1], profile.vs_km_s[i + 1])
    ]
    codes = [str(number) for number in range(1, len(depths_km) + 1)]
    in_mantle = profile.at(np.add(depths_km, 1e-6))[0] >= MANTLE_VP_KM_S
    if in_mantle.any():
        moho = int(in_mantle.argmax())
        codes[max(moho - 1, 0)], codes[moho] = "c", MOHO
    return dict(zip(codes, depths_km, strict=True))


def _references(
    profile: VelocityProfile, bounds: list[tuple[Interface, float | None]], bottom_km: float
) -> tuple[Floats, Floats]:
    """Each layer's profile, which keeps its end values beyond the jumps that bound it."""
    depth_km = profile.depth_km.astype(float)
    for i in np.nonzero(np.diff(depth_km) == 0)[0]:
        if _DEEPEST_INTERFACE_KM <= depth_km[i] < bottom_km:
            gaps_km = np.diff(np.r_[-np.inf, depth_km, np.inf])[[i, i + 2]]
            depth_km[i : i + 2] += np.array([-1, 1]) * min(_RAMP_KM / 2, *(gaps_km / 3))
    ramped = VelocityProfile(depth_km, profile.vp_km_s, profile.vs_km_s)
    knots_km = np.union1d(depth_km[depth_km < bottom_km], [bottom_km - 1e-3, bottom_km])
    layers = []
    for layer in range(len(bounds) + 1):
        above = [depth for _, depth in bounds[:layer] if depth is not None]
        below = [depth for _, depth in bounds[layer:] if depth is not None]
        top_km = max(above, default=0) + 1e-6
        own_km = np.clip(knots_km, top_km, max(min(below, default=bottom_km) - 1e-6, top_km))
        contrast_percent = bounds[layer - 1][0].contrast_percent if layer else 0.0
        layers.append(np.array(ramped.at(own_km)) * (1 + contrast_percent / 100))
    return knots_km, np.stack(layers, axis=1)


@inlined
def locate(axis: Floats, value: float) -> tuple[int, float, float]:
    """The cell, its share that lies before the value, and 1/width, which is 0 off the axis."""
    low, high = 0, len(axis) - 1
    if not value > axis[0]:
        return 0, 0.0, 1 / (axis[1] - axis[0]) if value > axis[0] - 1e-9 else 0.0
    if value >= axis[high]:
        is_on = value < axis[high] + 1e-9
        return high - 1, 1.0, 1 / (axis[high] - axis[high - 1]) if is_on else 0.0
    while high - low > 1:
        middle = (low + high) >> 1
        if axis[middle] <= value:
            low = middle
        else:
            high = middle
    inverse = 1 / (axis[high] - axis[low])
    return low, (value - axis[low]) * inverse, inverse


@inlined
def spherical(x: float, y: float, z: float) -> tuple[float, float, float]:
    """Latitude and longitude in radians, and depth."""
    radius = math.sqrt(x * x + y * y + z * z)
    return math.asin(z / radius), math.atan2(y, x), EARTH_RADIUS_KM - radius


@inlined
def to_cartesian_gradient(
    x: float, y: float, z: float, by_latitude: float, by_longitude: float, by_depth: float
) -> tuple[float, float, float]:
    level_squared = x * x + y * y
    radius_squared, level = level_squared + z * z, math.sqrt(level_squared)
    up, north = -by_depth / math.sqrt(radius_squared), by_latitude / radius_squared
    outwards, east = up - north * z / level, by_longitude / level_squared
    return outwards * x - east * y, outwards * y + east * x, up * z + north * level


@inlined
def trilinear(
    values: Floats, k: int, w: float, j: int, v: float, i: int, u: float
) -> tuple[float, float, float, float]:
    """The value in a cell, and its changes across the cell along the three axes."""
    a0, b0 = values[k, j, i], values[k, j + 1, i]
    c0, d0 = values[k + 1, j, i], values[k + 1, j + 1, i]
    da, db = values[k, j, i + 1] - a0, values[k, j + 1, i + 1] - b0
    dc, dd = values[k + 1, j, i + 1] - c0, values[k + 1, j + 1, i + 1] - d0
    a, b, c, d = a0 + u * da, b0 + u * db, c0 + u * dc, d0 + u * dd
    upper, lower = a + v * (b - a), c + v * (d - c)
    along = (1 - w) * (da + v * (db - da)) + w * (dc + v * (dd - dc))
    return upper + w * (lower - upper), lower - upper, (1 - w) * (b - a) + w * (d - c), along


@inlined
def velocity_at(
    medium: Medium, wave: int, layer: int, latitude: float, longitude: float, depth_km: float
) -> tuple[float, float, float, float]:
    """In a layer, which may be left: velocity, and its logarithm's change with each coordinate."""
    k, w, per_km = locate(medium.depth_km, depth_km)
    j, v, per_latitude = locate(medium.latitude, latitude)
    i, u, per_longitude = locate(medium.longitude, longitude)
    anomaly, down, north, east = trilinear(medium.anomaly[wave, layer], k, w, j, v, i, u)
    knot, share, per_knot = locate(medium.knots_km, depth_km)
    upper = medium.reference_km_s[wave, layer, knot]
    rise = medium.reference_km_s[wave, layer, knot + 1] - upper
    reference = upper + share * rise
    by_depth = down * per_km + rise * per_knot / reference
    return reference * math.exp(anomaly), north * per_latitude, east * per_longitude, by_depth


@inlined
def floor_at(
    medium: Medium, layer: int, latitude: float, longitude: float
) -> tuple[float, float, float]:
    """The depth of a layer's floor, and its change with latitude and longitude."""
    j, v, per_latitude = locate(medium.latitude, latitude)
    i, u, per_longitude = locate(medium.longitude, longitude)
    floors = medium.floors_km
    a0, b0 = floors[layer, j, i], floors[layer, j + 1, i]
    da, db = floors[layer, j, i + 1] - a0, floors[layer, j + 1, i + 1] - b0
    a, b = a0 + u * da, b0 + u * db
    return a + v * (b - a), (b - a) * per_latitude, (da + v * (db - da)) * per_longitude


@inlined
def layer_at(medium: Medium, latitude: float, longitude: float, depth_km: float) -> int:
    last = len(medium.floors_km) - 1
    for layer in range(last):
        if depth_km < floor_at(medium, layer, latitude, longitude)[0]:
            return layer
    return last
