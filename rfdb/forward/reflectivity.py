"""The layered response by reflection matrices, which stays stable when waves are evanescent."""

import numpy as np

from rfdb.earth.models import Layers
from rfdb.numerics import Complexes, Floats


def vertical_slowness(velocity_km_s: Floats, slowness_s_km: float) -> Complexes:
    """√(1/v² - p²), on the branch where exp(-iωqz) decays with depth."""
    squared = 1 / velocity_km_s**2 - slowness_s_km**2
    # A wave that travels exactly horizontally has no up- and downgoing parts to tell apart.
    squared = np.where(np.abs(squared) < 1e-14, 1e-14, squared)
    return np.asarray(np.conj(np.sqrt(squared + 0j)))


def reflect(
    layers: Layers, slowness_s_km: float, incident_p: bool, omega_rad_s: Floats
) -> tuple[Complexes, Complexes]:
    """Z and R for a unit wave that reaches the top of the half-space at time zero."""
    p = slowness_s_km
    qp, qs = vertical_slowness(layers.vp_km_s, p), vertical_slowness(layers.vs_km_s, p)
    m = 2 * layers.rho_g_cm3 * layers.vs_km_s**2 * p
    g, ps = layers.rho_g_cm3 - m * p, np.full_like(m, p)
    # Per layer, (ux, uz, τxz, τzz) of the waves (P down, S down, P up, S up).
    waves = np.array(
        [
            [ps, qs, ps, -qs],
            [qp, -ps, -qp, -ps],
            [m * qp, g, -m * qp, g],
            [g, -m * qs, g, m * qs],
        ]
    ).transpose(2, 0, 1)

    # Per unit of upgoing waves at a depth: what everything above sends down, and surface motion.
    sent_down = -np.linalg.solve(waves[0, 2:, :2], waves[0, 2:, 2:])
    surface = waves[0, :2, :2] @ sent_down + waves[0, :2, 2:]
    surface = np.broadcast_to(surface, (len(omega_rad_s), 2, 2))
    for layer, thickness_km in enumerate(layers.thickness_km[:-1]):
        phase = np.exp(-1j * thickness_km * np.outer(omega_rad_s, [qp[layer], qs[layer]]))
        sent_down = phase[:, :, None] * sent_down * phase[:, None, :]
        interface = np.linalg.solve(waves[layer + 1], waves[layer])
        below = interface[:, :2] @ sent_down + interface[:, 2:]
        transmitted = np.linalg.inv(below[:, 2:])
        sent_down = below[:, :2] @ transmitted
        surface = (surface * phase[:, None, :]) @ transmitted

    if incident_p:
        motion = surface[:, :, 0] * layers.vp_km_s[-1]
    else:
        motion = surface[:, :, 1] * -layers.vs_km_s[-1]
    return -motion[:, 1], motion[:, 0]
