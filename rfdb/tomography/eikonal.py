"""Fast marching on a spherical grid, to second order (Rawlinson & Sambridge 2004).

From a point source the time is factored as distance times a mean slowness (Treister & Haber 2016),
which takes out the error that the source's sharp front would spread everywhere.
"""

import math
from typing import NamedTuple

import numpy as np

from rfdb.earth.sphere import EARTH_RADIUS_KM
from rfdb.numerics import Floats, Ints, compiled, inlined
from rfdb.tomography.medium import locate, spherical, to_cartesian_gradient, trilinear

_FAR, _KNOWN, _BARRED = -1, -2, -3


class Axes(NamedTuple):
    """Rising, and not necessarily even. Angles are in radians."""

    depth_km: Floats
    latitude: Floats
    longitude: Floats


class Field(NamedTuple):
    axes: Axes
    values: Floats
    """Times, or if there is a source, times over the distance from it."""
    source_km: Floats
    """Empty if the wave did not start at a point."""


def march_from_point(axes: Axes, slowness_s_km: Floats, source_km: Floats) -> Field:
    """First arrivals. No wave passes a node whose slowness is infinite."""
    latitude, longitude, depth_km = spherical(*source_km)
    cell = tuple(
        slice(i := locate(axis, value)[0], i + 2)
        for axis, value in zip(axes, (depth_km, latitude, longitude), strict=True)
    )
    near = slowness_s_km[cell]
    corner = Field(
        Axes(*(a[c] for a, c in zip(axes, cell, strict=True))), _finite(near), np.empty(0)
    )
    seeds = np.full(slowness_s_km.shape, np.inf)
    seeds[cell] = (near + sample(corner, *source_km)) / 2
    return Field(axes, _march(axes, slowness_s_km, seeds, source_km), source_km)


def march_from_times(axes: Axes, slowness_s_km: Floats, times_s: Floats) -> Field:
    """From the nodes where `times_s` is finite. The wave may reach them sooner from each other."""
    return Field(axes, _march(axes, slowness_s_km, times_s, np.empty(0)), np.empty(0))


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, values.min())


@inlined
def cell_width(axis: Floats, value: float) -> float:
    cell = locate(axis, value)[0]
    return float(axis[cell + 1] - axis[cell])


@inlined
def _value(field: Field, depth_km: float, latitude: float, longitude: float) -> float:
    k, w, _ = locate(field.axes.depth_km, depth_km)
    j, v, _ = locate(field.axes.latitude, latitude)
    i, u, _ = locate(field.axes.longitude, longitude)
    return trilinear(field.values, k, w, j, v, i, u)[0]


