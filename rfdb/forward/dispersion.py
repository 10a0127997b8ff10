"""Fundamental-mode surface-wave dispersion of flat isotropic layers, through disba."""

from functools import cache
from typing import Literal

import numpy as np

from rfdb.earth.models import Layers, density_from_vp, reference_profile
from rfdb.earth.sphere import EARTH_RADIUS_KM
from rfdb.numerics import Floats

Wave = Literal["rayleigh", "love"]

# A mild low-velocity layer can hide a root from the first step of the search, in km/s.
_SEARCH_STEPS_KM_S = (0.002, 0.0002)
_GROUP_PERIOD_STEP = 0.005
_DENSITY_POWERS = {"rayleigh": 2.275, "love": 5.0}


def dispersion(
    layers: Layers, periods_s: Floats, wave: Wave = "rayleigh", group: bool = False
) -> Floats:
    """Phase or group velocity at periods in any order; NaN where there is no such mode."""
    import disba  # compiles on first use

    periods_s = np.asarray(periods_s, float)
    if not len(periods_s) or not ((periods_s > 0) & (periods_s < 1e4)).all():
        raise ValueError("periods must lie between 0 and 10,000 s")
    rising, original_order = np.unique(periods_s, return_inverse=True)
    model = (layers.thickness_km, layers.vp_km_s, layers.vs_km_s, layers.rho_g_cm3)
    velocities = np.full(len(rising), np.nan)
    for step in _SEARCH_STEPS_KM_S:
        if group:
            solver = disba.GroupDispersion(
                *model, algorithm="dunkin", dc=step, dt=_GROUP_PERIOD_STEP
            )
        else:
            solver = disba.PhaseDispersion(*model, algorithm="dunkin", dc=step)
        try:
            curve = solver(rising, mode=0, wave=wave)
        except disba.DispersionError:
            continue
        velocities[np.searchsorted(rising, curve.period)] = curve.velocity
        if np.isfinite(velocities).all():
            break
    return velocities[original_order]


def flattened(layers: Layers, wave: Wave) -> Layers:
    """The flat layers that have the dispersion of these shells (Biswas 1972)."""
    radius_km = EARTH_RADIUS_KM - np.concatenate([[0], np.cumsum(layers.thickness_km)])
    stretch = 2 * EARTH_RADIUS_KM / (radius_km[:-1] + radius_km[1:])
    return Layers(
        -EARTH_RADIUS_KM * np.diff(np.log(radius_km)),
        layers.vp_km_s * stretch,
        layers.vs_km_s * stretch,
        layers.rho_g_cm3 * stretch ** -_DENSITY_POWERS[wave],
    )


@cache
def global_rayleigh_curve() -> tuple[Floats, Floats]:
    """Periods and phase velocities of ak135."""
    edges_km = np.concatenate([[0, 20, 35], np.arange(60, 660, 25), np.arange(660, 1800, 60)])
    vp, vs = reference_profile("ak135").at((edges_km[:-1] + edges_km[1:]) / 2)
    shells = Layers(np.diff(edges_km), vp, vs, density_from_vp(vp))
    periods_s = np.geomspace(2, 400, 120)
    return periods_s, dispersion(flattened(shells, "rayleigh"), periods_s)
