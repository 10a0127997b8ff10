"""Travel times along traced rays, and how they change with the anomaly at each node."""

from __future__ import annotations

import math

import numpy as np

from rfdb._scipy import sparse
from rfdb.earth.sphere import EARTH_RADIUS_KM
from rfdb.earth.vectors import cross, minus, moved, scaled, unit, vector_in
from rfdb.numerics import Bools, Floats, Ints, compiled, inlined
from rfdb.tomography.medium import Medium, layer_at, locate, spherical, velocity_at
from rfdb.tomography.routes import INCOMING, Paths, Rays, incoming_time, segment

# The mean square speed on a teleseismic path, which sets how flat its front is.
_DEEP_SPEEDS_KM_S = (11.5, 6.3)
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_MOST_SAMPLES_A_RING = 48


def travel_times(medium: Medium, rays: Rays, paths: Paths) -> tuple[Floats, Floats]:
    """Times, NaN for rays that do not exist, and their gradients with the source's position."""
    return _travel_times(
        medium,
        paths.starts,
        paths.points_km,
        paths.layers,
        paths.waves,
        rays.routes[:, 0] == INCOMING,
        rays.sources_km,
        rays.fronts,
    )


def detour_weights(band_hz: tuple[float, float]) -> tuple[Floats, Floats]:
    """Detour times, and the share of a kernel in the ring around each. The shares add up to 1.

    Across a paraxial ray, area grows in step with detour time τ, so a ring's share is dτ times
    ∫ω³|m|² sin ωτ dω / ∫ω²|m|² dω (Dahlen et al. 2000). The power |m|² is a Gaussian that has
    fallen to a half at the ends of the band.
    """
    centre, width = np.pi * (band_hz[1] + band_hz[0]), np.pi * (band_hz[1] - band_hz[0]) / 1.177
    omega = np.linspace(0, centre + 6 * width, 400)
    power = np.sum([np.exp(-(((omega - at) / width) ** 2) / 2) for at in (centre, -centre)], axis=0)
    longest_s = 4.2 / width
    n_rings = max(round(longest_s * (centre + 2 * width) * 0.9), 12)
    nodes, weights = np.polynomial.legendre.leggauss(n_rings)
    detours_s = longest_s * (nodes + 1) / 2
    density = np.sin(np.outer(detours_s, omega)) @ (omega**3 * power) / (omega**2 @ power)
    return detours_s, density * weights * longest_s / 2


def sensitivities(
    medium: Medium, paths: Paths, bands_hz: Floats | None = None, earlier_s: Floats | None = None
) -> sparse.csr_array:
    """A row for each ray, of the change in time with each value of `medium.anomaly`.

    With a band for each ray they are finite-frequency kernels. `earlier_s` is then the time that
    each wave had travelled before it entered the grid.
    """
    n_rays, rows = len(paths.starts) - 1, []
    sums, touched = np.zeros(medium.anomaly.size), np.empty(medium.anomaly.size, np.int32)
    is_touched = np.zeros(medium.anomaly.size, bool)
    rings: dict[tuple[float, ...], tuple[Floats, Floats]] = {(): (np.zeros(1), np.ones(1))}
    for i in range(n_rays):
        band = () if bands_hz is None else tuple(bands_hz[i])
        if band not in rings:
            rings[band] = detour_weights((band[0], band[1]))
        own = slice(*paths.starts[i : i + 2])
        ray = paths.points_km[own], paths.layers[own], paths.waves[own]
        before_s = 0.0 if earlier_s is None else earlier_s[i]
        rows.append(_row(medium, *ray, *rings[band], before_s, sums, touched, is_touched))
    values, columns = (np.concatenate(part) for part in zip(*rows, strict=True))
    starts = np.cumsum([0] + [len(row[0]) for row in rows], dtype=np.int32)
    return sparse.csr_array((values, columns, starts), (n_rays, medium.anomaly.size))


def ray_counts(medium: Medium, paths: Paths) -> Ints:
    """As (wave, depth, latitude, longitude): the rays that pass nearer to a node than to others."""
    shape = (len(medium.anomaly), *medium.anomaly.shape[2:])
    counts, last_ray = np.zeros(shape, np.int64), np.full(shape, -1)
    _count_rays(medium, paths.starts, paths.points_km, paths.waves, counts, last_ray)
    return counts


@compiled
def _travel_times(
    medium: Medium,
    starts: Ints,
    points: Floats,
    layers: Ints,
    waves: Ints,
    is_incoming: Bools,
    sources: Floats,
    fronts: Floats,
) -> tuple[Floats, Floats]:
    times_s, gradients = np.full(len(starts) - 1, np.nan), np.zeros((len(starts) - 1, 3))
    for ray in range(len(times_s)):
        first, last = starts[ray], starts[ray + 1] - 1
        if last <= first:
            continue
        time_s = 0.0
        if is_incoming[ray]:
            time_s = incoming_time(fronts[ray], sources[ray], *vector_in(points, first, 0))[0]
        for i in range(last - 1, first - 1, -1):
            x, y, z, length_km = segment(points, i)
            slowness = 1 / velocity_at(medium, waves[i], layers[i], *spherical(x, y, z))[0]
            time_s += length_km * slowness
            for axis in range(3 if length_km > 1e-4 else 0):
                gradients[ray, axis] = (
                    slowness * (points[i, axis] - points[i + 1, axis]) / length_km
                )
        times_s[ray] = time_s
    return times_s, gradients


