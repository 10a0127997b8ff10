"""Choosing the grid: fine nodes where rays cross, and ever coarser ones out to where they end."""

import math

import numpy as np

from rfdb._scipy import interpolate, spatial
from rfdb.earth.sphere import (
    EARTH_RADIUS_KM,
    KM_PER_DEGREE,
    centre_of,
    coordinates,
    destination_vector,
    unit_vector,
    wrap_longitude,
)
from rfdb.errors import Rejected
from rfdb.numerics import Floats, rounded
from rfdb.tomography.data import RESIDUAL, InterfaceSettings, TomographySettings, TravelTimes
from rfdb.tomography.medium import MOHO, Grid, Interface

MAX_NODES = 2_000_000
_MOST_FINE_CELLS = 45
_GROWTH = 1.35


def bottom_km(data: TravelTimes, settings: TomographySettings) -> float:
    if settings.max_depth_km:
        return settings.max_depth_km
    far, near, depths_km = data[data.kinds == RESIDUAL], data[data.kinds != RESIDUAL], [1.0]
    if len(far):
        depths_km.append(float(np.clip(0.8 * _spacing_and_width_km(far)[1], 100, 700)))
    if len(near):
        longest_km = near.distances_km.max()
        depths_km += [1.2 * near.sources[:, 2].max(), min(0.3 * longest_km, 60 + longest_km / 15)]
        has_moho = any(interface.code == MOHO for interface in settings.interfaces)
        if has_moho or not np.isin(near.phases, ("P", "S", "Pg", "Sg")).all():
            given = (np.max(np.atleast_2d(i.depth_km)[:, -1]) for i in settings.interfaces)
            depths_km.append(1.3 * max([45.0, *given]))
    return rounded(max(depths_km), 2)


def grid_for(
    data: TravelTimes, entries_km: Floats, settings: TomographySettings, depth_km: float
) -> Grid:
    """`entries_km` is how far from its station each teleseismic ray reaches the bottom."""
    is_far = data.kinds == RESIDUAL
    far, near = data[is_far], data[~is_far]
    middle = centre_of(*data.receivers[:, :2].T)[1]

    def unwrapped(places: Floats) -> Floats:
        return np.column_stack([places[:, 0], wrap_longitude(places[:, 1], middle)])

    cores, spacings_km, far_km, fine_km = [], [], math.inf, depth_km
    if len(far):
        spacing_km, width_km = _spacing_and_width_km(far)
        spacings_km.append(far_km := max(spacing_km, width_km / 25, depth_km / 40))
        cores.append(unwrapped(far.receivers))
    if len(near):
        lengths_km = np.hypot(near.distances_km, near.sources[:, 2] - near.receivers[:, 2])
        short = near[lengths_km <= np.median(lengths_km)]
        spacings_km.append(max(float(np.median(lengths_km)) / 12, 0.01))
        cores.append(
            np.quantile(unwrapped(np.vstack([short.sources, short.receivers])), [0.02, 0.98], 0)
        )
        fine_km = max(float(np.quantile(near.sources[:, 2], 0.98)), min(3 * spacings_km[-1], 40))
    core = np.array([np.vstack(cores).min(axis=0), np.vstack(cores).max(axis=0)])
    if settings.region:
        south, north, west, east = settings.region
        first = float(wrap_longitude(west, middle))
        core = np.array([[south, first], [north, first + (east - west) % 360]])
    km_per_degree = KM_PER_DEGREE * np.array([1, np.cos(np.radians(core[:, 0].mean()))])
    sides_km = np.ptp(core, axis=0) * km_per_degree
    spacing_km = settings.spacing_km or max(
        min(spacings_km), float(sides_km.max()) / _MOST_FINE_CELLS
    )
    step_km = settings.depth_step_km or rounded(spacing_km * (0.6 if len(near) else 1), 2)
    if np.prod(sides_km / spacing_km + 1) * fine_km / step_km > MAX_NODES:
        raise _too_many_nodes()

    latitude, longitude, _ = far.receivers.T
    entries = destination_vector(
        latitude, longitude, far.bearings_deg[1], entries_km / EARTH_RADIUS_KM
    )
    places = data.receivers, near.sources, np.column_stack(coordinates(entries))
    ends = np.vstack([unwrapped(own) for own in places])
    coarsest_km = np.inf if len(near) and not len(far) else 2.5 * max(far_km, spacing_km)
    axes = []
    for i in range(2):
        step = rounded(spacing_km / km_per_degree[i], 2)
        fine = step * np.arange(np.floor(core[0, i] / step) - 1, np.ceil(core[1, i] / step) + 2)
        coarsest = coarsest_km / km_per_degree[i]
        # One more cell beyond the last end, for rays that bend outwards.
        before, after = (
            _growing(step, coarsest, reach, 1)
            for reach in (fine[0] - ends[:, i].min(), ends[:, i].max() - fine[-1])
        )
        axes.append(np.round(np.concatenate([fine[0] - before[::-1], fine, fine[-1] + after]), 6))
    if np.abs(axes[0]).max() > 88 or np.ptp(axes[1]) > 170:
        raise Rejected("grid", "the rays come too near a pole, or span too much of the Earth")

    top_km = min(data.receivers[:, 2].min(), near.sources[:, 2].min(initial=0), -0.01)
    is_even = bool(settings.depth_step_km) or not len(near)
    depths_km = step_km * np.arange(np.ceil((depth_km if is_even else fine_km) / step_km) + 1)
    deeper_km = _growing(step_km, max(far_km, step_km), depth_km - depths_km[-1], 0)
    depths_km = np.concatenate([depths_km, depths_km[-1] + deeper_km])
    gaps_km = np.append(step_km, np.diff(depths_km))
    depths_km = depths_km[(depths_km > top_km + step_km / 2) & (depths_km < depth_km - gaps_km / 2)]
    grid = Grid(axes[0], axes[1], np.round([np.floor(10 * top_km) / 10, *depths_km, depth_km], 3))
    if np.prod(grid.shape) > MAX_NODES:
        raise _too_many_nodes()
    return grid


