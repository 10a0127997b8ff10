"""Joining stations' Vs profiles into a section along a line, or into a 3-D model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfdb._scipy import spatial
from rfdb.earth.models import depth_axis_km
from rfdb.earth.sphere import (
    EARTH_RADIUS_KM,
    KM_PER_DEGREE,
    Line,
    centre_of,
    unit_vector,
    wrap_longitude,
)
from rfdb.errors import Rejected
from rfdb.numerics import Floats, rounded

_N_COLUMNS = 240
_N_NODES = 100
_DEPTH_STEP_KM = 0.5
_SAME_PLACE_KM = 0.2


@dataclass(frozen=True)
class StationProfile:
    """One station's Vs profile. Depths are below the station."""

    latitude: float
    longitude: float
    elevation_km: float
    depth_km: Floats
    vs_km_s: Floats
    vs_std_km_s: Floats


@dataclass(frozen=True)
class VsSection:
    """Grids are (distance, depth below sea level), and NaN away from the stations."""

    line: Line
    smoothing_km: float
    distance_km: Floats
    depth_km: Floats
    vs_km_s: Floats
    vs_std_km_s: Floats
    """The stations' own standard deviations, averaged like their means."""
    station_distance_km: Floats
    """Each station's distance along the line, or NaN if it is too far from the line."""


@dataclass(frozen=True)
class VsModel:
    """Grids are (depth below sea level, latitude, longitude), and NaN away from the stations."""

    smoothing_km: float
    depth_km: Floats
    latitude: Floats
    longitude: Floats
    """Longitudes increase, so they exceed 180° for an array that crosses that meridian."""
    vs_km_s: Floats
    vs_std_km_s: Floats
    nearest_station_km: Floats


def vs_section(
    stations: Sequence[StationProfile],
    line: Line | None = None,
    half_width_km: float = 100.0,
    smoothing_km: float | None = None,
) -> VsSection:
    """Average the profiles along the line with Gaussian weights.

    The default smoothing length is half the station spacing.
    """
    latitude, longitude = np.array([(s.latitude, s.longitude) for s in stations]).T
    line = line or Line.through(latitude, longitude)
    along_km, across_km = line.project(unit_vector(latitude, longitude))
    overhang_km = np.maximum(-along_km, along_km - line.length_km)
    near = (np.abs(across_km) <= half_width_km) & (overhang_km <= 0.05 * line.length_km)
    if not near.any():
        raise Rejected("off the line", f"no station is within {half_width_km:g} km of the line")
    used = [station for station, is_near in zip(stations, near, strict=True) if is_near]
    gaps_km = np.diff(np.sort(along_km[near]))
    spacing_km = float(np.quantile(gaps_km, 0.75)) if len(gaps_km) else 20.0
    smoothing_km = smoothing_km or max(spacing_km / 2, line.length_km / 100)

    distance_km = np.linspace(0, line.length_km, _N_COLUMNS)
    apart_km = np.abs(distance_km[:, None] - along_km[near])
    depth_km, vs_km_s, std_km_s = _blended(used, apart_km, spacing_km, smoothing_km)
    placed_km = np.where(near, along_km, np.nan)
    return VsSection(line, smoothing_km, distance_km, depth_km, vs_km_s, std_km_s, placed_km)


def vs_model(stations: Sequence[StationProfile], smoothing_km: float | None = None) -> VsModel:
    """Average the profiles over the map with Gaussian weights.

    The default smoothing length is half the station spacing.
    """
    latitude, longitude = np.array([(s.latitude, s.longitude) for s in stations]).T
    places_km = EARTH_RADIUS_KM * unit_vector(latitude, longitude)
    between_km = spatial.distance.cdist(places_km, places_km)
    if between_km.max() < _SAME_PLACE_KM:
        raise Rejected("too few stations", "a 3-D model needs stations in two places or more")
    gaps_km = np.where(between_km < _SAME_PLACE_KM / 2, np.inf, between_km).min(axis=1)
    spacing_km = float(np.quantile(gaps_km[np.isfinite(gaps_km)], 0.75))
    smoothing_km = smoothing_km or max(spacing_km / 2, between_km.max() / 100)

    longitude = wrap_longitude(longitude, centre_of(latitude, longitude)[1])
    if longitude.min() < -180:
        longitude += 360
    extent_deg = float(max(np.ptp(latitude), np.ptp(longitude)))
    step_deg = rounded(max(smoothing_km / 2 / KM_PER_DEGREE, extent_deg / _N_NODES), 1)
    latitudes, longitudes = (
        np.round(step_deg * np.arange(np.floor(v.min() / step_deg) - 2, v.max() / step_deg + 3), 6)
        for v in (latitude, longitude)
    )
    latitudes = latitudes[np.abs(latitudes) <= 90]
    nodes = unit_vector(*np.meshgrid(latitudes, longitudes, indexing="ij"))
    apart_km = spatial.distance.cdist(EARTH_RADIUS_KM * nodes.reshape(-1, 3), places_km)
    depth_km, *grids = _blended(stations, apart_km, spacing_km, smoothing_km)
    vs_km_s, std_km_s = (grid.T.reshape(-1, *nodes.shape[:2]) for grid in grids)
    nearest_km = apart_km.min(axis=1).reshape(nodes.shape[:2])
    return VsModel(smoothing_km, depth_km, latitudes, longitudes, vs_km_s, std_km_s, nearest_km)


def _blended(
    stations: Sequence[StationProfile], apart_km: Floats, spacing_km: float, smoothing_km: float
) -> tuple[Floats, Floats, Floats]:
    """Return the depths, and Vs and its error as (place, depth). `apart_km` is (place, station)."""
    bottom_km = max(s.depth_km[-1] - s.elevation_km for s in stations)
    depth_km = depth_axis_km([s.elevation_km for s in stations], bottom_km, _DEPTH_STEP_KM)
    # Weights are relative to the nearest station, so that they do not all underflow in a gap.
    weights = np.exp(
        -(apart_km**2 - apart_km.min(axis=1, keepdims=True) ** 2) / (2 * smoothing_km**2)
    )
    weights[apart_km.min(axis=1) > max(spacing_km, 2.5 * smoothing_km)] = 0

    def gridded(name: str) -> Floats:
        values = np.array(
            [
                np.interp(depth_km + s.elevation_km, s.depth_km, getattr(s, name), np.nan, np.nan)
                for s in stations
            ]
        )
        known = weights @ np.isfinite(values)
        enough = known > weights.sum(axis=1, keepdims=True) / 2
        return np.asarray(weights @ np.nan_to_num(values) / np.where(enough, known, np.nan))

    return depth_km, gridded("vs_km_s"), gridded("vs_std_km_s")
