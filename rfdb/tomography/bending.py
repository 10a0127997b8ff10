"""Two-point rays by bending.

A ray is a chain of points. Newton steps move them all at once towards the least time: those in a
layer across the ray, and those on an interface along it, where the least time is Snell's law.
"""

import math

import numpy as np

from rfdb.earth.sphere import EARTH_RADIUS_KM
from rfdb.earth.vectors import (
    across,
    dot,
    minus,
    moved,
    norm,
    put_vector,
    scaled,
    unit,
    vector_in,
    vector_of,
)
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
    Path,
    Paths,
    Rays,
    deepest_layers,
    incoming_time,
    legs_of,
    segment,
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
) -> Path:
    n_layers, is_incoming = len(medium.floors_km), route[0] == INCOMING
    last = layer_at(medium, *spherical(*vector_of(receiver)))
    first = n_layers - 1
    if not is_incoming:
        first = layer_at(medium, *spherical(*vector_of(source)))
    best: Path = np.empty((0, 3)), np.empty(0, np.int64), np.empty(0, np.int64)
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
            _sag(medium, points, layers, waves, deepest)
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
    start_up, end_up = unit(vector_of(source)), unit(vector_of(receiver))
    end_place = spherical(*vector_of(receiver))
    start_place = end_place if is_incoming else spherical(*vector_of(source))
    depth_km, speed_km_s, reach_km = np.empty(n + 1), np.empty(n), np.empty(n)
    depth_km[0], depth_km[n] = medium.depth_km[-1] if is_incoming else start_place[2], end_place[2]
    fastest_km_s = 0.0
    for i in range(n):
        latitude, longitude, _ = start_place if i < 2 and legs[i, 2] == legs[i, 0] else end_place
        if i < n - 1:
            depth_km[i + 1] = floor_at(medium, legs[i, 2], latitude, longitude)[0]
        middle = latitude, longitude, (depth_km[i] + depth_km[i + 1]) / 2
        speed_km_s[i] = velocity_at(medium, legs[i, 1], legs[i, 0], *middle)[0]
        fastest_km_s = max(fastest_km_s, speed_km_s[i])
    span_km = 2 * math.asin(norm(minus(start_up, end_up)) / 2) * EARTH_RADIUS_KM

    if is_incoming:
        slowness = front[2] / EARTH_RADIUS_KM
        span_km = total_km = _fill_reaches(depth_km, speed_km_s, slowness, 0.99, reach_km)
    elif turning >= 0:
        total_km = _fill_reaches(depth_km, speed_km_s, 1 / speed_km_s[turning], 0.99, reach_km)
        total_km -= reach_km[turning]
        # Gradients and relief move the critical distance, so this only rules out the hopeless.
        if total_km > 1.15 * span_km:
            return np.empty((0, 3))
        reach_km[turning] = max(span_km - total_km, 0.05 * span_km)
        total_km += reach_km[turning]
    else:
        low, high, total_km = 0.0, 1 / fastest_km_s, 0.0
        for _ in range(45):
            slowness = (low + high) / 2
            total_km = _fill_reaches(depth_km, speed_km_s, slowness, 1.0, reach_km)
            low, high = (low, slowness) if total_km > span_km else (slowness, high)

    corners, backwards, angle = np.empty((n + 1, 3)), unit(across(start_up, end_up)), 0.0
    put_vector(corners, n, vector_of(receiver))
    for i in range(n - 1, -1, -1):
        angle += span_km / EARTH_RADIUS_KM * (reach_km[i] / total_km if total_km else 0.0)
        up = moved(scaled(end_up, math.cos(angle)), math.sin(angle), backwards)
        put_vector(corners, i, scaled(up, EARTH_RADIUS_KM - depth_km[i]))
        if i:
            _confine(medium, corners, i, legs[i, 0], legs[i - 1, 2])
    if not is_incoming:
        put_vector(corners, 0, vector_of(source))
    return corners


