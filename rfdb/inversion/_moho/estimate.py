"""From a posterior to one depth with its interval."""

from dataclasses import dataclass

import numpy as np

from rfdb.inversion._moho.crustal_vp import CrustalVp
from rfdb.inversion._moho.surface import MOHO_KM, VP_VS_NODES, smoothing
from rfdb.numerics import Floats, regular_axis

_FINE_KM = regular_axis(5, 100, 0.05)
# The shares of the depth within which a Moho is the same one, and is at least the same interface.
_CLOSE_SHARE, _CLOSEST_KM, _NEAR_SHARE = 0.06, 2.5, 0.15
_RIVAL_PROBABILITY = 0.1


@dataclass(frozen=True)
class Estimate:
    """The interval holds 90 %. The probabilities leave out the error of Vp."""

    moho_km: float
    low_km: float
    high_km: float
    grid_km: float
    """The depth on the likelihood's grid, which is for the assumed Vp."""
    vp: CrustalVp
    vp_vs: float
    vp_vs_std: float
    close_probability: float
    near_probability: float
    rival_km: float | None
    """Another maximum that cannot be ignored."""


def close_probability(posterior: Floats, moho_km: float) -> float:
    reach_km = max(_CLOSEST_KM, _CLOSE_SHARE * moho_km)
    return float(posterior[:, np.abs(MOHO_KM - moho_km) <= reach_km].sum())


def estimate_of(posterior: Floats, cover_km: float, vp: CrustalVp) -> Estimate:
    """The mean of the most probable maximum, and an interval that spans any rivals too."""
    by_depth = posterior.sum(axis=0)
    gathered = smoothing(np.log(MOHO_KM), np.log(MOHO_KM), _CLOSE_SHARE) @ by_depth
    moho_km = float(MOHO_KM[gathered.argmax()])
    for _ in range(3):
        window = np.exp(-((np.log(MOHO_KM / moho_km) / (2 * _CLOSE_SHARE)) ** 4))
        moho_km = float(np.average(MOHO_KM, weights=by_depth * window))
    vp_vs = float(np.average(VP_VS_NODES, weights=posterior @ window))
    vp_vs_variance = posterior.sum(axis=1) @ (VP_VS_NODES - vp_vs) ** 2

    cumulative = np.cumsum(depth_density(by_depth, cover_km, vp)[1])
    low_km, high_km = np.interp([0.05, 0.95], cumulative / cumulative[-1], _FINE_KM)
    is_near = np.abs(MOHO_KM - moho_km) <= _NEAR_SHARE * moho_km
    rival_km = float(MOHO_KM[np.argmax(smoothing(MOHO_KM, MOHO_KM, 1.5) @ (by_depth * ~is_near))])
    has_rival = close_probability(posterior * ~is_near, rival_km) > _RIVAL_PROBABILITY
    stretched_km = cover_km + vp.stretch * (moho_km - cover_km)
    return Estimate(
        stretched_km,
        min(float(low_km), stretched_km),
        max(float(high_km), stretched_km),
        moho_km,
        vp,
        vp_vs,
        float(np.sqrt(vp_vs_variance)),
        close_probability(posterior, moho_km),
        float(by_depth[is_near].sum()),
        rival_km if has_rival else None,
    )


def depth_density(by_depth: Floats, cover_km: float, vp: CrustalVp) -> tuple[Floats, Floats]:
    """Depths, and their probability per km once the error of the crust's Vp is allowed for."""
    crust_km = vp.stretch * (MOHO_KM - cover_km)
    std_km, step_km = (
        np.hypot(vp.relative_thickness_std * crust_km, 0.25),
        crust_km[1] - crust_km[0],
    )
    return _FINE_KM, smoothing(_FINE_KM, cover_km + crust_km, std_km) @ by_depth / step_km
