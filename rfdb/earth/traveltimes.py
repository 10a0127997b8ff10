"""Travel times and slownesses, interpolated in TauP's curves at a ladder of source depths."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cache
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from rfdb.earth._taup import traced_rays
from rfdb.earth.models import ReferenceModel, reference_profile
from rfdb.earth.sphere import EARTH_RADIUS_KM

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
    rung = min(bisect_right(ladder_km, depth_km), len(ladder_km) - 1)
    above_km, below_km = ladder_km[rung - 1], ladder_km[rung]
    distance_rad = math.radians(distance_deg)
    above = _earliest(_curve(model, phase, above_km), distance_rad)
    below = _earliest(_curve(model, phase, below_km), distance_rad)
    if above is None or below is None:
        return None
    weight = (depth_km - above_km) / (below_km - above_km)
    return Arrival(
        above.time_s + weight * (below.time_s - above.time_s),
        above.slowness_s_km + weight * (below.slowness_s_km - above.slowness_s_km),
        above.triplicated or below.triplicated,
    )


@cache
def _depth_ladder_km(model: ReferenceModel) -> list[float]:
    # Time is nearly linear in depth between discontinuities, so each of those is a rung.
    depths_km = reference_profile(model).depth_km
    jumps_km = depths_km[1:][np.diff(depths_km) == 0]
    return sorted({*np.arange(0, MAX_SOURCE_DEPTH_KM + 1, 20).tolist(), *jumps_km.tolist()})


class _Ray(NamedTuple):
    distance_rad: float
    time_s: float
    slope_s_rad: float


@cache
def _curve(model: ReferenceModel, phase: str, depth_km: float) -> list[list[_Ray]]:
    """A phase's branches: its rays between the turns of their distance, each nearest first."""
    rays = [_Ray(*ray) for ray in traced_rays(model, phase, depth_km).tolist()]
    branches = []
    for sign, pairs in groupby(
        pairwise(rays), lambda pair: np.sign(pair[1].distance_rad - pair[0].distance_rad)
    ):
        own = list(pairs)
        if abs(sign) == 1:
            branches.append(sorted([own[0][0], *(second for _, second in own)]))
    return branches


def _earliest(branches: list[list[_Ray]], distance_rad: float) -> Arrival | None:
    found = []
    for rays in branches:
        if rays[0].distance_rad <= distance_rad <= rays[-1].distance_rad:
            i = max(bisect_left(rays, (distance_rad,)), 1)
            found.append(_between(rays[i - 1], rays[i], distance_rad))
    if not found:
        return None
    time_s, slope_s_rad = min(found)
    return Arrival(time_s, slope_s_rad / EARTH_RADIUS_KM, max(found)[0] - time_s > 0.05)


def _between(near: _Ray, far: _Ray, distance_rad: float) -> tuple[float, float]:
    """The time and its slope. The ray parameter is that slope, so a cubic fits between two rays."""
    width = far.distance_rad - near.distance_rad
    x = (distance_rad - near.distance_rad) / width
    first, last, chord = near.slope_s_rad, far.slope_s_rad, (far.time_s - near.time_s) / width
    square, cube = 3 * chord - 2 * first - last, first + last - 2 * chord
    time_s = near.time_s + width * x * (first + x * (square + x * cube))
    slope = first + x * (2 * square + 3 * x * cube)
    return time_s, min(max(slope, min(first, last)), max(first, last))
