"""The Thomson-Haskell propagator in real arithmetic, for layers in which every wave travels.

In a layer with vertical slownesses qp and qs, motion is held as four amplitudes: the sums and
differences of the down- and upgoing P and S waves,

    a = Pd + Pu     b = qp (Pd - Pu) / i     c = qs (Sd - Su)     d = (Sd + Su) / i

With μ = ρ Vs², m = 2μp and g = ρ - 2μp², they give the quantities that interfaces conserve:

    ux = p a + c     τzz = g a - m c     uz / i = b - p d     τxz / i = m b + g d

(z down, stresses divided by -iω). Crossing a layer rotates (a, b) and (c, d); crossing an
interface mixes (a, c) and (b, d). Every coefficient is real.
"""

import numpy as np

from rfdb.numerics import Complexes, Floats, compiled


@compiled
def _fill_harmonics(angle: float, cosines: Floats, sines: Floats) -> None:
    """cos and sin of 0, angle, 2·angle, ..., by rotating the part already filled."""
    cosines[0], sines[0] = 1.0, 0.0
    step_cos, step_sin = np.cos(angle), np.sin(angle)
    filled = 1
    while filled < len(cosines):
        count = min(filled, len(cosines) - filled)
        new_cos, new_sin = cosines[filled : filled + count], sines[filled : filled + count]
        for k in range(count):
            new_cos[k] = cosines[k] * step_cos - sines[k] * step_sin
            new_sin[k] = sines[k] * step_cos + cosines[k] * step_sin
        step_cos, step_sin = step_cos**2 - step_sin**2, 2 * step_cos * step_sin
        filled += count


@compiled
def propagate(
    thickness_km: Floats,
    vp: Floats,
    vs: Floats,
    rho: Floats,
    p: float,
    incident_p: bool,
    omega_step: float,
    n: int,
) -> tuple[Complexes, Complexes]:
    """Z and R at n frequencies, with time zero at the direct arrival. p < 1/Vp in every layer."""
    # Two stress-free surface motions, ux = 1 and uz = i, are carried down to the half-space.
    state = np.empty((2, 4, n))
    m = 2 * rho[0] * vs[0] ** 2 * p
    state[0, 0], state[0, 1] = m / rho[0], 0.0
    state[0, 2], state[0, 3] = 1 - p * m / rho[0], 0.0
    state[1, 0], state[1, 1] = 0.0, 1 - p * m / rho[0]
    state[1, 2], state[1, 3] = 0.0, -m / rho[0]

    cos_p, sin_p, cos_s, sin_s = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    direct_delay_s = 0.0
    for layer in range(len(vp) - 1):
        qp, qs = np.sqrt(1 / vp[layer] ** 2 - p * p), np.sqrt(1 / vs[layer] ** 2 - p * p)
        direct_delay_s += thickness_km[layer] * (qp if incident_p else qs)
        _fill_harmonics(omega_step * thickness_km[layer] * qp, cos_p, sin_p)
        _fill_harmonics(omega_step * thickness_km[layer] * qs, cos_s, sin_s)

        m_below = 2 * rho[layer + 1] * vs[layer + 1] ** 2 * p
        shear_step = (m_below - m) / rho[layer + 1]
        keep = rho[layer] / rho[layer + 1] + p * shear_step
        leak, rest = p * (1 - keep), 1 - p * shear_step
        over_qp, over_qs = 1 / qp, 1 / qs
        for motion in range(2):
            a, b, c, d = state[motion, 0], state[motion, 1], state[motion, 2], state[motion, 3]
            for k in range(n):
                a_k = a[k] * cos_p[k] + b[k] * sin_p[k] * over_qp
                b_k = b[k] * cos_p[k] - a[k] * sin_p[k] * qp
                c_k = c[k] * cos_s[k] + d[k] * sin_s[k] * qs
                d_k = d[k] * cos_s[k] - c[k] * sin_s[k] * over_qs
                a[k] = keep * a_k + shear_step * c_k
                c[k] = leak * a_k + rest * c_k
                d[k] = keep * d_k - shear_step * b_k
                b[k] = rest * b_k - leak * d_k
        m = m_below

    # The mix of the two motions whose only upgoing wave in the half-space is the incident one.
    over_qp, over_qs = 1 / np.sqrt(1 / vp[-1] ** 2 - p * p), 1 / np.sqrt(1 / vs[-1] ** 2 - p * p)
    _fill_harmonics(omega_step * direct_delay_s, cos_p, sin_p)
    z, r = np.empty(n, np.complex128), np.empty(n, np.complex128)
    for k in range(n):
        p_up_x = complex(state[0, 0, k], -state[0, 1, k] * over_qp)
        p_up_z = complex(state[1, 0, k], -state[1, 1, k] * over_qp)
        s_up_x = complex(-state[0, 2, k] * over_qs, state[0, 3, k])
        s_up_z = complex(-state[1, 2, k] * over_qs, state[1, 3, k])
        determinant = p_up_x * s_up_z - p_up_z * s_up_x
        scale = complex(cos_p[k], sin_p[k]) * determinant.conjugate()
        scale *= 2 / (determinant.real**2 + determinant.imag**2)
        if incident_p:
            r[k], z[k] = vp[-1] * scale * s_up_z, 1j * vp[-1] * scale * s_up_x
        else:
            r[k], z[k] = vs[-1] * scale * p_up_z, 1j * vs[-1] * scale * p_up_x
    return z, r
