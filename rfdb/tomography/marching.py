"""Rays by fast marching, a leg at a time.

Each leg is marched in its own layer, and restarted from the interface where the one before ends.
That gives reflections and head waves, and keeps interfaces sharp. Rays descend the times.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfdb._scipy import ndimage
from rfdb.earth.sphere import EARTH_RADIUS_KM
from rfdb.earth.vectors import Vector, minus, moved, norm, put_vector, scaled, vector_of
from rfdb.numerics import Floats, Ints, compiled, inlined
from rfdb.tomography.eikonal import (
    Axes,
    Field,
    cell_width,
    march_from_point,
    march_from_times,
    sample,
    smooth_gradient,
)
from rfdb.tomography.medium import Medium, floor_at, layer_at, locate, spherical, velocity_at
from rfdb.tomography.routes import (
    BELOW,
    INCOMING,
    Path,
    Paths,
    Rays,
    deepest_layers,
    incoming_time,
    legs_of,
)

_LEAST_CELLS = 6
_MAX_STEPS, _LEAST_LEAD = 5000, 0.03
_NO_RAY: Path = np.empty((0, 3)), np.empty(0, np.int64), np.empty(0, np.int64)

Legs = tuple[tuple[int, int, int], ...]
"""As `legs_of` gives them, but each with the floor that it starts on; −1 at a point."""


def march_rays(medium: Medium, rays: Rays, refinement: int = 2) -> Paths:
    """Each cell of the model is divided `refinement` times. Rays must stay within the grid."""
    is_incoming = rays.routes[:, 0] == INCOMING
    ends = [len(np.unique(km[~is_incoming], axis=0)) for km in (rays.sources_km, rays.receivers_km)]
    backwards = ~is_incoming & (ends[1] < ends[0])
    starts_km = np.where(backwards[:, None], rays.receivers_km, rays.sources_km)
    by_start = defaultdict(list)
    for i, start in enumerate(np.column_stack([starts_km, rays.fronts])):
        by_start[start.tobytes()].append(i)
    layers, found = _Layers(medium, refinement), [_NO_RAY] * len(rays)
    for own in by_start.values():
        wave = _Wave(layers, starts_km[own[0]], rays.fronts[own[0]])
        for i in own:
            found[i] = wave.ray(
                rays.sources_km[i], rays.receivers_km[i], rays.routes[i], backwards[i]
            )
    return Paths.joined(found)


def _divided(axis: Floats, parts: int) -> Floats:
    return np.interp(np.arange((len(axis) - 1) * parts + 1) / parts, np.arange(len(axis)), axis)


class _Layers:
    """The fine grids of the layers, which all have the same columns."""

    def __init__(self, medium: Medium, refinement: int) -> None:
        self.medium = medium
        self.axes = Axes(*(_divided(a, refinement) for a in (medium.depth_km, *medium[:2])))
        self._slowness: dict[tuple[int, int], tuple[Axes, Floats]] = {}

    @cached_property
    def floors_km(self) -> Floats:
        return _floors(self.medium, self.axes)

    def points_km(self, floor: int) -> Floats:
        latitude, longitude = np.meshgrid(*self.axes[1:], indexing="ij")
        up = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude)
        radius_km = EARTH_RADIUS_KM - self.floors_km[floor]
        return np.asarray(np.stack([*up, np.sin(latitude)], axis=-1) * radius_km[..., None])

    def slowness(self, layer: int, wave: int) -> tuple[Axes, Floats]:
        """Infinite beyond the first node outside the layer."""
        if (layer, wave) not in self._slowness:
            fine_km, floor_km = self.axes.depth_km, self.floors_km[layer]
            top_km = self.floors_km[layer - 1] if layer else np.full_like(floor_km, fine_km[0])
            top_km = np.minimum(top_km, floor_km - 0.1)
            # Its nodes are spaced like the model's, and its first and last lie on its bounds.
            places = np.arange(len(fine_km))
            first, last = np.interp([top_km.min(), floor_km.max()], fine_km, places).tolist()
            n_cells = max(math.ceil(last - first), _LEAST_CELLS)
            depth_km = np.interp(np.linspace(first, last, n_cells + 1), places, fine_km)
            if first == last:  # it lies above the grid
                depth_km = np.linspace(top_km.min(), floor_km.max(), n_cells + 1)
            axes = self.axes._replace(depth_km=depth_km)
            # As far as the neighbouring columns reach, or a thin, steep layer would fall apart.
            reach_km = ndimage.minimum_filter(top_km, 3), ndimage.maximum_filter(floor_km, 3)
            slowness = _slowness(self.medium, wave, layer, axes, *reach_km)
            self._slowness[layer, wave] = axes, slowness
        return self._slowness[layer, wave]


@dataclass(frozen=True)
class _Stage:
    field: Field
    start_s: Floats
    """When the wave before it reached the floor that it starts on, by column."""


class _Wave:
    """All that has been marched from one point, or of one incoming front."""

    def __init__(self, layers: _Layers, start_km: Floats, front: Floats) -> None:
        self._layers, self._start_km, self._front = layers, start_km, front
        self._stages: dict[Legs, _Stage] = {}

    def ray(self, source_km: Floats, receiver_km: Floats, route: Ints, backwards: bool) -> Path:
        medium, n_layers = self._layers.medium, len(self._layers.medium.floors_km)
        first, last = n_layers - 1, layer_at(medium, *spherical(*receiver_km))
        if route[0] != INCOMING:
            first = layer_at(medium, *spherical(*source_km))
        best: Legs = ()
        end_km, best_s = source_km if backwards else receiver_km, np.inf
        for deepest in range(*deepest_layers(route, first, last, n_layers)):
            legs = legs_of(route, first, last, deepest)
            if backwards:
                legs = legs[::-1]
            else:
                legs[:, 2] = np.append(n_layers - 1 if route[0] == INCOMING else -1, legs[:-1, 2])
            own = tuple(map(tuple, legs.tolist()))
            if (time_s := sample(self._stage(own).field, *end_km)) < best_s:
                best, best_s = own, time_s
        pieces = []
        for n_legs in range(len(best), 0, -1):
            stage, (layer, wave, floor) = self._stage(best[:n_legs]), best[n_legs - 1]
            points_km = _descend(medium, stage.field, stage.start_s, layer, floor, end_km)
            # Before the critical distance, what comes back from under an interface is a reflection.
            turns = 1 < n_legs < len(best) and floor == best[n_legs][2]
            if not len(points_km) or (route[0] == BELOW and turns and len(points_km) < 3):
                return _NO_RAY
            pieces.append((points_km[1:], np.full((len(points_km) - 1, 2), (layer, wave))))
            end_km = points_km[-1]
        if not pieces:
            return _NO_RAY
        points_km = np.vstack([source_km if backwards else receiver_km, *(p for p, _ in pieces)])
        steps, way = np.vstack([s for _, s in pieces]), 1 if backwards else -1
        steps = np.vstack([steps[::way], steps[::way][-1]])
        return points_km[::way], steps[:, 0], steps[:, 1]

    def _stage(self, legs: Legs) -> _Stage:
        if legs not in self._stages:
            layer, wave, floor = legs[-1]
            axes, slowness = self._layers.slowness(layer, wave)
            start_s: Floats = np.empty((0, 0))
            if floor < 0:
                field = march_from_point(axes, slowness, self._start_km)
            else:
                points_km = self._layers.points_km(floor)
                if len(legs) > 1:
                    start_s = _times_at(self._stage(legs[:-1]).field, points_km)
                else:
                    start_s = _incoming_times(self._front, self._start_km, points_km)
                seeds_s = _seeds(axes, slowness, points_km, start_s, downwards=floor < layer)
                field = march_from_times(axes, slowness, seeds_s)
            _extend(field.values, axes.depth_km)
            self._stages[legs] = _Stage(field, start_s)
        return self._stages[legs]


def _seeds(
    axes: Axes, slowness: Floats, points_km: Floats, start_s: Floats, downwards: bool
) -> Floats:
    """Times at the nodes on and behind an interface, by Snell's law for a locally plane wave."""
    radius_km = np.linalg.norm(points_km, axis=-1)
    depth_km = EARTH_RADIUS_KM - radius_km
    scales_km = np.array([radius_km, radius_km * np.cos(axes.latitude)[:, None]])
    slope, dip = (np.array(np.gradient(f, *axes[1:])) / scales_km for f in (start_s, depth_km))
    below_km = axes.depth_km[:, None, None] - depth_km
    own = np.take_along_axis(slowness, np.abs(below_km).argmin(axis=0)[None], 0)[0]
    # With the vertical slowness q, the level one is slope − q·dip; their squares add up to own².
    steep, shared = 1 + (dip**2).sum(axis=0), (slope * dip).sum(axis=0)
    room = np.maximum(shared**2 - steep * ((slope**2).sum(axis=0) - own**2), 0)
    vertical = (shared + np.sqrt(room) * (1 if downwards else -1)) / steep
    # Ahead of the interface a plane wave would be too early, and would outrun the head wave.
    is_behind = (below_km < 1e-6) if downwards else (below_km > -1e-6)
    seeds_s = start_s + vertical * below_km
    return np.where(is_behind & np.isfinite(seeds_s), seeds_s, np.inf)