@compiled
def _fill_reaches(
    depth_km: Floats, speed_km_s: Floats, slowness_s_km: float, most_sine: float, reach_km: Floats
) -> float:
    """How far each leg runs along flat layers. Returns the sum."""
    total_km = 0.0
    for i in range(len(reach_km)):
        sine = min(slowness_s_km * speed_km_s[i], most_sine)
        height_km = max(abs(depth_km[i + 1] - depth_km[i]), 1e-3)
        reach_km[i] = height_km * sine / math.sqrt(1 - sine**2)
        total_km += reach_km[i]
    return total_km


@compiled
def _chain(
    medium: Medium, corners: Floats, legs: Ints, step_km: float
) -> tuple[Floats, Ints, Ints, Ints]:
    """Points, the layer and wave after each, and the floor that each is tied to, or −1."""
    counts, n = np.empty(len(legs), np.int64), 1
    for i in range(len(legs)):
        start = vector_in(corners, i, 0)
        leg, gradient = minus(vector_in(corners, i + 1, 0), start), 0.0
        for share in (0.1, 0.5, 0.9):
            place = spherical(*moved(start, share, leg))
            gradient = max(gradient, abs(velocity_at(medium, legs[i, 1], legs[i, 0], *place)[3]))
        wanted = norm(leg) * max(1 / step_km, gradient / _SEGMENT_CHANGE)
        counts[i] = min(int(wanted) + 2, _MOST_SEGMENTS)
        n += counts[i]
    points, floors, at = np.empty((n, 3)), np.full(n, -1), 0
    layers, waves = np.full(n, legs[-1, 0]), np.full(n, legs[-1, 1])
    for i in range(len(legs)):
        start = vector_in(corners, i, 0)
        leg = minus(vector_in(corners, i + 1, 0), start)
        for j in range(counts[i]):
            put_vector(points, at, moved(start, j / counts[i], leg))
            layers[at], waves[at] = legs[i, 0], legs[i, 1]
            if j:
                _confine(medium, points, at, layers[at], -1)
            at += 1
        floors[at] = legs[i, 2]
    put_vector(points, at, vector_in(corners, len(legs), 0))
    return points, layers, waves, floors


@compiled
def _sag(medium: Medium, points: Floats, layers: Ints, waves: Ints, deepest: int) -> None:
    """Try arcs for the deepest leg, since bending finds only the nearest minimum."""
    first, last = 0, len(points) - 1
    while layers[first] != deepest:
        first += 1
    while layers[last - 1] != deepest:
        last -= 1
    leg, leg_layers, leg_waves = points[first : last + 1], layers[first:], waves[first:]
    straight, trial, best_s = leg.copy(), leg.copy(), np.inf
    length_km = norm(minus(vector_in(points, last, 0), vector_in(points, first, 0)))
    for sag in _SAGS:
        for i in range(1, len(leg) - 1):
            share = i / (len(leg) - 1)
            lowered = 4 * sag * share * (1 - share) * length_km / EARTH_RADIUS_KM
            put_vector(trial, i, scaled(vector_in(straight, i, 0), 1 - lowered))
            _confine(medium, trial, i, deepest, -1)
        time_s = _time(medium, trial, leg_layers, leg_waves)
        if time_s < best_s:
            best_s = time_s
            _copy_points(trial, leg)


@inlined
def _copy_points(points: Floats, out: Floats) -> None:
    for i in range(len(points)):
        put_vector(out, i, vector_in(points, i, 0))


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
        gain_s, best_s = best_s - time_s, time_s
        _copy_points(trial, points)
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
            x, y, z = vector_in(points, i, 0)
            latitude, longitude, _ = spherical(x, y, z)
            _, north, east = floor_at(medium, touching[i], latitude, longitude)
            down = to_cartesian_gradient(x, y, z, -north, -east, 1.0)
            sinks = dot(vector_in(gradient, i, 0), down) < 0
            if floors[i] >= 0 or sinks == (touching[i] == layers[i]):
                put_vector(normals, i, down)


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