def interface_on(grid: Grid, settings: InterfaceSettings) -> Interface:
    """Linear between its points, and like the nearest one outside them."""
    if isinstance(settings.depth_km, int | float):
        return Interface(settings.code, settings.depth_km, settings.contrast_percent)
    latitude, longitude, depth_km = np.transpose(settings.depth_km)
    squeeze = np.cos(np.radians(grid.latitude.mean()))
    points = np.column_stack([latitude, squeeze * wrap_longitude(longitude, grid.middle_longitude)])
    nodes = np.meshgrid(grid.latitude, squeeze * grid.longitude, indexing="ij")
    nearest_km = interpolate.NearestNDInterpolator(points, depth_km)(*nodes)
    try:
        found_km = interpolate.LinearNDInterpolator(points, depth_km)(*nodes)
    except spatial.QhullError:  # they lie on a line
        found_km = nearest_km
    found_km = np.where(np.isnan(found_km), nearest_km, found_km)
    return Interface(settings.code, found_km, settings.contrast_percent)


def _too_many_nodes() -> Rejected:
    return Rejected("grid", f"it would have over {MAX_NODES:,} nodes", "spacing_km")


def _spacing_and_width_km(data: TravelTimes) -> tuple[float, float]:
    places_km = EARTH_RADIUS_KM * unit_vector(*np.unique(data.receivers[:, :2], axis=0).T)
    if len(places_km) < 2:
        return 0.0, 0.0
    furthest = places_km[np.linalg.norm(places_km - places_km.mean(axis=0), axis=1).argmax()]
    nearest_km = spatial.KDTree(places_km).query(places_km, 2)[0][:, 1]
    return float(np.median(nearest_km)), float(np.linalg.norm(places_km - furthest, axis=1).max())


def _growing(step: float, largest: float, reach: float, n_more: int) -> Floats:
    """Offsets at widening steps, until they pass `reach`."""
    offsets = [0.0]
    while offsets[max(len(offsets) - 1 - n_more, 0)] < reach or len(offsets) <= n_more:
        step = rounded(min(_GROWTH * step, largest), 2)
        offsets.append(offsets[-1] + step)
    return np.array(offsets[1:])
