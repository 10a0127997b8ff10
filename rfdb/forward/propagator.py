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


_LANES = 16


@compiled
def _fill_harmonics(angle: float, out: Floats, row: int) -> None:
    """cos and sin of 0, angle, 2·angle, ... into two rows whose length is a multiple of 16."""
    cosine, sine, step_cos, step_sin = 1.0, 0.0, np.cos(angle), np.sin(angle)
    for k in range(_LANES):
        out[row, k], out[row + 1, k] = cosine, sine
        cosine, sine = cosine * step_cos - sine * step_sin, sine * step_cos + cosine * step_sin
    # The rest is the part already filled, turned by its own length.
    filled, real = _LANES, out.dtype.type
    while filled < out.shape[1]:
        turn_cos, turn_sin, count = real(cosine), real(sine), min(filled, out.shape[1] - filled)
        cosines, sines = out[row, :count], out[row + 1, :count]
        new_cos, new_sin = out[row, filled:], out[row + 1, filled:]
        for k in range(count):
            new_cos[k] = cosines[k] * turn_cos - sines[k] * turn_sin
            new_sin[k] = sines[k] * turn_cos + cosines[k] * turn_sin
        cosine, sine = cosine**2 - sine**2, 2 * cosine * sine
        filled += count


def workspace(n_frequencies: int, dtype: type = np.float64) -> tuple[Floats, Floats]:
    """Room for `descend`. Single precision is twice as fast, and good to about 1e-5."""
    n = _LANES * -(-n_frequencies // _LANES)
    return np.empty((8, n), dtype), np.empty((4, n), dtype)


@compiled
def descend(
    thickness_km: Floats,
    vp: Floats,
    vs: Floats,
    rho: Floats,
    p: float,
    omega_step: float,
    state: Floats,
    turns: Floats,
) -> None:
    """Carry two stress-free surface motions, ux = 1 and uz = i, down to the half-space.

    `state` gets a, b, c and d of the first, and then of the second, at each frequency.
    """
    real = state.dtype.type
    m = 2 * rho[0] * vs[0] ** 2 * p
    state[:] = 0.0
    state[0], state[7] = m / rho[0], -m / rho[0]
    state[2] = state[5] = 1 - p * m / rho[0]
    for layer in range(len(vp) - 1):
        slow_p, slow_s = np.sqrt(1 / vp[layer] ** 2 - p * p), np.sqrt(1 / vs[layer] ** 2 - p * p)
        _fill_harmonics(omega_step * thickness_km[layer] * slow_p, turns, 0)
        _fill_harmonics(omega_step * thickness_km[layer] * slow_s, turns, 2)
        qp, qs, over_qp, over_qs = real(slow_p), real(slow_s), real(1 / slow_p), real(1 / slow_s)

        m_below = 2 * rho[layer + 1] * vs[layer + 1] ** 2 * p
        step = (m_below - m) / rho[layer + 1]
        kept = rho[layer] / rho[layer + 1] + p * step
        shear, keep, leak, rest = real(step), real(kept), real(p * (1 - kept)), real(1 - p * step)
        cos_p, sin_p, cos_s, sin_s = turns[0], turns[1], turns[2], turns[3]
        for first in (0, 4):
            a, b, c, d = state[first], state[first + 1], state[first + 2], state[first + 3]
            for k in range(len(a)):
                a_k = a[k] * cos_p[k] + b[k] * sin_p[k] * over_qp
                b_k = b[k] * cos_p[k] - a[k] * sin_p[k] * qp
                c_k = c[k] * cos_s[k] + d[k] * sin_s[k] * qs
                d_k = d[k] * cos_s[k] - c[k] * sin_s[k] * over_qs
                a[k] = keep * a_k + shear * c_k
                c[k] = leak * a_k + rest * c_k
                d[k] = keep * d_k - shear * b_k
                b[k] = rest * b_k - leak * d_k
        m = m_below


@compiled
def radial_over_vertical(state: Floats, qs: float, out: Floats) -> None:
    """R/Z for incident P as real and imaginary rows: the motion with no S coming up at `qs`."""
    q = state.dtype.type(qs)
    for k in range(out.shape[1]):
        r_real, r_imag, z_real, z_imag = state[6, k], -q * state[7, k], q * state[3, k], state[2, k]
        power = z_real**2 + z_imag**2
        out[0, k] = (r_real * z_real + r_imag * z_imag) / power
        out[1, k] = (r_imag * z_real - r_real * z_imag) / power


@compiled
def propagate(
    thickness_km: Floats,
    vp: Floats,
    vs: Floats,
    rho: Floats,
    p: float,
    incident_p: bool,
    omega_step: float,
    state: Floats,
    turns: Floats,
) -> tuple[Complexes, Complexes]:
    """Z and R, with time zero at the direct arrival. p < 1/Vp in every layer."""
    descend(thickness_km, vp, vs, rho, p, omega_step, state, turns)
    legs_s = thickness_km * np.sqrt(1 / (vp if incident_p else vs) ** 2 - p * p)
    n = state.shape[1]

    # The mix of the two motions whose only upgoing wave in the half-space is the incident one.
    over_qp, over_qs = 1 / np.sqrt(1 / vp[-1] ** 2 - p * p), 1 / np.sqrt(1 / vs[-1] ** 2 - p * p)
    _fill_harmonics(omega_step * legs_s[:-1].sum(), turns, 0)
    z, r = np.empty(n, np.complex128), np.empty(n, np.complex128)
    for k in range(n):
        p_up_x = complex(state[0, k], -state[1, k] * over_qp)
        p_up_z = complex(state[4, k], -state[5, k] * over_qp)
        s_up_x = complex(-state[2, k] * over_qs, state[3, k])
        s_up_z = complex(-state[6, k] * over_qs, state[7, k])
        determinant = p_up_x * s_up_z - p_up_z * s_up_x
        scale = complex(turns[0, k], turns[1, k]) * determinant.conjugate()
        scale *= 2 / (determinant.real**2 + determinant.imag**2)
        if incident_p:
            r[k], z[k] = vp[-1] * scale * s_up_z, 1j * vp[-1] * scale * s_up_x
        else:
            r[k], z[k] = vs[-1] * scale * p_up_z, 1j * vs[-1] * scale * p_up_x
    return z, r