@inlined
def _cell(
    medium: Medium, latitude: float, longitude: float, depth_km: float
) -> tuple[int, float, int, float, int, float, float]:
    """Index and share along depth, latitude and longitude, and the cell's least width."""
    k, w, per_km = locate(medium.depth_km, depth_km)
    j, v, per_latitude = locate(medium.latitude, latitude)
    i, u, _ = locate(medium.longitude, longitude)
    return k, w, j, v, i, u, 1 / max(per_km, per_latitude / EARTH_RADIUS_KM, 1e-3)


@compiled
def _row(
    medium: Medium,
    points: Floats,
    layers: Ints,
    waves: Ints,
    detours_s: Floats,
    shares: Floats,
    earlier_s: float,
    sums: Floats,
    touched: Ints,
    is_touched: Bools,
) -> tuple[Floats, Ints]:
    _, n_layers, nz, ny, nx = medium.anomaly.shape
    n_steps, n_touched, angle = max(len(points) - 1, 0), 0, 0.0
    # A front's curvature is the inverse of ∫c ds, which is exact for a constant gradient.
    speeds, spread = np.empty(n_steps), np.zeros(n_steps + 1)
    for step in range(n_steps):
        x, y, z, length_km = segment(points, step)
        speeds[step] = velocity_at(medium, waves[step], layers[step], *spherical(x, y, z))[0]
        spread[step + 1] = spread[step] + speeds[step] * length_km
    for step in range(n_steps):
        x, y, z, length_km = segment(points, step)
        if length_km < 1e-9:
            continue
        width_km = _cell(medium, *spherical(x, y, z))[6]
        n_parts = int(2 * length_km / width_km - 0.01) + 1
        start = vector_in(points, step, 0)
        along = scaled(minus(vector_in(points, step + 1, 0), start), 1 / length_km)
        across = unit(cross(along, (0.0, 0.0, 1.0) if abs(along[2]) < 0.7 else (1.0, 0.0, 0.0)))
        third = cross(along, across)
        for part in range(n_parts):
            passed_km = (part + 0.5) / n_parts * length_km
            centre = moved(start, passed_km, along)
            ahead = spread[-1] - spread[step] - speeds[step] * passed_km
            behind = spread[-1] - ahead + earlier_s * _DEEP_SPEEDS_KM_S[waves[step]] ** 2
            for ring in range(len(detours_s)):
                radius_km = math.sqrt(2 * detours_s[ring] * ahead * behind / (ahead + behind))
                n_samples = (
                    min(3 + int(4 * radius_km / width_km), _MOST_SAMPLES_A_RING) if radius_km else 1
                )
                weight = -shares[ring] * length_km / (speeds[step] * n_parts * n_samples)
                for number in range(n_samples):
                    turn = angle + 2 * math.pi * number / n_samples
                    a, b = radius_km * math.cos(turn), radius_km * math.sin(turn)
                    place = spherical(*moved(moved(centre, a, across), b, third))
                    layer = layer_at(medium, *place) if radius_km else layers[step]
                    k, w, j, v, i, u, _ = _cell(medium, *place)
                    base = (((waves[step] * n_layers + layer) * nz + k) * ny + j) * nx + i
                    for corner in range(8):
                        down, north, east = corner >> 2, (corner >> 1) & 1, corner & 1
                        node = base + (down * ny + north) * nx + east
                        if not is_touched[node]:
                            is_touched[node], touched[n_touched] = True, node
                            n_touched += 1
                        share = (w if down else 1 - w) * (v if north else 1 - v)
                        sums[node] += weight * share * (u if east else 1 - u)
            angle += _GOLDEN_ANGLE
    values, columns = np.empty(n_touched, np.float32), np.empty(n_touched, np.int32)
    for i in range(n_touched):
        node = touched[i]
        values[i], columns[i] = sums[node], node
        sums[node], is_touched[node] = 0.0, False
    return values, columns


@compiled
def _count_rays(
    medium: Medium, starts: Ints, points: Floats, waves: Ints, counts: Ints, last_ray: Ints
) -> None:
    for ray in range(len(starts) - 1):
        for step in range(starts[ray], starts[ray + 1] - 1):
            x, y, z, _ = segment(points, step)
            k, w, j, v, i, u, _ = _cell(medium, *spherical(x, y, z))
            node = waves[step], k + (w > 0.5), j + (v > 0.5), i + (u > 0.5)
            counts[node] += last_ray[node] != ray
            last_ray[node] = ray