@compiled
def _floors(medium: Medium, axes: Axes) -> Floats:
    floors_km = np.empty((len(medium.floors_km), len(axes.latitude), len(axes.longitude)))
    for layer, j, i in np.ndindex(floors_km.shape):
        floors_km[layer, j, i] = floor_at(
            medium, layer, float(axes.latitude[j]), float(axes.longitude[i])
        )[0]
    return floors_km


@compiled
def _slowness(
    medium: Medium, wave: int, layer: int, axes: Axes, top_km: Floats, floor_km: Floats
) -> Floats:
    depth_km, last = axes.depth_km, len(axes.depth_km) - 1
    slowness = np.full((last + 1, *top_km.shape), np.inf)
    for j, i in np.ndindex(top_km.shape):
        highest_km, lowest_km = top_km[j, i], floor_km[j, i]
        for k in range(last + 1):
            if depth_km[min(k + 1, last)] >= highest_km and depth_km[max(k - 1, 0)] <= lowest_km:
                place = float(axes.latitude[j]), float(axes.longitude[i]), float(depth_km[k])
                slowness[k, j, i] = 1 / velocity_at(medium, wave, layer, *place)[0]
    return slowness


@compiled
def _extend(values: Floats, depth_km: Floats) -> None:
    """Continue each column in straight lines, so that any cell of the layer can be interpolated."""
    n = len(values)
    for j, i in np.ndindex(values.shape[1:]):
        for first, last, way in ((2, n, 1), (n - 3, -1, -1)):
            for k in range(first, last, way):
                near, further = values[k - way, j, i], values[k - 2 * way, j, i]
                if values[k, j, i] == np.inf and max(near, further) < np.inf:
                    gap_km = depth_km[k - way] - depth_km[k - 2 * way]
                    steps = (depth_km[k] - depth_km[k - way]) / gap_km
                    values[k, j, i] = near + (near - further) * steps


