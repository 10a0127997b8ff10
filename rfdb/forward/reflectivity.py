"""The layered response by reflection matrices, which stays stable when waves are evanescent."""

import numpy as np

from rfdb.earth.models import Layers
from rfdb.forward.plane_waves import (
    AXIS,
    THICKNESS,
    fill_any_waves,
    in_ray_frame,
    incident_amplitudes,
    solid_of,
)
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

    q = np.column_stack([qp, qs, -qp, -qs])
    surface = surface_motion(waves, q, layers.thickness_km, omega_rad_s)
    if incident_p:
        motion = surface[:, :, 0] * layers.vp_km_s[-1]
    else:
        motion = surface[:, :, 1] * -layers.vs_km_s[-1]
    return -motion[:, 1], motion[:, 0]


def surface_motion(
    waves: Complexes, q: Complexes, thickness_km: Floats, omega_rad_s: Floats
) -> Complexes:
    """For each unit wave at the top of the half-space: (frequency, component, upgoing wave).

    `waves` is (layer, displacements then tractions, downgoing then upgoing waves), and `q` their
    vertical slownesses.
    """
    n = q.shape[1] // 2
    # Per unit of upgoing waves at a depth: what everything above sends down, and surface motion.
    sent_down = -np.linalg.solve(waves[0, n:, :n], waves[0, n:, n:])
    surface = waves[0, :n, :n] @ sent_down + waves[0, :n, n:]
    surface = np.broadcast_to(surface, (len(omega_rad_s), n, n))
    for layer, height_km in enumerate(thickness_km[:-1]):
        down = np.exp(-1j * height_km * np.outer(omega_rad_s, q[layer, :n]))
        up = np.exp(1j * height_km * np.outer(omega_rad_s, q[layer, n:]))
        sent_down = down[:, :, None] * sent_down * up[:, None, :]
        interface = np.linalg.solve(waves[layer + 1], waves[layer])
        below = interface[:, :n] @ sent_down + interface[:, n:]
        transmitted = np.linalg.inv(below[:, n:])
        sent_down = below[:, :n] @ transmitted
        surface = (surface * up[:, None, :]) @ transmitted
    return np.asarray(surface)


def reflect_anisotropic(
    media: Floats,
    slowness_s_km: float,
    back_azimuth_deg: float,
    incident_p: bool,
    omega_rad_s: Floats,
) -> Complexes:
    """Z, R and T. Time zero is the direct P, or midway between the fastest and slowest direct S."""
    q, waves = np.empty((len(media), 6), complex), np.empty((len(media), 6, 6), complex)
    angle = np.radians(back_azimuth_deg)
    for layer in range(len(media)):
        axis = in_ray_frame(media, layer, AXIS, np.cos(angle), np.sin(angle))
        fill_any_waves(solid_of(media, layer), axis, slowness_s_km, q[layer], waves[layer])
    surface = surface_motion(waves.transpose(0, 2, 1), q, media[:, THICKNESS], omega_rad_s)
    r, t, down = (surface @ incident_amplitudes(slowness_s_km, q[-1], waves[-1], incident_p)).T
    direct = q[:-1, 3] if incident_p else q[:-1, 4:].mean(axis=1)
    delay_s = -media[:-1, THICKNESS] @ direct.real
    return np.asarray(np.array([-down, r, t]) * np.exp(1j * omega_rad_s * delay_s))
