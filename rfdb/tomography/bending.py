"""Two-point rays by bending.

A ray is a chain of points. Newton steps move them all at once towards the least time: those in a
layer across the ray, and those on an interface along it, where the least time is Snell's law.
"""

import math

import numpy as np

from rfdb.earth.sphere import EARTH_RADIUS_KM
from rfdb.numerics import Floats, Ints, compiled, inlined
from rfdb.tomography.medium import (
    Medium,
    floor_at,
    layer_at,
    spherical,
    to_cartesian_gradient,
    velocity_at,
)
from rfdb.tomography.routes import (
    BELOW,
    INCOMING,
    REFLECTED,
    Paths,
    Rays,
    deepest_layers,
    incoming_time,
    legs_of,
)

_MAX_STEPS, _TOLERANCE = 40, 2e-6
_MOST_SEGMENTS = 150
# Velocity may change by this share along one segment.
_SEGMENT_CHANGE = 0.04
# Against stretching, relative to bending: just enough to keep the points evenly spread.
_STRETCH_STIFFNESS = 0.01
_RIGID = 1e5
# A route that starts this much later than the best is not worth bending.
_HOPELESS = 1.12
_SAGS = (0.0, 0.01, 0.03, 0.07, 0.14, 0.25)


def bend_rays(medium: Medium, rays: Rays, step_km: float) -> Paths:
    """`step_km` is the length of a segment, at most; half the nodes' spacing suits."""
    columns = zip(rays.sources_km, rays.receivers_km, rays.routes, rays.fronts, strict=True)
    return Paths.joined([_quickest(medium, *ray, step_km) for ray in columns])


@compiled
def _quickest(
    medium: Medium, source: Floats, receiver: Floats, route: Ints, front: Floats, step_km: float
) -> tuple[Floats, Ints, Ints]:
    n_layers, is_incoming = len(medium.floors_km), route[0] == INCOMING
    last = layer_at(medium, *spherical(receiver[0], receiver[1], receiver[2]))
    first = n_layers - 1
    if not is_incoming:
        first = layer_at(medium, *spherical(source[0], source[1], source[2]))
    best: tuple[Floats, Ints, Ints] = (
        np.empty((0, 3)),
        np.empty(0, np.int64),
        np.empty(0, np.int64),
    )
    best_s = np.inf
    low, high = deepest_layers(route, first, last, n_layers)
    for deepest in range(low, high):
        legs = legs_of(route, first, last, deepest)
        turning = -1 if route[0] == REFLECTED or deepest == max(first, last) else deepest - first
        corners = _corners(medium, source, receiver, front, is_incoming, legs, turning)
        if len(corners) == 0:
            continue
        points, layers, waves, floors = _chain(medium, corners, legs, step_km)
        if is_incoming:
            floors[0] = n_layers - 1
        elif route[0] != REFLECTED:
            _sag(medium, points, layers, waves, floors, deepest)
        if _time(medium, points, layers, waves) < _HOPELESS * best_s:
            time_s = _bend(medium, points, layers, waves, floors, source, front)
            if time_s < best_s:
                best, best_s = (points, layers, waves), time_s
        if route[0] == BELOW and best_s < np.inf:
            break
    return best


