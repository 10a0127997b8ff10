"""The response of attenuating layers, by reflection matrices with complex velocities.

Q does not depend on frequency, so waves are dispersed as causality demands (Kjartansson 1979).
"""

import numpy as np

from rfdb.earth.models import Layers
from rfdb.numerics import Complexes, Floats, compiled

_REFERENCE_RAD_S = 2 * np.pi
# A constant Q has no velocity at zero frequency.
_LOWEST_RAD_S = 1e-3


def anelastic_spectra(
    layers: Layers, slowness_s_km: float, incident_p: bool, omega_rad_s: Floats
) -> tuple[Complexes, Complexes]:
    """Z and R for a unit wave that reaches the top of the half-space at time zero."""
    assert layers.q_p is not None
    assert layers.q_s is not None
    slow_p = _complex_slowness(layers.vp_km_s, layers.q_p, omega_rad_s)
    slow_s = _complex_slowness(layers.vs_km_s, layers.q_s, omega_rad_s)
    z, r = _surface_motion(
        layers.thickness_km,
        slow_p,
        slow_s,
        layers.rho_g_cm3,
        float(slowness_s_km),
        omega_rad_s,
        0 if incident_p else 1,
    )
    scale = 1 / slow_p[:, -1] if incident_p else -1 / slow_s[:, -1]
    return z * scale, r * scale


def _complex_slowness(velocity_km_s: Floats, quality: Floats, omega_rad_s: Floats) -> Complexes:
    """As (frequency, layer). The phase velocity is the given one at 1 Hz."""
    power = np.arctan(1 / quality) / np.pi
    log_ratio = np.log(np.maximum(omega_rad_s, _LOWEST_RAD_S) / _REFERENCE_RAD_S)
    at_reference = (1 - 1j * np.tan(np.pi * power / 2)) / velocity_km_s
    return np.asarray(np.exp(-np.outer(log_ratio, power)) * at_reference)


@compiled
def _vertical_slowness(slowness: complex, p: float) -> complex:
    root: complex = np.sqrt(slowness * slowness - p * p)
    return -root if root.imag > 0 else root


@compiled
def _surface_motion(
    thickness_km: Floats,
    slow_p: Complexes,
    slow_s: Complexes,
    rho: Floats,
    p: float,
    omega_rad_s: Floats,
    incident: int,
) -> tuple[Complexes, Complexes]:
    """The waves are those of `reflectivity.reflect`; a, b, c and d are as in `propagator`."""
    z, r = np.empty((2, len(omega_rad_s)), np.complex128)
    # Each column is one motion with a free surface: Pd, Sd, Pu and Su, then its ux and uz there.
    motion = np.empty((6, 2), np.complex128)
    # The same two motions as ux, uz, τxz and τzz at the top of a layer.
    fields = np.empty((4, 2), np.complex128)
    for k, omega in enumerate(omega_rad_s):
        fields[:] = 0
        fields[0, 0] = fields[1, 1] = motion[4, 0] = motion[5, 1] = 1
        motion[4, 1] = motion[5, 0] = 0
        for layer, height_km in enumerate(thickness_km):
            qp, qs = (
                _vertical_slowness(slow_p[k, layer], p),
                _vertical_slowness(slow_s[k, layer], p),
            )
            m = 2 * rho[layer] * p / slow_s[k, layer] ** 2
            g = rho[layer] - m * p
            for j in range(2):
                ux, uz, shear, normal = fields[:, j]
                a, c = m * ux + normal, (g * ux - p * normal) / qs
                b, d = (g * uz + p * shear) / qp, shear - m * uz
                half = 0.5 / rho[layer]
                motion[0, j], motion[1, j] = half * (a + b), half * (d + c)
                motion[2, j], motion[3, j] = half * (a - b), half * (d - c)
            _make_upgoing_waves_unit(motion)
            if layer == len(thickness_km) - 1:
                break
            # Scaled to unit upgoing waves at the layer's base, nothing grows with depth.
            delay_p, delay_s = (
                np.exp(-1j * omega * height_km * qp),
                np.exp(-1j * omega * height_km * qs),
            )
            for j in range(2):
                rise = delay_s if j else delay_p
                p_down, s_down = motion[0, j] * rise * delay_p, motion[1, j] * rise * delay_s
                a, b, c, d = p_down + (1 - j), p_down - (1 - j), s_down - j, s_down + j
                fields[0, j], fields[1, j] = p * a + qs * c, qp * b - p * d
                fields[2, j], fields[3, j] = m * qp * b + g * d, g * a - m * qs * c
                motion[4, j] *= rise
                motion[5, j] *= rise
        z[k], r[k] = -motion[5, incident], motion[4, incident]
    return z, r


@compiled
def _make_upgoing_waves_unit(motion: Complexes) -> None:
    """Mix the two columns, so that the first has only P coming up and the second only S."""
    scale = 1 / (motion[2, 0] * motion[3, 1] - motion[2, 1] * motion[3, 0])
    for row in (0, 1, 4, 5):
        first, second = motion[row, 0] * scale, motion[row, 1] * scale
        motion[row, 0] = first * motion[3, 1] - second * motion[3, 0]
        motion[row, 1] = second * motion[2, 0] - first * motion[2, 1]
