"""Joining stations' Vs profiles into a section along a line."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfdb.earth.sphere import Line, unit_vector
from rfdb.errors import Rejected
from rfdb.numerics import Floats, regular_axis

_N_COLUMNS = 240
_DEPTH_STEP_KM = 0.5


@dataclass(frozen=True)
class StationProfile:
    """Depths are below the station."""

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
    """NaN for a station that is too far from the line."""


def vs_section(
    stations: Sequence[StationProfile],
    line: Line | None = None,
    half_width_km: float = 100.0,
    smoothing_km: float | None = None,
) -> VsSection:
    """A Gaussian-weighted mean along the line, by default over half the station spacing."""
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

    top_km = -_DEPTH_STEP_KM * np.floor(max(0, *(s.elevation_km for s in used)) / _DEPTH_STEP_KM)
    bottom_km = max(s.depth_km[-1] - s.elevation_km for s in used)
    depth_km = regular_axis(top_km + 0.0, bottom_km, _DEPTH_STEP_KM)
    distance_km = np.linspace(0, line.length_km, _N_COLUMNS)
    apart_km = np.abs(distance_km[:, None] - along_km[near])
    reach_km = max(spacing_km, 2.5 * smoothing_km)
    # Relative to the nearest station, so that no weight underflows in a gap.
    weights = np.exp(
        -(apart_km**2 - apart_km.min(axis=1, keepdims=True) ** 2) / (2 * smoothing_km**2)
    )
    weights[apart_km.min(axis=1) > reach_km] = 0

    def gridded(name: str) -> Floats:
        values = np.array(
            [
                np.interp(depth_km + s.elevation_km, s.depth_km, getattr(s, name), np.nan, np.nan)
                for s in used
            ]
        )
        known = weights @ np.isfinite(values)
        enough = known > weights.sum(axis=1, keepdims=True) / 2
        return np.asarray(weights @ np.nan_to_num(values) / np.where(enough, known, np.nan))

    placed_km = np.where(near, along_km, np.nan)
    grids = gridded("vs_km_s"), gridded("vs_std_km_s")
    return VsSection(line, smoothing_km, distance_km, depth_km, *grids, placed_km)