@inlined
def _from_source(field: Field, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """The distance that the values are to be multiplied by, and its gradient."""
    if len(field.source_km) == 0:
        return 1.0, 0.0, 0.0, 0.0
    dx, dy, dz = x - field.source_km[0], y - field.source_km[1], z - field.source_km[2]
    far_km = max(math.sqrt(dx * dx + dy * dy + dz * dz), 1e-9)
    return far_km, dx / far_km, dy / far_km, dz / far_km


@inlined
def sample(field: Field, x: float, y: float, z: float) -> float:
    """The time at a point."""
    latitude, longitude, depth_km = spherical(x, y, z)
    return _value(field, depth_km, latitude, longitude) * _from_source(field, x, y, z)[0]


@inlined
def _straddle(axis: Floats, value: float) -> tuple[float, float]:
    width = cell_width(axis, value)
    low = min(max(value - width / 2, axis[0]), axis[-1] - width)
    return low, low + width


@compiled
def smooth_gradient(field: Field, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Of the time, over a cell's width: one that jumped between cells would make rays zigzag."""
    lat, lon, depth = spherical(x, y, z)
    low, high = _straddle(field.axes.depth_km, depth)
    down = (_value(field, high, lat, lon) - _value(field, low, lat, lon)) / (high - low)
    low, high = _straddle(field.axes.latitude, lat)
    north = (_value(field, depth, high, lon) - _value(field, depth, low, lon)) / (high - low)
    low, high = _straddle(field.axes.longitude, lon)
    east = (_value(field, depth, lat, high) - _value(field, depth, lat, low)) / (high - low)
    gx, gy, gz = to_cartesian_gradient(x, y, z, north, east, down)
    (far_km, ax, ay, az), value = _from_source(field, x, y, z), _value(field, depth, lat, lon)
    return far_km * gx + value * ax, far_km * gy + value * ay, far_km * gz + value * az


def _march(axes: Axes, slowness_s_km: Floats, seeds: Floats, source_km: Floats) -> Floats:
    # Two barred nodes around the grid spare every test for its edges.
    place = np.zeros((3, max(slowness_s_km.shape) + 4))
    for padded, axis in zip(place, axes, strict=True):
        padded[2 : len(axis) + 2] = axis
    nodes = _settle(place, np.cos(place[1]), slowness_s_km, seeds, source_km)
    return nodes[:, 1].reshape(np.add(slowness_s_km.shape, 4))[2:-2, 2:-2, 2:-2].copy()


@compiled
def _settle(
    place: Floats, squeeze: Floats, slowness_s_km: Floats, seeds: Floats, source_km: Floats
) -> Floats:
    """`place` holds the padded axes, and `squeeze` the cosines of its latitudes."""
    nz, ny, nx = slowness_s_km.shape
    my, mx = ny + 4, nx + 4
    size, is_factored = (nz + 4) * my * mx, len(source_km) > 0
    # What one update reads lies together: time, the factor that is solved for, slowness and seed.
    nodes, state = np.full((size, 4), np.inf), np.full(size, _BARRED, np.int32)
    heap, keys, n_heap = np.empty(size, np.int32), np.empty(size), 0
    # The source's components down, north and east at each column.
    source = np.zeros((my, mx, 3))
    for j in range(2, ny + 2 if is_factored else 0):
        for i in range(2, nx + 2):
            sine, cosine = math.sin(place[2, i]), math.cos(place[2, i])
            outwards = source_km[0] * cosine + source_km[1] * sine
            source[j, i, 0] = -outwards * squeeze[j] - source_km[2] * math.sin(place[1, j])
            source[j, i, 1] = source_km[2] * squeeze[j] - outwards * math.sin(place[1, j])
            source[j, i, 2] = source_km[1] * cosine - source_km[0] * sine
    for k in range(2, nz + 2):
        for j in range(2, ny + 2):
            for i in range(2, nx + 2):
                at, seed = (k * my + j) * mx + i, seeds[k - 2, j - 2, i - 2]
                nodes[at, 2] = slowness_s_km[k - 2, j - 2, i - 2]
                state[at] = _FAR if nodes[at, 2] < np.inf else _BARRED
                if seed < np.inf and state[at] == _FAR:
                    down = place[0, k] - EARTH_RADIUS_KM - source[j, i, 0]
                    far_km = math.sqrt(down**2 + source[j, i, 1] ** 2 + source[j, i, 2] ** 2)
                    nodes[at, 0] = seed * far_km if is_factored else seed
                    nodes[at, 1] = nodes[at, 3] = seed
                    n_heap += 1
                    _sift_up(heap, keys, state, n_heap - 1, at, nodes[at, 0])

    strides = (my * mx, mx, 1)
    while n_heap:
        settled = heap[0]
        n_heap -= 1
        _sift_down(heap, keys, state, n_heap, 0, heap[n_heap], keys[n_heap])
        state[settled] = _KNOWN
        k0, rest = divmod(np.int64(settled), strides[0])
        j0, i0 = divmod(rest, mx)
        for side in range(6):
            way, axis = 2 * (side & 1) - 1, side >> 1
            at = settled + way * strides[axis]
            if state[at] < _FAR or (is_factored and nodes[at, 3] < np.inf):
                continue
            k, j, i = k0 + way * (axis == 0), j0 + way * (axis == 1), i0 + way * (axis == 2)
            radius_km, far_km, down, north, east = EARTH_RADIUS_KM - place[0, k], 1.0, 0.0, 0.0, 0.0
            if is_factored:
                down, north, east = -radius_km - source[j, i, 0], -source[j, i, 1], -source[j, i, 2]
                far_km = math.sqrt(down * down + north * north + east * east)
            first = _upwind(nodes, state, at, strides[0], place, 0, k, 1.0, down, far_km)
            second = _upwind(nodes, state, at, mx, place, 1, j, radius_km, north, far_km)
            third = _upwind(nodes, state, at, 1, place, 2, i, radius_km * squeeze[j], east, far_km)
            factor = min(_solve(first, second, third, nodes[at, 2]), nodes[at, 3])
            earlier_s, time_s = nodes[at, 0], factor * far_km
            if not time_s < np.inf:
                continue
            nodes[at, 0], nodes[at, 1] = time_s, factor
            if state[at] == _FAR:
                n_heap += 1
                _sift_up(heap, keys, state, n_heap - 1, at, time_s)
            elif time_s < earlier_s:
                _sift_up(heap, keys, state, state[at], at, time_s)
            else:
                _sift_down(heap, keys, state, n_heap, state[at], at, time_s)
    return nodes


@inlined
def _upwind(
    nodes: Floats,
    state: Ints,
    at: int,
    stride: int,
    place: Floats,
    axis: int,
    index: int,
    scale_km: float,
    offset_km: float,
    far_km: float,
) -> tuple[float, float, float]:
    """a and b of the time's slope a·factor − b along an axis, and the time that it comes from."""
    before_s = nodes[at - stride, 0] if state[at - stride] == _KNOWN else np.inf
    after_s = nodes[at + stride, 0] if state[at + stride] == _KNOWN else np.inf
    way, time_s = (-1, before_s) if before_s <= after_s else (1, after_s)
    if time_s == np.inf:
        # Beside a source that lies between nodes, the front is not square to the axis.
        inwards = 1 if offset_km < 0 else -1
        step_km = abs(place[axis, index + inwards] - place[axis, index]) * scale_km
        is_beside = state[at + inwards * stride] != _BARRED and 2 * abs(offset_km) <= 1.01 * step_km
        return abs(offset_km) / far_km * is_beside, 0.0, -np.inf
    near, further = at + way * stride, at + 2 * way * stride
    step_km = abs(place[axis, index + way] - place[axis, index]) * scale_km
    own, others = 1 / step_km, nodes[near, 1] / step_km
    if state[further] == _KNOWN and nodes[further, 0] <= time_s:
        both_km = abs(place[axis, index + 2 * way] - place[axis, index]) * scale_km
        own += 1 / both_km
        curving = step_km * (nodes[near, 1] - nodes[further, 1]) / (both_km - step_km)
        others += (nodes[near, 1] + curving) / both_km
    return far_km * own - way * offset_km / far_km, far_km * others, time_s


@inlined
def _solve(
    first: tuple[float, float, float],
    second: tuple[float, float, float],
    third: tuple[float, float, float],
    slowness: float,
) -> float:
    """The factor for which the slopes add up to the slowness, without axes that lie downwind."""
    (a1, b1, t1), (a2, b2, t2), (a3, b3, t3) = first, second, third
    for _ in range(3):
        squares = a1 * a1 + a2 * a2 + a3 * a3
        # Lagrange's identity: the plain discriminant would lose its digits far from the source.
        skew = (a1 * b2 - a2 * b1) ** 2 + (a1 * b3 - a3 * b1) ** 2 + (a2 * b3 - a3 * b2) ** 2
        room = squares * slowness * slowness - skew
        if room >= 0 and max(t1, t2, t3) > -np.inf:
            factor = (a1 * b1 + a2 * b2 + a3 * b3 + math.sqrt(room)) / squares
            if a1 * factor >= b1 and a2 * factor >= b2 and a3 * factor >= b3:
                return factor
        if t1 >= t2 and t1 >= t3:
            a1, b1, t1 = 0.0, 0.0, -np.inf
        elif t2 >= t3:
            a2, b2, t2 = 0.0, 0.0, -np.inf
        else:
            a3, b3, t3 = 0.0, 0.0, -np.inf
    return np.inf


@inlined
def _sift_up(heap: Ints, keys: Floats, state: Ints, slot: int, node: int, key: float) -> None:
    """`state` holds each waiting node's slot in the heap."""
    while slot and keys[(slot - 1) >> 2] > key:
        parent = (slot - 1) >> 2
        heap[slot], keys[slot] = heap[parent], keys[parent]
        state[heap[slot]] = slot
        slot = parent
    heap[slot], keys[slot], state[node] = node, key, slot


@inlined
def _sift_down(
    heap: Ints, keys: Floats, state: Ints, n_heap: int, slot: int, node: int, key: float
) -> None:
    while 4 * slot + 1 < n_heap:
        least = 4 * slot + 1
        for child in range(least + 1, min(least + 4, n_heap)):
            if keys[child] < keys[least]:
                least = child
        if keys[least] >= key:
            break
        heap[slot], keys[slot] = heap[least], keys[least]
        state[heap[slot]] = slot
        slot = least
    heap[slot], keys[slot], state[node] = node, key, slot