@compiled
def _times_at(field: Field, points_km: Floats) -> Floats:
    times_s = np.empty(points_km.shape[:2])
    for j, i in np.ndindex(times_s.shape):
        times_s[j, i] = sample(field, *vector_of(points_km[j, i]))
    return times_s


@compiled
def _incoming_times(front: Floats, towards: Floats, points_km: Floats) -> Floats:
    times_s = np.empty(points_km.shape[:2])
    for j, i in np.ndindex(times_s.shape):
        times_s[j, i] = incoming_time(front, towards, *vector_of(points_km[j, i]))[0]
    return times_s


@compiled
def _descend(
    medium: Medium, field: Field, start_s: Floats, layer: int, floor: int, end_km: Floats
) -> Floats:
    """One leg, from its end back to its source or floor; no points if it does not get there."""
    points_km, here = np.empty((_MAX_STEPS, 3)), vector_of(end_km)
    for n in range(_MAX_STEPS - 1):
        put_vector(points_km, n, here)
        step_km = _step_km(field.axes, here)
        if floor < 0 and norm(minus(here, vector_of(field.source_km))) < 1.5 * step_km:
            put_vector(points_km, n + 1, vector_of(field.source_km))
            return points_km[: n + 2].copy()
        there, slowness = here, 0.0
        for share in (0.5, 1.0):
            gradient = smooth_gradient(field, *there)
            slowness = norm(gradient)
            there = moved(here, -share * step_km / slowness, gradient)
        if not math.isfinite(norm(there)):
            break
        for bound in range(layer - 1, layer + 1):
            way = 1 if bound == layer else -1
            outside_km = way * _below_km(medium, bound, there)
            if outside_km <= 0:
                continue
            inside_km = max(-way * _below_km(medium, bound, here), 0.0)
            met = moved(here, inside_km / (inside_km + outside_km), minus(there, here))
            there = scaled(there, 1 + way * outside_km / norm(there))
            # A head wave is ahead of the one that caused it, and runs on along the interface.
            if bound == floor >= 0 and (
                _lead_s(field, start_s, met) < _LEAST_LEAD * step_km * slowness
                or norm(minus(there, here)) < _LEAST_LEAD * step_km
            ):
                put_vector(points_km, n + 1, met)
                return points_km[: n + 2].copy()
        here = there
    return np.empty((0, 3))


@inlined
def _step_km(axes: Axes, point_km: Vector) -> float:
    latitude, longitude, depth_km = spherical(*point_km)
    level = min(
        cell_width(axes.latitude, latitude),
        cell_width(axes.longitude, longitude) * math.cos(latitude),
    )
    return min(level * EARTH_RADIUS_KM / 2, cell_width(axes.depth_km, depth_km))


@inlined
def _below_km(medium: Medium, floor: int, point_km: Vector) -> float:
    """Floor −1 is the top of the grid."""
    latitude, longitude, depth_km = spherical(*point_km)
    if floor < 0:
        return float(depth_km - medium.depth_km[0])
    return depth_km - floor_at(medium, floor, latitude, longitude)[0]


@inlined
def _lead_s(field: Field, start_s: Floats, point_km: Vector) -> float:
    """By how much a wave is ahead of the one before it, at a point of their interface."""
    latitude, longitude, _ = spherical(*point_km)
    j, v, _ = locate(field.axes.latitude, latitude)
    i, u, _ = locate(field.axes.longitude, longitude)
    before_s = (1 - v) * ((1 - u) * start_s[j, i] + u * start_s[j, i + 1])
    before_s += v * ((1 - u) * start_s[j + 1, i] + u * start_s[j + 1, i + 1])
    return float(before_s - sample(field, *point_km))