@compiled
def _corners(
    medium: Medium,
    source: Floats,
    receiver: Floats,
    front: Floats,
    is_incoming: bool,
    legs: Ints,
    turning: int,
) -> Floats:
    """The ends of straight legs that obey Snell's law in flat layers; none if there are none."""
    n = len(legs)
    start_up, end_up = source / np.linalg.norm(source), receiver / np.linalg.norm(receiver)
    end_place = spherical(receiver[0], receiver[1], receiver[2])
    start_place = end_place if is_incoming else spherical(source[0], source[1], source[2])
    depth_km, speed_km_s = np.empty(n + 1), np.empty(n)
    depth_km[0], depth_km[n] = medium.depth_km[-1] if is_incoming else start_place[2], end_place[2]
    for i in range(n):
        latitude, longitude, _ = start_place if i < 2 and legs[i, 2] == legs[i, 0] else end_place
        if i < n - 1:
            depth_km[i + 1] = floor_at(medium, legs[i, 2], latitude, longitude)[0]
        middle_km = (depth_km[i] + depth_km[i + 1]) / 2
        speed_km_s[i] = velocity_at(medium, legs[i, 1], legs[i, 0], latitude, longitude, middle_km)[
            0
        ]
    height_km = np.maximum(np.abs(np.diff(depth_km)), 1e-3)
    arc = 2 * math.asin(np.linalg.norm(start_up - end_up) / 2)
    span_km = arc * EARTH_RADIUS_KM

    if is_incoming or turning >= 0:
        slowness = front[2] / EARTH_RADIUS_KM if is_incoming else 1 / speed_km_s[turning]
        sine = np.minimum(slowness * speed_km_s, 0.99)
        reach_km = height_km * sine / np.sqrt(1 - sine**2)
        if is_incoming:
            span_km = reach_km.sum()
        else:
            reach_km[turning] = 0.0
            # Gradients and relief move the critical distance, so this only rules out the hopeless.
            if reach_km.sum() > 1.15 * span_km:
                return np.empty((0, 3))
            reach_km[turning] = max(span_km - reach_km.sum(), 0.05 * span_km)
    else:
        low, high, reach_km = 0.0, 1 / speed_km_s.max(), height_km
        for _ in range(45):
            sine = (low + high) / 2 * speed_km_s
            reach_km = height_km * sine / np.sqrt(1 - sine**2)
            low, high = (
                (low, (low + high) / 2) if reach_km.sum() > span_km else ((low + high) / 2, high)
            )

    backwards = start_up - np.dot(start_up, end_up) * end_up
    backwards /= max(np.linalg.norm(backwards), 1e-300)
    corners = np.empty((n + 1, 3))
    for i in range(n + 1):
        angle = span_km / EARTH_RADIUS_KM * reach_km[i:].sum() / max(reach_km.sum(), 1e-300)
        corners[i] = (math.cos(angle) * end_up + math.sin(angle) * backwards) * (
            EARTH_RADIUS_KM - depth_km[i]
        )
        if 0 < i < n:
            _confine(medium, corners, i, 0, legs[i - 1, 2])
    corners[n] = receiver
    if not is_incoming:
        corners[0] = source
    return corners


@compiled
def _chain(
    medium: Medium, corners: Floats, legs: Ints, step_km: float
) -> tuple[Floats, Ints, Ints, Ints]:
    """Points, the layer and wave after each, and the floor that each is tied to, or −1."""
    counts = np.empty(len(legs), np.int64)
    for i in range(len(legs)):
        gradient = 0.0
        for share in (0.1, 0.5, 0.9):
            x, y, z = corners[i] + share * (corners[i + 1] - corners[i])
            by_depth = velocity_at(medium, legs[i, 1], legs[i, 0], *spherical(x, y, z))[3]
            gradient = max(gradient, abs(by_depth))
        length_km = np.linalg.norm(corners[i + 1] - corners[i])
        wanted = length_km * max(1 / step_km, gradient / _SEGMENT_CHANGE)
        counts[i] = min(int(wanted) + 2, _MOST_SEGMENTS)
    n = counts.sum() + 1
    points, floors = np.empty((n, 3)), np.full(n, -1)
    layers, waves, at = np.full(n, legs[-1, 0]), np.full(n, legs[-1, 1]), 0
    for i in range(len(legs)):
        for j in range(counts[i]):
            for axis in range(3):
                rise = corners[i + 1, axis] - corners[i, axis]
                points[at, axis] = corners[i, axis] + j / counts[i] * rise
            layers[at], waves[at] = legs[i, 0], legs[i, 1]
            if j:
                _confine(medium, points, at, layers[at], -1)
            at += 1
        floors[at] = legs[i, 2]
    points[-1] = corners[-1]
    return points, layers, waves, floors


@compiled
def _sag(
    medium: Medium, points: Floats, layers: Ints, waves: Ints, floors: Ints, deepest: int
) -> None:
    """Try arcs for the deepest leg, since bending finds only the nearest minimum."""
    (own,) = np.nonzero(layers[:-1] == deepest)
    first, last = own[0], own[-1] + 1
    leg, leg_layers, leg_waves = points[first : last + 1], layers[first:], waves[first:]
    straight, trial, best_s = leg.copy(), leg.copy(), np.inf
    length_km = np.linalg.norm(leg[-1] - leg[0])
    for sag in _SAGS:
        for i in range(1, len(leg) - 1):
            share = i / (len(leg) - 1)
            for axis in range(3):
                lowered = 4 * sag * share * (1 - share) * length_km / EARTH_RADIUS_KM
                trial[i, axis] = straight[i, axis] * (1 - lowered)
            _confine(medium, trial, i, deepest, -1)
        time_s = _time(medium, trial, leg_layers, leg_waves)
        if time_s < best_s:
            leg[:], best_s = trial, time_s


