"""Travel times and slownesses, interpolated in TauP's curves at a ladder of source depths."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from rfdb.earth.models import ReferenceModel, reference_profile
from rfdb.earth.sphere import EARTH_RADIUS_KM
from rfdb.numerics import Floats

MAX_SOURCE_DEPTH_KM = 800.0


@dataclass(frozen=True)
class Arrival:
    time_s: float
    slowness_s_km: float
    triplicated: bool
    """Other branches of the phase follow this, the earliest."""


def first_arrival(
    phase: str, distance_deg: float, depth_km: float, model: ReferenceModel = "ak135"
) -> Arrival | None:
    """The earliest arrival of a phase, or None where it does not exist.

    Sources above sea level are put at sea level.
    """
    if depth_km > MAX_SOURCE_DEPTH_KM:
        raise ValueError(f"no earthquake is {depth_km:g} km deep; is the depth in metres?")
    depth_km = max(depth_km, 0.0)
    ladder_km = _depth_ladder_km(model)
    rung = min(int(np.searchsorted(ladder_km, depth_km, side="right")), len(ladder_km) - 1)
    above_km, below_km = float(ladder_km[rung - 1]), float(ladder_km[rung])
    distance_rad = np.radians(distance_deg)
    above = _earliest(*_curve(model, phase, above_km), distance_rad)
    below = _earliest(*_curve(model, phase, below_km), distance_rad)
    if above is None or below is None:
        return None
    weight = (depth_km - above_km) / (below_km - above_km)
    return Arrival(
        above.time_s + weight * (below.time_s - above.time_s),
        above.slowness_s_km + weight * (below.slowness_s_km - above.slowness_s_km),
        above.triplicated or below.triplicated,
    )


@cache
def _depth_ladder_km(model: ReferenceModel) -> Floats:
    # Time is nearly linear in depth between discontinuities, so each of those is a rung.
    depths_km = reference_profile(model).depth_km
    jumps_km = depths_km[1:][np.diff(depths_km) == 0]
    return np.union1d(np.arange(0, MAX_SOURCE_DEPTH_KM + 1, 20), jumps_km)


@cache
def _tau_model(model: ReferenceModel) -> Any:
    from obspy.taup import TauPyModel  # slow to import, and most commands never need it

    return TauPyModel(model, cache=False).model


@cache
def _curve(model: ReferenceModel, phase: str, depth_km: float) -> tuple[Floats, Floats, Floats]:
    """Distance (rad), time (s) and ray parameter (s/rad) of each of TauP's rays."""
    from obspy.taup.seismic_phase import SeismicPhase

    rays = SeismicPhase(phase, _tau_model(model).depth_correct(depth_km))
    return np.asarray(rays.dist), np.asarray(rays.time), np.asarray(rays.ray_param)


def _earliest(
    distances_rad: Floats, times_s: Floats, rays_s_rad: Floats, distance_rad: float
) -> Arrival | None:
    beyond = distances_rad - distance_rad
    (i,) = np.nonzero((beyond[:-1] * beyond[1:] <= 0) & (beyond[:-1] != beyond[1:]))
    if not len(i):
        return None
    # The ray parameter is the slope of the time curve, so a cubic fits between two rays.
    width = distances_rad[i + 1] - distances_rad[i]
    x = -beyond[i] / width
    first, last, chord = rays_s_rad[i], rays_s_rad[i + 1], (times_s[i + 1] - times_s[i]) / width
    square, cube = 3 * chord - 2 * first - last, first + last - 2 * chord
    times = times_s[i] + width * x * (first + x * (square + x * cube))
    slopes = np.clip(
        first + x * (2 * square + 3 * x * cube), np.minimum(first, last), np.maximum(first, last)
    )
    best = np.argmin(times)
    return Arrival(
        float(times[best]), float(slopes[best]) / EARTH_RADIUS_KM, bool(np.ptp(times) > 0.05)
    )
