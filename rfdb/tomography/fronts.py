"""Teleseismic wavefronts at the bottom of the grid, from a standard Earth."""

import numpy as np

from rfdb.earth.models import ReferenceModel, VelocityProfile, reference_profile
from rfdb.earth.sphere import EARTH_RADIUS_KM
from rfdb.earth.traveltimes import first_arrival
from rfdb.numerics import Floats
from rfdb.tomography.medium import WAVES
from rfdb.tomography.routes import last_wave

_N_DISTANCES, _LEAST_SPAN_DEG = 7, 1.0
# A front that fits worse than this has a kink, where one branch of the phase overtakes another.
_MAX_SLOWNESS_MISFIT_S_KM = 0.002


def ascent(
    profile: VelocityProfile, wave: str, slowness_s_km: Floats, bottom_km: float
) -> tuple[Floats, Floats]:
    """Distance in radians and time from a depth to sea level; NaN for a ray that turns above it."""
    edges_km = np.union1d(np.linspace(0, bottom_km, 101), np.minimum(profile.depth_km, bottom_km))
    depth_km = (edges_km[1:] + edges_km[:-1]) / 2
    velocity_km_s, radius_km = profile.at(depth_km)[WAVES.index(wave)], EARTH_RADIUS_KM - depth_km
    sine = np.multiply.outer(slowness_s_km * EARTH_RADIUS_KM, velocity_km_s / radius_km)
    length_km = np.diff(edges_km) / np.sqrt(np.where(sine < 0.995, 1 - sine**2, np.nan))
    return (length_km * sine / radius_km).sum(-1), (length_km / velocity_km_s).sum(-1)


def front_of(
    phase: str,
    distances_deg: Floats,
    source_depth_km: float,
    bottom_km: float,
    model: ReferenceModel = "ak135",
) -> Floats | None:
    """A row of `Rays.fronts` for stations at these distances; None if no one front reaches them."""
    margin_deg = max(_LEAST_SPAN_DEG - float(np.ptp(distances_deg)), 0) / 2
    ends_deg = distances_deg.min() - margin_deg, distances_deg.max() + margin_deg
    surface_deg = np.linspace(*ends_deg, _N_DISTANCES)
    try:
        found = [first_arrival(phase, deg, source_depth_km, model) for deg in surface_deg]
    except Exception:  # TauP raises several types for a name that it cannot read
        return None
    arrivals = [arrival for arrival in found if arrival]
    if len(arrivals) < len(found) or (wave := last_wave(phase)) is None:
        return None
    slowness_s_km = np.array([arrival.slowness_s_km for arrival in arrivals])
    up_rad, up_s = ascent(reference_profile(model), wave, slowness_s_km, bottom_km)
    if np.isnan(up_s).any():
        return None
    bottom_rad = np.radians(surface_deg) - up_rad
    beyond_rad = bottom_rad - bottom_rad.mean()
    degree = 2 if np.ptp(surface_deg) > 5 else 1
    slope = np.polynomial.polynomial.polyfit(beyond_rad, slowness_s_km * EARTH_RADIUS_KM, degree)
    fitted_s_km = np.polynomial.polynomial.polyval(beyond_rad, slope) / EARTH_RADIUS_KM
    if np.abs(fitted_s_km - slowness_s_km).max() > _MAX_SLOWNESS_MISFIT_S_KM:
        return None
    cubic = np.zeros(4)
    cubic[1 : degree + 2] = slope / np.arange(1, degree + 2)
    times_s = np.array([arrival.time_s for arrival in arrivals]) - up_s
    cubic[0] = np.mean(times_s - np.polynomial.polynomial.polyval(beyond_rad, cubic))
    return np.append(bottom_rad.mean(), cubic)
