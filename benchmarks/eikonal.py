"""First arrivals on 101³ nodes 1 km apart, in v = 4 + 0.04 z, from a point at the top.

eikonalfm solves the factored equation to second order on a Cartesian grid. rfdb's grid is
spherical, and z is the same Cartesian axis, so one formula gives the true times for both.
"""

from collections.abc import Iterator

import eikonalfm
import numpy as np

from benchmarks.timing import Row, race
from rfdb.earth.sphere import EARTH_RADIUS_KM, unit_vector
from rfdb.tomography.eikonal import Axes, march_from_point

TOP_KM_S, GRADIENT_PER_S, N = 4.0, 0.04, 101


def largest_error_ms(times_s: np.ndarray, distances_km: np.ndarray, speeds: np.ndarray) -> float:
    true_s = np.arccosh(1 + (GRADIENT_PER_S * distances_km) ** 2 / (2 * TOP_KM_S * speeds))
    return 1000 * float(np.abs(times_s - true_s / GRADIENT_PER_S).max())


def run() -> Iterator[Row]:
    depth_km, north_km, east_km = np.mgrid[0:N, -50:51, -50:51].astype(float)
    flat_km_s, source = TOP_KM_S + GRADIENT_PER_S * depth_km, (0, 50, 50)
    flat_km = np.sqrt(depth_km**2 + north_km**2 + east_km**2)

    def peer() -> np.ndarray:
        return flat_km * eikonalfm.factored_fast_marching(flat_km_s, source, (1.0, 1.0, 1.0), 2)

    angles = np.arange(-50.0, 51) / EARTH_RADIUS_KM
    up = unit_vector(*np.degrees([north_km, east_km]) / EARTH_RADIUS_KM)
    offsets_km = up * (EARTH_RADIUS_KM - depth_km)[..., None] - (EARTH_RADIUS_KM, 0, 0)
    round_km_s = TOP_KM_S - GRADIENT_PER_S * offsets_km[..., 0]
    round_km = np.linalg.norm(offsets_km, axis=-1)
    axes, source_km = Axes(np.arange(float(N)), angles, angles), np.array([EARTH_RADIUS_KM, 0, 0])

    def own() -> np.ndarray:
        return round_km * march_from_point(axes, 1 / round_km_s, source_km).values

    errors_ms = (
        largest_error_ms(own(), round_km, round_km_s),
        largest_error_ms(peer(), flat_km, flat_km_s),
    )
    agreement = "largest error {:.2f} ms; peer {:.2f} ms".format(*errors_ms)
    yield Row("eikonal, 101³ nodes", "eikonalfm 0.9.9", *race(peer, own), 1, agreement)