@inlined
def _confine(medium: Medium, points: Floats, i: int, layer: int, floor: int) -> int:
    """Move a point onto its floor, or into its layer. Returns the floor that holds it, or −1."""
    latitude, longitude, depth_km = spherical(points[i, 0], points[i, 1], points[i, 2])
    wanted_km = floor_at(medium, layer if floor < 0 else floor, latitude, longitude)[0]
    if floor < 0:
        floor = layer
        if depth_km < wanted_km - 1e-7:
            floor = layer - 1
            wanted_km = floor_at(medium, floor, latitude, longitude)[0] if layer else -np.inf
            if depth_km > wanted_km + 1e-7:
                return -1
    for axis in range(3):
        points[i, axis] *= (EARTH_RADIUS_KM - wanted_km) / (EARTH_RADIUS_KM - depth_km)
    return floor


@compiled
def _time(medium: Medium, points: Floats, layers: Ints, waves: Ints) -> float:
    time_s = 0.0
    for i in range(len(points) - 1):
        x, y, z, length_km = segment(points, i)
        time_s += length_km / velocity_at(medium, waves[i], layers[i], *spherical(x, y, z))[0]
    return time_s


@inlined
def segment(points: Floats, i: int) -> tuple[float, float, float, float]:
    """The middle and the length of the step from a point to the next."""
    dx, dy = points[i + 1, 0] - points[i, 0], points[i + 1, 1] - points[i, 1]
    dz = points[i + 1, 2] - points[i, 2]
    length_km = math.sqrt(dx * dx + dy * dy + dz * dz)
    return points[i, 0] + dx / 2, points[i, 1] + dy / 2, points[i, 2] + dz / 2, length_km


@compiled
def _evaluate(
    medium: Medium, points: Floats, layers: Ints, waves: Ints, gradient: Floats, springs: Floats
) -> float:
    """The time. Fills its gradient by point, and each segment's direction and slowness/length."""
    time_s, gradient[:] = 0.0, 0.0
    for i in range(len(points) - 1):
        x, y, z, length_km = segment(points, i)
        speed, north, east, down = velocity_at(medium, waves[i], layers[i], *spherical(x, y, z))
        faster = to_cartesian_gradient(x, y, z, north, east, down)
        time_s += length_km / speed
        length_km = max(length_km, 1e-6)
        for axis in range(3):
            springs[i, axis] = (points[i + 1, axis] - points[i, axis]) / length_km
            shared = -0.5 * length_km * faster[axis] / speed
            gradient[i, axis] += shared - springs[i, axis] / speed
            gradient[i + 1, axis] += shared + springs[i, axis] / speed
        springs[i, 3] = 1 / (speed * length_km)
    return time_s


@compiled
def _bend(
    medium: Medium,
    points: Floats,
    layers: Ints,
    waves: Ints,
    floors: Ints,
    source: Floats,
    front: Floats,
) -> float:
    """Bend a ray in place, and return its time. An incoming one may enter anywhere."""
    n, is_incoming = len(points), floors[0] >= 0
    gradient, springs, normals = np.empty((n, 3)), np.empty((n, 4)), np.empty((n, 3))
    trial, step, touching = points.copy(), np.zeros((n, 3)), floors.copy()
    best_s, scale, within_s = np.inf, 1.0, 0.0
    for _ in range(_MAX_STEPS):
        for i in range(n - 1):
            for axis in range(3):
                trial[i, axis] = points[i, axis] + scale * step[i, axis]
            if i or is_incoming:
                touching[i] = _confine(medium, trial, i, layers[i], floors[i])
        time_s = within_s = _evaluate(medium, trial, layers, waves, gradient, springs)
        if is_incoming:
            arrival = incoming_time(front, source, trial[0, 0], trial[0, 1], trial[0, 2])
            time_s += arrival[0]
            for axis in range(3):
                gradient[0, axis] += arrival[axis + 1]
        if not time_s < best_s:
            scale /= 3
            if scale < 0.01 or time_s - best_s < 0.1 * _TOLERANCE * within_s:
                break
            continue
        gain_s, best_s, points[:] = best_s - time_s, time_s, trial
        if gain_s < _TOLERANCE * within_s * scale:
            break
        _constrain(medium, points, layers, floors, touching, gradient, springs, normals)
        _newton_step(gradient, springs, normals, 0 if is_incoming else 1, step)
        scale = min(2 * scale, 1.0)
    return best_s


@compiled
def _constrain(
    medium: Medium,
    points: Floats,
    layers: Ints,
    floors: Ints,
    touching: Ints,
    gradient: Floats,
    springs: Floats,
    normals: Floats,
) -> None:
    """Fill the direction in which each point may not move, and drop any pull along the ray."""
    normals[:] = 0.0
    for i in range(len(points) - 1):
        if i and floors[i] < 0:
            pull = 0.0
            for axis in range(3):
                pull += gradient[i, axis] * (springs[i - 1, axis] + springs[i, axis]) / 2
            for axis in range(3):
                gradient[i, axis] -= pull * (springs[i - 1, axis] + springs[i, axis]) / 2
        if touching[i] >= 0:
            x, y, z = points[i, 0], points[i, 1], points[i, 2]
            latitude, longitude, _ = spherical(x, y, z)
            _, north, east = floor_at(medium, touching[i], latitude, longitude)
            down = to_cartesian_gradient(x, y, z, -north, -east, 1.0)
            sinks = (
                gradient[i, 0] * down[0] + gradient[i, 1] * down[1] + gradient[i, 2] * down[2] < 0
            )
            if floors[i] >= 0 or sinks == (touching[i] == layers[i]):
                normals[i, 0], normals[i, 1], normals[i, 2] = down


@compiled
def _newton_step(
    gradient: Floats, springs: Floats, normals: Floats, first: int, step: Floats
) -> None:
    """Solve for points from `first` to the last but one, as for beads on a taut string."""
    n = len(gradient)
    links, passed = np.zeros((n, 3, 3)), np.zeros((n, 3, 3))
    block, inverse, force = np.empty((3, 3)), np.empty((3, 3)), np.empty(3)
    for i in range(n - 1):
        for a in range(3):
            for b in range(3):
                along = (1 - _STRETCH_STIFFNESS) * springs[i, a] * springs[i, b]
                links[i + 1, a, b] = springs[i, 3] * ((a == b) - along)
    step[:] = 0.0
    for i in range(first, n - 1):
        for a in range(3):
            force[a] = -gradient[i, a]
            for b in range(3):
                force[a] += links[i, a, b] * step[i - 1, b]
                held = _RIGID * springs[i, 3] * normals[i, a] * normals[i, b]
                block[a, b] = links[i, a, b] + links[i + 1, a, b] + held
                for c in range(3):
                    block[a, b] -= links[i, a, c] * passed[i - 1, c, b]
        _invert(block, inverse)
        for a in range(3):
            for b in range(3):
                step[i, a] += inverse[a, b] * force[b]
                for c in range(3):
                    passed[i, a, b] += inverse[a, c] * links[i + 1, c, b]
    for i in range(n - 3, first - 1, -1):
        for a in range(3):
            for b in range(3):
                step[i, a] += passed[i, a, b] * step[i + 1, b]


@inlined
def _invert(matrix: Floats, inverse: Floats) -> None:
    """Of 3 × 3, by cofactors: LAPACK's call would take longer than the whole step."""
    for a in range(3):
        for b in range(3):
            c, d, e, f = (a + 1) % 3, (a + 2) % 3, (b + 1) % 3, (b + 2) % 3
            inverse[b, a] = matrix[c, e] * matrix[d, f] - matrix[c, f] * matrix[d, e]
    size = (
        matrix[0, 0] * inverse[0, 0] + matrix[0, 1] * inverse[1, 0] + matrix[0, 2] * inverse[2, 0]
    )
    for a in range(3):
        for b in range(3):
            inverse[a, b] /= size
